"""Variograms as ``--variogram`` spells them: ``nugget(2) + exponential(sill=9, range=300)``."""

import math
import re
from typing import Any

from stdb.interpolation.kriging.variogram import CORRELATIONS, Structure, Variogram
from stdb_formats.errors import UsageError

_RANGED = ("sill", "range", "time", "z_scale")
_PARAMETERS = {
    "nugget": ("sill", "time"),
    "linear": ("slope", "z_scale"),
    "drift": ("variance",),
    **dict.fromkeys(CORRELATIONS, _RANGED),
    "matern": (*_RANGED, "nu"),
}
_SILLS = ("sill", "slope", "variance")  # each model's name for what multiplies it
_UNNAMED = (*_SILLS, "range", "nugget")  # as in gstat and PyKrige, a nugget follows the range
# A model's numbers stand in parentheses, or after a colon or a comma.
_TERM = re.compile(r"(?:(separable|metric)\b[\s:]*)?(\w*)\s*(?:\(([^()]*)\)|[:,]([^()]*))?")
_PLUS = re.compile(r"(?<![\d.]e)\+")  # but not that of 1e+5
_SMOOTHEST = 20.0  # a smoother Matérn model overflows, and is a Gaussian one in all but name
_EXAMPLE = "such as 'nugget(2) + exponential(sill=9, range=300)', or just 'spherical'"


def parse_variogram(text: str) -> Variogram:
    """Read a sum of structures. If no number is given at all, a nugget is fitted too."""
    terms = _PLUS.split(str(text).lower().replace("é", "e"))
    structures = [structure for term in terms for structure in _structures(term)]
    bare = all(each.sill is None and each.range is None for each in structures)
    if bare and all(each.model != "nugget" for each in structures):
        structures.insert(0, Structure("nugget"))
    return Variogram(tuple(structures))


def spell_variogram(variogram: Variogram, digits: int | None = None) -> str:
    """Write a variogram as `parse_variogram` reads it: exactly, or to so many digits."""
    terms = []
    for structure in variogram.structures:
        numbers = {
            name: getattr(structure, "sill" if name in _SILLS else name)
            for name in _PARAMETERS[structure.model]
        }
        given = [
            f"{name}={float(f'{number:.{digits or 17}g}')!r}".removesuffix(".0")
            for name, number in numbers.items()
            if number is not None
        ]
        term = f"{structure.model}({', '.join(given)})"
        terms.append(f"separable {term}" if structure.separable else term)
    return " + ".join(terms)


def _structures(term: str) -> list[Structure]:
    """Read one term, which may name a nugget among its parameters."""
    match = _TERM.fullmatch(term.strip())
    if match is None or not any(match.groups()[:2]):
        raise UsageError(f"--variogram cannot read {term.strip()!r}; write a sum {_EXAMPLE}")
    coupling, model, enclosed, trailing = match.groups("")
    model = model or "exponential"
    if model not in _PARAMETERS:
        raise UsageError(f"--variogram has no model {model!r}; it has {', '.join(_PARAMETERS)}")
    if coupling == "separable" and model not in CORRELATIONS:
        raise UsageError(f"--variogram: a {model} model cannot be separable")
    numbers = _numbers(model, enclosed or trailing)
    nuggets = [Structure("nugget", numbers.pop("nugget"))] if "nugget" in numbers else []
    given: dict[str, Any] = {"sill" if name in _SILLS else name: n for name, n in numbers.items()}
    return [*nuggets, Structure(model, separable=coupling == "separable", **given)]


def _numbers(model: str, listing: str) -> dict[str, float]:
    names, numbers = _PARAMETERS[model], {}
    unnamed = [name for name in _UNNAMED if name in (*names, "nugget")]
    for place, item in enumerate(listing.split(",") if listing.strip() else []):
        name, _, text = (part.strip() for part in item.rpartition("="))
        name = name.replace("-", "_").replace("psill", "sill")
        name = name or "".join(unnamed[place : place + 1])
        if name not in (*names, "nugget") or name in numbers:
            raise UsageError(
                f"--variogram: {model} takes {', '.join(names)} and nugget, each once, "
                f"not {item.strip()!r}"
            )
        numbers[name] = _number(name, text)
    return numbers


def _number(name: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        raise UsageError(f"--variogram: the {name} must be a number, not {text!r}") from None
    if name in (*_SILLS, "nugget"):
        wanted, valid = "0 or more", 0 <= number < math.inf
    elif name == "nu":
        wanted, valid = f"above 0 and at most {_SMOOTHEST:g}", 0 < number <= _SMOOTHEST
    else:
        wanted, valid = "positive", 0 < number < math.inf or (number > 0 and name != "z_scale")
    if not valid:
        raise UsageError(f"--variogram: the {name} must be {wanted}, not {text}")
    return number
