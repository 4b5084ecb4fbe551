import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from stdb.constraints.clauses import conjunctions
from stdb.constraints.shape_tuples import shape_tuples, tuples_shape
from stdb.constraints.tuples import linear
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.parser import parse


def shape_of(*bodies):
    clauses = parse("".join(f"R(x, y) :- {body}. " for body in bodies)).clauses
    return tuples_shape([conjunctions(clause.body)[0].linear for clause in clauses])


def there_and_back(shape, *names):
    return tuples_shape(shape_tuples(np.array([shape]), *names)[0], *names)


def test_edges_are_exact_in_decimals():
    (only,) = shape_tuples(np.array([shapely.Polygon([(0.1, 0), (0.4, 0), (0.1, 0.7)])]))[0]
    assert set(only) == {
        linear({"x": 10}, ">=", 1),
        linear({"y": 1}, ">=", 0),
        linear({"x": 70, "y": 30}, "<=", 28),
    }


@given(st.integers(0, 10**6), st.sampled_from([1e-30, 1e-3, 1.0, 1e30]), st.booleans())
def test_polygons_come_back_bit_for_bit(seed, scale, swapped):
    random = np.random.default_rng(seed)
    discs = shapely.buffer(shapely.points(random.random((9, 2)) * 9), 1.5, quad_segs=2)
    shape = shapely.difference(shapely.union_all(discs[:6]), shapely.union_all(discs[6:]))
    shape = shapely.transform(shape, lambda xy: (xy + 4e6 * (seed % 2)) * scale)
    back = there_and_back(shape, *(("lon", "lat") if swapped else ("x", "y")))
    assert shapely.equals_identical(back.normalize(), shape.normalize())


@pytest.mark.parametrize(
    "wkt",
    [
        "POINT (0.1 -2)",
        "MULTIPOINT (0 0, 1 2)",
        "LINESTRING (0 0, 0 1, 0 1, 3 1.5, 9 1.5)",
        "POLYGON ((0 0, 2 0, 4 0, 4 4, 0 4, 0 0), (0 0, 1 2, 2 1, 0 0), (2 1, 3 3, 3 1, 2 1))",
        "GEOMETRYCOLLECTION (POINT (9 9), LINESTRING (5 5, 6 7), POLYGON ((0 0, 1 0, 0 1, 0 0)))",
    ],
)
def test_every_sort_of_shape_is_the_same_set_of_points(wkt):
    assert there_and_back(shapely.from_wkt(wkt)).equals(shapely.from_wkt(wkt))


def test_invalid_null_and_empty_shapes():
    assert there_and_back(shapely.from_wkt("POLYGON ((0 0, 2 2, 2 0, 0 2, 0 0))")).area == 2
    assert shape_tuples(np.array([None, shapely.Polygon(), shapely.Point(np.inf, 0)])) == [[]] * 3
    assert shape_tuples(np.array([], dtype=object)) == []


def test_a_polygon_that_geos_cannot_triangulate_is_halved(monkeypatch):
    triangulate = shapely.constrained_delaunay_triangles

    def without_holes(polygon):
        if polygon.interiors:
            raise shapely.errors.GEOSException("no valid ear")
        return triangulate(polygon)

    monkeypatch.setattr(shapely, "constrained_delaunay_triangles", without_holes)
    frame = shapely.box(0, 0, 8, 8).difference(shapely.box(1, 1, 3, 3))
    assert there_and_back(frame).equals(frame)


def test_tuples_that_people_write():
    square = "x >= 0, x <= 10, y >= 0, y <= 10"
    assert shape_of(square, "x >= 5, x <= 15, y >= 0, y < 8, x + y <= 21").area == 138
    assert shape_of(square, "x >= 1, y >= 1, x + y <= 3").area == 100
    assert shape_of(square, square + ", x <= 99").area == 100
    assert shape_of("y = 0.75x, x >= 0, x <= 12").length == 15
    assert shape_of("x >= 0, y >= 0, x + y <= 0").wkt == "POINT (0 0)"
    assert shape_of("x >= 0, y >= 0, x + y < 0", "x <= 0, x >= 1").is_empty


@pytest.mark.parametrize("body", ["x >= 0", "x = y", "x >= 0, y >= 0, x + y >= 1", "0 < 1"])
def test_an_unbounded_tuple_has_no_shape(body):
    with pytest.raises(StdbError, match="bbox="):
        shape_of(body)
