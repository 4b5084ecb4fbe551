"""Shape functions: linear inside each Delaunay simplex of the samples, or of the sites."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stdb.geometry.arrays import Bounds, Floats, Integers
from stdb.geometry.mesh import Mesh, tie_lifts, triangulate
from stdb.geometry.mesh.removal import linear_removal
from stdb.geometry.stencil import Stencil
from stdb.interpolation.affine_frame import check_dimensions, note_distortion
from stdb.interpolation.reduction import TriangulatedField
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method
from stdb.relations.field import Estimates, Interval
from stdb.relations.mesh_field import MeshField


def fit(samples: Samples, method: Method) -> "ShapeField | ReducedShapeField":
    """Interpolate by extension, unless reduction is asked for or there is a single time."""
    _check(samples, method)
    return over_any(samples, method)


def over_any(samples: Samples, method: Method) -> "ShapeField | ReducedShapeField":
    """Interpolate even samples that lack a dimension: on the line or plane that they span."""
    if _by_reduction(samples, method):
        return ReducedShapeField(samples, {"method": "shape", "approach": "reduction"})
    settings: dict[str, object] = {"method": "shape"}
    scale = samples.scale(method.time_scale)
    if samples.timed:
        settings |= {"approach": "extension", "time_scale": float(scale[-1])}
    mesh = _scaled_mesh(samples.points, scale)
    return ShapeField(samples.domain, mesh, np.array(samples.values), settings, samples)


@dataclass(frozen=True, eq=False, repr=False)
class ShapeField(MeshField):
    """Shape functions by extension: a mesh whose vertices are the samples."""

    samples: Any = None

    def leave_one_out(self) -> Estimates:
        scale = self.samples.scale(self.options.get("time_scale"))
        return Estimates(_removal(self.vertices * scale).apply(self.values))


class ReducedShapeField(TriangulatedField):
    """Shape functions by reduction: linear in space at any time, and in time at any place."""

    linear_in_time = True
    exact_cells = "simplices"

    def exact_slice(
        self, fixed: Sequence[float], bounds: Bounds | None = None, during: Interval | None = None
    ) -> Floats | None:
        if during:
            return None
        mesh = self.at_time(fixed[-1])
        return np.empty((0, 3, 3)) if mesh is None else mesh.exact_slice(fixed[:-1])

    def at_time(self, time: float) -> MeshField | None:
        """Return the field in space at a time; None if its sites then enclose nothing."""
        observed = self.samples.time_series
        sites = observed.active(time)
        if not sites.size or (mesh := self.mesh_of(sites)).dimensions < self.sites.shape[1]:
            return None
        whole = self.domain
        domain = replace(
            whole,
            frame=replace(whole.frame, time=None),
            axes=whole.axes[:-1],
            lower=whole.lower[:-1],
            upper=whole.upper[:-1],
            times=np.empty(0),
        )
        return MeshField(domain, mesh, observed.at(sites, np.array(time)), {"method": "shape"})

    def _triangulate(self, sites: Floats) -> Mesh:
        return _scaled_mesh(sites, self.scale)

    def _weigh(self, mesh: Mesh, places: Floats) -> Stencil:
        return mesh.stencil(places)

    def _weigh_others(self, sites: Integers) -> Stencil:
        return _removal(self.sites[sites] * self.scale)


def _check(samples: Samples, method: Method) -> None:
    check_dimensions(samples, samples.sites if _by_reduction(samples, method) else samples.points)
    note_distortion(samples)


def _removal(points: Floats) -> Stencil:
    lifts = tie_lifts(points)
    return linear_removal(triangulate(points, lifts), lifts)


def _by_reduction(samples: Samples, method: Method) -> bool:
    return samples.timed and (method.approach == "reduction" or len(samples.domain.times) == 1)


def _scaled_mesh(points: Floats, scale: Floats) -> Mesh:
    """Choose the simplices by true lengths. Weights do not depend on units, so keep the points."""
    return replace(triangulate(points * scale), points=np.array(points, order="C"))
