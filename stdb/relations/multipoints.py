"""Stations that a file holds as multipoints of one point each, as some GIS programs write them."""

from typing import TypeVar

import numpy as np

from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, flat_regions

T = TypeVar("T")


def as_stations(source: T) -> T | PointRelation:
    """Return such stations as points, to be interpolated, and any other source as it is."""
    if not isinstance(source, RegionRelation) or not len(source):
        return source
    import shapely

    counts = shapely.get_num_coordinates(source.shapes)
    if counts.max() != 1:
        return source
    columns, shapes = flat_regions(source)
    parts, owners = shapely.get_parts(shapes, return_index=True)
    placed = ~shapely.is_empty(parts)
    points = np.full(len(shapes), None, dtype=object)
    points[owners[placed]] = parts[placed]
    stations = PointRelation.from_shapes(
        points, columns, roles=source.roles, frame=source.frame, name=source.name
    )
    return stations.replace(origin=source.origin, notation=source.notation)
