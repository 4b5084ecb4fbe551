"""The study area: the polygons that a grid, a contour or a plot covers."""

from typing import NamedTuple

import numpy as np
import shapely

from stdb.geometry.arrays import Booleans, Bounds, Floats, Shapes
from stdb.geometry.set_operations import differences_of, union_of
from stdb.geometry.shape_index import OUTSIDE, index_shapes, sides
from stdb.geometry.triangulation import repaired
from stdb.relations.base import Relation
from stdb.relations.frame import Frame
from stdb.relations.regions import RegionRelation
from stdb.relations.reproject import zones_in_crs
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.longitudes import HALF_TURN, cut_around
from stdb_formats.notes import note
from stdb_formats.shapes import single_parts


class Clip(NamedTuple):
    """The union of some polygons, in the frame of the data."""

    shape: shapely.Geometry

    @property
    def bounds(self) -> Bounds:
        west, south, east, north = self.shape.bounds
        return west, south, east, north

    def holds(self, x: Floats, y: Floats) -> Booleans:
        """Mark the places that are in it or on its edge. The coordinates broadcast."""
        x, y = np.broadcast_arrays(x, y)
        index = index_shapes(np.array([self.shape]))
        found = sides(index, np.zeros(x.size, np.int64), x.ravel(), y.ravel())
        return np.asarray(found != OUTSIDE).reshape(x.shape)

    def overlaps(self, triangles: Floats) -> bool:
        """Whether it shares any area with some triangles."""
        shapely.prepare(self.shape)
        shapes = shapely.polygons(triangles[..., :2])
        meeting = shapes[shapely.intersects(self.shape, shapes)]
        return any(not self.shape.touches(shape) for shape in meeting)

    def cut(self, shapes: Shapes) -> Shapes:
        """Return the part of each shape that is in it; None where there is none."""
        shapely.prepare(self.shape)
        kept = np.where(shapely.intersects(self.shape, shapes), shapes, np.array(None))
        crossing = ~shapely.is_missing(kept) & ~shapely.covers(self.shape, kept)
        if crossing.any():
            parts = repaired(kept[crossing])
            around = shapely.box(*shapely.total_bounds([*parts, self.shape]))
            outside = around.buffer(around.length, join_style="mitre").difference(self.shape)
            kept[crossing] = shapely.orient_polygons(
                differences_of(parts, np.full(len(parts), outside))
            )
        kept[shapely.is_empty(kept)] = None
        return kept


def clip_of(regions: Relation, frame: Frame, data: Bounds | None) -> Clip:
    """Read ``--clip``, and say if it misses the box of the data."""
    if not isinstance(regions, RegionRelation):
        given = regions.kind if isinstance(regions, Relation) else f"{regions!r:.60}"
        raise UsageError(f"--clip must be regions, not {given}")
    polygons = _polygons(repaired(zones_in_crs(regions, frame.crs).shapes))
    if not polygons.size:
        raise StdbError(f"--clip must be polygons, and {regions.name} has none")
    shape = union_of(polygons)
    if data is None:
        return Clip(shape)
    centre = (data[0] + data[2]) / 2
    if frame.geographic and max(centre - shape.bounds[0], shape.bounds[2] - centre) > HALF_TURN:
        shape = union_of(_polygons(cut_around(shape, centre)))
    if not shape.intersects(shapely.LineString([data[:2], data[2:]]).envelope):
        note(f"--clip ({_spell(shape.bounds)}) misses the data ({_spell(data)})")
    return Clip(shape)


def _polygons(shapes: Shapes) -> Shapes:
    parts, _ = single_parts(shapes)
    return parts[shapely.area(parts) > 0]


def _spell(bounds: Bounds) -> str:
    west, south, east, north = bounds
    return f"x {west:.8g} to {east:.8g}, y {south:.8g} to {north:.8g}"
