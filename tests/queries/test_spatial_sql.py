"""SQL on shapes and surfaces: the ST_ functions, CASE, and the hand-over to DuckDB."""

import math

import numpy as np
import pyproj
import pytest
import shapely

import stdb
from tests.queries.asking import example, only, regions, rows, table
from tests.support import CASES

EARTH = pyproj.Geod(ellps="WGS84")


@pytest.fixture(scope="module")
def ramp():
    """w = 2x, over 4 by 2."""
    return {"ramp": stdb.interpolate(stdb.read(CASES / "ramp.csv")), "m": table(k=[1, 2, 3, None])}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "SELECT CASE WHEN w > 2 THEN 1 ELSE 0 END AS c, area(x, y) FROM ramp GROUP BY c",
            [(0, 2), (1, 6)],
        ),
        (
            "SELECT CASE WHEN w > 6 THEN 'high' WHEN w > 2 THEN 'mid' END, avg(w) FROM ramp "
            "GROUP BY 1",
            [(None, 1), ("high", 7), ("mid", 4)],
        ),
        (
            "SELECT k, w > k, area(x, y) FROM ramp, m WHERE k IS NULL OR k = 2 GROUP BY 1, 2",
            [(None, None, 8), (2, False, 2), (2, True, 6)],
        ),
        ("SELECT area(x, y) FROM ramp WHERE CASE WHEN x > 2 THEN y ELSE w END > 1", [(5,)]),
        ("SELECT max(CASE WHEN x < 1 THEN w END) FROM ramp", [(2,)]),
        ("SELECT ST_Area(geometry) FROM (SELECT x, y FROM ramp WHERE w > 2)", [(6,)]),
        (
            "SELECT median(w), count(*) FILTER (WHERE w > 3) FROM ramp, m WHERE x = k AND y = 1",
            [(4, 2)],
        ),
        (
            "SELECT w - lag(w) OVER (ORDER BY k) FROM ramp, m WHERE x = k AND y = 1",
            [(None,), (2,), (2,)],
        ),
    ],
)
def test_a_surface(ramp, text, expected):
    assert rows(text, **ramp) == expected


@pytest.mark.parametrize(
    "item", ["median(w)", "sum(w > 2)", "avg(CASE WHEN w > 2 THEN 1 ELSE 0 END)", "stddev(w > 2)"]
)
def test_a_surface_has_no_rows_to_count(ramp, item):
    with pytest.raises(stdb.StdbError, match="w has infinitely many values"):
        stdb.query(f"SELECT {item} FROM ramp", **ramp)


def test_stdb_value_interpolates_points():
    text = "SELECT stdb_value('ramp', 1.5, 1), stdb_value(ramp, 9, 9)"
    assert rows(text, ramp=stdb.read(CASES / "ramp.csv")) == [(3, None)]


def test_exists_of_a_star_leaves_out_shapes_that_it_does_not_name():
    given = {"a": table(n=[1]), "b": regions([None], id=[1])}
    assert only("SELECT n FROM a WHERE EXISTS (SELECT * FROM b WHERE b.id = n)", **given) == 1


@pytest.mark.parametrize("items", ["1", "*", "b.x, b.y"])
def test_not_exists_subtracts_shapes_whatever_it_lists(items):
    a, b = (regions([shapely.Point(x, 0).buffer(2, 25)]) for x in (0, 1))
    text = f"""SELECT area(a.x, a.y) FROM a
        WHERE NOT EXISTS (SELECT {items} FROM b WHERE b.x = a.x AND b.y = a.y)"""
    assert only(text, a=a, b=b) == pytest.approx(a.shapes[0].difference(b.shapes[0]).area, 1e-12)


def test_measures_in_the_plane():
    given = regions([shapely.box(0, 0, 4, 3), shapely.LineString([(0, 0), (3, 4)]), None])
    text = """SELECT ST_Area(geometry), ST_Length(geometry), ST_Perimeter(geometry),
        ST_Distance(geometry, ST_Point(7, 7)), ST_AsText(ST_Centroid(geometry)) FROM r"""
    assert rows(text, r=given) == [
        (12, 0, 14, 5, "POINT (2 1.5)"),
        (0, 5, 0, 5, "POINT (1.5 2)"),
        (None,) * 5,
    ]
    assert rows("SELECT id, ST_Area(geometry) FROM lawn", **example("park.txt")) == [(1, 138)]


def test_measures_on_the_earth():
    given = {"p": stdb.PointRelation(x=[10], y=[60], crs="EPSG:4326")}
    box = "ST_MakeEnvelope(9, 61, 11, 62)"
    assert only(f"SELECT ST_Distance(geometry, {box}) FROM p", **given) == pytest.approx(
        EARTH.inv(10, 60, 10, 61)[2], 1e-6
    )
    text = f"SELECT ST_Distance(ST_MakeEnvelope(9.9, 58, 10.1, 59), {box}) FROM p"
    assert only(text, **given) == pytest.approx(EARTH.inv(10, 59, 10, 61)[2], 1e-6)
    discs = stdb.query("SELECT ST_Buffer(geometry, 1000) AS g FROM p", **given)
    assert (discs.kind, discs.crs) == ("regions", "EPSG:4326")
    assert only("SELECT ST_Area(geometry) FROM d", d=discs) == pytest.approx(math.pi * 1e6, 2e-4)


@pytest.mark.parametrize("seed", range(3))
def test_an_indexed_join_misses_no_pair_at_the_poles_or_across_180(seed):
    random = np.random.default_rng(seed)
    (x, y), (u, v) = (random.uniform((w, 40), (w + 360, 90), (150, 2)).T for w in (-180, 0))
    a, b = (stdb.PointRelation(x=x, y=y, crs="EPSG:4326") for x, y in ((x, y), (u, v)))
    gaps = EARTH.inv(*np.broadcast_arrays(x[:, None], y[:, None], u, v))[2]
    text = "SELECT a.x, b.x FROM a, b WHERE ST_DWithin(a.geometry, b.geometry, 500 * 1000)"
    with stdb.limits(tuples=gaps.size // 2):
        assert rows(text, a=a, b=b) == [(x[i], u[j]) for i, j in np.argwhere(gaps <= 500_000)]


def test_longitudes_a_turn_apart_meet():
    town = stdb.PointRelation(x=[260], y=[40], crs="EPSG:4326")
    zone = regions([shapely.box(-101, 39, -99, 41)], "EPSG:4326")
    text = "SELECT count(*) FROM t JOIN z ON ST_Within(t.geometry, z.geometry)"
    assert only(text, t=town, z=zone) == 1


@pytest.mark.parametrize(
    ("item", "message"),
    [
        ("ST_Area(x)", r"st_area takes \(shape\)"),
        ("ST_Aera(geometry)", "there is no st_aera; after ST_ come area"),
        ("ST_X(ST_Buffer(geometry, 1))", "ST_Centroid"),
        ("ST_GeomFromText('POINT(1')", "not the WKT"),
        ("ST_Distance(geometry, ST_Point(40, -100))", "longitude comes first"),
    ],
)
def test_errors_name_their_cause(item, message):
    with pytest.raises(stdb.StdbError, match=message):
        stdb.query(f"SELECT {item} FROM p", p=stdb.PointRelation(x=[1], y=[2], crs="EPSG:4326"))
