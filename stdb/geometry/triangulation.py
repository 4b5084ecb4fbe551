"""Shapes cut into triangles, segments and points on their own vertices, and put together again."""

from collections.abc import Sequence

import numpy as np
import shapely

from stdb.geometry.arrays import Floats, Integers, Shapes
from stdb.geometry.tolerances import ON_BOUNDARY
from stdb_formats.errors import StdbError
from stdb_formats.shapes import single_parts

_MOST_HALVINGS = 24
_LARGEST = 1e75  # coordinate; the circle test of a triangulation takes fourth powers


def dissect(shapes: Shapes) -> list[tuple[Floats, Integers]]:
    """Return the triangles, the segments and the points, each with the position of its shape.

    Corners have the form (cells, 3, 2), (cells, 2, 2) and (cells, 1, 2). A shape that is
    `out_of_range` has none.
    """
    parts, owners = single_parts(_repaired(shapely.force_2d(np.asarray(shapes, dtype=object))))
    dimensions = shapely.get_dimensions(parts)
    dissected = []
    for dimension, cut in ((2, _triangles), (1, _segments), (0, _points)):
        cells, part = cut(parts[dimensions == dimension])
        dissected.append((cells, owners[dimensions == dimension][part]))
    return dissected


def out_of_range(shapes: Shapes) -> Integers:
    """List the shapes with a coordinate that is infinite, or a no-data value such as -1.8e308."""
    coordinates, owners = shapely.get_coordinates(shapes, return_index=True)
    return np.unique(owners[~(np.abs(coordinates) <= _LARGEST).all(axis=1)])


@np.errstate(over="ignore", invalid="ignore")
def assemble(cells: Sequence[Sequence[tuple[float, float]]]) -> shapely.Geometry:
    """Unite convex cells, each given by its corners. Cells that fit together keep every vertex."""
    by_size: dict[int, list[Sequence[tuple[float, float]]]] = {}
    for cell in filter(None, cells):
        by_size.setdefault(len(cell), []).append(cell)
    if not by_size:
        return shapely.GeometryCollection()
    hulls = np.concatenate([shapely.multipoints(np.array(group)) for group in by_size.values()])
    hulls = shapely.convex_hull(hulls)
    points, lines, polygons = (hulls[shapely.get_dimensions(hulls) == d] for d in range(3))
    layers = [
        join(group)
        for join, group in ((_area, polygons), (_joined_lines, lines), (shapely.union_all, points))
        if len(group)
    ]
    return layers[0] if len(layers) == 1 else shapely.union_all(layers)


def _area(polygons: Shapes) -> shapely.Geometry:
    """Unite polygons, by cancelling their shared edges if that is all it takes."""
    try:
        union = shapely.coverage_union_all(polygons)
        if union.is_valid and _same_area(union.area, shapely.area(polygons).sum()):
            return union
    except shapely.errors.GEOSException:
        pass
    return shapely.union_all(polygons)


def _joined_lines(segments: Shapes) -> shapely.Geometry:
    lines = shapely.multilinestrings(segments)
    return shapely.line_merge(lines if lines.is_simple else shapely.union_all(segments))


def _same_area(first: float, second: float) -> bool:
    return abs(first - second) <= ON_BOUNDARY * second


def _repaired(shapes: Shapes) -> Shapes:
    shapes[out_of_range(shapes)] = None
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure")
    return shapes


def _points(points: Shapes) -> tuple[Floats, Integers]:
    return shapely.get_coordinates(points)[:, None], np.arange(len(points))


def _segments(lines: Shapes) -> tuple[Floats, Integers]:
    vertices, line = shapely.get_coordinates(lines, return_index=True)
    starts = np.flatnonzero((line[:-1] == line[1:]) & (vertices[:-1] != vertices[1:]).any(axis=1))
    return np.stack([vertices[starts], vertices[starts + 1]], axis=1), line[starts]


def _triangles(polygons: Shapes) -> tuple[Floats, Integers]:
    meshes = np.empty(len(polygons), dtype=object)
    meshes[:] = [_triangulated(polygon, _MOST_HALVINGS) for polygon in polygons]
    corners, polygon = shapely.get_coordinates(meshes, return_index=True)
    return corners.reshape(-1, 4, 2)[:, :3], polygon[::4]


def _triangulated(polygon: shapely.Geometry, halvings: int) -> shapely.Geometry:
    """Triangulate a polygon, in halves if GEOS fails, as it can where holes touch."""
    try:
        mesh = shapely.constrained_delaunay_triangles(polygon)
        if _same_area(mesh.area, polygon.area) or polygon.equals(shapely.union_all(mesh.geoms)):
            return mesh
    except shapely.errors.GEOSException:
        pass
    west, south, east, north = polygon.bounds
    if not halvings:
        raise StdbError(f"cannot cut the polygon near ({west}, {south}) into triangles")
    x, y = (west + east) / 2, (south + north) / 2
    halves = [(west, south, x, north), (x, south, east, north)]
    if halvings % 2:
        halves = [(west, south, east, y), (west, y, east, north)]
    parts, _ = single_parts(shapely.intersection(polygon, [shapely.box(*box) for box in halves]))
    return shapely.GeometryCollection([_triangulated(p, halvings - 1) for p in parts if p.area])
