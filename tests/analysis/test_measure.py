import itertools
import math
from fractions import Fraction

import numpy as np
import pyproj
import pytest
import shapely
from scipy.spatial import ConvexHull

from stdb.analysis.measure import measure
from stdb.constraints.shape_tuples import shape_tuples
from stdb.constraints.tuples import Conjunction, linear
from stdb_formats.errors import StdbError
from tests.analysis.made_up import tuples_of
from tests.support import EXAMPLES


def test_exposure_is_measured_exactly():
    county = tuples_of((EXAMPLES / "exposure.mlpq").read_text(), "County")
    assert measure(county, "xyz") == 18
    fire = tuples_of("F(x,y) :- x < 2. F(x,y) :- x > 4. F(x,y) :- y < 1. F(x,y) :- y > 2.")
    spared = [Conjunction(a.linear + b.linear) for a in county for b in fire]
    assert measure(spared, "xyz") == 40 / 3
    assert measure(spared, "xy") == 16


def test_park():
    text = (EXAMPLES / "park.txt").read_text()
    assert measure(tuples_of(text, "lawn"), "xy") == 138
    assert measure(tuples_of(text, "lawn"), "x") == 15
    assert measure(tuples_of(text, "path"), "xy") == 0
    assert measure(tuples_of(text, "cart"), "xyt") == 6
    assert measure(tuples_of(text, "cart"), "xy") == 13


@pytest.mark.parametrize(
    ("text", "area"),
    [
        ("R(x,y) :- x >= 0, y >= 0.", math.inf),
        ("R(x,y) :- x = y.", 0),
        ("R(x,y) :- x > 1, x < 0, y >= 0, y <= 1.", 0),
        ("R(x,y) :- x = u + v, u >= 0, u <= 1, v >= 0, v <= 2, y >= 0, y <= 1.", 3),
        ("", 0),
    ],
)
def test_odd_tuples(text, area):
    assert measure(tuples_of(text), "xy") == area


def test_curved_tuples_are_refused():
    with pytest.raises(StdbError, match="curved"):
        measure(tuples_of("R(x,y) :- x*x + y*y <= 1."), "xy")


@pytest.mark.parametrize("count", [2, 8, 80])
def test_overlapping_triangles_agree_with_shapely(count):
    shapes = shapely.polygons(np.random.default_rng(count).random((count, 3, 2)).round(2))
    tuples = [Conjunction(cell) for cells in shape_tuples(shapes) for cell in cells]
    assert measure(tuples, "xy") == pytest.approx(shapely.union_all(shapes).area, rel=1e-12)


@pytest.mark.parametrize("names", ["xyz", "xyzt"])
def test_overlapping_boxes_agree_with_counting(names):
    random = np.random.default_rng(1)
    filled, tuples = np.zeros((6,) * len(names), bool), []
    for _ in range(8):
        ends = [sorted(random.choice(7, 2, replace=False).tolist()) for _ in names]
        filled[tuple(itertools.starmap(slice, ends))] = True
        sides = [
            linear({name: 1}, operator, end)
            for name, pair in zip(names, ends, strict=True)
            for operator, end in zip((">=", "<"), pair, strict=True)
        ]
        tuples.append(Conjunction(tuple(sides)))
    assert measure(tuples, names) == filled.sum()


@pytest.mark.parametrize("names", ["xy", "xyz", "xyzt"])
def test_a_convex_hull_agrees_with_qhull(names):
    hull = ConvexHull(np.random.default_rng(2).normal(size=(12, len(names))))
    faces = [
        linear(dict(zip(names, map(Fraction, normal), strict=True)), "<=", Fraction(-offset))
        for *normal, offset in hull.equations
    ]
    assert measure([Conjunction(tuple(faces))], names) == pytest.approx(hull.volume, rel=1e-9)


@pytest.mark.parametrize("corners", [[(0, 0), (40, 10), (5, 80)], [(7, 50), (7.1, 50), (7, 50.2)]])
def test_area_on_the_ellipsoid_agrees_with_geodesy(corners):
    triangle = shapely.Polygon(corners)
    fine = triangle.segmentize(triangle.length / 100_000)
    expected = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(fine)[0]
    tuples = [Conjunction(cell) for cell in shape_tuples(np.array([triangle]))[0]]
    assert measure(tuples, "xy", geographic=True) == pytest.approx(expected, rel=1e-8)
