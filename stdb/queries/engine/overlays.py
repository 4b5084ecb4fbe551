"""Operations on arrays of Shapely shapes, for the bulk path."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from stdb.geometry.arrays import Floats, Integers, Shapes
from stdb.geometry.set_operations import differences_of, union_of, without_slivers
from stdb.geometry.tolerances import ESTIMATE, FLAT, SLIVER
from stdb.queries.engine.shape_pool import AREAS
from stdb.relations.field import Field
from stdb_formats.notes import progress

_FIRST_HULLS = 256  # the largest of a shadow, which are united before any other is looked at


class Triangles(NamedTuple):
    """A field in the plane."""

    shapes: Shapes
    planes: Floats  # its value is ax + by + c


def sliced(field: Field, at: Sequence[float]) -> Triangles | None:
    """Cut a field where its axes after x and y have some values; None unless that is exact."""
    if np.isnan(at).any():
        return Triangles(np.empty(0, object), np.empty((0, 3)))
    if field.bounds is None or (corners := field.exact_slice(at)) is None:
        return None
    edges = corners[:, 1:] - corners[:, :1]
    normals = np.cross(edges[:, 0], edges[:, 1])
    solid = np.abs(normals[:, 2]) > FLAT * (edges[..., :2] ** 2).sum(axis=(1, 2))
    corners, slopes = corners[solid], -normals[solid, :2] / normals[solid, 2:]
    constants = corners[:, 0, 2] - (slopes * corners[:, 0, :2]).sum(axis=1)
    return Triangles(shapely.polygons(corners[..., :2]), np.column_stack([slopes, constants]))


def shadow(simplices: Floats) -> Shapes:
    """Project simplices onto the plane: one shape for the area, then any lines and points."""
    corners = simplices.shape[1]
    places = np.unique(np.sort(simplices[..., 0] + 1j * simplices[..., 1], axis=1), axis=0)
    hulls = shapely.convex_hull(shapely.linestrings(places.view(float).reshape(-1, corners, 2)))
    hulls = hulls[np.argsort(-shapely.area(hulls), kind="stable")]
    is_area = shapely.get_dimensions(hulls) == 2
    areas, thin, union, count = hulls[is_area], hulls[~is_area], shapely.Polygon(), _FIRST_HULLS
    while areas.size:  # most lie under the few largest, and a test costs far less than a union
        union = union_of([union, *areas[:count]])
        shapely.prepare(union)
        areas, count = areas[count:][~shapely.covers(union, areas[count:])], 2 * count
    thin = thin[~shapely.covers(union, thin)]
    if union.is_empty:
        return thin
    whole = without_slivers(np.array([union]))
    return np.concatenate([whole, differences(thin, whole.repeat(len(thin)))[1]])


def intersections(first: Shapes, second: Shapes) -> Shapes:
    """Intersect shapes in pairs, sparing the overlay where the larger misses or holds the other."""
    swapped = shapely.area(first) < shapely.area(second)
    large, small = np.where(swapped, second, first), np.where(swapped, first, second)
    shapely.prepare(large)
    meeting = np.flatnonzero(shapely.intersects(large, small))
    shared = np.full(len(large), None)
    shared[meeting] = small[meeting]
    crossing = meeting[~shapely.contains_properly(large[meeting], small[meeting])]
    shared[crossing] = shapely.intersection(large[crossing], small[crossing])
    return shared


def overlay(shapes: Shapes, cells: Shapes) -> tuple[Integers, Integers, Shapes]:
    """Pair shapes with the cells near them, and intersect each pair. None is the whole plane."""
    if shapely.is_missing(shapes).all():
        owners, near = np.divmod(np.arange(len(shapes) * len(cells)), max(len(cells), 1))
        return owners, near, cells[near]
    owners, near = shapely.STRtree(cells).query(shapes)
    return owners, near, intersections(shapes[owners], cells[near])


def united(shapes: Shapes, groups: Integers, count: int) -> Shapes:
    """Unite the shapes of each group; None for a group without any."""
    unions = np.full(count, None)
    unions[groups] = shapes
    order = np.argsort(groups, kind="stable")
    starts = np.searchsorted(groups[order], np.arange(count + 1))
    several = np.flatnonzero(np.diff(starts) > 1).tolist()
    for group in progress(several, "uniting shapes", len(several)):
        unions[group] = union_of(shapes[order[starts[group] : starts[group + 1]]])
    return unions


def differences(shapes: Shapes, holes: Shapes) -> tuple[Integers, Shapes]:
    """Take from each shape its hole, which may be None; return what is left, after its positions.

    A shape that was cut has rounded corners, so a hole that holds it may miss a sliver of an area
    or all of a line. Holes are widened for lines and points, and slivers are dropped.
    """
    has_hole = ~shapely.is_missing(holes)
    parts, rows = _parts(shapes[has_hole], np.flatnonzero(has_hole))
    margins = SLIVER * np.abs(shapely.bounds(parts)).max(axis=1)
    taken, is_thin = holes[rows], shapely.get_dimensions(parts) < 2
    wide = is_thin & (margins > 0)
    taken[wide] = _widened(taken[wide], margins[wide])
    left, source = _parts(differences_of(parts, taken), np.arange(len(parts)))
    is_real = is_thin[source] | (shapely.area(left) > margins[source] * shapely.length(left))
    rows = np.concatenate([np.flatnonzero(~has_hole), rows[source[is_real]]])
    order = np.argsort(rows, kind="stable")
    return rows[order], np.concatenate([shapes[~has_hole], left[is_real]])[order]


def _widened(shapes: Shapes, margins: Floats) -> Shapes:
    """Buffer by a hair. GEOS may round so small a buffer away, and then gets a wider one."""
    wide, rows = shapes.copy(), np.arange(len(shapes))
    for factor in (1, 30, 1_000):
        buffers = shapely.buffer(shapes[rows], factor * margins[rows], quad_segs=1)
        is_whole = shapely.contains_properly(buffers, shapes[rows])
        wide[rows[is_whole]] = buffers[is_whole]
        rows = rows[~is_whole]
    return wide


def _parts(shapes: Shapes, owners: Integers) -> tuple[Shapes, Integers]:
    for _ in range(2):  # a collection can hold a multipolygon
        shapes, index = shapely.get_parts(shapes, return_index=True)
        owners = owners[index]
    filled = ~shapely.is_empty(shapes)
    return shapes[filled], owners[filled]


def padded(shapes: Shapes) -> Shapes:
    """Return a box with room to spare round each shape."""
    boxes = shapely.bounds(shapes)
    room = (boxes[:, 2:] - boxes[:, :2]).max(axis=1, keepdims=True)
    return shapely.box(*(boxes + np.where(room > 0, room / 8, 1.0) * [-1, -1, 1, 1]).T)


def heights(shapes: Shapes, planes: Floats) -> tuple[Floats, Floats, Integers]:
    """Return the vertices of shapes, each shape's plane at its vertices, and their owners."""
    vertices, owners = shapely.get_coordinates(shapes, return_index=True)
    terms = planes[owners] * np.column_stack([vertices, np.ones(len(vertices))])
    values = terms.sum(axis=1)
    values[np.abs(values) <= ESTIMATE * np.abs(terms).sum(axis=1)] = 0.0
    return vertices, values, owners


