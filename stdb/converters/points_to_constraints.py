"""Edge A: an interpolation as tuples that give the same values."""

import functools

from formats.errors import UsageError
from formats.notes import note
from stdb.converters.cell_layouts import idw_cells, simplex_cells
from stdb.converters.clipping import tiled_area
from stdb.converters.weighted_tuples import weighted_relation
from stdb.geometry.arrays import Bounds
from stdb.interpolation.shape import ReducedShapeField
from stdb.relations.base import Relation
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.field import Field

BY_DISTANCE = ("idw", "nearest")


def exact_constraints(
    field: Field, *, clip: Relation | None = None, bbox: Bounds | None = None
) -> ConstraintRelation:
    """Convert an interpolation that is not a plain mesh, or say why it has no exact tuples."""
    if isinstance(field, ReducedShapeField):
        return weighted_relation(field.samples, functools.partial(simplex_cells, field))
    settings = field.settings
    if (obstacle := _obstacle(field)) is not None:
        raise UsageError(f"{obstacle} --max-error E gives linear tuples within E of it")
    samples = field.samples
    if samples.frame.geographic:
        note(
            "the tuples measure distance on a plane and the field on the Earth, so their values "
            "differ a little; --dst-crs makes them agree"
        )
    area = tiled_area(samples.sites, samples.frame, clip, bbox)
    neighbours, power = settings.get("neighbors", 1), settings.get("power", 2)
    return weighted_relation(
        samples, functools.partial(idw_cells, samples, neighbours, power, area)
    )


def _obstacle(field: Field) -> str | None:
    settings, axes = field.settings, field.domain.axes
    method = settings.get("method")
    if method is None:
        return "convert the relation that this field came from; else"
    if "outside" in settings:
        return f"--outside {settings['outside']} has no exact tuples;"
    if method not in BY_DISTANCE:
        return f"--method {method} has no exact tuples;"
    if "z" in axes:
        return f"--method {method} has exact tuples in the plane only;"
    if len(field.times) > 1 and settings.get("approach") != "reduction":
        return f"--method {method} has exact tuples over time with --approach reduction only; else"
    return None
