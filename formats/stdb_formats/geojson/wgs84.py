"""Shapes in longitude and latitude on WGS 84, the one CRS of GeoJSON."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from stdb_formats.errors import StdbError
from stdb_formats.longitudes import TURN, cut_around, shifted, torn
from stdb_formats.notes import counted, note
from stdb_formats.shapes import single_parts

WGS84 = "EPSG:4326"
_SLACK = 1e-6  # degrees past a pole that rounding may leave


def could_be_degrees(shapes: NDArray[np.object_]) -> bool:
    """Whether every coordinate is in range. Longitudes may run on to 360."""
    return not (np.abs(shapely.bounds(shapes)) > np.array([360, 90, 360, 90]) + _SLACK).any()


def in_wgs84(shapes: NDArray[np.object_], crs: str | None, label: str) -> NDArray[np.object_]:
    """Reproject the shapes, with a note. Those with no CRS can only be left as they are."""
    if crs is None:
        if could_be_degrees(shapes):
            outcome = "so readers will take the coordinates for WGS 84"
        else:
            outcome = "and the coordinates are not degrees, so other programs will misplace them"
        note(f"{label}: the CRS is unknown, {outcome}; --src-crs gives it")
    if crs in (None, WGS84):
        return shapes
    import pyproj

    source = pyproj.CRS.from_user_input(crs)
    if source.equals(WGS84, ignore_axis_order=True):
        return shapes
    try:
        transformer = pyproj.Transformer.from_crs(source.to_2d(), WGS84, always_xy=True)
        vertices = shapely.get_coordinates(shapes, include_z=True)
        x, y, _ = vertices.T
        x[:], y[:] = transformer.transform(x, y, errcheck=True)
    except pyproj.exceptions.ProjError as error:
        raise StdbError(
            f"{label}: GeoJSON is in WGS 84, and the shapes cannot be projected to it from "
            f"{source.name}; check --src-crs, or write a GeoPackage (.gpkg)"
        ) from error
    note(f"{label} is reprojected from {source.name} to WGS 84, as GeoJSON requires")
    moved = shapely.set_coordinates(shapes.copy(), vertices)
    if not source.is_geographic and (rows := torn(shapes, moved, transformer.transform)).size:
        moved[rows] = [_halves(shape) for shape in moved[rows]]
        note(f"{label}: {counted(len(rows), 'shape')} cut in two at the 180th meridian")
    return moved


def _halves(shape: Any) -> Any:
    """Split what reprojection has wrapped around the Earth, as RFC 7946, 3.1.9 advises."""
    whole = shapely.make_valid(shifted(shape, lambda x: x % TURN), method="structure")
    parts, _ = single_parts(cut_around(whole, 0.0))
    dimension = shapely.get_dimensions(shape)
    collect = shapely.multipolygons if dimension == 2 else shapely.multilinestrings
    return collect(parts[shapely.get_dimensions(parts) == dimension])