def cut(shapes: Shapes, cuts: Sequence[tuple[Floats, Any]]) -> tuple[Integers, Shapes]:
    """Keep of each shape where its planes compare with zero as their operators say.

    The shapes that have something left come back closed, after their positions.
    """
    rows = np.flatnonzero(shapely.get_num_coordinates(shapes) > 0)
    left = shapes[rows]
    sided = []
    for planes, operators in cuts:
        operators = np.broadcast_to(operators, len(shapes))
        turned = np.where(np.char.startswith(operators, ">")[:, None], -planes, planes)
        sided.append((turned, operators == "=", np.isin(operators, ("<", ">"))))
        kept, left = _cut(left, turned[rows], sided[-1][1][rows])
        rows = rows[kept]
    for planes, _, strict in sided:
        if strict.any() and rows.size:
            kept, left = _opened(left, planes[rows], strict[rows])
            rows = rows[kept]
    return rows, left


def _opened(shapes: Shapes, planes: Floats, strict: np.ndarray) -> tuple[Integers, Shapes]:
    """Drop the lines and points on the boundary of a strict inequality. An area keeps its edge."""
    _, values, owners = heights(shapes, planes)
    below, level = (np.bincount(owners, marks) > 0 for marks in (values < 0, values == 0))
    rows = np.flatnonzero(~strict | below)
    is_area = np.isin(shapely.get_type_id(shapes[rows]), AREAS)
    touching = (strict & level)[rows] & ~is_area
    edges = np.full(len(rows), None)
    edges[touching] = _half_planes(shapes[rows[touching]], planes[rows[touching]], np.array(True))
    kept, left = differences(shapes[rows], edges)
    return rows[kept], left


def _cut(shapes: Shapes, planes: Floats, is_equality: np.ndarray) -> tuple[Integers, Shapes]:
    vertices, values, owners = heights(shapes, planes)
    below, level, above = (
        np.bincount(owners, marks, len(shapes)) > 0
        for marks in (values < 0, values == 0, values > 0)
    )
    whole = (level | below) & ~above & ~(is_equality & below)
    results = np.where(whole, shapes, np.array(None))
    crossed = np.flatnonzero(below & above)
    windows = _half_planes(shapes[crossed], planes[crossed], is_equality[crossed])
    results[crossed] = shapely.intersection(shapes[crossed], windows)
    touching = level & ~whole & ~(below & above)
    on_line = touching[owners] & (values == 0)
    touched, places = np.unique(owners[on_line], return_inverse=True)
    if touched.size:
        contacts = shapely.convex_hull(shapely.multipoints(vertices[on_line], indices=places))
        results[touched] = shapely.intersection(shapes[touched], contacts)
    kept = np.flatnonzero(shapely.get_num_coordinates(results) > 0)
    return kept, results[kept]


def _half_planes(shapes: Shapes, planes: Floats, is_equality: np.ndarray) -> Shapes:
    """Make, wide enough for each shape, the line where its plane is zero or the side below it."""
    boxes = shapely.bounds(shapes).reshape(-1, 2, 2)
    planes = planes / np.hypot(planes[:, :1], planes[:, 1:2])
    normal, along = planes[:, :2], planes[:, 1::-1] * [-1, 1]
    reach = np.hypot(*(boxes[:, 1] - boxes[:, 0]).T)[:, None]
    # Built from its own constant, a line along an axis has just the coordinate that was asked for.
    foot = along * (along * boxes.mean(axis=1)).sum(axis=1, keepdims=True) - normal * planes[:, 2:]
    ends = np.stack([foot - reach * along, foot + reach * along], axis=1)
    corners = np.concatenate([ends, ends[:, ::-1] - (2 * reach * normal)[:, None]], axis=1)
    return np.where(is_equality, shapely.linestrings(ends), shapely.polygons(corners))
