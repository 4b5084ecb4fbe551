import math

import numpy as np
import pytest
import shapely

import stdb
from stdb.constraints.shape_tuples import shape_tuples
from stdb.constraints.tuples import Conjunction, linear
from stdb.converters.constraints_to_regions import constraints_to_regions
from stdb.relations.roles import Roles
from stdb_formats.errors import StdbError
from tests.analysis.made_up import (
    EAST,
    NORTH,
    SQUARE,
    UTM,
    as_text,
    constraints,
    ramp,
    regions,
    stations,
)
from tests.support import EXAMPLES, SAMPLES

PARK = (EXAMPLES / "park.txt").read_text()


def cut(text, name=None, **options):
    return constraints_to_regions(constraints(text, name), **options)


def test_overlapping_tuples_make_one_polygon():
    lawn = cut(PARK, "lawn")
    assert lawn.columns["id"].tolist() == [1] and lawn.attributes == {"id": "integer"}
    assert (lawn.shapes[0].geom_type, lawn.shapes[0].area) == ("Polygon", 138)


def test_lines_and_points():
    assert cut(PARK, "path").shapes[0].equals(shapely.LineString([(0, 0), (12, 9)]))
    assert shapely.to_wkt(cut(PARK, "gate").shapes).tolist() == ["POINT (0 5)", "POINT (15 3)"]


def test_a_moving_shape():
    cart = cut(PARK, "cart", time="0/6", step=3)
    assert cart.columns["t"].tolist() == [0, 3, 6]
    assert shapely.equals(cart.shapes, [shapely.box(x, 1, x + 1, 2) for x in (0, 6, 12)]).all()
    with pytest.raises(StdbError, match="no tuple at 9; its times run from 0 to 6"):
        cut(PARK, "cart", time=9)


def test_a_strict_end_of_time_is_left_out():
    text = """R(k,x,y,t) :- k = "a", x >= 0, x <= 1, y >= 0, y <= 1, t >= 0, t < 5.
              R(k,x,y,t) :- k = "b", x >= 0, x <= 1, y >= 0, y <= 1, t >= 5, t <= 9."""
    assert cut(text, time=[4, 5]).columns["k"].tolist() == ["a", "b"]


def test_an_unbounded_tuple_needs_a_box():
    text = "R(x,y,w) :- x + y >= 0, w = x."
    with pytest.raises(StdbError, match="bbox="):
        cut(text)
    half = cut(text, bbox=(-3, -3, 3, 3))
    assert (half.shapes[0].area, half.columns["w"][0]) == (18, pytest.approx(1))


def test_the_first_of_overlapping_tuples_gives_the_mean():
    text = """R(x,y,w) :- x >= 0, x <= 2, y >= 0, y <= 1, w = x.
              R(x,y,w) :- x >= 1, x <= 4, y >= 0, y <= 1, w = 10."""
    assert cut(text).columns["w"] == pytest.approx([(2 * 1 + 2 * 10) / 4])


def test_a_mean_along_lines_goes_by_length():
    text = "R(x,y,w) :- y = 0, x >= 0, x <= 6, w = x. R(x,y,w) :- x = 0, y >= 0, y <= 2, w = 7."
    assert cut(text).columns["w"] == pytest.approx([(6 * 3 + 2 * 7) / 8])


def test_a_corner_along_an_edge_leaves_no_crack():
    text = """R(x,y) :- 7y >= 3x, x >= 0, y <= 3.
              R(x,y) :- 7y <= 3x, y >= 0, 3x <= 7.
              R(x,y) :- 7y <= 3x, y >= 0, 3x >= 7, 9x <= 40.
              R(x,y) :- 7y <= 3x, y >= 0, 9x >= 40, x <= 7."""
    (shape,) = cut(text).shapes
    assert shape.equals(shapely.box(0, 0, 7, 3)) and not shape.interiors


def test_a_decimal_corner_along_an_edge_leaves_no_crack():
    text = """R(x,y) :- y >= 0.3x, x >= 0, y <= 3.
              R(x,y) :- y <= 0.3x, y >= 0, x <= 0.7.
              R(x,y) :- y <= 0.3x, y >= 0, x >= 0.7, x <= 10."""
    (shape,) = cut(text).shapes
    assert shape.equals(shapely.box(0, 0, 10, 3)) and not shape.interiors


