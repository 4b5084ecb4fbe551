"""Edge A: an interpolation as tuples that give the same values."""

import functools

from formats.errors import UsageError
from formats.notes import note
from stdb.converters.cell_layouts import idw_cells, simplex_cells
from stdb.converters.clipping import tiled_area
from stdb.converters.weighted_tuples import weighted_relation
from stdb.geometry.arrays import Bounds
from stdb.interpolation.idw import IdwField
from stdb.interpolation.shape import ReducedShapeField
from stdb.relations.base import Relation
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.field import Field


def exact_constraints(
    field: Field, *, clip: Relation | None = None, bbox: Bounds | None = None
) -> ConstraintRelation:
    """Convert an interpolation that is not a plain mesh, or say why it has no exact tuples.

    IDW has a value everywhere, and its tuples cover ``clip``, ``bbox`` or a padded box.
    """
    if isinstance(field, ReducedShapeField):
        return weighted_relation(field.samples, functools.partial(simplex_cells, field))
    if not isinstance(field, IdwField) or "z" in field.domain.axes or _by_extension(field):
        raise UsageError(f"{_obstacle(field)}; --max-error E gives linear tuples within E of it")
    samples = field.samples
    if samples.frame.geographic:
        note(
            "the tuples measure distance on a plane and the field on the Earth, so their values "
            "differ a little; --dst-crs makes them agree"
        )
    area = tiled_area(samples.sites, samples.frame, clip, bbox)
    layout = functools.partial(idw_cells, samples, field.count, field.power, area)
    return weighted_relation(samples, layout)


def _by_extension(field: IdwField) -> bool:
    return len(field.times) > 1 and field.settings["approach"] == "extension"


def _obstacle(field: Field) -> str:
    settings = field.settings
    if isinstance(field, IdwField):
        where = "in the plane" if "z" in field.domain.axes else "with --approach reduction"
        return f"--method {settings['method']} has exact tuples only {where}"
    for option in ("outside", "method"):
        if option in settings:
            return f"--{option} {settings[option]} has no exact tuples"
    return "the exact tuples of this field are those of the relation that it came from"
