"""``--method auto``: the method and options that best estimate sites held out of the data."""

import hashlib
import json
from collections.abc import Iterator, MutableMapping
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from formats.errors import StdbError
from formats.notes import counted, note, quietly
from stdb.interpolation import fields
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method
from stdb.relations.field import Field

if TYPE_CHECKING:
    from stdb.interpolation.variogram_guesses import Sizes

_EDITION = 1  # of the way of choosing; a choice kept by another is made again

_KRIGING_NEIGHBOURS = (24, 12, 48)
_IDW_NEIGHBOURS, _IDW_POWERS = (12, 6, 24), (2.0, 1.0)
_TIME_SCALES = (1.0, 0.25, 4.0, 16.0)  # times the typical one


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
    from stdb.interpolation.auto_contest import hold_contest
    from stdb.interpolation.variogram_guesses import Sizes, excerpt

    sizes = Sizes.of(samples)
    samples = excerpt(samples, sizes)
    candidates = list(dict.fromkeys(_candidates(samples, asked, sizes)))
    if not candidates:
        raise StdbError(f"no method takes all of {_flags(asked)}; leave some out")
    contest = hold_contest(samples, candidates)
    winner = replace(contest.winner, outside=asked.outside or contest.winner.outside)
    if not contest.samples:
        return winner, "there are too few sites to hold any out, so nothing was compared"
    rivals = ", ".join(f"{name} ({ratio - 1:+.1%})" for name, ratio in contest.rivals.items())
    return winner, (
        f"of {counted(len(candidates), 'candidate')} it had the least RMSE, {contest.rmse:.4g}, "
        f"on {counted(contest.samples, 'sample')} of sites held out"
        + f"; next came {rivals}"
        * bool(rivals)
    )


def _candidates(samples: Samples, asked: Method, sizes: "Sizes") -> Iterator[Method]:
    """List the settings to try, the likeliest first. Options that were given hold for them all."""
    given = replace(asked, outside=None).options
    del given["method"]
    if asked.approach != "reduction" and not replace(asked, method="kriging").unused:
        for drift in [asked.drift] if asked.drift else _drifts(samples):
            fitted = fields.fit(
                samples, replace(asked, method="kriging", drift=drift, outside=None)
            )
            for count in _KRIGING_NEIGHBOURS:
                count = asked.neighbors or min(count, len(samples))
                yield replace(Method(**fitted.settings), neighbors=count)
    # Reduction needs sites that last.
    reducing = sizes.stations or asked.approach == "reduction"
    for options in _other_settings(samples, sizes.time_scale):
        if options.get("approach") == "reduction" and not reducing:
            continue
        candidate = Method(**options | given)
        if not candidate.unused and candidate.approach == options.get("approach", asked.approach):
            yield candidate


def _drifts(samples: Samples) -> list[str | None]:
    """A drift in time can matter only where neighbours come from different times."""
    varying = np.array(samples.axes)[samples.domain.lower < samples.domain.upper]
    scattered = len(samples) < _KRIGING_NEIGHBOURS[0] * len(samples.domain.times)
    return [None, *["z"] * ("z" in varying), *["t"] * ("t" in varying and scattered)]


def _other_settings(samples: Samples, time_scale: float) -> Iterator[dict[str, Any]]:
    """Those that would leave some points unanswered take the nearest value there."""
    whole: dict[str, Any] = {"outside": "nearest"}
    ways: list[dict[str, Any]] = [{}]
    if samples.timed:
        ways = [{"approach": "extension", "time_scale": time_scale * each} for each in _TIME_SCALES]
        ways.append({"approach": "reduction", **whole})
    for way, count, power in product(ways, _IDW_NEIGHBOURS, _IDW_POWERS):
        if "outside" not in way or count == _IDW_NEIGHBOURS[0]:  # a hull is costly to find
            count = min(count, len(samples.site_starts) - 1 if "outside" in way else len(samples))
            yield {"method": "idw", "neighbors": count, "power": power, **way}
    for way in ways[:1] + ways[1:][-1:]:
        yield {"method": "shape", **way, **whole}
    yield {"method": "nearest", **ways[0]}
    if "z" not in samples.axes:
        yield {"method": "natural", **ways[-1], **whole}


def _flags(method: Method) -> str:
    """Spell settings as flags, with numbers rounded for reading."""
    from stdb.interpolation.variogram_text import parse_variogram, spell_variogram

    shown = {
        name: f"{option:.4g}" if isinstance(option, float) else option
        for name, option in method.options.items()
    }
    if method.variogram is not None:
        shown["variogram"] = repr(spell_variogram(parse_variogram(method.variogram), digits=3))
    return " ".join(f"--{name.replace('_', '-')} {option}" for name, option in shown.items())
