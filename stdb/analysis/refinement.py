"""A Delaunay mesh that follows a function ever more closely, by greedy insertion."""

import itertools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from stdb.geometry.areas import volumes
from stdb.geometry.arrays import Booleans, Floats, Integers
from stdb.geometry.mesh import Mesh, triangulate
from stdb.geometry.ordering import rank_hashes
from stdb.geometry.tolerances import ASIDE

Function: TypeAlias = Callable[[Floats], Floats]

# Probes at the middles of a triangle's edges see at least this share of a quadratic's worst error.
PROBED_SHARE = 0.75

_LATTICE = {2: 17, 3: 7, 4: 4}  # points along each axis of the first mesh, by dimensions
_STEPS = 2**15  # along each axis: no two vertices are added within one step of each other
_SUSPECTS = 32  # cells that are searched for a jump
_RANDOM_PROBES = 20_000
_HALVINGS = 36  # of a segment, in looking for a jump or for the end of a function


class Refinement:
    """A mesh with the function's values, and the worst error that probes find in each cell.

    The error is infinite in a cell where the function has a value in places only.
    """

    mesh: Mesh
    errors: Floats
    _worst: Floats  # the probe that found each error

    def __init__(
        self, function: Function, seeds: Floats, lower: Floats, upper: Floats, scale: Floats
    ) -> None:
        """Start from seeds, where the function may peak, and a lattice over a box.

        ``scale`` is the length of a unit of each axis.
        """
        self._function, self._scale = function, scale
        self._lower, self._step = lower, np.where(upper > lower, upper - lower, 1.0) / _STEPS
        self._centre = _somewhere_among(np.vstack([seeds, lower, upper]))
        self._keys = np.empty(0, np.int64)
        self.errors, self._worst = np.empty(0), np.empty((0, len(lower)))
        self.vertices = np.unique(seeds, axis=0)
        if not self._ends_at_hull():
            sides = np.linspace(lower, upper, _LATTICE[len(lower)]).T
            inside = self.vertices[
                ((lower <= self.vertices) & (self.vertices <= upper)).all(axis=1)
            ]
            self.vertices, self.values = np.empty((0, len(lower))), np.empty(0)
            self._add(np.vstack([list(itertools.product(*sides)), inside]))
        self._remesh()

    @property
    def corners(self) -> Floats:
        """The cells, with the value as their last channel."""
        return np.column_stack([self.vertices, self.values])[self.mesh.simplices]

    @property
    def sizes(self) -> Floats:
        """The volume of each cell."""
        return volumes(self.vertices[self.mesh.simplices])

    def split(self, cells: Booleans) -> bool:
        """Make the worst probe of some cells a vertex; False if all are too near to one."""
        if added := self._add(self._worst[cells]):
            self._remesh()
        return added

    def larger(self, cells: Booleans) -> Booleans:
        """Keep the larger of some cells, or the effort would drain into those along a jump."""
        sizes = self.sizes
        return cells & (sizes >= sizes[cells].mean() / 4)

    def random_errors(self) -> Floats:
        """Compare with the function at points spread evenly over the mesh, always the same."""
        shares = rank_hashes(_RANDOM_PROBES * (len(self._lower) + 1)).reshape(_RANDOM_PROBES, -1)
        reached = np.cumsum(self.sizes)
        cells = np.searchsorted(
            reached, (np.arange(_RANDOM_PROBES) + 0.5) / _RANDOM_PROBES * reached[-1]
        )
        weights = np.log1p(-shares)  # exponential variates, once normalised, fill a simplex evenly
        weights /= weights.sum(axis=1, keepdims=True)
        corners = np.column_stack([self.vertices, self.values])[self.mesh.simplices[cells]]
        probes = np.einsum("ij,ijk->ik", weights, corners)
        return np.nan_to_num(np.abs(self._values(probes[:, :-1]) - probes[:, -1]))

    def largest_jump(self) -> float:
        """Look for a jump between the probes and the corners of the worst cells."""
        cells = np.argsort(np.where(np.isinf(self.errors), 0.0, self.errors))[-_SUSPECTS:]
        far = self.vertices[self.mesh.simplices[cells]].reshape(-1, len(self._lower))
        near = np.repeat(self._worst[cells], len(self._lower) + 1, axis=0)
        here, there = self._values(near), self._values(far)
        for _ in range(_HALVINGS // 2):
            middle = (near + far) / 2
            between = self._values(middle)
            steeper = np.abs(between - here) > np.abs(between - there)
            far[steeper], there[steeper] = middle[steeper], between[steeper]
            near[~steeper], here[~steeper] = middle[~steeper], between[~steeper]
        return float(np.nan_to_num(np.abs(here - there)).max())

    def last_valued(self, inside: Floats, outside: Floats) -> Floats:
        """Follow segments to where the function ends; return those points with their values."""
        for _ in range(_HALVINGS if len(inside) else 0):
            middle = (inside + outside) / 2
            beyond = np.isnan(self._values(middle))[:, None]
            inside, outside = np.where(beyond, inside, middle), np.where(beyond, middle, outside)
        return np.column_stack([inside, self._values(inside)])

    def beside(self, points: Floats) -> Floats:
        """Move points off any sample, where kriging with a nugget has a spike of no width."""
        return points + ASIDE * (self._centre - points)

    def _values(self, points: Floats) -> Floats:
        return self._function(self.beside(points))

    def _ends_at_hull(self) -> bool:
        """Keep only the seeds with a value, if the function ends at their hull."""
        points = self.vertices[~np.isnan(self._function(self.vertices))]
        mesh = triangulate(points * self._scale) if len(points) else None
        if mesh is None or mesh.dimensions < points.shape[1]:
            return False
        cell, opposite = np.nonzero(mesh.neighbours < 0)
        corners = points[mesh.simplices[cell]]
        middle = (corners.sum(axis=1) - points[mesh.simplices[cell, opposite]]) / points.shape[1]
        if not np.isnan(self._function(middle + (middle - points.mean(axis=0)) / _STEPS)).all():
            return False
        self._centre = _somewhere_among(points)
        self.vertices, self.values = points, self._values(points)
        return True

    def _add(self, points: Floats) -> bool:
        every = np.vstack([self.vertices, points])
        steps = np.rint((every - self._lower) / self._step).astype(np.int64)
        first = np.unique(steps.view(f"V{steps.strides[0]}"), return_index=True)[1]
        fresh = every[np.sort(first[first >= len(self.vertices)])]
        self.vertices = np.vstack([self.vertices, fresh])
        self.values = np.append(self.values, self._values(fresh))
        return bool(len(fresh))

    def _remesh(self) -> None:
        """Mesh the vertices, and probe the cells that are new."""
        mesh = triangulate(self.vertices * self._scale)
        size = len(self._lower) + 1
        simplices = mesh.simplices if mesh.dimensions + 1 == size else np.empty((0, size), np.int32)
        self.mesh = Mesh(self.vertices, simplices, mesh.neighbours)
        keys = (rank_hashes(len(self.vertices)) * 2**60).astype(np.int64)[simplices].sum(axis=1)
        _, new, old = np.intersect1d(keys, self._keys, return_indices=True)
        errors, worst = np.full(len(keys), np.nan), np.empty((len(keys), size - 1))
        errors[new], worst[new] = self.errors[old], self._worst[old]
        fresh = np.isnan(errors)
        errors[fresh], worst[fresh] = self._probe(simplices[fresh])
        self._keys, self.errors, self._worst = keys, errors, worst

    def _probe(self, simplices: Integers) -> tuple[Floats, Floats]:
        """Compare with the function at the centre of each cell and the middles of its edges."""
        count, size = simplices.shape
        first, second = np.triu_indices(size, 1)
        ends = np.sort(simplices, axis=1).astype(np.int64)
        edges, edge_of = np.unique(ends[:, first] << 32 | ends[:, second], return_inverse=True)
        table = np.column_stack([self.vertices, self.values])
        middles = (table[edges >> 32] + table[edges & 0xFFFFFFFF]) / 2
        probes = np.vstack([table[simplices].mean(axis=1), middles])
        probe_of = np.column_stack([np.arange(count), count + edge_of.reshape(count, len(first))])
        found = self._values(probes[:, :-1])
        errors = np.abs(found - probes[:, -1])[probe_of]
        missing = np.hstack([np.isnan(found)[probe_of], np.isnan(self.values)[simplices]])
        partial = np.asarray(missing.any(axis=1) & ~missing.all(axis=1))
        lengths = np.linalg.norm((table[edges >> 32] - middles)[:, :-1] * self._scale, axis=1)
        ranks = np.where(partial[:, None], np.append(np.zeros(count), lengths)[probe_of], errors)
        worst = probes[probe_of[np.arange(count), ranks.argmax(axis=1)], :-1]
        return np.where(partial, np.inf, np.nan_to_num(errors.max(axis=1))), worst


def _somewhere_among(points: Floats) -> Floats:
    """Pick a point inside the hull that is not a sample even on a regular grid."""
    return np.average(points, axis=0, weights=1 + rank_hashes(len(points)))
