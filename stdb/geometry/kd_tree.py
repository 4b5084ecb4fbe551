"""The kernels of a k-d tree over positions that each have a window of time.

Indices on the hot paths are unsigned, which spares the test for counting from the end.
"""

import math

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.distances import WIDTH, Position, position, squared_arc, squared_gaps
from stdb.geometry.kernels import inlined, kernel
from stdb.geometry.tolerances import TIE

_LEAF = 20  # points, at most
_WIDENING = 1.4  # a pool's radius over the reach of the query that gathers it
_OPENS, _CLOSES = WIDTH, WIDTH + 1  # a point's window follows its position
_START, _STOP, _CHILD, _AXIS = range(4)  # a node's points, first child (0 in a leaf) and split


@kernel
def grow(points: Floats, order: Integers, nodes: Integers, boxes: Floats) -> int:
    """Halve boxes across their longest side, moving the points. Return the count of nodes."""
    nodes[0, _START], nodes[0, _STOP] = 0, len(points)
    node, used = 0, 1
    while node < used:
        start, stop = nodes[node, _START], nodes[node, _STOP]
        for column in range(WIDTH + 2):
            boxes[node, 0, column], boxes[node, 1, column] = math.inf, -math.inf
        for point in range(start, stop):
            for column in range(WIDTH + 2):
                boxes[node, 0, column] = min(boxes[node, 0, column], points[point, column])
                boxes[node, 1, column] = max(boxes[node, 1, column], points[point, column])
        axis = 0
        for column in range(1, WIDTH):
            longest = boxes[node, 1, axis] - boxes[node, 0, axis]
            if boxes[node, 1, column] - boxes[node, 0, column] > longest * (1 + TIE):
                axis = column
        middle, split = _middle(boxes[node, 0, axis], boxes[node, 1, axis]), start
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
def _middle(low: float, high: float) -> float:
    """Just off the middle, where rounding would decide the side of regularly spaced points."""
    return low + (high - low) * 0.500001


@inlined
def _squared_gap(this: Position, that: Position) -> float:
    """Along the chord, so never more than the squared distance."""
    chord, rest = squared_gaps(this, that)
    return chord + rest


@kernel
def search(
    points: Floats,
    order: Integers,
    priorities: Floats,
    nodes: Integers,
    boxes: Floats,
    curvature: float,
    rounding: float,
    queries: Floats,
    times: Floats,
    skip: Integers,
    found: Integers,
    distances: Floats,
) -> None:
    """Fill in the rows nearest to each query, and their distances.

    Candidates come in rounds. The first is the last query's neighbours, which nearly settle the
    order and the reach; each later one is the rest of a leaf that lies within reach. Where queries
    lie close together, one of them gathers a pool from a little further, for the next to use
    instead of the tree.
    """
    pending, tried = np.empty(len(nodes) + 1, np.uint64), np.zeros(len(points), np.bool_)
    candidates, lengths = np.empty(len(points) + 1, np.int64), np.empty(len(points) + 1)
    pool, pooled, centre, radius = np.empty(len(points) + 1, np.uint64), 0, 0, -1.0
    count, inherited = found.shape[1], 0
    for query in range(len(queries)):
        here, time, reach = position(queries, query), times[query], math.inf
        for slot in range(inherited):
            candidates[slot] = found[query - 1, slot]
            tried[np.uint64(candidates[slot])] = True
        depth, waiting, widening = -1, inherited, 1.0
        while depth or waiting:
            if waiting:
                for slot in range(waiting):
                    point = np.uint64(candidates[slot])
                    chord, rest = squared_gaps(position(points, point), here)
                    lengths[slot] = math.sqrt(squared_arc(chord, curvature) + rest)
                    takes_part = (points[point, _OPENS] <= time) & (time <= points[point, _CLOSES])
                    skipped = (skip[query, 0] <= order[point]) & (order[point] < skip[query, 1])
                    if skipped or not takes_part:
                        candidates[slot] = -1
                merge_nearest(
                    found, distances, query, candidates, lengths, waiting, priorities, rounding
                )
                reach, waiting = distances[query, count - 1] * (1 + TIE) + rounding, 0
            elif depth > 0:
                depth -= 1
                node, gap, wider = pending[depth], 0.0, (reach * widening) ** 2
                for axis in range(WIDTH):
                    along = queries[query, axis]
                    gap += max(boxes[node, 0, axis] - along, along - boxes[node, 1, axis], 0.0) ** 2
                if gap > wider or not boxes[node, 0, _OPENS] <= time <= boxes[node, 1, _CLOSES]:
                    continue
                while nodes[node, _CHILD]:
                    side = np.uint64(nodes[node, _AXIS])
                    past = queries[query, side] - _middle(
                        boxes[node, 0, side], boxes[node, 1, side]
                    )
                    pending[depth] = nodes[node, _CHILD] + (past < 0)
                    depth += past**2 <= wider
                    node = np.uint64(nodes[node, _CHILD] + (past >= 0))
                for member in range(nodes[node, _START], nodes[node, _STOP]):
                    point = np.uint64(member)
                    gap = _squared_gap(position(points, point), here)
                    if (gap <= reach**2) & (not tried[point]):
                        candidates[waiting], waiting = point, waiting + 1
                    if widening > 1 and gap <= wider:
                        pool[pooled], pooled = point, pooled + 1
            elif time == times[centre] and (
                reach + math.sqrt(_squared_gap(position(queries, centre), here)) < radius
            ):
                depth = 0
                for slot in range(pooled):
                    point = pool[slot]
                    gap = _squared_gap(position(points, point), here)
                    if (gap <= reach**2) & (not tried[point]):
                        candidates[waiting], waiting = point, waiting + 1
            else:
                pending[0], depth, pooled, centre = 0, 1, 0, query
                ahead = min(query + 1, len(queries) - 1)
                step = _squared_gap(position(queries, ahead), here)
                if times[ahead] == time and step < (reach * (_WIDENING - 1) / 3) ** 2:
                    widening = _WIDENING
        if centre == query:
            radius = reach * widening if widening > 1 else -1.0
        for slot in range(inherited):
            tried[np.uint64(found[query - 1, slot])] = False
        inherited = count
        while inherited and found[query, inherited - 1] < 0:
            inherited -= 1
    for query in range(len(queries)):
        for slot in range(count):
            if found[query, slot] >= 0:
                found[query, slot] = order[np.uint64(found[query, slot])]


@kernel
def merge_nearest(
    found: Integers,
    distances: Floats,
    query: int,
    candidates: Integers,
    lengths: Floats,
    waiting: int,
    priorities: Floats,
    rounding: float,
) -> None:
    """Insert candidates among a query's nearest so far. Of two equally far, low priority wins."""
    one, count = np.uint64(1), np.uint64(found.shape[1])
    held = count if found[query, 0] >= 0 else np.uint64(0)
    for index in range(waiting):
        row, distance, slot = candidates[index], lengths[index], held
        if row < 0 or not distance < math.inf:
            continue
        slack = distance * TIE + rounding
        while slot:
            other = distances[query, slot - one]
            if other <= distance + slack and (
                other < distance - slack or priorities[found[query, slot - one]] < priorities[row]
            ):
                break
            if slot < count:
                found[query, slot], distances[query, slot] = found[query, slot - one], other
            slot -= one
        if slot < count:
            found[query, slot], distances[query, slot] = row, distance
        held = min(held + one, count)
