"""The area that cells tile, and cutting them to it."""

import numpy as np
import shapely

from stdb.analysis.results import checked_box
from stdb.geometry.arrays import Bounds, Floats, Shapes
from stdb.geometry.set_operations import union_of
from stdb.relations.base import Relation
from stdb.relations.frame import Frame
from stdb.relations.regions import RegionRelation
from stdb.relations.reproject import zones_in_crs
from stdb_formats.columns import codes
from stdb_formats.errors import StdbError
from stdb_formats.longitudes import HALF_TURN, TURN, cut_around

PADDING = 0.1  # of the longer side of the sites' bounding box, added all round


def tiled_area(
    sites: Floats, frame: Frame, clip: Relation | None, bbox: Bounds | None
) -> shapely.Geometry:
    """Return the union of ``clip`` within ``bbox``, or with neither the sites' padded box."""
    if clip is None and bbox is None:
        return shapely.box(*_padded(sites, frame))
    areas = [] if clip is None else [union_of(polygons_of(clip, frame, "--clip").shapes)]
    if (box := checked_box(bbox, frame)) is not None:
        areas.append(shapely.box(*box))
    if frame.geographic:
        centre = float(sites[:, 0].min() + sites[:, 0].max()) / 2
        areas = [_unwrapped(area, centre) for area in areas]
    area = _polygonal(shapely.force_2d(shapely.intersection_all(areas)))
    if area is None:
        raise StdbError("--clip and --bbox leave no area for the cells")
    return area


def polygons_of(given: Relation, frame: Frame, flag: str) -> RegionRelation:
    """Return the regions that a flag gave, valid and in the frame's CRS."""
    if not isinstance(given, RegionRelation) or not (shapely.area(given.shapes) > 0).any():
        raise StdbError(f"{flag} needs polygons, and {given.name} has none")
    regions = zones_in_crs(given, frame.crs, flag)
    broken = ~shapely.is_valid(regions.shapes)
    shapes = regions.shapes.copy()
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure")
    return regions.replace(shapes=shapes)


def clipped(cells: Shapes, area: shapely.Geometry) -> Shapes:
    """Cut polygons to an area; None for those that keep no part of it."""
    shapely.prepare(area)
    inside = shapely.covers(area, cells)
    crossing = np.flatnonzero(~inside)
    crossing = crossing[shapely.intersects(area, cells[crossing])]
    # The diagrams of different times have most of their cells in common.
    outlines = codes(shapely.to_wkb(shapely.normalize(cells[crossing])))
    _, first, same = np.unique(outlines, return_index=True, return_inverse=True)
    parts = shapely.intersection(cells[crossing[first]], area)
    result = np.where(inside, cells, np.array(None))
    result[crossing] = np.array([_polygonal(part) for part in parts], dtype=object)[same]
    return result


def _polygonal(shape: shapely.Geometry) -> shapely.Geometry | None:
    """Leave out the lines and points that an intersection has where boundaries touch."""
    if shape.area == 0:
        return None
    if not isinstance(shape, shapely.GeometryCollection):
        return shape
    return union_of([part for part in shape.geoms if part.area > 0])


def _padded(sites: Floats, frame: Frame) -> Bounds:
    (west, south), (east, north) = sites.min(axis=0), sites.max(axis=0)
    pad = PADDING * max(east - west, north - south) or 1.0
    if not frame.geographic:
        return west - pad, south - pad, east + pad, north + pad
    across = min(pad, (TURN - (east - west)) / 2)
    west, east = west - across, east + across
    if np.abs(sites[:, 0]).max() <= HALF_TURN:
        west, east = max(west, -HALF_TURN), min(east, HALF_TURN)
    return west, max(south - pad, -90.0), east, min(north + pad, 90.0)


def _unwrapped(area: shapely.Geometry, centre: float) -> shapely.Geometry:
    """Move each part of an area by whole turns to the side of the globe where the sites are."""
    west, _, east, _ = area.bounds
    is_near = centre - HALF_TURN <= west and east <= centre + HALF_TURN
    if is_near or (abs(centre) < HALF_TURN / 2 and east <= HALF_TURN):
        return area
    return union_of(cut_around(area, centre))
