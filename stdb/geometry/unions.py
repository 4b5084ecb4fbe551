"""Merging triangles into valid polygons, with no slivers.

An outline is made of the edges that only one triangle of its group has. Where a corner of one
triangle lies along the edge of another, rounding leaves a crack; splitting that edge closes it.
"""

from typing import NamedTuple

import numpy as np
import shapely

from stdb.geometry.areas import volumes
from stdb.geometry.arrays import Booleans, Floats, Integers, Shapes
from stdb.geometry.boxes import box_tree
from stdb.geometry.clipping import windows_of
from stdb.geometry.polytopes import Exact, determinants
from stdb.geometry.set_operations import union_of
from stdb.geometry.tolerances import ROUNDING, SAME_VERTEX

_DECIMAL = 10**40  # the denominators of coordinates that were written out divide this


def outlines(triangles: Floats, group: Integers, count: int, exact: Exact | None = None) -> Shapes:
    """Unite the triangles of each of ``count`` groups; None for a group with no area.

    The triangles must not overlap, and the polygons share their vertices wherever they meet.
    With the ``exact`` corners, each group is on its own and may overlap others. If its corners
    are all decimals, it is then taken at its word: no detail is too small to keep.
    """
    shapes = np.full(count, None, dtype=object)
    if not len(triangles):
        return shapes
    triangles = triangles[..., :2] + 0.0  # so that -0.0 is 0.0
    reach = SAME_VERTEX * np.ptp(triangles, axis=(0, 1)).max() + ROUNDING * np.abs(triangles).max()
    layer = np.repeat(np.zeros_like(group) if exact is None else group, 3)
    places = np.column_stack([layer, triangles.reshape(-1, 2)])
    _, first, corners = np.unique(places.view("V24"), return_index=True, return_inverse=True)
    vertices = _Vertices(places[first], np.zeros(len(first), bool), np.empty((0, 3), object), reach)
    if exact is not None:
        rows = exact.reshape(-1, 3)[first]
        endless = (rows[:, :2] * _DECIMAL % rows[:, 2:] != 0).any(axis=1)
        vertices = vertices._replace(
            literal=~np.isin(layer[first], layer[first][endless]), exact=rows
        )
    corners = corners.reshape(-1, 3)
    edges = np.stack([np.tile(group, (3, 1)).T, corners, np.roll(corners, 1, axis=1)], axis=2)
    edges = _unpaired(vertices.welded(_unpaired(edges.reshape(-1, 3))))
    faces, face_group = _faces(vertices.places[:, 1:], _unpaired(vertices.threaded(edges)))
    filled = _inside(shapely.point_on_surface(faces), face_group, triangles, group, reach)
    shapely.multipolygons(faces[filled], indices=face_group[filled], out=shapes)
    single = shapely.get_num_geometries(shapes) == 1
    shapes[single] = shapely.get_geometry(shapes[single], 0)
    for i in np.flatnonzero(~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)):
        shapes[i] = union_of(shapely.get_parts(shapes[i]))  # a gap too thin to tell
    return shapely.orient_polygons(shapes)


class _Vertices(NamedTuple):
    """The distinct corners. An edge is a row of its group and two of these."""

    places: Floats  # layer, x and y; only vertices of one layer affect each other
    literal: Booleans  # whether `exact` decides for it, rather than `reach`
    exact: Exact
    reach: float

    def welded(self, edges: Integers) -> Integers:
        """Replace vertices that are within reach of each other by one of them."""
        used = np.unique(edges[:, 1:])
        used = used[~self.literal[used]]
        near, other = self._within_reach(used, self.places[used], self.places[used])
        near, target = used[near], np.arange(len(self.places))
        while (target[near] != target[other]).any():
            np.minimum.at(target, near, target[other])
            np.minimum.at(target, other, target[near])
        return np.column_stack([edges[:, 0], target[edges[:, 1:]]])

    def threaded(self, edges: Integers) -> Integers:
        """Route each edge through the vertices that lie along it."""
        ends = self.places[edges[:, 1:]]
        edge, stop = self._within_reach(np.unique(edges[:, 1:]), ends.min(axis=1), ends.max(axis=1))
        x, y = (self.places[stop] - ends[edge, 0])[:, 1:].T
        dx, dy = (ends[:, 1] - ends[:, 0])[edge, 1:].T
        along = (x * dx + y * dy) / (dx * dx + dy * dy)  # exactly 0 and 1 at its own ends
        in_line = np.abs(x * dy - y * dx) <= self.reach * np.hypot(dx, dy)
        on = in_line & (along >= 0) & (along <= 1)
        trios = np.column_stack([edges[edge, 1:], stop])
        doubtful = on & self.literal[stop] & (trios[:, :2] != trios[:, 2:]).all(axis=1)
        on[doubtful] = determinants(self.exact[trios[doubtful]]) == 0
        order = np.lexsort((along[on], edge[on]))
        edge, stop = edge[on][order], stop[on][order]
        return np.column_stack([edges[edge[1:], 0], stop[:-1], stop[1:]])[edge[1:] == edge[:-1]]

    def _within_reach(
        self, among: Integers, lower: Floats, upper: Floats
    ) -> tuple[Integers, Integers]:
        margin = np.array([0.0, self.reach, self.reach])
        tree = box_tree(self.places[among], self.places[among])
        box, found = tree.meeting(lower - margin, upper + margin)
        return box, among[found]


def _unpaired(edges: Integers) -> Integers:
    """Keep the rows of a group and two vertices that occur an odd number of times."""
    edges = np.column_stack([edges[:, 0], edges[:, 1:].min(axis=1), edges[:, 1:].max(axis=1)])
    edges = edges[edges[:, 1] != edges[:, 2]]
    edges = edges[np.lexsort((edges[:, 1] << 32 | edges[:, 2], edges[:, 0]))]
    starts = np.flatnonzero(np.diff(edges, axis=0, prepend=-1).any(axis=1))
    return edges[starts[np.diff(starts, append=len(edges)) % 2 == 1]]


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
