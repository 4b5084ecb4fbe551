"""Weighted means of sites, computed once and applied to any values."""

import math
from typing import NamedTuple, Self

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.kernels import in_parallel, kernel


class Stencil(NamedTuple):
    """The sites and weights of each place. One with no sites, or a NaN weight, has no estimate.

    A place's weights sum to 1, and only rounding makes one negative.
    """

    starts: Integers  # int64: where each place's entries start, and lastly where they all end
    sites: Integers  # int32
    weights: Floats

    @classmethod
    def from_rows(cls, sites: np.ndarray, weights: Floats) -> Self:
        """Take a row of sites and a row of weights for each place."""
        starts = np.arange(len(sites) + 1) * sites.shape[1]
        return cls(starts, sites.astype(np.int32, copy=False).ravel(), weights.ravel())

    @property
    def places(self) -> Integers:
        """The place of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def apply(self, values: Floats, out: Floats | None = None) -> Floats:
        """Take the means of a value per site, or of several rows of them."""
        table = np.require(np.atleast_2d(values), np.float64, ["C", "W"])
        count = len(self.starts) - 1
        means = np.empty((len(table), count)) if out is None else out
        in_parallel(_means, count, *self, table, means, grain=32768 // max(len(table), 1) + 64)
        return means.reshape(*values.shape[:-1], count)

    def mean(self, entries: Floats) -> Floats:
        """Take the means of a value per entry."""
        return self._replace(sites=np.arange(len(entries), dtype=np.int32)).apply(entries)

    def distances(self, sites: Floats, places: Floats) -> Floats:
        """Return the mean distance from each place to its sites."""
        means = np.empty(len(places))
        asked = (np.require(points, np.float64, ["C", "W"]) for points in (sites, places))
        in_parallel(_mean_distances, len(places), *self, *asked, means, grain=16384)
        return means


@kernel
def _mean_distances(
    start: int,
    stop: int,
    starts: Integers,
    sites: Integers,
    weights: Floats,
    points: Floats,
    places: Floats,
    means: Floats,
) -> None:
    for place in range(start, stop):
        total = 0.0 if starts[place + 1] > starts[place] else np.nan
        for entry in range(starts[place], starts[place + 1]):
            square = 0.0
            for axis in range(places.shape[1]):
                square += (points[sites[entry], axis] - places[place, axis]) ** 2
            total += weights[entry] * math.sqrt(square)
        means[place] = total


_PLACES_IN_CACHE = 512


@kernel
def _means(
    start: int,
    stop: int,
    starts: Integers,
    sites: Integers,
    weights: Floats,
    table: Floats,
    means: Floats,
) -> None:
    for block in range(start, stop, _PLACES_IN_CACHE):
        for row in range(len(table)):
            for place in range(block, min(block + _PLACES_IN_CACHE, stop)):
                total, least, most = 0.0, np.inf, -np.inf
                # Unsigned indices spare the test for counting from the end.
                for entry in range(np.uint64(starts[place]), np.uint64(starts[place + 1])):
                    value = table[row, np.uint32(sites[entry])]
                    total += weights[entry] * value
                    least, most = min(least, value), max(most, value)
                # Rounding must not leave the values' range: a constant stays that constant.
                total = least if total < least else total
                total = most if total > most else total
                means[row, place] = total if least <= most else np.nan
