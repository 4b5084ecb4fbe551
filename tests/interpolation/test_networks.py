"""Scales and meshes that survive real networks."""

import numpy as np
import pandas as pd
import pytest

import stdb
from tests.support import CASES

METHODS = ["shape", "idw", "nearest", "natural", "kriging", "spline", "auto"]
SPACING = 10_000.0


def network(seed, sites=36, days=8):
    """Daily stations about `SPACING` apart, a tenth of whose rows are missing."""
    random = np.random.default_rng(seed)
    x, y = random.uniform(0, SPACING * sites**0.5, (2, sites))
    site, t = np.indices((sites, days)).reshape(2, -1)
    weather = random.normal(0, 4, days)[t] + random.normal(0, 0.4, len(t))
    v = 20 + weather + 3 * np.sin(x[site] / 15_000 + t) + 2 * np.cos(y[site] / 20_000)
    rows = pd.DataFrame({"site": site, "x": x[site] + 5e5, "y": y[site] + 5e6, "t": t, "v": v})
    return rows[random.random(len(rows)) > 0.1]


def points(rows, named=False):
    return stdb.from_dataframe(rows if named else rows.drop(columns="site"), value="v")


def jittered(rows, by, seed=0):
    moves = np.random.default_rng(seed).uniform(-1, 1, (len(rows), 2)) * by / 2**0.5
    return rows.assign(x=rows.x + moves[:, 0], y=rows.y + moves[:, 1])


def time_scale(rows, named=False):
    return stdb.interpolate(points(rows, named)).settings["time_scale"]


@pytest.mark.parametrize("name", ["stations_moved.csv", "stations_paired.csv"])
@pytest.mark.parametrize("method", METHODS)
def test_a_dry_day_is_dry_although_stations_moved_or_are_paired(cli, name, method):
    (row,) = cli("estimate", CASES / name, "--at", "11,51,2021-03-08", "--method", method).rows
    assert float(row["estimate"]) == pytest.approx(0, abs=0.5 if method == "spline" else 0.05)


@pytest.mark.parametrize("change", ["moved", "jittered", "rounded"])
@pytest.mark.parametrize("named", [True, False])
def test_reduction_follows_a_station_through_its_places(change, named):
    rows = pd.read_csv(CASES / "stations_moved.csv")
    if change != "moved":
        rows["lon"] = rows.groupby("station").lon.transform("first")
        late = rows.date > "2021-03-05"
        noise = np.random.default_rng(1).normal(0, 1e-4, len(rows))
        other = rows.lon + noise if change == "jittered" else rows.lon.astype("f4").astype("f8")
        rows["lon"] = rows.lon.where(~late, other)
    source = stdb.from_dataframe(rows if named else rows.drop(columns="station"))
    for method in ("shape", "idw", "natural"):
        field = stdb.interpolate(source, method=method, approach="reduction")
        assert field.at(x=11, y=51, t=["2021-03-05T12:00", "2021-03-08"]) == pytest.approx(
            [12.5, 0]
        )


def test_a_stored_reduction_keeps_its_stations_together(cli):
    arguments = "--to", "constraints", "--approach", "reduction"
    cli("convert", CASES / "stations_moved.csv", "a.gpkg", *arguments)
    (row,) = cli("estimate", "a.gpkg", "--at", "11,51,2021-03-05T12:00").rows
    assert float(row["estimate"]) == pytest.approx(12.5)


def test_by_extension_a_station_that_moved_keeps_each_sample_in_its_place():
    rows = jittered(network(0), SPACING / 1000)
    estimates = stdb.interpolate(points(rows)).at(x=rows.x, y=rows.y, t=rows.t)
    assert estimates == pytest.approx(rows.v, abs=1e-6)


def test_stations_with_other_ids_are_not_joined_in_time():
    rows = network(0)
    late = rows.t >= 4
    rows = rows.assign(x=rows.x + 20 * late, site=rows.site + 100 * late)
    assert np.isnan(
        stdb.interpolate(points(rows, True), approach="reduction").at(x=53e4, y=503e4, t=3.5)
    )


@pytest.mark.parametrize(
    ("method", "seed"), [(m, seed) for m in METHODS for seed in range(1 if m == "auto" else 4)]
)
def test_jitter_hardly_changes_the_error_at_held_out_sites(method, seed):
    rows = network(seed)
    held = rows.site % 4 == 0

    def rmse(training):
        field = stdb.interpolate(points(training, named=seed % 2), method=method)
        test = rows[held]
        return np.nanmean((field.at(x=test.x, y=test.y, t=test.t) - test.v) ** 2) ** 0.5

    assert rmse(jittered(rows[~held], SPACING / 1000)) == pytest.approx(rmse(rows[~held]), rel=0.03)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("named", [True, False])
