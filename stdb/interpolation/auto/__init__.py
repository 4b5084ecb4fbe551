"""``--method auto``: the method and options that best estimate sites held out of the data."""

import hashlib
import json
from collections.abc import Iterator, MutableMapping
from itertools import product

import numpy as np

from stdb.interpolation.auto.contest import hold_contest
from stdb.interpolation.kriging.initial_variograms import Sizes, excerpt
from stdb.interpolation.kriging.variogram_syntax import parse_variogram, spell_variogram
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import METHODS, Method
from stdb_formats.errors import StdbError
from stdb_formats.notes import counted, flag, note, quietly

_EDITION = 1  # of the way of choosing; a choice kept by another is made again


def choose(samples: Samples, method: Method, fits: MutableMapping[str, str]) -> Method:
    """Return the choice kept in ``fits`` for these samples and options, making it if need be."""
    key = _key(samples, method)
    try:
        kept = json.loads(fits[key])
        choice, reason = Method(**kept["options"]), f"{kept['reason']} (fitted before)"
    except (LookupError, ValueError, TypeError, AttributeError, StdbError):  # absent or damaged
        with quietly():
            choice, reason = _best(samples, method)
        fits[key] = json.dumps({"options": choice.options, "reason": reason})
    note(f"auto chose {_flags(choice)}\n  {reason}")
    return choice


def _key(samples: Samples, method: Method) -> str:
    described = _EDITION, samples.axes, samples.frame.geographic, method.options
    digest = hashlib.sha256(json.dumps(described, default=float).encode())
    for array in (samples.points, samples.values):
        digest.update(np.ascontiguousarray(array, "<f8").data)
    return f"auto {digest.hexdigest()}"


def _best(samples: Samples, asked: Method) -> tuple[Method, str]:
    sizes = Sizes.of(samples)
    samples = excerpt(samples, sizes)
    entrants = _candidates(samples, sizes, asked)
    if not entrants:
        raise StdbError(f"no method takes all of {_flags(asked)}; leave some out")
    contest = hold_contest(samples, entrants)
    winner = contest.winner.replace(outside=asked.outside or contest.winner.outside)
    if not contest.samples:
        return winner, "there are too few sites to hold any out, so nothing was compared"
    reason = (
        f"of {counted(len(entrants), 'candidate')} it had the least RMSE, {contest.rmse:.4g}, "
        f"on {counted(contest.samples, 'sample')} of sites held out"
    )
    rivals = ", ".join(f"{name} ({ratio - 1:+.1%})" for name, ratio in contest.rivals.items())
    return winner, f"{reason}; next came {rivals}" if rivals else reason


def _candidates(samples: Samples, sizes: Sizes, asked: Method) -> list[Method]:
    """List the settings to try, the likeliest first. Options that were given hold for them all."""
    usual = ["extension", "reduction"] if sizes.stations else ["extension"]
    names = sorted(METHODS, key=lambda name: METHODS[name].rank)
    found: list[Method] = []
    for approach, name in product([asked.approach] if asked.approach else usual, names):
        given = asked.replace(method=name, outside=None)
        spanned = set(samples.axes) - ({"t"} if approach == "reduction" else set())
        entry = given.entry
        if approach in entry.candidates and spanned <= set(entry.axes) and not given.unused:
            found += _variations(samples, sizes, given, approach)
    return list(dict.fromkeys(found))


def _variations(samples: Samples, sizes: Sizes, given: Method, approach: str) -> Iterator[Method]:
    """Combine what a method's entry offers. Where it would not answer, the nearest value does."""
    entry, reduced = given.entry, approach == "reduction"
    offers = dict(entry.candidates[approach])
    factors = offers.pop("time_scale", (1.0,))
    if entry.prefits:
        starts = entry.load().prefit(samples, given)
    else:
        starts = [given.replace(outside="nearest" if reduced or entry.ends_at_hull else None)]
        if samples.timed:
            offers["approach"] = (approach,)
        if samples.timed and not reduced:
            offers = {"time_scale": tuple(sizes.time_scale * each for each in factors)} | offers
    if "neighbors" in offers:
        available = len(samples.sites if reduced else samples)
        offers["neighbors"] = tuple(min(count, available) for count in offers["neighbors"])
    offers = {name: values for name, values in offers.items() if name not in given.options}
    for start, values in product(starts, product(*offers.values())):
        yield start.replace(**dict(zip(offers, values, strict=True)))


def _flags(method: Method) -> str:
    """Spell settings as flags, with numbers rounded for reading."""
    shown = {
        name: f"{option:.4g}" if isinstance(option, float) else option
        for name, option in method.options.items()
    }
    if method.variogram is not None:
        shown["variogram"] = repr(spell_variogram(parse_variogram(method.variogram), digits=3))
    return " ".join(
        flag(name) if value is True else f"{flag(name)} {value}"
        for name, option in shown.items()
        for value in (option if isinstance(option, tuple) else [option])
    )
