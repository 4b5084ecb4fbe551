"""How a side file, such as --points or the zones, is read in the light of its source."""

import numpy as np

from stdb.reading.options import Reading
from stdb.reading.places import coordinate_names, implied_crs
from stdb.relations.base import Relation, Table
from stdb.relations.frame import Frame
from stdb.relations.points import PointRelation
from stdb.relations.roles import Roles, fold, usual_column
from stdb_formats.columns import to_floats


def side_reading(side: Relation, frame: Frame, source: Roles) -> Reading:
    """Name the source's columns for the roles that the side file's own names leave open."""
    if not isinstance(side, Table | PointRelation):
        return Reading()
    by_name = {fold(name): name for name in side.columns}

    def shared(name: str | None) -> str | None:
        return None if name is None else by_name.get(fold(name))

    x = y = crs = None
    if isinstance(side, Table):
        own, same = coordinate_names(side.columns), (shared(source.x), shared(source.y))
        if own is None and all(same):
            x, y = same
        elif own and own == same and implied_crs(*own) and not _could_be_degrees(side, own[1]):
            crs = frame.crs  # the source's lon and lat were not degrees either
    z = (shared(source.z) or shared("z")) if source.z and not side.roles.z else None
    t = None if side.roles.t or usual_column("t", [source.t or "t"]) else shared(source.t)
    value = shared(source.value) if not side.roles.value else None
    numeric = value is not None and side.columns[value].dtype.kind in "ifb"
    return Reading(
        x_col=x, y_col=y, z_col=z, t_col=t, value=value if numeric else None, src_crs=crs
    )


def _could_be_degrees(table: Table, latitude: str) -> bool:
    column = table.columns[latitude]
    return column.dtype == object or not np.any(np.abs(to_floats(column)) > 360)
