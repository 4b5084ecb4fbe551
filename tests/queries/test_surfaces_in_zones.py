"""Surfaces over a range of time: in zones, and projected onto the plane."""

import functools

import numpy as np
import pytest
import shapely
from pyogrio.raw import read as gdal_read

import stdb
from stdb.analysis.measure import measure
from stdb.queries.aggregation import zone_totals
from tests.queries.asking import only, regions, rows, table
from tests.support import SAMPLES


@functools.cache
def ozone():
    return stdb.interpolate(stdb.read(SAMPLES / "ozone.csv", value="ozone"))


@functools.cache
def counties():
    return stdb.read(SAMPLES / "illinois_counties.shp", where="NAME IN ('Cook', 'Lake', 'Will')")


def made_up(seed):
    """Five stations on three days, with whole values, so that levels meet the samples."""
    random = np.random.default_rng(seed)
    x, y = np.tile([[0, 8, 0, 8, 3], [0, 0, 8, 8, 5]], 3)
    points = stdb.PointRelation(x=x, y=y, t=np.repeat([0, 1, 2], 5), v=random.integers(0, 6, 15))
    return stdb.interpolate(points)


ZONES = regions(shapely.box([0.5, 2.5, 20], [0.5, 3.5, 0], [2.5, 9, 21], [7, 9, 1]), id=[1, 2, 3])


@pytest.mark.parametrize(
    "text",
    [
        """Q(id, MAX(w), MIN(w), avg(w)) :- c(id, x, y), s(x, y, t, w),
           t >= 1987-07-01, t <= 1987-07-31.""",
        """SELECT c.GEOID, max(s.ozone), min(s.ozone), avg(s.ozone) FROM c, s
           WHERE c.x = s.x AND c.y = s.y AND s.t BETWEEN '1987-07-01' AND '1987-07-31'
           GROUP BY c.GEOID""",
    ],
)
def test_each_countys_july_is_that_of_zonal(text):
    with stdb.limits(tuples=1_000):
        found = {key: values for key, *values in rows(text, c=counties(), s=ozone())}
    expected = stdb.zonal(ozone(), counties(), during="1987-07-01/1987-07-31").columns
    assert found["17031"][0] == 92.625
    for row, key in enumerate(expected["GEOID"]):
        assert found[key] == pytest.approx([expected[n][row] for n in ("max", "min", "mean")])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "head, condition",
    [
        ("MAX(w), MIN(2w + 1)", "t >= 0.5, t < 1.5"),
        ("MIN(t), MAX(t)", "w >= 5"),
        ("MAX(w)", "t >= 2"),
        ("MAX(w)", "t > 2"),
        ("MAX(x), MIN(w)", "w + t > id + 2"),
    ],
)
def test_the_kernels_find_the_optima_of_exact_elimination(monkeypatch, seed, head, condition):
    text = f"Q(id, {head}) :- z(id, x, y), s(x, y, t, w), {condition}."
    exact = rows(text, z=ZONES, s=made_up(seed))
    monkeypatch.setattr(zone_totals, "EXACT_TUPLES", 0)
    np.testing.assert_allclose(rows(text, z=ZONES, s=made_up(seed)), exact, atol=1e-9)


def test_a_peak_that_only_reaches_a_level_counts_in_the_middle_of_a_zone(monkeypatch):
    monkeypatch.setattr(zone_totals, "EXACT_TUPLES", 0)
    x, y = np.tile([[0, 8, 0, 8, 4], [0, 0, 8, 8, 4]], 2)
    peak = stdb.interpolate(stdb.PointRelation(x=x, y=y, t=[0] * 5 + [1] * 5, v=[0] * 9 + [5]))
    text = "Q(MIN(t)) :- z(_, x, y), s(x, y, t, w), w >= 5."
    assert only(text, z=regions([shapely.box(2, 2, 6, 6)]), s=peak) == 1


