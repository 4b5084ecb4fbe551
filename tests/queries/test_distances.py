"""Buffers and distances, against Shapely in the plane and pyproj on the ellipsoid."""

import math

import numpy as np
import pyproj
import pytest
import shapely

import stdb
from tests.queries.asking import example, only, regions, rows, table

EARTH = pyproj.Geod(ellps="WGS84")


@pytest.mark.parametrize(
    ("body", "area"),
    [
        ("buffer(path, 1, x, y)", 30 + math.pi),
        ("distance(path, x, y) < 2, distance(path, x, y) >= 1", 30 + 3 * math.pi),
        ("keeper(r, _, _), buffer(gate, r, x, y)", 8 * math.pi),
        ("path(_, a, b), (x - a)^2 + (y - b)^2 <= 4", 60 + 4 * math.pi),
        ("gate(_, a, b), sqrt((x - a)^2 + (y - b)^2) <= 1, x >= 0", 1.5 * math.pi),
        ("lawn(_, x, y), x^2 + y^2 > 4", 138 - math.pi),
        ("lawn(_, x, y), not buffer(gate, 1, x, y)", 138 - math.pi),
    ],
)
def test_areas_in_the_plane(body, area):
    found = only(f"Q(area<x, y>) :- {body}.", **example("park.txt"))
    assert found == pytest.approx(area, rel=1e-4)


def test_a_point_with_values_is_measured_without_a_polygon():
    given = example("park.txt") | {"At": table(x=[-0.3, -0.300001], y=[-0.4, -0.4])}
    for test in ("buffer(path, 0.5, x, y)", "path(_, a, b), sqrt((x - a)^2 + (y - b)^2) <= 0.5"):
        assert rows(f"Near(x, y) :- {test}. Q(x) :- At(x, y), Near(x, y).", **given) == [(-0.3,)]
    assert rows("Q(g, distance(path, x, y)) :- gate(g, x, y).", **given) == [(1, 4), (2, 6.6)]


@pytest.mark.parametrize(
    ("condition", "norm"),
    [
        ("sqrt((x - u)^2 + (y - v)^2) <= 5", 2),
        ("|u - x| + |y - v| <= 5", 1),
        ("25 >= (x - u)^2 + (v - y)^2", 2),
    ],
)
def test_near_pairs_of_many_points(condition, norm):
    places = np.random.default_rng(0).integers(0, 200, (600, 2))
    expected = (np.linalg.norm(places[:, None] - places, norm, axis=2) <= 5).sum()
    given = table(x=places[:, 0], y=places[:, 1])
    assert only(f"Q(count(*)) :- P(x, y), P(u, v), {condition}.", P=given) == expected


def test_the_outside_of_a_buffer_is_an_answer_too():
    outside = stdb.query("Q(x, y) :- not buffer(gate, 2, x, y).", **example("park.txt"))
    places = table(x=[0, 1.9, 2.1, 1e6, 15], y=[5, 5, 5, 0, -1e3])
    assert sorted(rows("Q(x) :- At(x, y), R(x, y).", At=places, R=outside)) == [
        (2.1,),
        (15,),
        (1e6,),
    ]


def test_nothing_is_near_an_empty_relation():
    text = "None(x, y) :- gate(9, x, y). Q(g) :- gate(g, x, y), {} buffer(None, 1, x, y)."
    assert [len(rows(text.format(word), **example("park.txt"))) for word in ("", "not")] == [0, 2]


@pytest.mark.parametrize("centre", [(-96.7, 40.8), (179.8, -17.0), (20.0, 89.5), (10.0, 78.0)])
def test_a_circle_on_the_earth(centre):
    radius, site = 200_000, stdb.PointRelation(x=centre[:1], y=centre[1:], crs=4326)
    turns = np.arange(0, 360, 0.1)
    ring = EARTH.fwd(*np.broadcast_arrays(*centre, turns, radius))[:2]
    area = only(f"Q(area<x, y>) :- buffer(Site, {radius}, x, y).", Site=site)
    assert area == pytest.approx(abs(EARTH.polygon_area_perimeter(*ring)[0]), rel=2e-4)


def test_distance_and_buffer_of_a_line_and_a_polygon_on_the_earth():
    shapes = [shapely.LineString([(10, 60), (12, 60.5), (12.5, 62)]), shapely.box(8, 61, 9, 61.6)]
    x, y = np.random.default_rng(0).uniform((7, 59), (14, 63), (60, 2)).T
    outline = shapely.get_coordinates(shapely.segmentize(shapes, 0.001))
    expected = np.array(
        [EARTH.inv(*np.broadcast_arrays(*p, *outline.T))[2].min() for p in zip(x, y, strict=True)]
    )
    expected[shapely.intersects_xy(shapes[1], x, y)] = 0
    given = {"R": regions(shapes, crs="EPSG:4326"), "At": table(x=x, y=y)}
    found = rows("Q(x, d) :- At(x, y), d = distance(R, x, y).", **given)
    assert [d for _, d in found] == pytest.approx(expected, abs=1)

    zone = stdb.queries.query.run_query("Q(x, y) :- buffer(R, 40000, x, y).", given, shapes=True)
    edge = shapely.get_coordinates(shapely.segmentize(zone.shapes, 0.01))[::7]
    given["At"] = table(x=edge[:, 0], y=edge[:, 1])
    least, most = rows("Q(MIN(d), MAX(d)) :- At(x, y), d = distance(R, x, y).", **given)[0]
    assert 40_000 * (1 - 1e-4) <= least <= most <= 40_000 * (1 + 1e-4)
