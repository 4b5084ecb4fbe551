"""``--method auto``: the method and options that best estimate sites held out of the data."""

import hashlib
import json
from collections.abc import MutableMapping
from dataclasses import replace

import numpy as np

from stdb.interpolation import fields
from stdb.interpolation.auto.candidates import candidates
from stdb.interpolation.auto.contest import hold_contest
from stdb.interpolation.kriging.initial_variograms import Sizes, excerpt
from stdb.interpolation.kriging.variogram_syntax import parse_variogram, spell_variogram
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method
from stdb.relations.field import Field
from stdb_formats.errors import StdbError
from stdb_formats.notes import counted, flag, note, quietly

_EDITION = 1  # of the way of choosing; a choice kept by another is made again


def fit(samples: Samples, method: Method) -> Field:
    """Choose a method, and interpolate by it."""
    return fields.fit(samples, remembered_choice(samples, method, {}))


def remembered_choice(samples: Samples, method: Method, fits: MutableMapping[str, str]) -> Method:
    """Return the choice kept in ``fits`` for these samples and options, making it if need be."""
    key = _key(samples, method)
    try:
        kept = json.loads(fits[key])
        choice, reason = Method.from_options(kept["options"]), f"{kept['reason']} (fitted before)"
    except (LookupError, ValueError, TypeError, AttributeError, StdbError):  # absent or damaged
        with quietly():
            choice, reason = _choose(samples, method)
        fits[key] = json.dumps({"options": choice.options, "reason": reason})
    note(f"auto chose {_flags(choice)}\n  {reason}")
    return choice


def _key(samples: Samples, method: Method) -> str:
    described = _EDITION, samples.axes, samples.frame.geographic, method.options
    digest = hashlib.sha256(json.dumps(described, default=float).encode())
    for array in (samples.points, samples.values):
        digest.update(np.ascontiguousarray(array, "<f8").data)
    return f"auto {digest.hexdigest()}"


def _choose(samples: Samples, asked: Method) -> tuple[Method, str]:
    sizes = Sizes.of(samples)
    samples = excerpt(samples, sizes)
    entrants = candidates(samples, sizes, asked)
    if not entrants:
        raise StdbError(f"no method takes all of {_flags(asked)}; leave some out")
    contest = hold_contest(samples, entrants)
    winner = replace(contest.winner, outside=asked.outside or contest.winner.outside)
    if not contest.samples:
        return winner, "there are too few sites to hold any out, so nothing was compared"
    reason = (
        f"of {counted(len(entrants), 'candidate')} it had the least RMSE, {contest.rmse:.4g}, "
        f"on {counted(contest.samples, 'sample')} of sites held out"
    )
    rivals = ", ".join(f"{name} ({ratio - 1:+.1%})" for name, ratio in contest.rivals.items())
    return winner, f"{reason}; next came {rivals}" if rivals else reason


def _flags(method: Method) -> str:
    """Spell settings as flags, with numbers rounded for reading."""
    shown = {
        name: f"{option:.4g}" if isinstance(option, float) else option
        for name, option in method.options.items()
    }
    if method.variogram is not None:
        shown["variogram"] = repr(spell_variogram(parse_variogram(method.variogram), digits=3))
    return " ".join(f"{flag(name)} {option}" for name, option in shown.items())
