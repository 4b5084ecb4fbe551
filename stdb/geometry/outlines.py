"""Merging triangles into valid polygons, with no slivers.

An outline is made of the edges that only one triangle of its group has. Where a corner of one
triangle lies along the edge of another, rounding leaves a crack; splitting that edge closes it.
"""

import numpy as np
import shapely

from stdb.geometry.areas import volumes
from stdb.geometry.arrays import Floats, Integers, Shapes
from stdb.geometry.boxes import box_tree
from stdb.geometry.clipping import windows_of
from stdb.geometry.tolerances import ROUNDING, SAME_VERTEX


def outlines(triangles: Floats, group: Integers, count: int, *, tiling: bool = False) -> Shapes:
    """Unite the triangles of each of ``count`` groups; None for a group with no area.

    Triangles of one group must not overlap. If no others do either, ``tiling`` makes the
    polygons share their vertices wherever they meet.
    """
    shapes = np.full(count, None, dtype=object)
    if not len(triangles):
        return shapes
    triangles = triangles[..., :2] + 0.0  # so that -0.0 is 0.0
    reach = SAME_VERTEX * np.ptp(triangles, axis=(0, 1)).max() + ROUNDING * np.abs(triangles).max()
    layer = np.zeros_like(group) if tiling else group
    places = np.column_stack([np.repeat(layer, 3), triangles.reshape(-1, 2)])
    _, first, corners = np.unique(places.view("V24"), return_index=True, return_inverse=True)
    vertices, corners = places[first], corners.reshape(-1, 3)
    edges = np.stack([np.tile(group, (3, 1)).T, corners, np.roll(corners, 1, axis=1)], axis=2)
    edges = _unpaired(edges.reshape(-1, 3))
    edges = _unpaired(_welded(vertices, edges, reach))
    edges = _unpaired(_split_at_vertices(vertices, edges, reach))
    faces, face_group = _faces(vertices[:, 1:], edges)
    filled = _inside(shapely.point_on_surface(faces), face_group, triangles, group, reach)
    shapely.multipolygons(faces[filled], indices=face_group[filled], out=shapes)
    single = shapely.get_num_geometries(shapes) == 1
    shapes[single] = shapely.get_geometry(shapes[single], 0)
    return shapely.orient_polygons(shapes)


def _unpaired(edges: Integers) -> Integers:
    """Keep the rows of a group and two vertices that occur an odd number of times."""
    edges = np.column_stack([edges[:, 0], edges[:, 1:].min(axis=1), edges[:, 1:].max(axis=1)])
    edges = edges[edges[:, 1] != edges[:, 2]]
    edges = edges[np.lexsort((edges[:, 1] << 32 | edges[:, 2], edges[:, 0]))]
    starts = np.flatnonzero(np.diff(edges, axis=0, prepend=-1).any(axis=1))
    return edges[starts[np.diff(starts, append=len(edges)) % 2 == 1]]


def _welded(vertices: Floats, edges: Integers, reach: float) -> Integers:
    """Replace the vertices of one layer that are within reach of each other by one of them."""
    used = np.unique(edges[:, 1:])
    points, margin = vertices[used], np.array([0.0, reach, reach])
    near, other = box_tree(points, points).meeting(points - margin, points + margin)
    target = np.arange(len(vertices))
    while (target[used[near]] != target[used[other]]).any():
        np.minimum.at(target, used[near], target[used[other]])
        np.minimum.at(target, used[other], target[used[near]])
    return np.column_stack([edges[:, 0], target[edges[:, 1:]]])


def _split_at_vertices(vertices: Floats, edges: Integers, reach: float) -> Integers:
    """Route each edge through the vertices of its layer that lie along it."""
    used = np.unique(edges[:, 1:])
    ends, margin = vertices[edges[:, 1:]], np.array([0.0, reach, reach])
    tree = box_tree(vertices[used], vertices[used])
    edge, found = tree.meeting(ends.min(axis=1) - margin, ends.max(axis=1) + margin)
    x, y = (vertices[used[found]] - ends[edge, 0])[:, 1:].T
    dx, dy = (ends[:, 1] - ends[:, 0])[edge, 1:].T
    along = (x * dx + y * dy) / (dx * dx + dy * dy)  # exactly 0 and 1 at its own ends
    on = np.flatnonzero(
        (np.abs(x * dy - y * dx) <= reach * np.hypot(dx, dy)) & (abs(along - 0.5) <= 0.5)
    )
    on = on[np.lexsort((along[on], edge[on]))]
    edge, stops = edge[on], used[found[on]]
    return np.column_stack([edges[edge[1:], 0], stops[:-1], stops[1:]])[edge[1:] == edge[:-1]]


def _faces(vertices: Floats, edges: Integers) -> tuple[Shapes, Integers]:
    """List what the edges of each group enclose, gaps included."""
    groups, starts = np.unique(edges[:, 0], return_index=True)
    collections = np.empty(len(groups), dtype=object)
    for i, segments in enumerate(np.split(shapely.linestrings(vertices[edges[:, 1:]]), starts)[1:]):
        lines = shapely.line_merge(shapely.multilinestrings(segments))
        collections[i] = shapely.polygonize([lines if lines.is_simple else shapely.node(lines)])
    faces, position = shapely.get_parts(collections, return_index=True)
    return faces, groups[position]


def _inside(
    points: Shapes, point_group: Integers, triangles: Floats, group: Integers, reach: float
) -> Integers:
    """Find the points that lie in a triangle of their group."""
    solid = volumes(triangles) > 0
    triangles, group = triangles[solid], group[solid]
    places = np.column_stack([shapely.get_coordinates(points), point_group])
    lower = np.column_stack([triangles.min(axis=1) - reach, group])
    upper = np.column_stack([triangles.max(axis=1) + reach, group])
    cell, point = box_tree(places, places).meeting(lower, upper)
    planes = windows_of(triangles[cell] - places[point, None, :2])
    within = planes[..., 2] <= reach / 4 * np.hypot(planes[..., 0], planes[..., 1])
    return np.unique(point[within.all(axis=1)])
