"""Slices of a field at many times, by quartering the triangles of one mesh.

A slice depends on the values at its own time alone. But all draw their probes from the same places,
so a method weighs each place once, and the same triangles recur in them.
"""

import numpy as np

from stdb.analysis.approximate import (
    ROUGH,
    Slice,
    default_tolerance,
    first_mesh,
    meeting,
    triangle_budget,
)
from stdb.analysis.refinement import PROBED_SHARE, Refinement
from stdb.geometry.areas import volumes
from stdb.geometry.arrays import Booleans, Bounds, Floats
from stdb.relations.field import Field

# The corners of a triangle's quarters, among its own corners and then the middles of its edges.
_QUARTERS = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]])
# A triangle's probes, the middles of its edges and its centre, as shares of its corners.
_PROBES = np.array([[0.5, 0.5, 0.0], [0.0, 0.5, 0.5], [0.5, 0.0, 0.5], [1 / 3, 1 / 3, 1 / 3]])
_DEEPEST = 15  # quarterings


class Subdivision:
    """Follows interpolated samples within bounds, at a ``level`` in z if they have one."""

    def __init__(
        self, field: Field, level: list[float], bounds: Bounds, max_error: float | None
    ) -> None:
        self.field, self.level, self.bounds, self.max_error = field, level, bounds, max_error

    def slices(self, times: Floats) -> list[Slice | None]:
        """Return each time's slice, whose triangles need not share their corners.

        It is None if the field ends elsewhere than at the hull of its sites.
        """
        found: list[Slice | None] = [None] * len(times)
        at_sites = self._values(self.field.key_places([*self.level, times[0]], self.bounds), times)
        hull_of = np.unique(np.isnan(at_sites), axis=0, return_inverse=True)[1].ravel()
        for hull in range(hull_of.max() + 1):
            rows = np.flatnonzero(hull_of == hull)
            mesh = first_mesh(self.field, [*self.level, times[rows[0]]], self.bounds)
            if np.isfinite(mesh.errors).all() and not np.isnan(mesh.values).any():
                slices = self._quartered(mesh, times[rows], at_sites[rows])
                for row, each in zip(rows, slices, strict=True):
                    found[row] = each
        return found

    def _quartered(self, mesh: Refinement, times: Floats, at_sites: Floats) -> list[Slice | None]:
        count = len(times)
        simplices = mesh.mesh.simplices[meeting(mesh.corners, self.bounds)]
        if not simplices.size:
            return [None] * count
        at_vertices = self._values(mesh.beside(mesh.vertices), times)
        tolerances = np.array(
            [self.max_error or default_tolerance(row) for row in np.hstack([at_sites, at_vertices])]
        )
        ending = np.asarray(np.isnan(at_vertices).any(axis=1))
        # The triangles of a round, and each use of one: which it is, when, and its values then.
        triangles, values = mesh.vertices[simplices], at_vertices[:, simplices].reshape(-1, 3)
        when, cell = np.divmod(np.arange(len(values)), len(triangles))
        whole, rough = volumes(triangles).sum(), np.zeros(count)
        room = np.full(count, 2 * triangle_budget(mesh, self.max_error))
        done: list[list[Floats]] = [[] for _ in times]
        for depth in range(_DEEPEST + 1):
            probes = np.ascontiguousarray(_PROBES @ triangles)
            distinct, place = np.unique(probes.view(complex), return_inverse=True)
            uses = when[:, None], place.reshape(-1, len(_PROBES))[cell]
            needed = np.zeros((count, len(distinct)), bool)
            needed[uses] = True
            probed = self._values(mesh.beside(distinct.view(float).reshape(-1, 2)), times, needed)
            probed = probed[uses]
            errors = np.abs(probed - values @ _PROBES.T).max(axis=1)
            ending[when[np.isnan(errors)]] = True

            sizes, wrong = volumes(triangles)[cell], errors > PROBED_SHARE * tolerances[when]
            room -= 3 * np.bincount(when[wrong], minlength=count)
            going = (np.bincount(when, sizes * wrong, count) > ROUGH * whole) & (room >= 0)
            split = wrong & (going & ~ending & (depth < _DEEPEST))[when]
            rough += np.bincount(when, sizes * (~split & (errors > tolerances[when])), count)
            kept = np.dstack([triangles[cell[~split]], values[~split]])
            parts = np.split(kept, np.searchsorted(when[~split], np.arange(1, count)))
            for own, part in zip(done, parts, strict=True):
                own.append(part)
            if not split.any():
                break
            parents, parent = np.unique(cell[split], return_inverse=True)
            triangles = np.hstack([triangles, probes])[parents][:, _QUARTERS].reshape(-1, 3, 2)
            values = np.hstack([values, probed])[split][:, _QUARTERS].reshape(-1, 3)
            when, cell = when[split].repeat(4), (4 * parent[:, None] + np.arange(4)).ravel()
        return [
            None if ends else Slice(np.concatenate(own), float(tolerance), float(area / whole))
            for ends, own, tolerance, area in zip(ending, done, tolerances, rough, strict=True)
        ]

    def _values(self, places: Floats, times: Floats, needed: Booleans | None = None) -> Floats:
        """Estimate at each time and place, or at least where it is ``needed``."""
        places = np.hstack([places, np.tile(self.level, (len(places), 1))])
        values = np.empty((len(times), len(places)))
        needed = np.ones(values.shape, bool) if needed is None else needed
        common = (needed.sum(axis=0) > 1) & self.field.reuses_weights
        if common.any():
            values[:, common] = self.field.series(places[common])(times).values
        when, place = np.nonzero(needed & ~common)
        if when.size:
            values[when, place] = self.field.evaluate(np.column_stack([places[place], times[when]]))
        return values
