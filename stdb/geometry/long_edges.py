"""Edges that are straight in one frame and bent in another, and rings round a pole."""

from collections.abc import Callable

import numpy as np
import shapely

from stdb.geometry.arrays import Floats, Integers, Shapes
from stdb.geometry.ragged import spread
from stdb.geometry.set_operations import union_of
from stdb_formats.longitudes import HALF_TURN, TURN, cut_around
from stdb_formats.shapes import single_parts

_POLAR = 55.0  # degrees of latitude; a ring that winds round the Earth beyond it encloses the pole
_POLE = 90.0

# Takes the starts and ends of edges, and says into how many pieces to cut each.
Cutter = Callable[[Floats, Floats], Integers]


def subdivided(shapes: Shapes, pieces: Cutter, shortest: float) -> tuple[Shapes, int]:
    """Add vertices along edges longer than ``shortest``; also count the shapes that got some.

    An edge that two shapes share gets the same vertices in both.
    """
    boxes = shapely.bounds(shapes)
    large = np.flatnonzero(
        (np.hypot(*(boxes[:, 2:] - boxes[:, :2]).T) > shortest) & ~shapely.has_m(shapes)
    )

    def cut(vertices: Floats) -> Floats:
        starts, ends = vertices[:-1], vertices[1:]
        backward = (starts[:, 0] + 1j * starts[:, 1] > ends[:, 0] + 1j * ends[:, 1])[:, None]
        starts, ends = np.where(backward, ends, starts), np.where(backward, starts, ends)
        counts = np.ones(len(starts), np.int64)
        if (long := np.hypot(*(ends - starts)[:, :2].T) > shortest).any():
            counts[long] = pieces(starts[long, :2], ends[long, :2])
        edge, step = spread(counts)
        shares = np.where(backward[edge, 0], counts[edge] - step, step) / counts[edge]
        inner = starts[edge] + shares[:, None] * (ends - starts)[edge]
        return np.vstack([np.where((step == 0)[:, None], vertices[edge], inner), vertices[-1:]])

    # Jumps from one ring to the next count here too, so some of these shapes turn out unchanged.
    vertices, owner = shapely.get_coordinates(shapes[large], return_index=True)
    long = np.flatnonzero(
        (np.hypot(*np.diff(vertices, axis=0).T) > shortest) & (np.diff(owner) == 0)
    )
    bent = large[np.unique(owner[long[pieces(vertices[long], vertices[long + 1]) > 1]])]
    result = shapes.copy()
    result[bent] = [_with_paths(shape, cut) for shape in shapes[bent]]
    grown = shapely.get_num_coordinates(result[bent]) > shapely.get_num_coordinates(shapes[bent])
    return result, int(grown.sum())


def _with_paths(shape: shapely.Geometry, change: Callable[[Floats], Floats]) -> shapely.Geometry:
    def path(line: shapely.Geometry) -> Floats:
        return change(shapely.get_coordinates(line, include_z=shape.has_z))

    if shape.is_empty or isinstance(shape, shapely.Point):
        return shape
    if isinstance(shape, shapely.Polygon):
        return shapely.Polygon(path(shape.exterior), [path(hole) for hole in shape.interiors])
    if isinstance(shape, shapely.LineString):
        return shapely.LineString(path(shape))
    return type(shape)([_with_paths(part, change) for part in shape.geoms])


def over_the_poles(shapes: Shapes) -> Shapes:
    """Give polygons, in degrees, whose rings wind round a pole the area up to that pole."""
    west, south, east, north = shapely.bounds(shapes).T
    polar = (np.minimum(-south, north) < -_POLAR) & (np.maximum(-south, north) < _POLE)
    result = shapes.copy()
    for row in np.flatnonzero(
        polar & (east - west > HALF_TURN) & (shapely.get_dimensions(shapes) == 2)
    ):
        parts, _ = single_parts(shapes[row : row + 1])
        rings = [shapely.get_rings(part) for part in parts]
        if any(_cap(ring) for each in rings for ring in each):
            areas = [[_cap(ring) or shapely.Polygon(ring) for ring in each] for each in rings]
            result[row] = union_of([a[0].difference(union_of(a[1:])) for a in areas])
    return result


def _cap(ring: shapely.LinearRing) -> shapely.Geometry | None:
    x, y = shapely.get_coordinates(ring).T
    steps = np.diff(x)
    jumps = np.flatnonzero(np.abs(steps) > HALF_TURN)
    unwound = np.unwrap(x, period=TURN)
    # A band has a jump too, between its two edges along the meridian where it is cut.
    is_band = len(jumps) == 1 and steps[jumps[0] - 1] == steps[(jumps[0] + 1) % len(steps)] == 0
    if is_band or abs(unwound[-1] - unwound[0]) < HALF_TURN:
        return None
    pole = np.copysign(_POLE, y[0])
    outline = np.column_stack([[*unwound, unwound[-1], unwound[0]], [*y, pole, pole]])
    return union_of(cut_around(shapely.make_valid(shapely.Polygon(outline)), 0.0))
