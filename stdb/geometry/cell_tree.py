"""Finding points among simplices that need not touch, through a tree of their boxes."""

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.barycentric import leeway, weigh
from stdb.geometry.kernels import in_parallel, kernel, wide
from stdb.geometry.ordering import z_order


class CellTree:
    """A complete binary tree in an array: node n has the children 2n and 2n + 1."""

    def __init__(
        self, points: Floats, simplices: Integers, frames: Floats, slack: Floats, nudge: Floats
    ) -> None:
        corners = points[simplices]
        lower, upper = corners.min(axis=1) - slack, corners.max(axis=1) + slack
        order = z_order(lower + upper)
        leaves = 1 << (len(order) - 1).bit_length()
        boxes = np.full((2 * leaves, 2, points.shape[1]), np.inf)  # lower, and minus upper
        boxes[leaves : leaves + len(order)] = np.stack([lower, -upper], axis=1)[order]
        while leaves := leaves // 2:
            children = boxes[2 * leaves : 4 * leaves]
            boxes[leaves : 2 * leaves] = np.minimum(children[::2], children[1::2])
        self.tables = boxes, order, frames, slack, nudge

    def search(self, queries: Floats) -> Integers:
        """Return the cell that holds each query, else the nearest within the slack, else -1."""
        cells = np.empty(len(queries), np.int32)
        in_parallel(_search, len(queries), *self.tables, queries, cells, grain=256)
        return cells


@kernel
def _search(
    start: int,
    stop: int,
    boxes: Floats,
    order: Integers,
    frames: Floats,
    slack: Floats,
    nudge: Floats,
    queries: Floats,
    cells: Integers,
) -> None:
    leaves = len(boxes) // 2
    weights = np.empty(frames.shape[1])
    for query in range(start, stop):
        cells[query], nearest, node = -1, 1.0, 1
        while node and nearest > 0.0:
            within = True
            for axis in range(queries.shape[1]):
                within &= boxes[node, 0, axis] <= queries[query, axis] <= -boxes[node, 1, axis]
            if within and node < leaves:
                node *= 2
                continue
            if within:
                cell = wide(order[node - leaves])
                weigh(frames, cell, queries, query, nudge, weights)
                distance = 0.0 if np.isfinite(weights[0]) else np.inf  # in units of the slack
                for face in range(len(weights)):
                    if weights[face] < 0.0:
                        distance = max(distance, -weights[face] / leeway(frames, cell, face, slack))
                if distance < nearest:
                    cells[query], nearest = cell, distance
            while node & 1:  # climb to the next subtree on the right
                node >>= 1
            node += node > 0
