"""Shape functions: linear inside each Delaunay simplex of the samples, or of the sites."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from stdb.geometry.arrays import Booleans, Bounds, Floats, Integers
from stdb.geometry.mesh import Mesh, tie_lifts, triangulate
from stdb.geometry.mesh.removal import linear_removal
from stdb.geometry.stencil import Stencil
from stdb.interpolation.affine_frame import check_dimensions, note_distortion
from stdb.interpolation.reduction import TriangulatedField
from stdb.interpolation.samples import Samples
from stdb.interpolation.seam import without_seam
from stdb.interpolation.settings import Method
from stdb.relations.field import Estimates, Field, Interval
from stdb.relations.mesh_field import MeshField

_MOST_STEPS = 1.25  # of its corners' profiles, that a cell on the hull may span in z


def fit(samples: Samples, method: Method) -> Field:
    """Interpolate by extension, unless reduction is asked for or there is a single time."""
    _check(samples, method)
    return over_any(samples, method)


def over_any(samples: Samples, method: Method) -> Field:
    """Interpolate even samples that lack a dimension: on the line or plane that they span."""
    settings: dict[str, Any] = {"method": "shape"}
    if z_scale := method.z_scale or samples.mesh_z_scale():
        settings["z_scale"] = z_scale
    if _by_reduction(samples, method):
        settings["approach"] = "reduction"
        return without_seam(samples, partial(ReducedShapeField, settings=settings))
    if samples.timed:
        time_scale = float(method.time_scale or samples.time_scale)
        settings |= {"approach": "extension", "time_scale": time_scale}
    return without_seam(samples, partial(_by_extension, settings=settings))


def _by_extension(samples: Samples, settings: Mapping[str, Any]) -> "ShapeField":
    samples = samples.with_z_scale(settings.get("z_scale"))
    mesh = _scaled_mesh(samples.points, samples.scale(settings.get("time_scale")))
    if "z_scale" in settings and samples.is_profiles:
        mesh = _within_profiles(mesh, samples.z_steps())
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

    def __init__(self, samples: Samples, settings: Mapping[str, Any]) -> None:
        super().__init__(samples.with_z_scale(settings.get("z_scale")), settings)

    def _triangulate(self, sites: Integers) -> Mesh:
        mesh = _scaled_mesh(self.sites[sites], self.scale)
        return mesh if self._z_steps is None else _within_profiles(mesh, self._z_steps[sites])

    @cached_property
    def _z_steps(self) -> Floats | None:
        if "z_scale" not in self._settings or not self.samples.is_profiles:
            return None
        return self.samples.z_steps()[self.samples.site_starts[:-1]]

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


def _within_profiles(mesh: Mesh, steps: Floats) -> Mesh:
    """Peel off the thin cells that fill out the hull by joining shallow samples to deep ones.

    ``steps`` has the distance from each vertex to the next sample below and above it.
    """

    def skips_a_sample(cells: Integers) -> Booleans:
        z, (down, up) = mesh.points[cells, 2], np.moveaxis(steps[cells], 2, 0)
        low, high = z.min(axis=1, keepdims=True), z.max(axis=1, keepdims=True)
        inward = np.maximum(down * (z > low), up * (z < high)).max(axis=1)
        return (inward > 0) & ((high - low)[:, 0] > _MOST_STEPS * inward)

    return mesh.peeled(skips_a_sample)


def _scaled_mesh(points: Floats, scale: Floats) -> Mesh:
    """Choose the simplices by true lengths. Weights do not depend on units, so keep the points."""
    return replace(triangulate(points * scale), points=np.array(points, order="C"))
