"""Edge A: an interpolation as tuples that give the same values."""

from dataclasses import replace
from typing import Any

import shapely

from stdb.converters.clip_area import tiled_area
from stdb.converters.site_tuples import SiteTuples
from stdb.geometry.arrays import Bounds
from stdb.interpolation.samples import Samples
from stdb.relations.base import Relation
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.field import Field
from stdb.relations.roles import Roles
from stdb_formats.columns import unique_name
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import note


def exact_constraints(
    field: Field, *, clip: Relation | None = None, bbox: Bounds | None = None
) -> ConstraintRelation:
    """Convert an interpolation that is not a plain mesh, or say why it has no exact tuples.

    IDW has a value everywhere, and its tuples cover ``clip``, ``bbox`` or a padded box.
    """
    if field.exact_cells == "simplices":
        return _relation(field.samples, field.settings, None)
    by_extension = len(field.times) > 1 and not field.jumps_in_time
    if field.exact_cells is None or "z" in field.domain.axes or by_extension:
        raise UsageError(f"{_obstacle(field)}; --max-error E gives linear tuples within E of it")
    samples = field.samples
    if samples.frame.geographic:
        note(
            "the tuples measure distance on a plane and the field on the Earth, so their values "
            "differ a little; --dst-crs makes them agree"
        )
    settings = {name: each for name, each in field.settings.items() if name != "time_scale"}
    settings |= {"approach": "reduction"} if samples.timed else {}
    return _relation(samples, settings, tiled_area(samples.sites, samples.frame, clip, bbox))


def _relation(
    samples: Samples, settings: dict[str, Any], area: shapely.Geometry | None
) -> ConstraintRelation:
    value = unique_name(samples.name, samples.axes)
    tuples = SiteTuples(replace(samples.at_their_sites(), name=value), settings, area)
    if not tuples:
        raise StdbError(f"at no time do enough sites of {value} take part to make a cell")
    roles = Roles(**tuples.axes, value=value)
    variables = (*samples.axes, value)
    return ConstraintRelation(frame=samples.frame, roles=roles, variables=variables, tuples=tuples)


def _obstacle(field: Field) -> str:
    settings = field.settings
    if field.exact_cells:
        where = "in the plane" if "z" in field.domain.axes else "with --approach reduction"
        return f"--method {settings['method']} has exact tuples only {where}"
    if field.circular:
        return "--circular has no exact tuples"
    for option in ("outside", "transform", "floor", "ceiling", "method"):
        if option in settings:
            return f"--{option} {settings[option]} has no exact tuples"
    return "the exact tuples of this field are those of the relation that it came from"
