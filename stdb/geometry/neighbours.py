"""The nearest neighbours of many positions, through a k-d tree.

SciPy's tree lacks three things that interpolation needs: ties broken the same way whatever the
order of the rows, great circles combined with height and time, and points that take part only
during a window of time.
"""

import math
from typing import NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.distances import HEIGHT, TIME, WIDTH, squared_arc
from stdb.geometry.kernels import in_parallel, inlined, kernel
from stdb.geometry.ordering import rank_hashes
from stdb.geometry.tolerances import TIE

_LEAF = 24  # points
_OPENS, _CLOSES = WIDTH, WIDTH + 1  # a point's window of time follows its position
_START, _STOP, _CHILD, _AXIS = range(4)  # a node's points, first child (0 in a leaf) and split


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
        self._priorities = rank_hashes(count)
        self._points = np.empty((count, WIDTH + 2))
        self._points[:, :WIDTH] = positions * scales
        self._points[:, WIDTH:] = (-np.inf, np.inf) if windows is None else windows
        self.order = np.arange(count)  # of the points: near ones are near in it
        nodes, boxes = np.empty((2 * count, 4), np.int64), np.empty((2 * count, 2, WIDTH + 2))
        used = _grow(self._points, self.order, nodes, boxes)
        self._nodes, self._boxes = nodes[:used].copy(), boxes[:used].copy()

    def nearest(self, queries: Floats, count: int, skip: Integers | None = None) -> Neighbours:
        """Find the nearest points, leaving out each query's range of rows to ``skip``."""
        found = _blank(len(queries), count)
        skip = np.zeros((len(queries), 2), np.int64) if skip is None else np.ascontiguousarray(skip)
        tree = self._points, self.order, self._nodes, self._boxes, self._priorities
        asked = queries * self.scales, queries[:, TIME].copy(), skip
        _search(*tree, self.curvature, self.rounding, *asked, *found)
        return found

    def arrange(self, queries: Floats) -> Integers:
        """Order queries so that consecutive ones have most of their neighbours in common."""
        leaves = np.empty(len(queries), np.int64)
        arguments = self._nodes, self._boxes, queries * self.scales, leaves
        in_parallel(_descend, len(queries), *arguments, grain=2**15)
        # Sorting 16 bits is a radix sort.
        return np.argsort((leaves * 2**16 // len(self.order)).astype(np.uint16), kind="stable")

    def choose(self, shortlist: Neighbours, offers: Neighbours, count: int) -> Neighbours:
        """Find neighbours at one time without a search, from the sites nearest to each place.

        Each site offers two points, or -1, which lie some distance away in time. A place whose
        shortlist is too short to be sure gets no neighbours at all.
        """
        found = _blank(len(shortlist.rows), count)
        _choose(*shortlist, *offers, self._priorities, self.rounding, *found)
        return found

    def nearest_of(self, candidates: Neighbours, count: int) -> Neighbours:
        """Keep the nearest of each row of candidates, which come in any order."""
        found = _blank(len(candidates.rows), count)
        _rank(*candidates, self._priorities, self.rounding, *found)
        return found


def _blank(queries: int, count: int) -> Neighbours:
    return Neighbours(np.full((queries, count), -1), np.full((queries, count), np.inf))


@kernel
def _grow(points: Floats, order: Integers, nodes: Integers, boxes: Floats) -> int:
    """Halve boxes across their longest side, moving the points. Return the count of nodes."""
    nodes[0, _START], nodes[0, _STOP] = 0, len(points)
    node, used = 0, 1
    while node < used:
        start, stop = nodes[node, _START], nodes[node, _STOP]
        axis, longest = 0, 0.0
        for column in range(WIDTH + 2):
            low, high = math.inf, -math.inf
            for point in range(start, stop):
                low, high = min(low, points[point, column]), max(high, points[point, column])
            boxes[node, 0, column], boxes[node, 1, column] = low, high
            if column < WIDTH and high - low > longest:
                axis, longest = column, high - low
        middle, split = (boxes[node, 0, axis] + boxes[node, 1, axis]) / 2, start
        for point in range(start, stop if stop - start > _LEAF else start):
            if points[point, axis] < middle:
                order[point], order[split] = order[split], order[point]
                for c in range(WIDTH + 2):
                    points[point, c], points[split, c] = points[split, c], points[point, c]
                split += 1
        nodes[node, _CHILD], nodes[node, _AXIS] = 0, axis
        if start < split < stop:
            nodes[node, _CHILD] = used
            nodes[used, _START], nodes[used, _STOP] = start, split
            nodes[used + 1, _START], nodes[used + 1, _STOP] = split, stop
            used += 2
        node += 1
    return used


@inlined
def _near_child(nodes: Integers, boxes: Floats, node: int, queries: Floats, query: int) -> int:
    axis = nodes[node, _AXIS]
    beyond = 2 * queries[query, axis] >= boxes[node, 0, axis] + boxes[node, 1, axis]
    return nodes[node, _CHILD] + beyond


@kernel
def _descend(
    start: int, stop: int, nodes: Integers, boxes: Floats, queries: Floats, leaves: Integers
) -> None:
    for query in range(start, stop):
        node = 0
        while nodes[node, _CHILD]:
            node = _near_child(nodes, boxes, node, queries, query)
        leaves[query] = nodes[node, _START]


@kernel
def _search(
    points: Floats,
    order: Integers,
    nodes: Integers,
    boxes: Floats,
    priorities: Floats,
    curvature: float,
    rounding: float,
    queries: Floats,
    times: Floats,
    skip: Integers,
    rows: Integers,
    distances: Floats,
) -> None:
    pending = np.empty(len(nodes) + 1, np.int64)
    count = rows.shape[1]
    for query in range(len(queries)):
        time, reach, held = times[query], math.inf, 0  # the reach is squared
        pending[0], depth = 0, 1
        while depth:
            depth -= 1
            node, gap = pending[depth], 0.0
            for axis in range(WIDTH):
                along = queries[query, axis]
                gap += max(boxes[node, 0, axis] - along, along - boxes[node, 1, axis], 0.0) ** 2
            if gap > reach or not boxes[node, 0, _OPENS] <= time <= boxes[node, 1, _CLOSES]:
                continue
            if nodes[node, _CHILD]:
                near = _near_child(nodes, boxes, node, queries, query)
                pending[depth], pending[depth + 1] = 2 * nodes[node, _CHILD] + 1 - near, near
                depth += 2
                continue
            for point in range(np.uint64(nodes[node, _START]), np.uint64(nodes[node, _STOP])):
                chord, rest = 0.0, 0.0
                for axis in range(HEIGHT):
                    chord += (points[point, axis] - queries[query, axis]) ** 2
                for axis in range(HEIGHT, WIDTH):
                    rest += (points[point, axis] - queries[query, axis]) ** 2
                if chord + rest > reach:
                    continue
                row = order[point]
                if points[point, _OPENS] <= time <= points[point, _CLOSES] and not (
                    skip[query, 0] <= row < skip[query, 1]
                ):
                    distance = math.sqrt(squared_arc(chord, curvature) + rest)
                    held = _admit(rows, distances, query, held, row, distance, priorities, rounding)
                    if held == count:
                        reach = (distances[query, count - 1] * (1 + TIE) + rounding) ** 2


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
    count = rows.shape[1]
    for place in range(len(sites)):
        held, sure = 0, sites.shape[1] == len(offers)
        for rank in range(sites.shape[1]):
            site, gap = sites[place, rank], gaps[place, rank]
            if held == count and gap > distances[place, count - 1] * (1 + TIE) + rounding:
                sure = True
                break
            for side in range(2):
                row, lag = offers[site, side], lags[site, side]
                if row >= 0:
                    distance = math.sqrt(gap * gap + lag * lag) if lag else gap
                    held = _admit(rows, distances, place, held, row, distance, priorities, rounding)
        for slot in range(0 if sure else held):
            rows[place, slot], distances[place, slot] = -1, math.inf


@kernel
def _rank(
    candidates: Integers,
    gaps: Floats,
    priorities: Floats,
    rounding: float,
    rows: Integers,
    distances: Floats,
) -> None:
    for query in range(len(candidates)):
        held = 0
        for column in range(candidates.shape[1]):
            row, gap = candidates[query, column], gaps[query, column]
            if row >= 0:
                held = _admit(rows, distances, query, held, row, gap, priorities, rounding)


@inlined
def _admit(
    rows: Integers,
    distances: Floats,
    query: int,
    held: int,
    row: int,
    distance: float,
    priorities: Floats,
    rounding: float,
) -> int:
    """Insert a point among the nearest so far, and return how many those are."""
    one, count = np.uint64(1), np.uint64(rows.shape[1])  # unsigned indices need no wrapping
    slot, slack = np.uint64(held), distance * TIE + rounding
    while slot:
        other = distances[query, slot - one]
        if other < distance - slack or (
            other <= distance + slack and priorities[rows[query, slot - one]] < priorities[row]
        ):
            break
        if slot < count:
            rows[query, slot], distances[query, slot] = rows[query, slot - one], other
        slot -= one
    if slot < count:
        rows[query, slot], distances[query, slot] = row, distance
    return min(held + 1, rows.shape[1])
