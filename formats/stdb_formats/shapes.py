"""What several formats, and stdb itself, need of arrays of shapes."""

import numpy as np
import shapely
from numpy.typing import NDArray

from stdb_formats.notes import counted, lose

# By Shapely's type id. A linear ring is written as a line.
TYPE_NAMES = (
    "Point",
    "LineString",
    "LineString",
    "Polygon",
    "MultiPoint",
    "MultiLineString",
    "MultiPolygon",
    "GeometryCollection",
)


def single_parts(shapes: NDArray[np.object_]) -> tuple[NDArray[np.object_], NDArray[np.int64]]:
    """Return the points, lines and polygons that are not empty, and the row of each."""
    parts, rows = shapes, np.arange(len(shapes))
    while (several := shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        counts = np.where(several, shapely.get_num_geometries(parts), 1)
        members = shapely.get_parts(parts[several])
        parts, rows = np.repeat(parts, counts), np.repeat(rows, counts)
        parts[np.repeat(several, counts)] = members
    present = shapely.get_num_coordinates(parts) > 0
    return parts[present], rows[present]


def without_measures(shapes: NDArray[np.object_]) -> NDArray[np.object_]:
    """Drop M and keep Z, and report the loss."""
    measured, raised = shapely.has_m(shapes), shapely.has_z(shapes)
    if not measured.any():
        return shapes
    lose(f"the M values of {counted(int(measured.sum()), 'shape')} are left out")
    plain = shapely.force_2d(shapes)
    plain[raised] = shapely.from_wkb(shapely.to_wkb(shapes[raised], output_dimension=3))
    return plain
