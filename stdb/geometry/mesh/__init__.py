"""Meshes of simplices. Importing this module compiles nothing."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from stdb.geometry.arrays import Booleans, Floats, Integers, resolution
from stdb.geometry.ordering import rank_hashes
from stdb.geometry.tolerances import FLAT, LIFT, NEEDLE

if TYPE_CHECKING:
    from stdb.geometry.mesh.locate import Locator
    from stdb.geometry.stencil import Stencil


@dataclass(frozen=True, eq=False)
class Mesh:
    """Simplices that do not overlap. They have fewer corners if the points lack a dimension."""

    points: Floats
    simplices: Integers  # int32, a row of corners per cell
    neighbours: Integers  # int32, the cell opposite each corner; -1 on the boundary
    convex: bool = True  # whether the cells are known to fill their hull

    @classmethod
    def from_simplices(cls, points: Floats, simplices: Integers) -> Self:
        """Connect any simplices, which may leave gaps."""
        simplices = np.array(simplices, np.int32, order="C")
        return cls(np.array(points, np.float64, order="C"), simplices, _adjacent(simplices), False)

    @property
    def dimensions(self) -> int:
        """How many dimensions the cells have."""
        return self.simplices.shape[1] - 1

    def locate(self, queries: Floats) -> tuple[Integers, Floats]:
        """Return the cell of each query (-1 outside) and the weights of its corners (NaN).

        A query on a shared face gets one cell, always the same.
        """
        queries = np.require(queries, np.float64, ["C", "W"])
        if not len(self.simplices):
            weights = np.full((len(queries), self.dimensions + 1), np.nan)
            return np.full(len(queries), -1, np.int32), weights
        return self._locator.locate(queries)

    def stencil(self, queries: Floats) -> "Stencil":
        """Return the linear shape functions at the queries."""
        from stdb.geometry.stencil import Stencil

        cells, weights = self.locate(queries)
        if not len(self.simplices):
            return Stencil.from_rows(np.empty((len(cells), 0)), weights[:, :0])
        return Stencil.from_rows(self.simplices.take(cells, axis=0), weights)

    def peeled(self, unwanted: Callable[[Integers], Booleans]) -> "Mesh":
        """Strip cells from the outside in, as long as a test of their corners calls for it."""
        from stdb.geometry.mesh.delaunay import keep_cells

        kept = _peel(self.simplices, self.neighbours, unwanted)
        if kept.all() or not kept.any():
            return self
        return Mesh(self.points, *keep_cells(self.simplices, self.neighbours, kept), False)

    def between(
        self, values: Floats, axis: int, spans: Iterable[Sequence[float]]
    ) -> "tuple[Mesh, Floats]":
        """Cut the mesh to some spans along an axis, and give the values at its new vertices."""
        from stdb.geometry.clipping import between

        cells = between(np.column_stack([self.points, values])[self.simplices], axis, spans)
        corners = cells.reshape(-1, cells.shape[2])
        points, first, simplices = np.unique(
            corners[:, :-1], axis=0, return_index=True, return_inverse=True
        )
        return Mesh.from_simplices(points, simplices.reshape(cells.shape[:2])), corners[first, -1]

    def spanned_points(self) -> Floats:
        """Return the points with as many coordinates as the cells have dimensions."""
        if self.dimensions == self.points.shape[1]:
            return self.points
        return _projected(self.points, spanning_simplex(self.points))

    def edges(self) -> tuple[Integers, Integers]:
        """Return where each vertex's neighbours start (and lastly end), and those neighbours."""
        count = len(self.points)
        first, second = np.triu_indices(self.dimensions + 1, 1)
        ends = np.sort(self.simplices, axis=1).astype(np.int64)
        keys = np.sort(ends[:, first] * count + ends[:, second], axis=None)
        keys = keys[np.diff(keys, prepend=-1) > 0]
        keys = np.sort(np.concatenate([keys, keys % count * count + keys // count]))
        return np.searchsorted(keys, np.arange(count + 1) * count), (keys % count).astype(np.int32)

    @cached_property
    def _locator(self) -> "Locator":
        from stdb.geometry.mesh.locate import Locator

        return Locator(self.points, self.simplices, self.neighbours, self.convex)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_locator"}


def triangulate(points: Floats, lifts: Floats | None = None) -> Mesh:
    """Return the Delaunay mesh of distinct points. It has no flat cell, and fills their hull.

    ``lifts`` replace those of `tie_lifts`; zeros leave ties to the order of the points.
    """
    from stdb.geometry.mesh.delaunay import delaunay

    points = np.array(points, np.float64, order="C")
    seed = spanning_simplex(points)
    if len(seed) < 2:
        simplices = seed.astype(np.int32).reshape(-1, 1)
        return Mesh(points, simplices, np.full_like(simplices, -1))
    lifts = tie_lifts(points) if lifts is None else lifts
    spanned = _projected(points, seed)
    return Mesh(points, *_peeled(spanned, *delaunay(spanned, lifts, seed)))


def tie_lifts(points: Floats) -> Floats:
    """Raise each point a little above the paraboloid, so that none share a sphere.

    A lift is a share of the squared distance to the nearest point, so it cannot hide a vertex.
    The share is a hash of the point's rank, so neither row order nor units change the mesh.
    """
    from scipy.spatial import KDTree

    shares = np.empty(len(points))
    shares[np.lexsort(points.T[::-1])] = rank_hashes(len(points))
    if len(points) < 2:
        return shares
    return LIFT * shares * KDTree(points, balanced_tree=False).query(points, k=2)[0][:, 1] ** 2


def spanning_simplex(points: Floats) -> Integers:
    """Pick corners far apart: one more than the dimensions that the points span."""
    if not len(points):
        return np.empty(0, np.int64)
    # In these units anything under 1 is no extent at all.
    offsets = (points - points[0]) / np.maximum(resolution(points, FLAT), np.finfo(float).tiny)
    corners = [0]
    for _ in range(points.shape[1]):
        squares = np.einsum("ij,ij->i", offsets, offsets)
        farthest = int(squares.argmax())
        if squares[farthest] <= 1.0:
            break
        corners.append(farthest)
        direction = offsets[farthest] / np.sqrt(squares[farthest])
        offsets -= np.outer(np.einsum("ij,j->i", offsets, direction), direction)
    return np.array(corners)


def _projected(points: Floats, corners: Integers) -> Floats:
    """Return coordinates within the line or plane of some corners, keeping distances."""
    if len(corners) > points.shape[1]:
        return points
    offsets = points - points[corners[0]]
    return offsets @ np.linalg.qr(offsets[corners[1:]].T)[0]


def _peeled(
    points: Floats, simplices: Integers, neighbours: Integers
) -> tuple[Integers, Integers, bool]:
    """Strip the flat cells that rounding leaves where the hull has points in line.

    Also say whether the rest is convex: it has cracks where points that nearly coincide made
    the cells flat.
    """
    from stdb.geometry.mesh.barycentric import cell_frames
    from stdb.geometry.mesh.delaunay import keep_cells

    thinnest = resolution(points, FLAT)

    def is_flat(cells: Integers) -> Booleans:
        slopes = cell_frames(points, cells)[:, 1:]
        with np.errstate(invalid="ignore"):
            slopes = np.concatenate([slopes, slopes.sum(axis=1, keepdims=True)], axis=1)
        return ~((np.abs(slopes) * thinnest).sum(axis=2) < 1.0).all(axis=1)

    kept = _peel(simplices, neighbours, is_flat)
    if kept.all():
        return simplices, neighbours, True
    first, second = np.triu_indices(simplices.shape[1], 1)
    corners = points[simplices[~kept]]
    short = np.abs(corners[:, first] - corners[:, second]) < thinnest / NEEDLE
    return *keep_cells(simplices, neighbours, kept), not short.all(axis=2).any()


def _peel(
    simplices: Integers, neighbours: Integers, unwanted: Callable[[Integers], Booleans]
) -> Booleans:
    """Mark the cells that are left once no unwanted one lies on the boundary."""
    kept = np.ones(len(simplices), bool)
    exposed = np.flatnonzero((neighbours < 0).any(axis=1))
    while exposed.size:
        stripped = exposed[unwanted(simplices[exposed])]
        kept[stripped] = False
        exposed = np.unique(neighbours[stripped])
        exposed = exposed[(exposed >= 0) & kept[exposed]]
    return kept


def _adjacent(simplices: Integers) -> Integers:
    """Pair the cells that share a whole face."""
    corners = simplices.shape[1]
    others = [[other for other in range(corners) if other != face] for face in range(corners)]
    faces = np.sort(simplices[:, others], axis=2).reshape(-1, corners - 1)
    order = np.lexsort(faces.T)
    shared = np.flatnonzero((faces[order[1:]] == faces[order[:-1]]).all(axis=1))
    first, second = order[shared], order[shared + 1]
    neighbours = np.full(len(faces), -1, np.int32)
    neighbours[first], neighbours[second] = second // corners, first // corners
    return neighbours.reshape(-1, corners)
