"""Variograms: sums of structures, each a model of how values differ with distance.

``--variogram`` spells one as ``nugget(2) + exponential(sill=9, range=300)``.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats
from stdb_formats.errors import UsageError

_MATERN_REACH = 700.0  # ranges; past this its correlation underflows
_FIRM_NUGGET = 1e-3  # of the whole sill

EAST, NORTH, FIRST_COVARIATE = range(3)  # the further axes that a lag may have


class Lags(NamedTuple):
    """Squared separations. None stands for nothing but zeros."""

    arcs: Floats
    chords: Floats  # the same as the arcs on a plane
    heights: Floats | None = None
    times: Floats | None = None
    further: Mapping[int, Floats] | None = None  # by axis, and with their signs, not squared


def _exponential(squares: Floats, _: float | None) -> Floats:
    lags = np.sqrt(squares)
    return np.exp(np.negative(lags, out=lags), out=lags)


def _spherical(squares: Floats, _: float | None) -> Floats:
    squares = np.minimum(squares, 1.0)
    return 1 - np.sqrt(squares) * (1.5 - 0.5 * squares)


def _gaussian(squares: Floats, _: float | None) -> Floats:
    return np.exp(-squares)


def _matern(squares: Floats, nu: float | None) -> Floats:
    lags = np.sqrt(squares)
    if nu in (None, 1.5):
        return (1 + lags) * np.exp(-lags)
    if nu == 2.5:
        return (1 + lags + squares / 3) * np.exp(-lags)
    from scipy.special import gamma, kv

    lags = np.minimum(lags, _MATERN_REACH)
    with np.errstate(invalid="ignore", over="ignore"):
        correlations = lags**nu * kv(nu, lags) * (2 ** (1 - nu) / gamma(nu))
    return np.where(np.isfinite(correlations), correlations, 1.0)


# The correlation at squared lags, which are counted in ranges.
CORRELATIONS: dict[str, Callable[[Floats, float | None], Floats]] = {
    "exponential": _exponential,
    "spherical": _spherical,
    "gaussian": _gaussian,
    "matern": _matern,
}
# These are not valid over great circles (Gneiting 2013), so they take the chord.
_SMOOTH = ("gaussian", "matern")


@dataclass(frozen=True)
class Structure:
    """One term of a variogram. A sill or range of None is still to be fitted."""

    model: str  # nugget, linear, drift, or one of CORRELATIONS
    sill: float | None = None  # of a linear model its slope, and of a drift its variance
    range: float | None = None
    time: float | None = None  # the range in time; without it the time scale applies
    z_scale: float | None = None  # the length of a unit of z
    nu: float | None = None  # the smoothness of a Matérn model
    separable: bool = False
    angle: float | None = None  # of the longest range, in degrees clockwise from north
    ratio: float | None = None  # the shortest range over the longest
    scales: tuple[float, ...] = ()  # the length of a unit of each covariate

    @property
    def ranged(self) -> bool:
        return self.model in CORRELATIONS

    @property
    def complete(self) -> bool:
        ranged = self.range is not None or not self.ranged
        return self.sill is not None and ranged and (self.angle is None or self.ratio is not None)

    @property
    def further_axes(self) -> list[int]:
        """Those that its lags need."""
        directions = [EAST, NORTH] if self.ratio not in (None, 1) else []
        return directions + [FIRST_COVARIATE + i for i, scale in enumerate(self.scales) if scale]

    def with_scale(self, covariate: int, scale: float) -> "Structure":
        scales = [*self.scales, *[0.0] * (covariate + 1 - len(self.scales))]
        scales[covariate] = scale
        while scales and not scales[-1]:
            scales.pop()
        return replace(self, scales=tuple(scales))

    def shape(self, lags: Lags, time_scale: float) -> Floats:
        """Return the semivariance for a sill of 1."""
        if self.model == "drift":
            return np.zeros(len(lags.arcs))  # it acts through `Variogram.firmness`
        space = lags.chords if self.model in _SMOOTH else lags.arcs
        if lags.heights is not None:
            space = space + lags.heights * (self.z_scale or 1.0) ** 2
        if self.model == "nugget":
            return self._nugget(space > 0, lags.times)
        if lags.further:
            space = self._stretched(space, lags.further)
        reach = self.range or 1.0
        space, time = space * reach**-2, None
        if lags.times is not None:
            time = lags.times * (time_scale / reach if self.time is None else 1 / self.time) ** 2
            if not self.separable:
                space += time
        if self.model == "linear":
            return np.sqrt(space)
        correlations = CORRELATIONS[self.model](space, self.nu)
        if self.separable and time is not None:
            correlations *= CORRELATIONS[self.model](time, self.nu)
        return np.subtract(1.0, correlations, out=correlations)

    def _stretched(self, squares: Floats, further: Mapping[int, Floats]) -> Floats:
        """Lengthen lags across the direction of the longest range, and by their covariates."""
        if self.ratio and self.ratio != 1:
            angle, stretch = math.radians(self.angle or 0.0), math.sqrt(self.ratio**-2 - 1)
            across = further[EAST] * (stretch * math.cos(angle))
            across -= further[NORTH] * (stretch * math.sin(angle))
            squares = squares + across * across
        for axis, scale in enumerate(self.scales, FIRST_COVARIATE):
            if scale:
                squares = squares + np.square(further[axis] * scale)
        return squares

    def _nugget(self, elsewhere: np.ndarray, times: Floats | None) -> Floats:
        """With a range in time, a nugget is what sets a site apart for that long."""
        shape = elsewhere.astype(np.float64)
        if times is not None:
            here = np.flatnonzero(~elsewhere)
            waits = np.sqrt(times[here])
            shape[here] = waits > 0 if self.time is None else -np.expm1(-waits / self.time)
        return shape


@dataclass(frozen=True)
class Covariate:
    """How the values follow one covariate. What is None is still to be fitted."""

    slope: float | None = None  # over all the samples
    variance: float | None = None  # of a neighbourhood's own slope around that; infinite if free
    power: float | None = None  # that the covariate is raised to first, keeping its sign

    @property
    def complete(self) -> bool:
        return self.slope is not None and self.variance is not None


@dataclass(frozen=True)
class Variogram:
    """Half the expected squared difference between two values, by their separation."""

    structures: tuple[Structure, ...]
    covariates: tuple[Covariate, ...] = ()  # in the order of the samples'

    def semivariances(self, lags: Lags, time_scale: float) -> Floats:
        total = np.zeros(len(lags.arcs))
        for structure in self.structures:
            if structure.sill and (lags.times is not None or structure.range != math.inf):
                shape = structure.shape(lags, time_scale)
                shape *= structure.sill
                total += shape
        return total

    def in_space(self, distances: Floats) -> Floats:
        """Return the semivariance at one height and time, in the direction of the longest range."""
        return self.semivariances(Lags(distances**2, distances**2), 1.0)

    @property
    def complete(self) -> bool:
        """Whether nothing is left to fit."""
        return all(each.complete for each in self.structures + self.covariates)

    @property
    def well_conditioned(self) -> bool:
        """Whether a nugget keeps every system far from singular, whatever the order of its rows."""
        sills = [each.sill or 0.0 for each in self.structures if each.model != "drift"]
        nuggets = (
            each.sill or 0.0 for each in self.structures if each.model == "nugget" and not each.time
        )
        unbounded = any(each.model == "linear" for each in self.structures)
        return not unbounded and sum(nuggets) > _FIRM_NUGGET * sum(sills)

    @property
    def further_axes(self) -> tuple[int, ...]:
        """Those that its lags need."""
        return tuple(sorted({axis for each in self.structures for axis in each.further_axes}))

    @property
    def firmness(self) -> float:
        """How firmly a local drift is held to the overall one: 1 / its variance, or 0 if free."""
        variances = [each.sill or 0.0 for each in self.structures if each.model == "drift"]
        if not variances:
            return 0.0
        return 1 / sum(variances) if any(variances) else math.inf

    @property
    def z_scale(self) -> float:
        """The length of a unit of z in the search for neighbours."""
        return min((each.z_scale for each in self.structures if each.z_scale), default=1.0)

    @property
    def time_scale(self) -> float | None:
        """The length of a unit of time in the largest structure that has both ranges."""
        scales = {
            each.sill or 0.0: each.range / each.time
            for each in self.structures
            if each.range and each.time and max(each.range, each.time) < math.inf
        }
        return scales[max(scales)] if scales else None


_RANGED = ("sill", "range", "time", "z_scale", "angle", "ratio")
_PARAMETERS = {
    "nugget": ("sill", "time"),
    "linear": ("slope", "z_scale", "angle", "ratio"),
    "drift": ("variance",),
    **dict.fromkeys(CORRELATIONS, _RANGED),
    "matern": (*_RANGED, "nu"),
    "covariate": ("slope", "variance", "power"),
}
_SCALE = re.compile(r"scale([1-9]\d?)")  # of the covariate with that number
_SILLS = ("sill", "slope", "variance")  # each model's name for what multiplies it
_UNNAMED = (*_SILLS, "range", "nugget")  # as in gstat and PyKrige, a nugget follows the range
# A model's numbers stand in parentheses, or after a colon or a comma.
_TERM = re.compile(r"(?:(separable|metric)\b[\s:]*)?(\w*)\s*(?:\(([^()]*)\)|[:,]([^()]*))?")
_PLUS = re.compile(r"(?<![\d.]e)\+")  # but not that of 1e+5
_SMOOTHEST = 20.0  # a smoother Matérn model overflows, and is a Gaussian one in all but name
_LEAST_SHARE = 1e-6
_EXAMPLE = "such as 'nugget(2) + exponential(sill=9, range=300)', or just 'spherical'"


def parse_variogram(text: str) -> Variogram:
    """Read a sum of structures. If no number is given at all, a nugget is fitted too."""
    terms = _PLUS.split(str(text).lower().replace("é", "e"))
    parts = [part for term in terms for part in _parts(term)]
    structures = [each for each in parts if isinstance(each, Structure)]
    if not structures:
        raise UsageError(f"--variogram needs a model beside its covariates, {_EXAMPLE}")
    bare = all(each.sill is None and each.range is None for each in structures)
    if bare and all(each.model != "nugget" for each in structures):
        structures.insert(0, Structure("nugget"))
    covariates = [each for each in parts if isinstance(each, Covariate)]
    return Variogram(tuple(structures), tuple(covariates))


def spell_variogram(variogram: Variogram, digits: int | None = None) -> str:
    """Write a variogram as `parse_variogram` reads it: exactly, or to so many digits."""
    terms = []
    for structure in variogram.structures:
        numbers = {
            name: getattr(structure, "sill" if name in _SILLS else name)
            for name in _PARAMETERS[structure.model]
        }
        numbers |= {f"scale{i}": scale or None for i, scale in enumerate(structure.scales, 1)}
        term = _spell_term(structure.model, numbers, digits)
        terms.append(f"separable {term}" if structure.separable else term)
    terms += [_spell_term("covariate", vars(each), digits) for each in variogram.covariates]
    return " + ".join(terms)


def _spell_term(model: str, numbers: Mapping[str, float | None], digits: int | None) -> str:
    given = [
        f"{name}={float(f'{number:.{digits or 17}g}')!r}".removesuffix(".0")
        for name, number in numbers.items()
        if number is not None
    ]
    return f"{model}({', '.join(given)})"


def _parts(term: str) -> list[Structure | Covariate]:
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
    if model == "covariate":
        return [*nuggets, Covariate(**numbers)]
    scales = {name: numbers.pop(name) for name in list(numbers) if _SCALE.fullmatch(name)}
    given: dict[str, Any] = {"sill" if name in _SILLS else name: n for name, n in numbers.items()}
    structure = Structure(model, separable=coupling == "separable", **given)
    for name, scale in scales.items():
        structure = structure.with_scale(int(name.removeprefix("scale")) - 1, scale)
    return [*nuggets, structure]


def _numbers(model: str, listing: str) -> dict[str, float]:
    names, numbers = _PARAMETERS[model], {}
    unnamed = [name for name in _UNNAMED if name in (*names, "nugget")]
    for place, item in enumerate(listing.split(",") if listing.strip() else []):
        name, _, text = (part.strip() for part in item.rpartition("="))
        name = name.replace("-", "_").replace("psill", "sill")
        name = name or "".join(unnamed[place : place + 1])
        known = name in (*names, "nugget") or ("z_scale" in names and _SCALE.fullmatch(name))
        if not known or name in numbers:
            raise UsageError(
                f"--variogram: {model} takes {', '.join(names)} and nugget, each once, "
                f"not {item.strip()!r}"
            )
        numbers[name] = _number(model, name, text)
    return numbers


def _number(model: str, name: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        raise UsageError(f"--variogram: the {name} must be a number, not {text!r}") from None
    if name == "angle" or (model, name) == ("covariate", "slope"):
        wanted, valid = "finite", math.isfinite(number)
    elif (model, name) == ("covariate", "variance"):
        wanted, valid = "0 or more", number >= 0
    elif name in ("ratio", "power"):
        wanted, valid = f"from {_LEAST_SHARE:g} to 1", _LEAST_SHARE <= number <= 1
    elif name in (*_SILLS, "nugget") or _SCALE.fullmatch(name):
        wanted, valid = "0 or more", 0 <= number < math.inf
    elif name == "nu":
        wanted, valid = f"above 0 and at most {_SMOOTHEST:g}", 0 < number <= _SMOOTHEST
    else:
        wanted, valid = "positive", 0 < number < math.inf or (number > 0 and name != "z_scale")
    if not valid:
        raise UsageError(f"--variogram: the {name} must be {wanted}, not {text}")
    return number