def test_means_over_intervals_from_a_table():
    x, y, t = np.reshape(np.meshgrid([0, 8], [0, 8], [0, 2]), (3, -1))
    ramp = stdb.interpolate(stdb.PointRelation(x=x, y=y, t=t, v=x + 10 * t))
    text = "Q(d, avg(w)) :- days(d), z(1, x, y), s(x, y, t, w), t >= d, t < d + 1."
    found = rows(text, days=table(d=[0, 1, 2, 3, None]), z=ZONES, s=ramp)
    assert found == [(0, 6.5), (1, 16.5), (2, 21.5)]
    assert only("Q(avg(w)) :- s(x, y, t, w), t < 1.", s=ramp) == 9
    assert only("Q(avg(w)) :- s(x, y, t, w), w >= 28.", s=ramp) == 28
    assert only("SELECT avg(v) FROM s WHERE t < 0.5 OR t > 1", s=ramp) == pytest.approx(89 / 6)
    with pytest.raises(stdb.StdbError, match="intervals that do not overlap"):
        only("U(w) :- s(x, y, t, w), t < 1. U(w) :- s(x, y, t, w). Q(avg(w)) :- U(w).", s=ramp)
    text = "Q(k, avg(k * w)) :- K(k), s(x, y, t, w), t < 1."
    assert {*rows(text, K=table(k=[2, None]), s=ramp)} == {(2, 18), (None, None)}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("condition", ["w > 3", "w >= 5", "w < 2, t <= 1.5"])
def test_a_projection_has_the_area_of_its_exact_tuples(seed, condition):
    ever = f"E(x, y) :- s(x, y, t, w), {condition}."
    answer = stdb.query(ever, s=made_up(seed))
    area = measure(answer.tuples, ["x", "y"]) if isinstance(answer, stdb.ConstraintRelation) else 0
    assert only(f"{ever} Q(area<x, y>) :- E(x, y).", s=made_up(seed)) == pytest.approx(area)
    never = f"{ever} Q(area<x, y>) :- z(_, x, y), not E(x, y)."
    square = regions([shapely.box(0, 0, 8, 8)])
    assert only(never, s=made_up(seed), z=square) == pytest.approx(64 - area)


def test_the_area_that_was_never_above_a_level_is_that_of_probes():
    text = """Bad(x, y) :- s(x, y, t, w), w > 120.
              Q(id, area<x, y>) :- c(id, x, y), not Bad(x, y)."""
    with stdb.limits(tuples=1_000):
        never = dict(rows(text, c=counties(), s=ozone()))["17097"]
    whole = only("Q(area<x, y>) :- c(17097, x, y).", c=counties())
    (lake,) = counties().shapes[counties().columns["GEOID"] == "17097"]
    sides = np.linspace(lake.bounds[:2], lake.bounds[2:], 60).T
    places = np.reshape(np.meshgrid(*sides), (2, -1)).T
    places = places[shapely.contains_xy(lake, places)]
    days = ozone().samples.points[ozone().samples.values > 120, -1]
    times = np.unique(np.unique(days)[:, None] + np.arange(-16, 17) / 16)
    highest = np.nanmax(ozone().series(places)(times).values, axis=0)
    assert 0.1 < never / whole < 0.9
    assert never / whole == pytest.approx(np.mean(highest <= 120), abs=0.015)


@pytest.mark.parametrize("level", [120, 90])
def test_the_places_ever_above_a_level_make_a_valid_shapefile(cli, tmp_path, level):
    text = f"Ever(x, y) :- ozone(x, y, t, w), w > {level}."
    target = tmp_path / "ever.shp"
    cli("query", SAMPLES / "ozone.csv", "--interpolate", "ozone", "-e", text, "-o", target)
    (shape,) = shapely.from_wkb(gdal_read(target)[2])
    assert shape.is_valid
    daily = shapely.union_all(stdb.contour(ozone(), above=level).shapes)
    assert daily.difference(shape).area < 1e-9 and shape.area < 1.2 * daily.area


@pytest.mark.parametrize("ending", ["AND month(t) = 7", "GROUP BY month(t)"])
def test_a_month_of_a_range_of_time_says_what_to_write(ending):
    text = f"SELECT max(ozone) FROM c, s WHERE c.x = s.x AND c.y = s.y {ending}"
    with pytest.raises(stdb.StdbError, match=r"month needs single times.*write t >="):
        stdb.query(text, c=counties(), s=ozone())
