"""Any field as a linear mesh, whole or in a slice, within a tolerance."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import shapely

from stdb.analysis.refinement import PROBED_SHARE, Refinement
from stdb.analysis.results import check_max_error
from stdb.geometry.arrays import Booleans, Bounds, Floats
from stdb.geometry.tolerances import APPROXIMATION, ASIDE
from stdb.relations.field import Field
from stdb.relations.mesh_field import MeshField
from stdb_formats.errors import StdbError
from stdb_formats.limits import check_limit
from stdb_formats.notes import note

USUAL_CELLS = 50_000  # of a whole field: these are spent freely on a jump,
MOST_CELLS = 1_500_000  # and no further round of refining starts beyond these
USUAL_TRIANGLES = 15_000  # of a slice: no further round of refining starts beyond these,
MOST_TRIANGLES = 250_000  # or beyond these if a tolerance was asked for

# A field may jump or end along a curve, which no mesh follows. This share of it may stay rough.
ROUGH = 0.002

_EDGE_CELL = 2e-5  # of a slice: a triangle this small is cut straight where the field ends


class Slice(NamedTuple):
    """Triangles that follow a field, and the share of their area that is beyond the tolerance."""

    triangles: Floats
    tolerance: float
    rough: float


def approximate(field: Field, *, max_error: float | None = None) -> MeshField:
    """Refine a mesh over the box of the data until every probe agrees within ``max_error``.

    No mesh follows a jump, such as local kriging has where its neighbours change. A field that
    has one is refined until only a `ROUGH` share of it is further off, and a note says so.
    """
    check_max_error(max_error)
    if exact := MeshField.of(field):
        return exact
    domain = field.domain
    _check_solid(field)
    mesh = Refinement(field.evaluate, field.key_points(), domain.lower, domain.upper, _scale(field))
    values = mesh.values if field.samples is None else field.samples.values
    tolerance = max_error or default_tolerance(values)
    if not _refine_smooth(mesh, tolerance):
        _refine_rough(mesh, tolerance, domain.name)
    return _finished(field, mesh, field.settings | {"max_error": tolerance})


def _wrong(mesh: Refinement, tolerance: float) -> Booleans:
    return np.isfinite(mesh.errors) & (mesh.errors > PROBED_SHARE * tolerance)


def _ragged(mesh: Refinement) -> Booleans:
    """Mark the cells in which the field ends, while they are a large part of a small mesh."""
    sizes, ending = mesh.sizes, np.isinf(mesh.errors)
    large_part = sizes[ending].sum() > 10 * ROUGH * sizes.sum()
    return ending & (large_part and len(sizes) < MOST_CELLS / 10)


def _refine_smooth(mesh: Refinement, tolerance: float) -> bool:
    """Split cells until all agree; False if a jump or the effort stands in the way."""
    while (split := _wrong(mesh, tolerance) | _ragged(mesh)).any():
        check_limit("tuples", len(split), f"--max-error {tolerance:g}")
        if len(split) > MOST_CELLS or mesh.largest_jump() > tolerance or not mesh.split(split):
            return False
    check_limit("tuples", len(split), f"--max-error {tolerance:g}")
    return True


def _refine_rough(mesh: Refinement, tolerance: float, name: str) -> None:
    """Split the larger cells that are wrong, until few random probes disagree."""
    while (split := _wrong(mesh, tolerance) | _ragged(mesh)).any():
        count, errors = len(split), mesh.random_errors()
        check_limit("tuples", count, f"--max-error {tolerance:g}")
        share = (errors > tolerance).mean()
        if share <= ROUGH / 2 and count > USUAL_CELLS:
            break
        if count > MOST_CELLS or not mesh.split(mesh.larger(split)):
            if share <= 5 * ROUGH:
                break
            raise StdbError(
                f"--max-error {tolerance:g} is out of reach: with {count:,} tuples, {share:.1%} of "
                f"{name} is further off; about {np.quantile(errors, 1 - ROUGH):.2g} is in reach"
            )
    if (worst := mesh.errors[np.isfinite(mesh.errors)].max(initial=0.0)) > tolerance:
        share = max((mesh.random_errors() > tolerance).mean(), 1e-4)
        note(
            f"{name} jumps or is too rough in places for the mesh: about {share:.2%} "
            f"of it is further off than {tolerance:g}, by up to {worst:.2g}"
        )


def approximate_slice(
    field: Field,
    fixed: list[float],
    bounds: Bounds,
    max_error: float | None,
    hole: shapely.Geometry | None = None,
) -> Slice:
    """Approximate a field within bounds, at ``fixed`` coordinates along its other axes.

    No effort is spent inside a convex ``hole``.
    """
    mesh = first_mesh(field, fixed, bounds)
    sites = np.empty((0, 2)) if field.samples is None else field.key_places(fixed, bounds)
    tolerance = max_error or default_tolerance(np.append(mesh.values, _at(field, fixed, sites)))
    budget = triangle_budget(mesh, max_error)
    while True:
        corners = mesh.corners
        sizes = mesh.sizes * meeting(corners, bounds)
        if hole is not None:
            sizes *= ~shapely.intersects_xy(hole, corners[..., 0], corners[..., 1]).all(axis=1)
        whole = sizes[~np.isnan(corners[..., 2]).all(axis=1)].sum()
        wanted = np.where(
            np.isinf(mesh.errors),
            sizes > _EDGE_CELL * whole,
            (mesh.errors > PROBED_SHARE * tolerance) & (sizes > 0),
        )
        if sizes[wanted].sum() <= ROUGH * whole or len(sizes) > budget:
            break
        if not mesh.split(mesh.larger(wanted)):
            break
    rough = sizes[wanted & (mesh.errors > tolerance) & np.isfinite(mesh.errors)].sum()
    return Slice(_valued_parts(mesh), tolerance, float(rough / whole) if whole else 0.0)


def first_mesh(field: Field, fixed: list[float], bounds: Bounds) -> Refinement:
    """Start on a slice."""
    seeds, (lower, upper) = field.key_places(fixed, bounds), np.reshape(bounds, (2, 2))
    return Refinement(partial(_at, field, fixed), seeds, lower, upper, _scale(field)[:2])


def triangle_budget(first: Refinement, max_error: float | None) -> int:
    """Say how many triangles a slice is worth."""
    return (MOST_TRIANGLES if max_error else USUAL_TRIANGLES) + 2 * len(first.errors)


def _at(field: Field, fixed: list[float], places: Floats) -> Floats:
    return field.evaluate(np.hstack([places, np.tile(fixed, (len(places), 1))]))


def _check_solid(field: Field) -> None:
    domain = field.domain
    for axis, extent in zip(domain.axes, domain.upper - domain.lower, strict=True):
        if not 0 < extent < math.inf:
            problem = "no end" if extent else "a single coordinate"
            raise StdbError(f"--max-error needs a mesh, but {domain.name} has {problem} in {axis}")


def _finished(field: Field, mesh: Refinement, settings: dict[str, object]) -> MeshField:
    """Keep the cells in which the field has a value throughout."""
    ending = np.isinf(mesh.errors)
    kept = ~ending & ~np.isnan(mesh.values)[mesh.mesh.simplices].any(axis=1)
    if not kept.any():
        raise StdbError(f"{field.domain.name} has a value in no area, so no mesh approximates it")
    if ending.any():
        share = mesh.sizes[ending].sum() / mesh.sizes[kept].sum()
        note(
            f"the mesh stops short of where {field.domain.name} ends, by at most {share:.1%} of it"
        )
    if kept.all():
        return MeshField(field.domain, mesh.mesh, mesh.values, settings)
    used, simplices = np.unique(mesh.mesh.simplices[kept], return_inverse=True)
    vertices, values = mesh.vertices[used], mesh.values[used]
    return MeshField.from_simplices(field.domain, vertices, values, simplices, settings)


def _valued_parts(mesh: Refinement) -> Floats:
    """Return the triangles, cut back to where the field ends along their edges."""
    triangles = mesh.corners
    missing = np.isnan(triangles[..., 2])
    triangles = np.take_along_axis(triangles, missing.argsort(axis=1, stable=True)[..., None], 1)
    whole, wide, narrow = (triangles[missing.sum(axis=1) == count] for count in range(3))
    inside = np.concatenate([wide[:, 0], wide[:, 1], narrow[:, 0], narrow[:, 0]])
    outside = np.concatenate([wide[:, 2], wide[:, 2], narrow[:, 1], narrow[:, 2]])
    ends = mesh.last_valued(inside[:, :2], outside[:, :2])
    first, second, left, right = np.split(ends, np.cumsum([len(wide), len(wide), len(narrow)]))
    cut = [
        (wide[:, 0], wide[:, 1], second),
        (wide[:, 0], second, first),
        (narrow[:, 0], left, right),
    ]
    return np.concatenate([whole, *(np.stack(corners, axis=1) for corners in cut)])


def meeting(triangles: Floats, bounds: Bounds) -> Booleans:
    """Mark the triangles whose boxes reach into some bounds."""
    points = triangles[..., :2]
    return ((points.max(axis=1) > bounds[:2]) & (points.min(axis=1) < bounds[2:])).all(axis=1)


def default_tolerance(values: Floats) -> float:
    """Take a share of the range of some values."""
    values = values[~np.isnan(values)]
    if not values.size:
        return APPROXIMATION
    # A constant has no range, but its estimates still differ by rounding.
    tolerance = max(APPROXIMATION * np.ptp(values), ASIDE * np.abs(values).max())
    return float(f"{tolerance:.2g}") or ASIDE


def _scale(field: Field) -> Floats:
    """The length of a unit of each axis, as the field itself sees it."""
    if (samples := field.samples) is None:
        extent = field.domain.upper - field.domain.lower
        measurable = (extent > 0) & np.isfinite(extent) & np.isfinite(extent[:2]).all()
        return 1 / np.where(measurable, extent, 1.0)
    return samples.scale(field.settings.get("time_scale"))