def test_a_line_that_leaves_an_area_is_kept():
    text = "R(x,y) :- x >= 0, x <= 1, y >= 0, y <= 1. R(x,y) :- y = 0, x >= 0, x <= 3."
    assert [part.geom_type for part in cut(text).shapes[0].geoms] == ["Polygon", "LineString"]


def test_a_solid_gives_its_footprint_unless_its_value_needs_a_level():
    county = cut((EXAMPLES / "exposure.mlpq").read_text(), "County")
    assert county.shapes[0].equals(shapely.box(0, 0, 6, 3))
    with pytest.raises(StdbError, match="z="):
        cut("R(x,y,z,w) :- x >= 0, y >= 0, z >= 0, x + y + z <= 1, w = z.")


def test_curved_tuples_are_approximated(caplog):
    disc = cut("R(id,x,y) :- id = 3, x*x + y*y <= 4.", bbox=(-3, -3, 3, 3))
    assert disc.shapes[0].area == pytest.approx(4 * math.pi, rel=1e-4)
    assert disc.columns["id"].tolist() == [3] and "approximate" in caplog.text
    square = cut("R(x,y,t,w) :- x >= 0, x <= 2, y >= 0, y <= 2, w = x*y*t.", time=3)
    assert square.shapes[0].equals(shapely.box(0, 0, 2, 2))
    assert square.columns["w"] == pytest.approx([3], abs=0.02)


@pytest.mark.parametrize("form", [lambda surface: surface, as_text])
def test_a_surface_becomes_its_hull_and_mean(form):
    merged = constraints_to_regions(form(stdb.to_constraints(stations())), time=[0, 1, 1.3, 3])
    assert shapely.equals(merged.shapes, SQUARE).all()
    expected = ramp(EAST + 500, NORTH + 500, merged.columns["t"])
    assert merged.columns["value"] == pytest.approx(expected, rel=1e-9)


def test_means_over_zones():
    zones = regions([shapely.box(EAST, NORTH, EAST + 200, NORTH + 400), None], UTM, t=["a", "b"])
    means = constraints_to_regions(stdb.to_constraints(stations()), zones=zones, time=[1, 2])
    assert list(means.columns) == ["t_1"] and means.table.region.tolist() == [0, 0, 1, 1]
    expected = [*ramp(EAST + 100, NORTH + 200, np.array([1, 2])), np.nan, np.nan]
    np.testing.assert_allclose(means.table.columns["value"], expected)


def test_the_triangles_of_polygons_merge_back_bit_for_bit():
    ring = [shapely.box(x, y, x + 1, y + 1) for x, y in [(0, 1), (1, 0), (1, 2), (2, 1)]]
    odd = [shapely.MultiPolygon(ring), shapely.box(0, 0, 9, 9) - shapely.MultiPolygon(ring[1:])]
    odd.append(shapely.Polygon([(40, 0), (49, 0), (49, 9), (49 - 1e-13, 9 + 1e-14), (40, 8)]))
    shapes = np.append(stdb.read(SAMPLES / "states.shp").shapes[:12], odd)
    tuples = [
        Conjunction((*cell, linear({"id": 1}, "=", i)))
        for i, cells in enumerate(shape_tuples(shapes))
        for cell in cells
    ]
    roles = Roles(x="x", y="y", id="id")
    merged = constraints_to_regions(
        stdb.ConstraintRelation(variables=("id", "x", "y"), tuples=tuples, roles=roles)
    )
    assert shapely.equals_identical(*shapely.normalize([merged.shapes, shapes])).all()


def test_a_tangle_of_triangles():
    shapes = shapely.polygons(np.random.default_rng(0).random((70, 3, 2)))
    tuples = [Conjunction(cell) for cells in shape_tuples(shapes) for cell in cells]
    for count in (12, 70):
        relation = stdb.ConstraintRelation(
            variables=("x", "y"), tuples=tuples[:count], roles=Roles(x="x", y="y")
        )
        (shape,) = constraints_to_regions(relation).shapes
        assert shape.is_valid and (shape ^ shapely.union_all(shapes[:count])).area < 1e-12
