"""What an estimate and its standard error say of the true value: quantiles and probabilities.

A value's *score* is its distance from the estimate, in errors, on the transformed scale. Scores are
normal, or else follow a table that was measured on samples held out. Bounds censor the value.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.geometry.tolerances import CONSTANT_RANGE
from stdb.relations.score_tables import BoundChance, ScoreTable
from stdb.relations.transforms import Transform

_CRPS_LEVELS = 200


@dataclass(frozen=True, eq=False)
class Distribution:
    """The true value, given arrays of estimates and their errors in the value's own unit."""

    transform: Transform = field(default_factory=Transform)
    floor: float = -math.inf
    ceiling: float = math.inf
    slack: float = 0.0  # by which rounding may have moved an estimate that has no error
    table: ScoreTable | None = None  # of the values between the bounds
    on_floor: BoundChance | None = None
    on_ceiling: BoundChance | None = None

    def quantile(self, values: Floats, errors: Floats, probability: float) -> Floats:
        """Return the least value that the true one is at or below with some probability."""
        return self._quantiles(values, errors)(probability)

    @classmethod
    def around(cls, sampled: Floats, transform: Transform) -> Self:
        """Return the distribution that is normal on a scale, for a field of some sampled values."""
        return cls(transform, transform.least, slack=CONSTANT_RANGE * np.abs(sampled).max())

    def below(self, values: Floats, errors: Floats, limit: Floats) -> Floats:
        """Return the probability that the true value is less than a limit."""
        just_under = np.nextafter(limit - 2 * self.slack * (errors == 0), -np.inf)
        return self.at_most(values, errors, just_under)

    def at_most(self, values: Floats, errors: Floats, limit: Floats | float) -> Floats:
        """Return the probability that the true value is no more than a limit."""
        from scipy.special import ndtr

        mean, deviation = self.transform.normal(values, errors)
        scores = self._scores(mean, deviation, limit)
        if self.table is None:
            chances = ndtr(scores)
        else:
            nearness, low, high = self._by_bounds(mean, deviation)
            chances = low + (1 - low - high) * ndtr(self.table.normal(nearness, scores))
        chances = np.where(errors == 0, values <= limit + self.slack, chances)
        chances = np.where(limit < self.floor, 0.0, np.where(limit >= self.ceiling, 1.0, chances))
        return np.where(np.isnan(values + errors), np.nan, chances)

    def crps(self, values: Floats, errors: Floats, observed: Floats) -> Floats:
        """Return the continuous ranked probability score, as the mean loss of the quantiles."""
        if self.table is None and (self.floor, self.ceiling) == (-math.inf, math.inf):
            return _normal_crps(observed - values, errors)
        quantile, total = self._quantiles(values, errors), np.zeros(len(values))
        for level in (np.arange(_CRPS_LEVELS) + 0.5) / _CRPS_LEVELS:
            miss = observed - quantile(level)
            total += miss * (level - (miss < 0))
        return 2 * total / _CRPS_LEVELS

    def measured(self, values: Floats, errors: Floats, observed: Floats) -> Self:
        """Return the distribution that some observations show. Their errors are positive."""
        mean, deviation = self.transform.normal(values, errors)
        below, above = self._rooms(mean, deviation)
        low, high = observed <= self.floor, observed >= self.ceiling
        between = ~(low | high)
        scores = self._scores(mean, deviation, observed)
        return replace(
            self,
            table=ScoreTable.measure(_nearness(below, above)[between], scores[between]),
            on_floor=BoundChance.measure(below, deviation, low),
            on_ceiling=BoundChance.measure(above[~low], deviation[~low], high[~low]),
        )

    def _quantiles(self, values: Floats, errors: Floats) -> Callable[[float], Floats]:
        from scipy.special import ndtri

        mean, deviation = self.transform.normal(values, errors)

        def value_at(scores: Floats) -> Floats:
            found = self.transform.back(mean + deviation * scores)
            return np.where(errors == 0, values, found).clip(self.floor, self.ceiling)

        if (table := self.table) is None:
            return lambda probability: value_at(ndtri(probability))
        nearness, low, high = self._by_bounds(mean, deviation)

        def quantile(probability: float) -> Floats:
            with np.errstate(divide="ignore", invalid="ignore"):
                level = (probability - low) / np.maximum(1 - low - high, 0)
            between = value_at(table.score(nearness, ndtri(level.clip(0, 1))))
            return np.where(level <= 0, self.floor, np.where(level > 1, self.ceiling, between))

        return quantile

    def _scores(self, mean: Floats, deviation: Floats, values: Floats | float) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self.transform.forward(np.asarray(values)) - mean) / deviation

    def _rooms(self, mean: Floats, deviation: Floats) -> tuple[Floats, Floats]:
        """Count the deviations down to the floor, and up to the ceiling."""
        below, above = (self._scores(mean, deviation, each) for each in (self.floor, self.ceiling))
        return np.where(deviation == 0, np.inf, -below), np.where(deviation == 0, np.inf, above)

    def _by_bounds(self, mean: Floats, deviation: Floats) -> tuple[Floats, Floats, Floats]:
        """Return how near the bounds are, and the chances of a value on each."""
        below, above = self._rooms(mean, deviation)
        never = np.zeros(mean.shape)
        low = self.on_floor.at(below, deviation) if self.on_floor else never
        high = self.on_ceiling.at(above, deviation) * (1 - low) if self.on_ceiling else never
        return _nearness(below, above), low, high


def _nearness(below: Floats, above: Floats) -> Floats:
    """Make one number of the room on each side: negative by the floor, positive by the ceiling."""
    return np.arctan(below) - np.arctan(above)


def _normal_crps(misses: Floats, deviations: Floats) -> Floats:
    """The closed form of Gneiting and Raftery (2007)."""
    from scipy.special import ndtr

    with np.errstate(divide="ignore", invalid="ignore"):
        scores = misses / deviations
    density = np.exp(-(scores**2) / 2) / math.sqrt(math.tau)
    crps = misses * (2 * ndtr(scores) - 1) + deviations * (2 * density - 1 / math.sqrt(math.pi))
    return np.where(deviations == 0, np.abs(misses), crps)
