"""The ST_ functions, on arrays of shapes. On an ellipsoid, lengths are metres and areas m²."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import shapely

from stdb.geometry.areas import Ellipsoid, shape_areas
from stdb.geometry.arrays import Floats, Integers, Shapes
from stdb.geometry.set_operations import differences_of, union_of
from stdb.queries.aggregation.measures import lengths
from stdb.queries.engine.buffers import EarthSurroundings, flat_buffers, geodesics
from stdb_formats.errors import StdbError
from stdb_formats.limits import check_limit
from stdb_formats.longitudes import TURN, TURNS, centroids, shifted, turns_towards

Earth: TypeAlias = Ellipsoid | None

_TESTS = "intersects within contains covers covered_by touches crosses overlaps equals disjoint"
# Those that hold, or are small, only for shapes near each other.
MEETING = ("distance", *_TESTS.replace("_", "").split()[:-1])
_STEP = 0.02  # degrees between the points of an edge from which a distance is measured
_SHORTEST_DEGREE = 0.98 * np.pi / 180  # of latitude, as a share of the equatorial radius


class ShapeFunction(NamedTuple):
    apply: Callable[..., Any]  # of the ellipsoid or None, then an array for each operand
    takes: tuple[str, ...]
    gives: str


def _flat(apply: Callable[..., Any], gives: str, *takes: str) -> ShapeFunction:
    return ShapeFunction(lambda _, *operands: apply(*operands), takes or ("shape",), gives)


def _paired(apply: Callable[..., Any], gives: str) -> ShapeFunction:
    return ShapeFunction(lambda earth, a, b: apply(a, _beside(earth, a, b)), ("shape",) * 2, gives)


def _beside(earth: Earth, fixed: Shapes, shapes: Shapes) -> Shapes:
    """Move shapes by whole turns to the side of the Earth on which others are drawn."""
    if earth is None:
        return shapes
    (west, _, east, _), (left, _, right, _) = shapely.bounds(fixed).T, shapely.bounds(shapes).T
    turns = np.nan_to_num(turns_towards((left + right) / 2, (west + east) / 2))
    rows = np.flatnonzero((turns != 0) & ((right < west) | (east < left)))
    steps, moved = turns[rows].repeat(shapely.get_num_coordinates(shapes[rows])), shapes.copy()
    moved[rows] = shifted(shapes[rows], lambda x: x + steps)
    return moved


def _distances(earth: Earth, first: Shapes, second: Shapes) -> Floats:
    if earth is None:
        return shapely.distance(first, second)
    places = [get(each) for each in (first, second) for get in (shapely.get_x, shapely.get_y)]
    if (np.abs(places[1::2]) * earth.degrees > 90).any():
        raise StdbError("a latitude is past a pole: longitude comes first, as in ST_Point(x, y)")
    found = geodesics(earth).inv(*(each * earth.degrees for each in places))[2]
    meeting = shapely.intersects(first, _beside(earth, first, second))
    rest = np.flatnonzero(np.isnan(sum(places)) & ~meeting)
    found[meeting] = 0.0
    for shapes, others in ((first, second), (second, first)):
        drawn = rest[np.isnan(shapely.get_x(shapes[rest])) & ~shapely.is_empty(shapes[rest])]
        same = np.fromiter(map(id, shapes[drawn]), np.int64, len(drawn))
        for rows in (drawn[same == each] for each in np.unique(same)):
            edges = shapely.segmentize(others[rows], _STEP / earth.degrees)
            points, owners = shapely.get_coordinates(edges, return_index=True)
            gaps = EarthSurroundings(shapes[rows[:1]], earth).distances(*points.T)
            np.fmin.at(found, rows[owners], gaps)
    return found


def _buffers(earth: Earth, shapes: Shapes, radii: Floats) -> Shapes:
    if (radii < 0).any():
        raise StdbError("ST_Buffer needs a distance of 0 or more")
    if earth is None:
        return flat_buffers(shapes, radii)
    buffers = shapes.copy()
    for row in np.flatnonzero(~shapely.is_empty(shapes)):
        buffers[row] = union_of(EarthSurroundings(shapes[[row]], earth).buffers(radii[row]))
    return buffers


def _perimeters(earth: Earth, shapes: Shapes) -> Floats:
    return lengths(shapely.boundary(shapes), earth)


def _centroids(earth: Earth, shapes: Shapes) -> Shapes:
    return centroids(shapes, geographic=earth is not None)


def _from_text(texts: Any) -> Shapes:
    shapes = shapely.from_wkt(texts, on_invalid="ignore")
    if (broken := texts[~shapely.is_valid(shapes)]).size:
        raise StdbError(f"{broken[0][:40]!r} is not the WKT of a valid shape")
    return shapely.force_2d(shapes)


def _bound(place: int, shapes: Shapes) -> Floats:
    return shapely.bounds(shapes)[:, place]


def _coordinate(get: Callable[[Shapes], Floats], points: Shapes) -> Floats:
    if (shapely.get_type_id(points) != shapely.GeometryType.POINT).any():
        raise StdbError("ST_X and ST_Y need points: write ST_X(ST_Centroid(geometry))")
    return get(points)


SHAPE_FUNCTIONS: dict[str, ShapeFunction] = {
    **{n.replace("_", ""): _paired(getattr(shapely, n), "boolean") for n in _TESTS.split()},
    "intersection": _paired(shapely.intersection, "shape"),
    "union": _paired(np.frompyfunc(lambda *pair: union_of(list(pair)), 2, 1), "shape"),
    "difference": _paired(differences_of, "shape"),
    **{
        name.replace("_", ""): _flat(getattr(shapely, name), "shape")
        for name in ("boundary", "envelope", "convex_hull", "point_on_surface")
    },
    **{
        name: _flat(functools.partial(_bound, place), "real")
        for place, name in enumerate(("xmin", "ymin", "xmax", "ymax"))
    },
    **dict.fromkeys(["point", "makepoint"], _flat(shapely.points, "shape", "number", "number")),
    "makeenvelope": _flat(shapely.box, "shape", *["number"] * 4),
    "geomfromtext": _flat(_from_text, "shape", "text"),
    "astext": _flat(functools.partial(shapely.to_wkt, rounding_precision=-1), "text"),
    "x": _flat(functools.partial(_coordinate, shapely.get_x), "real"),
    "y": _flat(functools.partial(_coordinate, shapely.get_y), "real"),
    "npoints": _flat(shapely.get_num_coordinates, "integer"),
    "isempty": _flat(shapely.is_empty, "boolean"),
    "area": ShapeFunction(lambda earth, shapes: shape_areas(shapes, earth), ("shape",), "real"),
    "length": ShapeFunction(lambda earth, shapes: lengths(shapes, earth), ("shape",), "real"),
    "perimeter": ShapeFunction(_perimeters, ("shape",), "real"),
    "centroid": ShapeFunction(_centroids, ("shape",), "shape"),
    "distance": ShapeFunction(_distances, ("shape", "shape"), "real"),
    "buffer": ShapeFunction(_buffers, ("shape", "number"), "shape"),
}


def near_pairs(earth: Earth, first: Shapes, second: Shapes, reach: float) -> Integers:
    """Return as two rows the positions of all pairs of shapes within reach, and of a few more."""
    west, south, east, north = shapely.bounds(first).T
    across = up = np.array(reach * (1 + 1e-9))
    if earth is not None:
        up = up / (earth.equatorial * _SHORTEST_DEGREE * earth.degrees)
        farthest = np.minimum((np.maximum(north, -south) + up) * earth.degrees, 90)
        across = np.minimum(up / np.cos(np.radians(farthest)), 2 * TURN)
    tree, found = shapely.STRtree(second), []
    for turn in TURNS if earth else TURNS[:1]:
        boxes = shapely.box(west - across + turn, south - up, east + across + turn, north + up)
        for start in range(0, len(boxes), step := 2**24 // (len(second) + 1) + 1):
            found.append(tree.query(boxes[start : start + step]) + np.array([[start], [0]]))
            if (count := sum(each.shape[1] for each in found)) > 4 * (len(first) + len(second)):
                check_limit("tuples", count, "a spatial join")
    return np.unique(np.hstack([np.empty((2, 0), np.intp), *found]), axis=1)
