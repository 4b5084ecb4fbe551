"""Any field as a linear mesh, whole or in a slice, within a tolerance."""

import math
from dataclasses import replace

import numpy as np

from formats.errors import StdbError, UsageError
from formats.limits import check_limit
from formats.notes import note
from stdb.analysis.refinement import PROBED_SHARE, Refinement
from stdb.geometry.arrays import Bounds, Floats
from stdb.geometry.tolerances import APPROXIMATION, ASIDE
from stdb.interpolation.samples import Samples
from stdb.relations.field import Field
from stdb.relations.mesh_field import MeshField
from stdb.relations.pieces import rounded
from stdb.relations.times import spell_time
from stdb.relations.tuple_field import TupleField

MOST_CELLS = 2_000_000  # of a whole field
USUAL_TRIANGLES = 15_000  # of a slice: no further round of refining starts beyond these,
MOST_TRIANGLES = 250_000  # or beyond these if a tolerance was asked for

# A field may jump or end along a curve, which no mesh follows. This share of it may stay rough.
ROUGH = 0.002

_EDGE_CELL = 2e-5  # of a slice: a triangle this small is cut straight where the field ends
_SUSPECTS = 32  # cells searched for a jump in each round


def approximate(field: Field, *, max_error: float | None = None) -> MeshField:
    """Refine a mesh over the box of the data until every probe agrees within ``max_error``."""
    check_max_error(max_error)
    if isinstance(field, MeshField):
        return field
    domain = field.domain
    _check_solid(field)
    mesh = Refinement(field.evaluate, _seeds(field), domain.lower, domain.upper, _scale(field))
    tolerance = max_error or _default_tolerance(field, mesh.values)
    while True:
        check_limit("tuples", len(mesh.errors), f"--max-error {tolerance:g}")
        sizes, ending = mesh.sizes, np.isinf(mesh.errors)
        wrong = ~ending & (mesh.errors > PROBED_SHARE * tolerance)
        ragged = sizes[ending].sum() > 10 * ROUGH * sizes.sum() and len(sizes) < MOST_CELLS / 10
        if not (wrong.any() or ragged):
            break
        _check_jumps(field, mesh, np.flatnonzero(wrong), tolerance)
        if len(sizes) > MOST_CELLS or not mesh.split(wrong | ending if ragged else wrong):
            if (worst := mesh.errors[~ending].max(initial=0.0)) <= tolerance:
                break
            raise StdbError(
                f"--max-error {tolerance:g} is out of reach: with {len(sizes):,} tuples, "
                f"{domain.name} is still off by {worst:.3g} in places; allow more"
            )
    return _finished(field, mesh, field.settings | {"max_error": tolerance})


def approximate_slice(
    field: Field, fixed: list[float], bounds: Bounds, max_error: float | None
) -> tuple[Floats, float, float]:
    """Approximate a field within bounds, at ``fixed`` coordinates along its other axes.

    Return the triangles, the tolerance, and the share of their area that is still beyond it.
    """

    def function(places: Floats) -> Floats:
        return field.evaluate(np.hstack([places, np.tile(fixed, (len(places), 1))]))

    lower, upper = np.reshape(bounds, (2, 2))
    mesh = Refinement(function, _slice_seeds(field, fixed, bounds), lower, upper, _scale(field)[:2])
    tolerance = max_error or _default_tolerance(field, mesh.values)
    budget = MOST_TRIANGLES if max_error else USUAL_TRIANGLES
    while True:
        sizes = mesh.sizes
        wanted = (mesh.errors > PROBED_SHARE * tolerance) & _meeting(mesh.corners, bounds)
        whole = sizes[~np.isnan(mesh.values)[mesh.mesh.simplices].all(axis=1)].sum()
        wanted &= np.isfinite(mesh.errors) | (sizes > _EDGE_CELL * sizes.sum())
        if sizes[wanted].sum() <= ROUGH * whole or len(sizes) > budget:
            break
        # Large cells go first, or the effort would drain into the ever smaller ones along a jump.
        if not mesh.split(wanted & (sizes >= sizes[wanted].mean() / 4)):
            break
    rough = sizes[wanted & (mesh.errors > tolerance) & np.isfinite(mesh.errors)].sum()
    return _valued_parts(mesh), tolerance, float(rough / whole) if whole else 0.0


