"""Finding points among simplices that need not touch, through a tree of their boxes."""

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.boxes import box_tree
from stdb.geometry.kernels import in_parallel, kernel, wide
from stdb.geometry.mesh.barycentric import leeway, weigh
from stdb.geometry.ordering import z_order


class CellTree:
    """A `BoxTree` of cells, with a search that stops at the first cell that holds its point."""

    def __init__(
        self, points: Floats, simplices: Integers, frames: Floats, slack: Floats, nudge: Floats
    ) -> None:
        corners = points[simplices]
        lower, upper = corners.min(axis=1) - slack, corners.max(axis=1) + slack
        tree = box_tree(lower, upper, z_order(lower + upper))
        self.tables = tree.nodes, tree.boxes, frames, slack, nudge

    def search(self, queries: Floats) -> Integers:
        """Return the cell that holds each query, else the nearest within the slack, else -1."""
        cells = np.empty(len(queries), np.int32)
        in_parallel(_search, len(queries), *self.tables, queries, cells, grain=256)
        return cells


@kernel
def _search(
    start: int,
    stop: int,
    nodes: Floats,
    order: Integers,
    frames: Floats,
    slack: Floats,
    nudge: Floats,
    queries: Floats,
    cells: Integers,
) -> None:
    leaves = len(nodes) // 2
    weights = np.empty(frames.shape[1])
    for query in range(start, stop):
        cells[query], nearest, node = -1, 1.0, 1
        while node and nearest > 0.0:
            within = True
            for axis in range(queries.shape[1]):
                within &= nodes[node, axis, 0] <= queries[query, axis] <= nodes[node, axis, 1]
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
