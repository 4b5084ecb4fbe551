"""What samples held out show of a distribution: its shape, and how often it rests on a bound."""

from typing import NamedTuple, Self

import numpy as np

from stdb.geometry.arrays import Booleans, Floats, Integers

_KNOTS = np.linspace(-6, 6, 97)  # the normal scores at which a shape is tabulated
_PER_BIN, _MOST_BINS = 400, 16
_NORMAL_WEIGHT = 30  # a bin's shape leans to the normal as if that had this many scores in it

# The coefficients of a `BoundChance` that a normal value would have, and how firmly they are held.
_NORMAL_CHANCE, _FIRMNESS = np.array([0.0, -2.0, 0.0]), np.array([0.1, 1.0, 1.0])


class ScoreTable(NamedTuple):
    """The quantiles of scores, in bins by how near the estimate is to a bound.

    It is linear between the bins, so that maps of probabilities have no steps.
    """

    nearness: Floats  # the mean in each bin
    scores: Floats  # by bin and knot

    @classmethod
    def measure(cls, nearness: Floats, scores: Floats) -> Self:
        """Tabulate some scores."""
        if not scores.size:
            return cls(np.zeros(1), _KNOTS[None])
        count = min(max(len(scores) // _PER_BIN, 1), _MOST_BINS)
        bins = np.searchsorted(np.quantile(nearness, np.arange(1, count) / count), nearness)
        groups = [bins == each for each in np.unique(bins)]
        return cls(
            np.array([nearness[rows].mean() for rows in groups]),
            np.array([_tabulated(scores[rows]) for rows in groups]),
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
    """Return the quantiles of scores at the knots. The tails go on as normal ones."""
    from scipy.special import ndtri

    scores = np.sort(scores)
    count = len(scores)
    normal = ndtri(np.arange(1, count + 1) / (count + 1))
    beyond = _KNOTS - _KNOTS.clip(normal[0], normal[-1])
    measured = np.interp(_KNOTS, normal, scores) + beyond * max(scores.std(), 1.0)
    return (count * measured + _NORMAL_WEIGHT * _KNOTS) / (count + _NORMAL_WEIGHT)


class BoundChance(NamedTuple):
    """The chance of a value exactly on a bound, such as a dry day, by logistic regression.

    It depends on the room to the bound, in deviations, and on the deviation itself, which tells a
    day that is dry everywhere from a dry place among showers.
    """

    coefficients: Floats
    deviations: tuple[float, float]  # the least and greatest that were seen

    @classmethod
    def measure(cls, room: Floats, deviation: Floats, on_bound: Booleans) -> Self | None:
        """Fit the chance, if any value is on the bound."""
        from scipy.optimize import minimize
        from scipy.special import expit

        if not on_bound.any() or not np.isfinite(room).all():
            return None
        seen = float(deviation.min()), float(deviation.max())
        terms = _terms(room, deviation, seen)

        def loss(coefficients: Floats) -> tuple[float, Floats]:
            logits, pull = terms @ coefficients, _FIRMNESS * (coefficients - _NORMAL_CHANCE)
            total = np.sum(np.logaddexp(0, logits) - on_bound * logits)
            slope = (expit(logits) - on_bound) @ terms + pull
            return total + pull @ (coefficients - _NORMAL_CHANCE) / 2, slope

        return cls(minimize(loss, _NORMAL_CHANCE, jac=True).x, seen)

    def at(self, room: Floats, deviation: Floats) -> Floats:
        """Return the chance. With no deviation, the estimate itself is the value."""
        from scipy.special import expit

        chances = expit(_terms(room, deviation, self.deviations) @ self.coefficients)
        return np.where(deviation == 0, 0.0, chances)


def _terms(room: Floats, deviation: Floats, seen: tuple[float, float]) -> Floats:
    size = np.log(deviation.clip(*seen) / seen[1])
    return np.stack(
        [np.ones(room.shape), np.arcsinh(np.nan_to_num(room, nan=np.nan)), size], axis=-1
    )
