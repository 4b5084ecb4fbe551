"""Finding the cell of a mesh that holds each point.

A walk starts from a cell noted for the point's bin of a grid, and crosses faces towards the point.
Where a walk cannot decide, as in a mesh with gaps, a tree of the cells' boxes does.
"""

from functools import cached_property
from itertools import combinations

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.barycentric import cell_frames, leeway, weigh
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
        nudge = SAME_VERTEX * extent * _DIRECTION[-mesh.dimensions :]
        self.box = np.array([lower, extent, self.slack[self.axes], nudge])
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
        cells, weights = self._walk(queries, np.empty(len(queries), np.int32))
        if (lost := np.flatnonzero(cells == _UNDECIDED)).size:
            cells[lost] = self._tree.search(queries[lost])
        in_parallel(
            _shape_functions,
            len(queries),
            self.points,
            self.mesh.simplices,
            self.frames,
            queries,
            cells,
            weights,
        )
        return cells, weights

    def _walk(self, queries: Floats, ends: Integers) -> tuple[Integers, Floats]:
        cells = np.empty(len(queries), np.int32)
        tables = (
            self.frames,
            self.mesh.neighbours,
            self.mesh.convex,
            self.box,
            self.bins,
            self.starts,
        )
        in_parallel(_walk, len(queries), *tables, queries, cells, ends)
        return cells, np.empty((len(queries), self.mesh.dimensions + 1))

    def _refine_starts(self, bins: Integers) -> None:
        """Note a cell for each bin, by walking to its centre from a grid with fewer bins."""
        if bins.prod() > 16:
            self._refine_starts((bins + 2) // 3)
        lower, extent = self.box[:2]
        centres = lower + (np.indices(tuple(bins)).reshape(len(bins), -1).T + 0.5) * (extent / bins)
        ends = np.empty(len(centres), np.int32)
        self._walk(np.ascontiguousarray(centres), ends)
        self.bins, self.starts = bins, ends

    @cached_property
    def _tree(self) -> CellTree:
        return CellTree(self.points, self.mesh.simplices, self.frames, self.box[2], self.box[3])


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
    box: Floats,
    bins: Integers,
    starts: Integers,
    queries: Floats,
    cells: Integers,
    ends: Integers,
) -> None:
    """Fill in the cell that owns each query, and the cell in which its walk ended."""
    lower, extent, slack, nudge = box[0], box[1], box[2], box[3]
    weights = np.empty(frames.shape[1])
    last_bin = -1
    for query in range(start, stop):
        own_bin, within = 0, True
        for axis in range(len(bins)):
            offset = queries[query, axis] - lower[axis]
            within &= (offset >= -slack[axis]) & (offset <= extent[axis] + slack[axis])
            index = int(offset / extent[axis] * bins[axis]) if within else 0
            own_bin = own_bin * bins[axis] + max(0, min(index, bins[axis] - 1))
        if not within:
            cells[query], ends[query], last_bin = _OUTSIDE, 0, -1
            continue
        # The cell of a near query is worth one look. Walking on from it would make the owner of
        # a point on the hull depend on the order of the queries.
        guessing = own_bin == last_bin
        cell = ends[query - 1] if guessing else starts[own_bin]
        verdict, last_bin = _UNDECIDED, own_bin
        for step in range(_LONGEST_WALK):
            weigh(frames, cell, queries, query, nudge, weights)
            following, least, inside, beyond = -1, 0.0, True, False
            for face in range(len(weights)):
                if not weights[face] >= 0.0:
                    inside = False
                    if neighbours[cell, face] < 0:
                        beyond |= not weights[face] >= -leeway(frames, cell, face, slack)
                    elif not weights[face] >= least:
                        following, least = neighbours[cell, face], weights[face]
            if guessing and not inside:
                cell, guessing = starts[own_bin], False
            elif beyond and (convex or following < 0):
                verdict = _OUTSIDE if convex else _UNDECIDED
                break
            elif following < 0 or (step > _LONGEST_WALK // 2 and least > -ON_BOUNDARY):
                # The second is a walk that rounding sends round and round a vertex.
                verdict = cell if inside or convex else _UNDECIDED
                break
            else:
                cell = following
        cells[query], ends[query] = verdict, cell


@kernel
def _shape_functions(
    start: int,
    stop: int,
    points: Floats,
    simplices: Integers,
    frames: Floats,
    queries: Floats,
    cells: Integers,
    shares: Floats,
) -> None:
    """Fill in the weights in each query's cell: none negative, and exactly 1 at a vertex."""
    corners = frames.shape[1]
    weights, no_shift = np.empty(corners), np.zeros(corners)
    for query in range(start, stop):
        cell = cells[query]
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
