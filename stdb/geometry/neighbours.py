"""The nearest neighbours of many positions.

SciPy's k-d tree lacks three things that interpolation needs: ties broken the same way whatever the
order of the rows, great circles combined with height and time, and points that take part only
during a window of time.
"""

import math
from typing import NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.distances import TIME, WIDTH
from stdb.geometry.kd_tree import grow, merge_nearest, search
from stdb.geometry.kernels import kernel
from stdb.geometry.ordering import rank_hashes
from stdb.geometry.tolerances import TIE

_STEPS = 2**12  # along each axis of a Z curve
_SPREAD = np.sum([(np.arange(_STEPS) >> bit & 1) << bit * WIDTH for bit in range(12)], axis=0)


class Neighbours(NamedTuple):
    """A row per query, nearest first. A row that is short ends in -1 and infinity."""

    rows: Integers
    distances: Floats


class Tree:
    """An index of positions, as `stdb.geometry.distances` defines them.

    ``scales`` turns each coordinate into a length. Distances closer than ``rounding``, the error
    of the coordinates, are equal. ``windows`` has the first and last time of the queries that
    each point takes part in.
    """

    def __init__(
        self,
        positions: Floats,
        scales: Floats,
        *,
        curvature: float = 0.0,
        rounding: float = 0.0,
        windows: Floats | None = None,
    ) -> None:
        count = len(positions)
        self.scales, self.curvature, self.rounding = scales, curvature, rounding
        points = np.empty((count, WIDTH + 2))
        points[:, :WIDTH] = positions * scales
        points[:, WIDTH:] = (-np.inf, np.inf) if windows is None else windows
        self.order = np.arange(count)  # of the points: near ones are near in it
        nodes, boxes = np.empty((2 * count, 4), np.int64), np.empty((2 * count, 2, WIDTH + 2))
        used = grow(points, self.order, nodes, boxes)
        self._priorities = rank_hashes(count)
        arranged = points, self.order, self._priorities[self.order]
        self._arrays = *arranged, nodes[:used].copy(), boxes[:used].copy()

    def nearest(self, queries: Floats, count: int, skip: Integers | None = None) -> Neighbours:
        """Find the nearest points, leaving out each query's range of rows to ``skip``.

        Queries in the order of `arrange` go several times as fast.
        """
        found = _blank(len(queries), count)
        skip = np.zeros((len(queries), 2), np.int64) if skip is None else np.ascontiguousarray(skip)
        asked = queries * self.scales, queries[:, TIME].copy(), skip
        search(*self._arrays, self.curvature, self.rounding, *asked, *found)
        return found

    def arrange(self, queries: Floats) -> Integers:
        """Order queries so that consecutive ones have most of their neighbours in common."""
        codes = np.empty(len(queries), np.int64)
        _z_codes(queries, self.scales, codes)
        # Sorting is many times as quick as argsort, so each row's number replaces the finest bits.
        numbers = (1 << len(queries).bit_length()) - 1
        return np.sort(codes << 3 & ~numbers | np.arange(len(queries))) & numbers

    def choose(self, shortlist: Neighbours, offers: Neighbours, count: int) -> Neighbours:
        """Find neighbours at one time without a search, from the sites nearest to each place.

        Each site offers two points, or -1, which lie some distance away in time. A place whose
        shortlist is too short to be sure gets no neighbours at all.
        """
        found = _blank(len(shortlist.rows), count)
        _choose(*shortlist, *offers, self._priorities, self.rounding, *found)
        return found

    def add(self, found: Neighbours, others: Neighbours) -> None:
        """Let more candidates, or -1, compete with the neighbours of each query."""
        _add(*others, self._priorities, self.rounding, *found)


def _blank(queries: int, count: int) -> Neighbours:
    return Neighbours(np.full((queries, count), -1), np.full((queries, count), np.inf))


@kernel
def _z_codes(positions: Floats, scales: Floats, codes: Integers) -> None:
    """Number positions along a Z curve whose cells are cubes."""
    lower, side = np.empty(WIDTH), 0.0
    for axis in range(WIDTH):
        low, high = math.inf, -math.inf
        for row in range(len(positions)):
            low, high = min(low, positions[row, axis]), max(high, positions[row, axis])
        lower[axis], side = low, max(side, (high - low) * scales[axis])
    steps = (_STEPS - 1) / side
    for row in range(len(positions)):
        code = 0
        for axis in range(WIDTH):
            step = (positions[row, axis] - lower[axis]) * scales[axis] * steps
            code |= _SPREAD[int(step) if step < _STEPS else 0] << axis
        codes[row] = code


@kernel
def _choose(
    sites: Integers,
    gaps: Floats,
    offers: Integers,
    lags: Floats,
    priorities: Floats,
    rounding: float,
    rows: Integers,
    distances: Floats,
) -> None:
    listed, count = sites.shape[1], rows.shape[1]
    candidates, lengths = np.empty(2 * listed, np.int64), np.empty(2 * listed)
    for place in range(len(sites)):
        waiting, present, reach = 0, 0, math.inf
        for rank in range(listed):
            site, gap = np.uint64(sites[place, rank]), gaps[place, rank]
            if gap > reach:
                break
            for side in range(2):
                row, lag = offers[site, side], lags[site, side]
                if row >= 0:
                    candidates[waiting] = row
                    lengths[waiting] = math.sqrt(gap * gap + lag * lag) if lag else gap
                    waiting, present = waiting + 1, present + (lag == 0)
            if present == count:  # enough sites have a sample at this very time
                reach = min(reach, gap * (1 + TIE) + rounding)
        merge_nearest(rows, distances, place, candidates, lengths, waiting, priorities, rounding)
        beyond = distances[place, count - 1] * (1 + TIE) + rounding
        if listed < len(offers) and gaps[place, listed - 1] <= beyond:
            for slot in range(count):
                rows[place, slot], distances[place, slot] = -1, math.inf


@kernel
def _add(
    others: Integers,
    lengths: Floats,
    priorities: Floats,
    rounding: float,
    rows: Integers,
    distances: Floats,
) -> None:
    for query in range(len(rows)):
        offered = others[query], lengths[query], others.shape[1]
        merge_nearest(rows, distances, query, *offered, priorities, rounding)
