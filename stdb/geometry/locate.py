"""Finding the cell of a mesh that holds each point.

A walk starts from a cell noted for the point's bin of a grid, and crosses faces towards the point.
Where a walk cannot decide, as in a mesh with gaps, a tree of the cells' boxes does.
"""

from functools import cached_property
from itertools import combinations

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.barycentric import Vector, cell_frames, leeway, weigh
from stdb.geometry.cell_tree import CellTree
from stdb.geometry.kernels import in_parallel, kernel
from stdb.geometry.mesh import Mesh, resolution
from stdb.geometry.tolerances import ON_BOUNDARY, SAME_VERTEX

_OUTSIDE, _UNDECIDED = -1, -2
_LONGEST_WALK = 2000
_MOST_BINS = 1 << 21

# A point on a shared face belongs to the cell that a tiny step in this direction enters. No face
# of ordinary data is parallel to it. It is mostly along the last axis: the later cell wins.
_DIRECTION = np.array([0.0731, 0.1913, 0.4339, 1.0]) ** np.sqrt(2)


class Locator:
    """The tables that find points in one mesh."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.slack = resolution(mesh.points, ON_BOUNDARY)
        self.axes = _spanned_axes(mesh, self.slack)
        self.points = np.ascontiguousarray(mesh.points[:, self.axes])
        if not mesh.dimensions:
            return
        self.frames = cell_frames(self.points, mesh.simplices)
        lower, extent = self.points.min(axis=0), np.ptp(self.points, axis=0)
        self.nudge = SAME_VERTEX * extent * _DIRECTION[-mesh.dimensions :]
        self.box = np.array([lower, extent, self.slack[self.axes]])
        self.bins = np.ones(mesh.dimensions, np.int64)
        self.starts = np.zeros(1, np.int32)
        self._refine_starts(_bin_counts(self.points, mesh.simplices))

    def locate(self, queries: Floats) -> tuple[Integers, Floats]:
        """Return the cell of each query and the weights of its corners."""
        if len(self.axes) == queries.shape[1]:
            return self._locate(queries)
        # The mesh lacks a dimension: find each query's shadow, and see if that is the query.
        if self.axes:
            cells, weights = self._locate(np.ascontiguousarray(queries[:, self.axes]))
        else:
            cells, weights = np.zeros(len(queries), np.int32), np.ones((len(queries), 1))
        found = np.einsum("ij,ijk->ik", weights, self.mesh.points[self.mesh.simplices[cells]])
        off = ~(np.abs(found - queries) <= 2 * self.slack).all(axis=1)
        cells[off], weights[off] = _OUTSIDE, np.nan
        return cells, weights

    def _locate(self, queries: Floats) -> tuple[Integers, Floats]:
        cells = self._walk(queries)[0]
        if (lost := np.flatnonzero(cells == _UNDECIDED)).size:
            cells[lost] = self._tree.search(queries[lost])
        weights = np.empty((len(queries), len(self.axes) + 1))
        tables = self.points, self.mesh.simplices, self.frames, (0.0,) * len(self.axes)
        in_parallel(_shape_functions, len(queries), *tables, queries, cells, weights)
        return cells, weights

    def _walk(self, queries: Floats) -> tuple[Integers, Integers]:
        """Return the cell that owns each query, and the cell in which its walk ended."""
        cells, ends = np.empty((2, len(queries)), np.int32)
        mesh = self.frames, self.mesh.neighbours, self.mesh.convex, tuple(self.nudge)
        in_parallel(
            _walk, len(queries), *mesh, self.box, self.bins, self.starts, queries, cells, ends
        )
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
        return CellTree(self.points, self.mesh.simplices, self.frames, self.box[2], self.nudge)


def _spanned_axes(mesh: Mesh, slack: Floats) -> list[int]:
    """Choose as many axes as the cells have dimensions: those on which they cast most shadow."""
    corners = mesh.points[mesh.simplices[0]]
    edges = (corners[1:] - corners[0]) / np.where(slack > 0, slack, 1.0)
    choices = map(list, combinations(range(len(slack)), mesh.dimensions))
    return max(choices, key=lambda axes: abs(np.linalg.det(edges[:, axes])))


def _bin_counts(points: Floats, simplices: Integers) -> Integers:
    """Make about as many bins as there are cells, shaped like a typical cell."""
    typical = np.median(np.ptp(points[simplices[:: len(simplices) // 500 + 1]], axis=1), axis=0)
    counts = np.divide(
        np.ptp(points, axis=0), typical, out=np.ones_like(typical), where=typical > 0
    )
    wanted = min(len(simplices), _MOST_BINS)
    for _ in counts:  # an axis that is down to one bin leaves the others to shrink
        counts = np.maximum(counts * (wanted / counts.prod()) ** (1 / len(counts)), 1.0)
    return np.minimum(np.rint(counts), wanted).astype(np.int64)


@kernel
def _walk(
    start: int,
    stop: int,
    frames: Floats,
    neighbours: Integers,
    convex: bool,
    nudge: Vector,
    box: Floats,
    bins: Integers,
    starts: Integers,
    queries: Floats,
    cells: Integers,
    ends: Integers,
) -> None:
    lower, extent, slack = box[0], box[1], box[2]
    weights = np.empty(len(nudge) + 1)
    for query in range(start, stop):
        own_bin, within = 0, True
        for axis in range(len(nudge)):
            offset = queries[query, axis] - lower[axis]
            within &= (offset >= -slack[axis]) & (offset <= extent[axis] + slack[axis])
            index = int(offset / extent[axis] * bins[axis]) if within else 0
            own_bin = own_bin * bins[axis] + max(0, min(index, bins[axis] - 1))
        cell, verdict = np.int64(starts[own_bin]), _UNDECIDED if within else _OUTSIDE
        for step in range(_LONGEST_WALK if within else 0):
            weigh(frames, cell, queries, query, nudge, weights)
            face, least = np.int64(0), weights[0]
            for corner in range(1, len(nudge) + 1):
                face, least = (
                    corner if weights[corner] < least else face,
                    min(least, weights[corner]),
                )
            # Rounding can send a long walk round and round a vertex.
            if least >= (0.0 if step < _LONGEST_WALK // 2 else -ON_BOUNDARY):
                verdict = cell
                break
            following = neighbours[np.uint64(cell), np.uint64(face)]
            if following < 0:
                if not convex or np.isnan(least):
                    break
                # Past the hull by more than the slack is outside; else follow the hull.
                least, beyond = 0.0, False
                for face in range(len(nudge) + 1):
                    if neighbours[cell, face] < 0 and weights[face] < 0.0:
                        beyond |= weights[face] < -leeway(frames, cell, face, slack)
                    elif weights[face] < least:
                        following, least = neighbours[cell, face], weights[face]
                if beyond or following < 0:
                    verdict = _OUTSIDE if beyond else cell
                    break
            cell = np.int64(following)
        cells[query], ends[query] = verdict, cell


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
    """Fill in the weights in each query's cell: none negative, and exactly 1 at a vertex."""
    corners = len(no_shift) + 1
    weights = np.empty(corners)
    for query in range(start, stop):
        cell = np.int64(cells[query])
        if cell < 0:
            for corner in range(corners):
                shares[query, corner] = np.nan
            continue
        weigh(frames, cell, queries, query, no_shift, weights)
        total, vertex = 0.0, -1
        for corner in range(corners):
            total += max(weights[corner], 0.0)
            if weights[corner] > 0.99:
                vertex = corner
                for axis in range(corners - 1):
                    if queries[query, axis] != points[simplices[cell, corner], axis]:
                        vertex = -1
        for corner in range(corners):
            share = max(weights[corner], 0.0) / total
            shares[query, corner] = share if vertex < 0 else 1.0 * (corner == vertex)
