"""What an estimate and its standard error say of the true value: quantiles and probabilities.

A value's *score* is its distance from the estimate, in errors, on the transformed scale. Scores are
normal, or else follow a `Shape` that was measured on samples held out. Bounds censor the value.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.relations.transforms import Transform

_KNOTS = np.linspace(-6, 6, 97)  # the normal scores at which a shape is tabulated
_PER_BIN, _MOST_BINS = 400, 24
_NORMAL_WEIGHT = 30  # a bin's shape leans to the normal as if that had this many scores in it
_CRPS_LEVELS = 200


class Shape(NamedTuple):
    """The distribution of scores, in bins by how near the estimate is to a bound.

    It is linear between the bins, so that maps of probabilities have no steps.
    """

    nearness: Floats  # of each bin: negative by the floor, positive by the ceiling, else 0
    on_floor: Floats  # the share of the values that are exactly there
    on_ceiling: Floats
    scores: Floats  # of the other values, by bin and knot

    @classmethod
    def measure(cls, nearness: Floats, scores: Floats) -> Self:
        """Tabulate scores, which are infinite for a value on a bound."""
        count = min(max(len(scores) // _PER_BIN, 1), _MOST_BINS)
        edges = np.quantile(nearness, np.arange(1, count) / count)
        bins = np.searchsorted(edges, nearness)
        groups = [np.flatnonzero(bins == each) for each in np.unique(bins)]
        return cls(
            np.array([nearness[rows].mean() for rows in groups]),
            np.array([np.sum(scores[rows] == -np.inf) / (len(rows) + 1) for rows in groups]),
            np.array([np.sum(scores[rows] == np.inf) / (len(rows) + 1) for rows in groups]),
            np.array([_tabulated(scores[rows]) for rows in groups]),
        )

    def on_bounds(self, nearness: Floats) -> tuple[Floats, Floats]:
        """Return the chances of the floor and the ceiling, which vanish far from them."""
        low, high = self.nearness < 0, self.nearness > 0
        return (
            np.interp(nearness, [*self.nearness[low], 0], [*self.on_floor[low], 0]),
            np.interp(nearness, [0, *self.nearness[high]], [0, *self.on_ceiling[high]]),
        )

    def score(self, nearness: Floats, normal: Floats) -> Floats:
        """Return the scores that are as rare as some normal ones."""
        position = np.interp(normal, _KNOTS, np.arange(len(_KNOTS)))
        knot = np.nan_to_num(position).astype(np.int64).clip(max=len(_KNOTS) - 2)
        bins = self._bins(nearness)
        low, high = self._at(bins, knot), self._at(bins, knot + 1)
        return low + (position - knot) * (high - low)

    def normal(self, nearness: Floats, scores: Floats) -> Floats:
        """Undo `score`, by bisection."""
        bins = self._bins(nearness)
        knot = np.zeros(scores.shape, np.int64)
        for power in reversed(range(len(_KNOTS).bit_length())):
            further = np.minimum(knot + 2**power, len(_KNOTS) - 2)
            knot = np.where(self._at(bins, further) <= scores, further, knot)
        low, high = self._at(bins, knot), self._at(bins, knot + 1)
        return _KNOTS[knot] + (scores - low) / (high - low) * (_KNOTS[1] - _KNOTS[0])

    def _bins(self, nearness: Floats) -> tuple[Integers, Integers, Floats]:
        position = np.interp(np.nan_to_num(nearness), self.nearness, np.arange(len(self.nearness)))
        before = position.astype(np.int64)
        return before, np.minimum(before + 1, len(self.nearness) - 1), position - before

    def _at(self, bins: tuple[Integers, Integers, Floats], knot: Integers) -> Floats:
        before, after, share = bins
        return (1 - share) * self.scores[before, knot] + share * self.scores[after, knot]


def _tabulated(scores: Floats) -> Floats:
    """Return the quantiles of the finite scores at the knots. The tails go on as normal ones."""
    from scipy.special import ndtri

    scores = np.sort(scores[np.isfinite(scores)])
    if not (count := len(scores)):
        return _KNOTS
    normal = ndtri(np.arange(1, count + 1) / (count + 1))
    beyond = _KNOTS - _KNOTS.clip(normal[0], normal[-1])
    measured = np.interp(_KNOTS, normal, scores) + beyond * max(scores.std(), 1.0)
    return (count * measured + _NORMAL_WEIGHT * _KNOTS) / (count + _NORMAL_WEIGHT)


@dataclass(frozen=True, eq=False)
class Distribution:
    """The true value, given arrays of estimates and their errors in the value's own unit."""

    transform: Transform = field(default_factory=Transform)
    floor: float = -math.inf
    ceiling: float = math.inf
    shape: Shape | None = None

    def quantile(self, values: Floats, errors: Floats, probability: float) -> Floats:
        """Return the least value that the true one is at or below with some probability."""
        return self._quantile(*self.transform.normal(values, errors), probability)

    def at_most(self, values: Floats, errors: Floats, limit: Floats | float) -> Floats:
        """Return the probability that the true value is no more than a limit."""
        from scipy.special import ndtr

        mean, deviation = self.transform.normal(values, errors)
        scores = self._scores(mean, deviation, limit)
        if self.shape is None:
            chances = ndtr(scores)
        else:
            nearness = self._nearness(mean, deviation)
            low, high = self.shape.on_bounds(nearness)
            chances = low + (1 - low - high) * ndtr(self.shape.normal(nearness, scores))
        chances = np.where(errors == 0, values <= limit, chances)
        chances = np.where(limit < self.floor, 0.0, np.where(limit >= self.ceiling, 1.0, chances))
        return np.where(np.isnan(values + errors), np.nan, chances)

    def crps(self, values: Floats, errors: Floats, observed: Floats) -> Floats:
        """Return the continuous ranked probability score (Gneiting and Raftery 2007)."""
        from scipy.special import ndtr

        if self.shape is None and (self.floor, self.ceiling) == (-math.inf, math.inf):
            scores = self._scores(values, errors, observed)
            density = np.exp(-(scores**2) / 2) / math.sqrt(math.tau)
            crps = (observed - values) * (2 * ndtr(scores) - 1)
            crps += errors * (2 * density - 1 / math.sqrt(math.pi))
            return np.where(errors == 0, np.abs(observed - values), crps)
        mean, deviation = self.transform.normal(values, errors)
        total = np.zeros(len(values))
        for level in (np.arange(_CRPS_LEVELS) + 0.5) / _CRPS_LEVELS:
            miss = observed - self._quantile(mean, deviation, level)
            total += miss * (level - (miss < 0))
        return 2 * total / _CRPS_LEVELS

    def measure(self, values: Floats, errors: Floats, observed: Floats) -> Shape:
        """Find the shape of the scores that some observations have."""
        mean, deviation = self.transform.normal(values, errors)
        scores = self._scores(mean, deviation, observed)
        scores[observed <= self.floor], scores[observed >= self.ceiling] = -np.inf, np.inf
        return Shape.measure(self._nearness(mean, deviation), scores)

    def _quantile(self, mean: Floats, deviation: Floats, probability: float) -> Floats:
        from scipy.special import ndtri

        if self.shape is None:
            quantiles = self.transform.back(mean + deviation * ndtri(probability))
            return quantiles.clip(self.floor, self.ceiling)
        nearness = self._nearness(mean, deviation)
        low, high = self.shape.on_bounds(nearness)
        level = (probability - low) / (1 - low - high)
        scores = self.shape.score(nearness, ndtri(level.clip(0, 1)))
        quantiles = self.transform.back(mean + deviation * scores).clip(self.floor, self.ceiling)
        return np.where(level <= 0, self.floor, np.where(level > 1, self.ceiling, quantiles))

    def _scores(self, mean: Floats, deviation: Floats, values: Floats | float) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self.transform.forward(np.asarray(values)) - mean) / deviation

    def _nearness(self, mean: Floats, deviation: Floats) -> Floats:
        """Say how near the bounds are: ±½ at no distance, and more where the mean is past one."""
        nearness = np.zeros(mean.shape)
        for bound, side in ((self.floor, -1), (self.ceiling, 1)):
            with np.errstate(invalid="ignore"):
                room = side * self._scores(mean, deviation, bound)
            nearness += side * (0.5 - np.arctan(room) / math.pi)
        return np.where(deviation == 0, 0.0, nearness)
