"""Shapes in longitude and latitude on WGS 84, the one CRS of GeoJSON."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from stdb_formats.errors import StdbError
from stdb_formats.longitudes import HALF_TURN, TURN, cut_around, shifted, torn, turns_towards
from stdb_formats.notes import counted, note
from stdb_formats.shapes import single_parts
from stdb_formats.transformations import new_heights, note_doubts, parse_crs, transformer

WGS84 = "EPSG:4326"
_WGS84_WITH_HEIGHT = "EPSG:4979"
_MOST_TURNS = 3
_SLACK = 1e-6  # degrees past a pole that rounding may leave


def could_be_degrees(shapes: NDArray[np.object_]) -> bool:
    """Whether every coordinate is in range. Longitudes may run on to 360."""
    return not (np.abs(shapely.bounds(shapes)) > np.array([360, 90, 360, 90]) + _SLACK).any()


def in_wgs84(
    shapes: NDArray[np.object_], crs: str | None, label: str, format_: str = "GeoJSON"
) -> NDArray[np.object_]:
    """Reproject the shapes, with a note. Those with no CRS can only be left as they are."""
    if crs is None:
        if could_be_degrees(shapes):
            outcome = "so readers will take the coordinates for WGS 84"
        else:
            outcome = "and the coordinates are not degrees, so other programs will misplace them"
        note(f"{label}: the CRS is unknown, {outcome}; --src-crs gives it")
        return shapes
    source = None if crs == WGS84 else parse_crs(crs)
    if source is None or source.equals(WGS84, ignore_axis_order=True):
        return _within_a_turn(shapes, label)
    from pyproj.exceptions import ProjError

    vertices = shapely.get_coordinates(shapes, include_z=True)
    x, y, z = vertices.T
    try:
        project = transformer(crs, WGS84).transform
        placed = project(x, y, errcheck=True)
    except (ProjError, StdbError) as error:
        raise StdbError(
            f"{label}: {format_} is in WGS 84, and the shapes cannot be projected to it from "
            f"{source.name}; check --src-crs, or write a GeoPackage (.gpkg)"
        ) from error
    note(f"{label} is reprojected from {source.name} to WGS 84, as {format_} requires")
    note_doubts(x, y, crs, WGS84)
    z[:] = new_heights(x, y, z, crs, _WGS84_WITH_HEIGHT)
    x[:], y[:] = placed
    moved = shapely.set_coordinates(shapes.copy(), vertices)
    if not source.is_geographic and (rows := torn(shapes, moved, project)).size:
        moved[rows] = shifted(moved[rows], lambda x: x % TURN)
    return _within_a_turn(moved, label)


def drawn_turns_away(shapes: NDArray[np.object_], label: str) -> NDArray[np.object_]:
    """Bring back shapes that were drawn on a web map's copy of the world, more than a turn out."""
    boxes = shapely.bounds(shapes)
    if could_be_degrees(shapes) or np.nanmax(np.abs(boxes[:, ::2])) > _MOST_TURNS * TURN:
        return shapes
    west, east = np.nanmin(boxes[:, 0]), np.nanmax(boxes[:, 2])
    turns = float(turns_towards((west + east) / 2, 0.0))
    if east - west > HALF_TURN or not could_be_degrees(
        moved := shifted(shapes, lambda x: x + turns)
    ):
        return shapes
    note(f"{label}: longitudes from {west:g} on are taken as from {west + turns:g} on")
    return moved


def _within_a_turn(shapes: NDArray[np.object_], label: str) -> NDArray[np.object_]:
    """Move shapes to longitudes from -180 to 180, and cut those that cross that meridian."""
    west, _, east, _ = shapely.bounds(shapes).T
    rows = np.flatnonzero(np.maximum(-west, east) > HALF_TURN + _SLACK)
    if not rows.size:
        return shapes
    turns, moved = turns_towards((west + east)[rows] / 2, 0.0), shapes.copy()
    each = turns.repeat(shapely.get_num_coordinates(shapes[rows]))
    moved[rows] = shifted(shapes[rows], lambda x: x + each)
    crossing = rows[np.maximum(-west[rows] - turns, east[rows] + turns) > HALF_TURN + _SLACK]
    if crossing.size:
        moved[crossing] = [_halves(shape) for shape in moved[crossing]]
        note(f"{label}: {counted(len(crossing), 'shape')} cut in two at the 180th meridian")
    if len(crossing) < len(rows):
        note(f"{label}: longitudes are moved by whole turns to between -180 and 180")
    return moved


def _halves(shape: Any) -> Any:
    """Split a shape at the 180th meridian, as RFC 7946, 3.1.9 advises."""
    whole = shapely.make_valid(shape, method="structure")
    parts, _ = single_parts(cut_around(whole, 0.0))
    dimension = shapely.get_dimensions(shape)
    collect = (shapely.multipoints, shapely.multilinestrings, shapely.multipolygons)[dimension]
    return collect(parts[shapely.get_dimensions(parts) == dimension])