def test_the_time_scale_is_that_of_the_stations(seed, named):
    rows = network(seed, sites=[5, 12, 36, 200][seed % 4])
    twins = rows.assign(x=rows.x + 30, site=rows.site + 1000)
    untidy = [
        pd.concat([rows, twins]),
        pd.concat([rows, twins[twins.site % 3 == 0]]),
        jittered(rows, SPACING / 1000),
        jittered(pd.concat([rows, twins]), 3),
        rows.assign(y=rows.y + 70 * (rows.t // 3)),
    ]
    scales = [time_scale(each, named) for each in untidy]
    assert scales == pytest.approx([time_scale(rows, named)] * len(untidy), rel=0.1)


def test_plots_of_a_survey_are_not_taken_for_stations():
    random = np.random.default_rng(2)
    corners = np.repeat([[0, 0], [9e4, 0], [0, 8e4], [7e4, 9e4], [4e4, 3e4]], 30, axis=0)
    x, y = (corners + random.uniform(0, 100, corners.shape)).T
    survey = stdb.PointRelation(x=x, y=y, t=random.integers(0, 3, len(x)), v=x)
    assert stdb.interpolate(survey).settings["time_scale"] < 100


@pytest.mark.parametrize("method", ["idw", "nearest", "shape", "kriging"])
def test_a_station_on_its_own_clock_gives_its_own_value(cli, method):
    place = (
        "10.676,50.477,2021-03-01T05:40" if method == "shape" else "10.516,50.193,2021-03-01T05:30"
    )
    (row,) = cli("estimate", CASES / "clocks_staggered.csv", "--at", place, "--method", method).rows
    assert float(row["estimate"]) == pytest.approx(6.76 if method == "shape" else 5.16, abs=0.05)


def test_random_clocks_do_no_worse_than_a_shared_one():
    rows = network(3, days=12)
    offsets = np.random.default_rng(3).random(36)[rows.site]
    rows = rows.assign(t=rows.t + offsets, v=rows.x / 1e4 + rows.t + offsets)
    inner = rows[(rows.t > 3) & (rows.t < 8)]
    field = stdb.interpolate(points(rows), method="idw")
    assert field.settings["approach"] == "reduction"
    assert field.at(x=inner.x, y=inner.y, t=inner.t + 0.5) == pytest.approx(inner.v + 0.5)
    assert (
        stdb.interpolate(points(rows), method="idw", time_scale=1).settings["approach"]
        == "extension"
    )


@pytest.mark.parametrize("unit", [1, 0.001, 100])
def test_casts_are_joined_level_by_level_in_any_unit(unit):
    rows = pd.read_csv(CASES / "ocean_casts.csv")
    casts = stdb.from_dataframe(rows.assign(pres=rows.pres * unit), z_col="pres")
    values = stdb.grid(casts, z=2300 * unit, res=0.25).values
    assert np.isfinite(values).sum() > 500
    assert 1.93 <= np.nanmin(values) <= np.nanmax(values) <= 1.97 + 1e-9


@pytest.mark.parametrize("approach", ["extension", "reduction"])
def test_wells_with_their_own_depths_keep_their_inside(approach):
    random = np.random.default_rng(4)
    well, _, t = np.indices((25, 10, 2)).reshape(3, -1)
    x, y = random.uniform(0, 5000, (2, 25))[:, well]
    z = np.repeat(np.cumsum(random.uniform(1, 3, (25, 10)), axis=1), 2)
    wells = stdb.PointRelation(x=x, y=y, z=z, t=t, v=np.exp(-z / 8))
    field = stdb.interpolate(wells, approach=approach)
    at = dict(
        zip("xyz", random.uniform([1800, 1800, 5], [3200, 3200, 14], (300, 3)).T, strict=True)
    )
    errors = np.abs(field.at(**at, t=0.5) - np.exp(-at["z"] / 8))
    assert np.isfinite(errors).mean() > 0.97
    assert np.nanmax(errors) < 0.02
    again = stdb.interpolate(wells, **field.settings)
    np.testing.assert_array_equal(again.at(**at, t=0.5), field.at(**at, t=0.5))


def test_z_stays_a_length_for_idw_and_where_each_site_has_one():
    stations = stdb.PointRelation(x=[0, 3, 0, 9], y=[0, 0, 7, 9], z=[0, 4, 1, 9], v=[0, 1, 5, 9])
    assert "z_scale" not in stdb.interpolate(stations).settings
    idw = {"method": "idw", "neighbors": 2, "power": 1}
    assert stdb.interpolate(stations, **idw).at(x=3, y=0, z=0) == pytest.approx(3 / 7)
    assert stdb.interpolate(stations, **idw, z_scale=0.25).at(x=3, y=0, z=0) == pytest.approx(3 / 4)
    with pytest.raises(stdb.StdbError, match="needs a z"):
        stdb.interpolate(stdb.PointRelation(x=[0, 1], y=[0, 1], v=[0, 1]), **idw, z_scale=2)


def test_samples_round_the_earth_leave_no_gap(cli):
    rows = cli("zonal", CASES / "globe360.csv", CASES / "globe360_zones.geojson").rows
    assert [(float(r["covered"]), float(r["mean"])) for r in rows] == [pytest.approx((1, 20))] * 3


@pytest.mark.parametrize(
    "method", [{}, {"approach": "reduction"}, {"method": "natural"}], ids=lambda m: str(m)
)
def test_the_seam_changes_no_estimate(method):
    random = np.random.default_rng(5)
    x, y = np.tile(random.uniform([-180, -60], [180, 60], (150, 2)), (2, 1)).T
    t, v = np.repeat([0, 1], 150), random.normal(size=300)
    at = {"x": np.linspace(-200, 380, 500), "y": random.uniform(-30, 30, 500), "t": 1}
    fields = [
        stdb.interpolate(stdb.PointRelation(x=east, y=y, t=t, v=v, crs="EPSG:4326"), **method)
        for east in (x, x % 360)
    ]
    assert fields[0].at(**at) == pytest.approx(fields[1].at(**at))
    left_out = [np.sort(field.leave_one_out().values) for field in fields]
    assert len(left_out[0]) == 300


def test_a_global_surface_counts_each_place_once(cli):
    cli("convert", CASES / "globe360.csv", "a.gpkg:s", "--to", "constraints")
    (row,) = cli("query", "a.gpkg", "-e", "Q(area<x,y>) :- s(x, y, v).").rows
    band = stdb.contour(stdb.read(CASES / "globe360.csv"), above=-1)
    assert float(row["area"]) == pytest.approx(band.columns["area"][0])
    assert float(row["area"]) == pytest.approx(1.737e14, rel=1e-3)  # from 20°S to 20°N
