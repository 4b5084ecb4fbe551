"""Estimates that no sample supports: across outages, far away, or with swapped coordinates."""

import numpy as np
import pyproj
import pytest

import stdb
from tests.support import CASES

MONTHS = "--at", "10.5,50.5", "--time", "2021-03-01/2021-05-31", "--step", 1, "--period", "P1M"
LATITUDES = CASES / "latitudes.csv", "--method", "idw"


def test_an_outage_is_noted_and_can_be_left_empty(cli):
    bridged = cli("estimate", CASES / "outage.csv", *MONTHS)
    assert float(bridged.rows[1]["estimate"]) == pytest.approx(12.4, abs=0.05)
    assert "no sample between 2021-03-03 and" in bridged.stderr
    assert "--max-gap" in bridged.stderr
    for limit in (3, "P3D"):
        limited = cli("estimate", CASES / "outage.csv", *MONTHS, "--max-gap", limit)
        assert [row["estimate"] for row in limited.rows][:2] == ["8.0", ""]
        assert "bridge" not in limited.stderr
    assert "gap" not in cli("estimate", CASES / "outage.csv", "--at", "10.5,50.5,2021-03-02").stderr


@pytest.fixture
def hourly():
    """Four stations at the times 0 to 3 and 40 to 43, which read the time."""
    t = np.repeat([0, 1, 2, 3, 40, 41, 42, 43], 4)
    return stdb.PointRelation(x=[0, 9, 0, 9] * 8, y=[0, 0, 9, 9] * 8, t=t, v=t)


def test_every_way_in_notes_an_outage(hourly, caplog):
    zones = stdb.to_regions(hourly, triangles=True)
    for ask in (
        lambda: stdb.interpolate(hourly).at(x=1, y=1, t=20),
        lambda: stdb.estimate(hourly, stdb.PointRelation(x=[1], y=[1], t=[20])),
        lambda: stdb.grid(hourly, res=3, time=20),
        lambda: stdb.contour(hourly, above=1, time=20),
        lambda: stdb.zonal(hourly, zones, during="2/41"),
        lambda: stdb.zonal(stdb.to_constraints(hourly), zones, time=20),
        lambda: stdb.plot(hourly, time=20),
    ):
        caplog.clear()
        ask()
        assert "no sample between 3 and 40" in caplog.text


@pytest.mark.parametrize("approach", ["extension", "reduction"])
def test_means_stay_exact_beside_a_gap(hourly, approach):
    zones = stdb.to_regions(hourly, triangles=True)
    means = stdb.zonal(hourly, zones, during="1/41", approach=approach, max_gap=5)
    assert means.columns["mean"] == pytest.approx([(2 * 2 + 40.5) / 3] * 2)
    assert means.columns["covered"] == pytest.approx([3 / 40] * 2)
    assert "max_error" not in means.origin["options"]


def test_a_surface_keeps_its_gap(hourly):
    surface = stdb.interpolate(stdb.to_constraints(hourly, max_gap=5))
    np.testing.assert_allclose(surface.at(x=2, y=3, t=[2.5, 3, 20, 40]), [2.5, 3, np.nan, 40])


def test_by_reduction_a_station_sits_out_its_own_gap():
    t = np.array([*range(21), 0, 1, 19, 20])
    stations = stdb.PointRelation(x=[0] * 21 + [9] * 4, y=0 * t, t=t, v=[0] * 21 + [50] * 4)
    idw = {"method": "idw", "approach": "reduction"}
    assert stdb.interpolate(stations, **idw).at(x=9, y=0, t=10) == 50
    limited = stdb.interpolate(stations, **idw, max_gap=3)
    assert limited.at(x=9, y=0, t=[0.5, 10, 19.5]).tolist() == [50, 0, 50]


def test_max_distance_is_measured_on_the_earth():
    random = np.random.default_rng(0)
    x, y, ask_x, ask_y = random.uniform([[170], [50]] * 2, [[190], [70]] * 2, (4, 40))
    source = stdb.PointRelation(x=x, y=y, v=x, crs="EPSG:4326")
    field = stdb.interpolate(source, method="idw", max_distance=120_000)
    sphere = pyproj.Geod(a=6_371_008.8, f=0)
    pairs = np.broadcast_arrays(x, y, ask_x[:, None], ask_y[:, None])
    near = sphere.inv(*map(np.array, pairs))[2].min(axis=1) <= 120_000
    assert 5 < near.sum() < 35
    assert np.isfinite(field.at(x=ask_x, y=ask_y)).tolist() == near.tolist()
    apart = np.sort(
        sphere.inv(*map(np.array, np.broadcast_arrays(x, y, x[:, None], y[:, None])))[2]
    )
    scores = stdb.validate(source, scheme="loo", method="idw", max_distance=120_000).results[0]
    assert scores.answered == (apart[:, 1] <= 120_000).sum()


def test_swapped_coordinates_are_refused(cli, tmp_path):
    (tmp_path / "p.csv").write_text("x,y\n42,-100\n")
    for arguments in (
        ("estimate", *LATITUDES, "--at", "42,-100"),
        ("estimate", *LATITUDES, "--points", "p.csv"),
        ("grid", *LATITUDES, "a.tif", "--bounds", "30,-110,45,-90", "--res", 1),
    ):
        assert "swapped" in cli(*arguments, code=1).stderr
    world = stdb.grid(stdb.read(LATITUDES[0]), bounds=(-180.5, -90.5, 180.5, 90.5), res=1)
    assert world.shape == (181, 361)


def test_degrees_in_a_projection_are_noted(cli):
    told = cli("estimate", *LATITUDES, "--at", "-100,42", "--dst-crs", "EPSG:5070").stderr
    assert "km from the nearest sample" in told
    assert "looks like longitude and latitude" in told


@pytest.mark.parametrize(("place", "cause"), [("51,11", "swapped"), ("-11,51", "lost a sign")])
def test_a_far_place_is_noted_with_its_likely_cause(cli, place, cause):
    stations = "estimate", CASES / "stations_moved.csv", "--method", "idw", "--time", "2021-03-02"
    told = cli(*stations, "--at", place, "--at", "11,51").stderr
    assert "1 place lies far from every sample" in told
    assert cause in told
    assert "far" not in cli(*stations, "--at", "12.2,51").stderr