def check_max_error(max_error: float | None) -> None:
    """Refuse a tolerance that nothing can meet."""
    if max_error is not None and not 0 < max_error < math.inf:
        raise UsageError(f"--max-error must be positive, not {max_error}")


def _check_solid(field: Field) -> None:
    domain = field.domain
    for axis, extent in zip(domain.axes, domain.upper - domain.lower, strict=True):
        if not 0 < extent < math.inf:
            problem = "no end" if extent else "a single coordinate"
            raise StdbError(f"--max-error needs a mesh, but {domain.name} has {problem} in {axis}")


def _check_jumps(field: Field, mesh: Refinement, wrong: np.ndarray, tolerance: float) -> None:
    """Stop early if the field jumps so far that the probe halfway across would never agree."""
    if not wrong.size:
        return
    jump, place = mesh.largest_jump(wrong[np.argsort(-mesh.errors[wrong])[:_SUSPECTS]])
    if jump / 2 > tolerance:
        domain = field.domain
        shown = [
            spell_time(number, domain.frame) if axis == "t" else f"{number:.8g}"
            for axis, number in zip(domain.axes, place, strict=True)
        ]
        raise StdbError(
            f"--max-error {tolerance:g} is out of reach: {domain.name} jumps by {jump:.3g} at "
            f"({', '.join(shown)}), where its neighbours change; allow more than that, "
            "or smooth it with more --neighbors"
        )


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
        return MeshField(field.domain, replace(mesh.mesh), mesh.values, settings)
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


def _meeting(triangles: Floats, bounds: Bounds) -> np.ndarray:
    points = triangles[..., :2]
    return ((points.max(axis=1) > bounds[:2]) & (points.min(axis=1) < bounds[2:])).all(axis=1)


def _samples(field: Field) -> Samples | None:
    return getattr(field, "samples", None)


def _default_tolerance(field: Field, probed: Floats) -> float:
    samples = _samples(field)
    values = probed[~np.isnan(probed)] if samples is None else samples.values
    if not values.size:
        return APPROXIMATION
    # A constant has no range, but its estimates still differ by rounding.
    return (
        float(f"{max(APPROXIMATION * np.ptp(values), ASIDE * np.abs(values).max()):.2g}") or ASIDE
    )


def _scale(field: Field) -> Floats:
    """The length of a unit of each axis, as the field itself sees it."""
    if (samples := _samples(field)) is None:
        extent = field.domain.upper - field.domain.lower
        return 1 / np.where((extent > 0) & np.isfinite(extent[:2].sum() + extent), extent, 1.0)
    time_scale = field.settings.get("time_scale") or samples.time_scale
    return np.append(samples.space_scale, [time_scale] * samples.timed)


def _seeds(field: Field) -> Floats:
    """List the samples or the corners of the tuples: a field peaks, bends or ends there."""
    size = len(field.domain.axes)
    if isinstance(field, TupleField):
        found = filter(None, (piece.polytope(size) for piece in field.pieces.pieces))
        corners = [corner for each in found for corner, _ in each.corners if corner[-1]]
        return rounded(np.array(corners, dtype=object).reshape(-1, size + 1))
    samples = _samples(field)
    return np.empty((0, size)) if samples is None else samples.points


def _slice_seeds(field: Field, fixed: list[float], bounds: Bounds) -> Floats:
    if isinstance(field, TupleField):
        pieces = field.pieces.cut(dict(enumerate(fixed, start=2)), bounds[:2], bounds[2:])
        found = filter(None, (piece.polytope(2) for piece in pieces))
        corners = [corner for each in found for corner, _ in each.corners]
        return rounded(np.array(corners, dtype=object).reshape(-1, 3))
    samples = _samples(field)
    if samples is None:
        return np.empty((0, 2))
    return samples.sites[:, :2]
