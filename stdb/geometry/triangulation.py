"""Shapes cut into triangles, segments and points on their own vertices, and put together again."""

import itertools
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import shapely

from stdb.geometry.arrays import Booleans, Floats, Integers, Shapes
from stdb.geometry.ragged import owners_of
from stdb.geometry.set_operations import union_of
from stdb.geometry.tilings import tiled_polygons
from stdb.geometry.tolerances import ON_BOUNDARY
from stdb_formats.errors import StdbError
from stdb_formats.shapes import single_parts

# Arrays of corners, each of the form (cells, corners, 2), with the position of each cell's shape.
Cells: TypeAlias = list[tuple[Floats, Integers]]

_MOST_HALVINGS = 24
_LONG_RING = 1000  # vertices
_TRIED = 32  # diagonals
_LARGEST = 1e75  # coordinate; the circle test of a triangulation takes fourth powers


def dissect(shapes: Shapes, *, split: bool = False) -> Cells:
    """Return the triangles, the segments and the points, each with the position of its shape.

    Corners have the form (cells, 3, 2), (cells, 2, 2) and (cells, 1, 2). A shape that is
    `out_of_range` has none.

    GEOS takes more than linear time over a long ring. With ``split``, such polygons are first cut
    along diagonals, which gives other triangles than those that a store's tuples are derived from.
    """
    parts, owners = single_parts(repaired(shapes))
    if split and len(parts):
        groups = [[part] for part in parts]
        is_long = shapely.get_num_coordinates(parts) > _LONG_RING
        for i in np.flatnonzero(is_long & (shapely.get_dimensions(parts) == 2)):
            groups[i] = _shortened(parts[i])
        parts, owners = np.concatenate(groups), owners[owners_of(groups)]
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


def cells_of(cells: Cells, wanted: Booleans) -> dict[int, list[Any]]:
    """List the corners of each cell of the wanted shapes that have any."""
    found: dict[int, list[Any]] = {}
    for corners, owners in cells:
        chosen = wanted[owners]
        for owner, cell in zip(owners[chosen].tolist(), corners[chosen].tolist(), strict=True):
            found.setdefault(owner, []).append(cell)
    return found


def assemble_each(cells: Cells, wanted: Booleans) -> Shapes:
    """Do what `assemble` does for each wanted shape; None for the others, and any with no cell."""
    tiled = wanted.copy()
    parts = [(np.empty((0, 3, 2)), np.empty(0, np.int64))]
    for corners, owners in cells:
        if corners.shape[1] == 3:
            parts.append((corners, owners))
        else:
            tiled[owners] = False
    triangles, owners = map(np.concatenate, zip(*parts, strict=True))
    shapes = tiled_polygons(triangles[tiled[owners]], owners[tiled[owners]], len(wanted))
    for owner, own in cells_of(cells, wanted & shapely.is_missing(shapes)).items():
        shapes[owner] = assemble(own)
    return shapes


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
    return layers[0] if len(layers) == 1 else union_of(layers)


def _area(polygons: Shapes) -> shapely.Geometry:
    """Unite polygons, by cancelling their shared edges if that is all it takes."""
    try:
        union = shapely.coverage_union_all(polygons)
        if union.is_valid and _same_area(union.area, shapely.area(polygons).sum()):
            return union
    except shapely.errors.GEOSException:
        pass
    return union_of(polygons)


def _joined_lines(segments: Shapes) -> shapely.Geometry:
    lines = shapely.multilinestrings(segments)
    return shapely.line_merge(lines if lines.is_simple else shapely.union_all(segments))


def _same_area(first: float, second: float) -> bool:
    return abs(first - second) <= ON_BOUNDARY * second


def repaired(shapes: Shapes) -> Shapes:
    """Return flat, valid copies of shapes; None for those that are `out_of_range`."""
    shapes = shapely.force_2d(np.asarray(shapes, dtype=object))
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


def _shortened(polygon: shapely.Polygon) -> list[shapely.Polygon]:
    """Cut a polygon along short diagonals, for as long as its shell is long and one is found."""
    shell, *holes = shapely.get_rings(polygon)
    vertices = shapely.get_coordinates(shell)[:-1]
    if len(vertices) <= _LONG_RING:
        return [polygon]
    inside = shapely.get_coordinates(shapely.get_point(np.array(holes, dtype=object), 0))
    for start, length in _diagonals(polygon, vertices):
        path = np.roll(vertices, -start, axis=0)
        one = shapely.linearrings(path[: length + 1])
        other = shapely.linearrings(np.vstack([path[length:], path[:1]]))
        if not one.is_ccw == other.is_ccw == shell.is_ccw:
            continue
        in_one = shapely.contains_xy(shapely.Polygon(one), inside)
        halves = [
            shapely.Polygon(one, list(itertools.compress(holes, in_one))),
            shapely.Polygon(other, list(itertools.compress(holes, ~in_one))),
        ]
        # Valid halves that turn the same way as the whole cannot overlap.
        if all(half.is_valid for half in halves):
            return [piece for half in halves for piece in _shortened(half)]
    return [polygon]


def _diagonals(polygon: shapely.Polygon, vertices: Floats) -> list[list[int]]:
    """Suggest chords inside a polygon, shortest first: a vertex, and how far on the other is."""
    count = len(vertices)
    starts = np.arange(_TRIED) * count // _TRIED
    steps = np.linspace(count // 5, count - count // 5, 2 * _TRIED).astype(np.intp)
    gaps = vertices[(starts[:, None] + steps) % count] - vertices[starts, None]
    nearest = (gaps**2).sum(axis=2).argmin(axis=1)
    gaps = gaps[np.arange(_TRIED), nearest]
    middles = shapely.linestrings(vertices[starts, None] + gaps[:, None] * [[0.001], [0.999]])
    shapely.prepare(polygon)
    inner = np.flatnonzero(shapely.contains_properly(polygon, middles))
    inner = inner[np.argsort(np.hypot(*gaps[inner].T), kind="stable")]
    chords: list[list[int]] = np.column_stack([starts, steps[nearest]])[inner].tolist()
    return chords


def _triangles(polygons: Shapes) -> tuple[Floats, Integers]:
    meshes = np.empty(len(polygons), dtype=object)
    meshes[:] = [_triangulated(polygon, _MOST_HALVINGS) for polygon in polygons]
    corners, polygon = shapely.get_coordinates(meshes, return_index=True)
    return corners.reshape(-1, 4, 2)[:, :3], polygon[::4]


def _triangulated(polygon: shapely.Geometry, halvings: int) -> shapely.Geometry:
    """Triangulate a polygon, in halves if GEOS fails, as it can where holes touch."""
    try:
        mesh = shapely.constrained_delaunay_triangles(polygon)
        if _same_area(mesh.area, polygon.area) or polygon.equals(union_of(mesh.geoms)):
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
