"""Finding the cell of a mesh that holds each point.

A walk starts from a cell noted for the point's bin of a grid, and crosses faces towards the point.
Where a walk cannot decide, as in a mesh with gaps, a tree of the cells' boxes does.
"""

from functools import cached_property
from itertools import combinations

import numpy as np

from stdb.geometry.arrays import Floats, Integers, resolution
from stdb.geometry.kernels import in_parallel, inlined, kernel, wide
from stdb.geometry.mesh.barycentric import Vector, cell_frames, leeway, weigh
from stdb.geometry.mesh.cell_tree import CellTree
from stdb.geometry.tolerances import ON_BOUNDARY, SAME_VERTEX

_OUTSIDE, _UNDECIDED = -1, -2
_LONGEST_WALK = 2000
_ABREAST = 256  # walks that take their steps in turn
_MOST_BINS = 1 << 21

# A point on a shared face belongs to the cell that a tiny step in this direction enters. No face
# of ordinary data is parallel to it. It is mostly along the last axis: the later cell wins.
_DIRECTION = np.array([0.0731, 0.1913, 0.4339, 1.0]) ** np.sqrt(2)


class Locator:
    """The tables that find points in one mesh."""

    def __init__(
        self, vertices: Floats, simplices: Integers, neighbours: Integers, convex: bool
    ) -> None:
        self.vertices, self.simplices = vertices, simplices
        self.neighbours, self.convex = neighbours, convex
        dimensions = simplices.shape[1] - 1
        self.slack = resolution(vertices, ON_BOUNDARY)
        self.axes = _spanned_axes(vertices[simplices[0]], self.slack)
        self.points = np.ascontiguousarray(vertices[:, self.axes])
        if not dimensions:
            return
        self.frames = cell_frames(self.points, simplices)
        lower, extent = self.points.min(axis=0), np.ptp(self.points, axis=0)
        self.nudge = SAME_VERTEX * extent * _DIRECTION[-dimensions:]
        self.box = np.array([lower, extent, self.slack[self.axes]])
        self.bins = np.ones(dimensions, np.int64)
        self.starts = np.zeros(1, np.int32)
        self._refine_starts(_bin_counts(self.points, simplices))

    def locate(self, queries: Floats) -> tuple[Integers, Floats]:
        """Return the cell of each query and the weights of its corners."""
        if len(self.axes) == queries.shape[1]:
            return self._locate(queries)
        # The mesh lacks a dimension: find each query's shadow, and see if that is the query.
        if self.axes:
            cells, weights = self._locate(np.ascontiguousarray(queries[:, self.axes]))
        else:
            cells, weights = np.zeros(len(queries), np.int32), np.ones((len(queries), 1))
        found = np.einsum("ij,ijk->ik", weights, self.vertices[self.simplices[cells]])
        off = ~(np.abs(found - queries) <= 2 * self.slack).all(axis=1)
        cells[off], weights[off] = _OUTSIDE, np.nan
        return cells, weights

    def _locate(self, queries: Floats) -> tuple[Integers, Floats]:
        cells = self._walk(queries)[0]
        if (lost := np.flatnonzero(cells == _UNDECIDED)).size:
            cells[lost] = self._tree.search(queries[lost])
        weights = np.empty((len(queries), len(self.axes) + 1))
        tables = self.points, self.simplices, self.frames, (0.0,) * len(self.axes)
        in_parallel(_shape_functions, len(queries), *tables, queries, cells, weights)
        return cells, weights

    def _walk(self, queries: Floats) -> tuple[Integers, Integers]:
        """Return the cell that owns each query, and the cell in which its walk ended."""
        cells, ends = np.empty((2, len(queries)), np.int32)
        grid = self.box, self.bins, self.starts
        in_parallel(_set_out, len(queries), *grid, queries, cells, ends, grain=16384)
        mesh = self.frames, self.neighbours, self.convex, tuple(self.nudge), self.box[2]
        in_parallel(_walk, len(queries), *mesh, queries, cells, ends)
        return cells, ends

    def _refine_starts(self, bins: Integers) -> None:
        """Note a cell for each bin, by walking to its centre from a grid with fewer bins."""
        if bins.prod() > 16:
            self._refine_starts((bins + 2) // 3)
        lower, extent = self.box[:2]
        centres = lower + (np.indices(tuple(bins)).reshape(len(bins), -1).T + 0.5) * (extent / bins)
        self.bins, self.starts = bins, self._walk(np.ascontiguousarray(centres))[1]

    @cached_property
    def _tree(self) -> CellTree:
        return CellTree(self.points, self.simplices, self.frames, self.box[2], self.nudge)


def _spanned_axes(corners: Floats, slack: Floats) -> list[int]:
    """Choose as many axes as the cells have dimensions: those on which they cast most shadow."""
    edges = (corners[1:] - corners[0]) / np.where(slack > 0, slack, 1.0)
    choices = map(list, combinations(range(len(slack)), len(corners) - 1))
    return max(choices, key=lambda axes: abs(np.linalg.det(edges[:, axes])))


def _bin_counts(points: Floats, simplices: Integers) -> Integers:
    """Make about as many bins as there are cells, shaped like a typical cell."""
    typical = np.median(np.ptp(points[simplices[:: len(simplices) // 500 + 1]], axis=1), axis=0)
    counts = np.divide(
        np.ptp(points, axis=0), typical, out=np.ones_like(typical), where=typical > 0
    )
    counts, wanted = np.clip(counts, 1.0, _MOST_BINS), min(len(simplices), _MOST_BINS)
    for _ in counts:  # an axis that is down to one bin leaves the others to shrink
        counts = np.maximum(counts * (wanted / counts.prod()) ** (1 / len(counts)), 1.0)
    return np.minimum(np.rint(counts), wanted).astype(np.int64)


@kernel
def _set_out(
    start: int,
    stop: int,
    box: Floats,
    bins: Integers,
    starts: Integers,
    queries: Floats,
    cells: Integers,
    ends: Integers,
) -> None:
    """Rule out the queries beyond the mesh's box, and give the others a cell to start from."""
    for query in range(np.uint64(start), np.uint64(stop)):
        own_bin, within = 0, True
        for axis in range(len(bins)):
            offset, extent, slack = queries[query, axis] - box[0, axis], box[1, axis], box[2, axis]
            within &= (offset >= -slack) & (offset <= extent + slack)
            index = int(offset / extent * bins[axis]) if within else 0
            own_bin = own_bin * bins[axis] + max(0, min(index, bins[axis] - 1))
        cells[query], ends[query] = _UNDECIDED if within else _OUTSIDE, starts[own_bin]


@kernel
def _walk(
    start: int,
    stop: int,
    frames: Floats,
    neighbours: Integers,
    convex: bool,
    nudge: Vector,
    slack: Floats,
    queries: Floats,
    cells: Integers,
    ends: Integers,
) -> None:
    """Cross the face that each query is farthest beyond, until it is beyond none.

    The time goes in waiting for cells to arrive from memory. Walks that take turns, with no
    branch on their outcome, wait together.
    """
    weights, fetched = np.empty(len(nudge) + 1), np.empty(_ABREAST)
    walking, blocked = np.empty(_ABREAST, np.uint64), np.empty(_ABREAST, np.uint64)
    for first in range(start, stop, _ABREAST):
        count = 0
        for query in range(first, min(first + _ABREAST, stop)):
            walking[count] = query
            count += cells[query] == _UNDECIDED
        for step in range(_LONGEST_WALK):
            # Rounding can send a long walk round and round a vertex.
            enough = 0.0 if step < _LONGEST_WALK // 2 else -ON_BOUNDARY
            for turn in range(count):  # so short a loop has many loads under way at once
                at = np.uint64(ends[walking[turn]])
                fetched[turn] = frames[at, 0, 0] + frames[at, -1, -1] + neighbours[at, 0]
            moving, stuck = 0, 0
            for turn in range(count):
                q = walking[turn]
                cell = ends[q]
                weigh(frames, cell, queries, q, nudge, weights)
                least = weights[0]
                for corner in range(1, len(nudge) + 1):
                    least = min(least, weights[corner])
                face = 0
                for corner in range(1, len(nudge) + 1):
                    face = max(face, corner * (weights[corner] == least))
                following = neighbours[np.uint64(cell), np.uint64(face)]
                moves, stops = (
                    (least < enough) & (following >= 0),
                    (least < enough) & (following < 0),
                )
                cells[q] = _UNDECIDED + (cell - _UNDECIDED) * (least >= enough)
                ends[q] = cell + (following - cell) * moves
                walking[moving], blocked[stuck] = q, q
                moving, stuck = moving + moves, stuck + stops
            for turn in range(stuck if convex else 0):
                q = blocked[turn]
                cell = ends[q]
                weigh(frames, cell, queries, q, nudge, weights)
                following = _along_hull(frames, neighbours, wide(cell), weights, slack)
                if following < 0 or following == cell:
                    cells[q] = following
                else:
                    ends[q], walking[moving] = following, q
                    moving += 1
            count = moving
            if not count:
                break


@inlined
def _along_hull(
    frames: Floats, neighbours: Integers, cell: int, weights: Floats, slack: Floats
) -> int:
    """Return the next cell for a point past the hull, this one if it will do, or `_OUTSIDE`."""
    following, least = cell, 0.0
    for face in range(len(weights)):
        if neighbours[cell, face] < 0 and weights[face] < 0.0:
            following = (
                _OUTSIDE if weights[face] < -leeway(frames, cell, face, slack) else following
            )
        elif weights[face] < least and following != _OUTSIDE:
            following, least = neighbours[cell, face], weights[face]
    return following


@kernel
def _shape_functions(
    start: int,
    stop: int,
    points: Floats,
    simplices: Integers,
    frames: Floats,
    no_shift: Vector,
    queries: Floats,
    cells: Integers,
    shares: Floats,
) -> None:
    """Fill in the weights in each query's cell: exactly 1 and 0 at a vertex."""
    corners = len(no_shift) + 1
    weights = np.empty(corners)
    for query in range(np.uint64(start), np.uint64(stop)):
        cell = cells[query]
        if cell < 0:
            for corner in range(corners):
                shares[query, corner] = np.nan
            continue
        weigh(frames, cell, queries, query, no_shift, weights)
        vertex = -1
        for corner in range(corners):
            if weights[corner] > 0.9:
                here = True
                for axis in range(corners - 1):
                    here &= queries[query, axis] == points[simplices[cell, corner], axis]
                vertex = corner if here else vertex
        for corner in range(corners):
            shares[query, corner] = weights[corner] if vertex < 0 else 1.0 * (corner == vertex)
