"""Covariates and heights reach the samples and the places, from columns and from rasters."""

from pathlib import Path

import numpy as np
import pytest
import shapely

import stdb
from tests.relations.test_raster_field import geotiff, netcdf

CENTRES = np.arange(20) / 2 + 0.25
HEIGHTS = np.random.default_rng(0).uniform(0, 100, (20, 20))  # by y and x, both rising
KRIGING = "--method", "kriging", "--covariate"


def truth(x, y, height):
    return 30 + 0.1 * x - 0.05 * y - 0.2 * height


def write_points(path, cells, **more):
    x, y, height = CENTRES[cells % 20], CENTRES[cells // 20], HEIGHTS.ravel()[cells]
    columns = {"height": height, "v": truth(x, y, height)} | more
    kept = {name: column for name, column in columns.items() if column is not None}
    stdb.write(stdb.PointRelation(x=x, y=y, **kept), path)
    return truth(x, y, height)


@pytest.fixture
def expected(cli):
    """Write the terrain, stations with and without their heights, and places with their values."""
    geotiff(Path("dem.tif"), HEIGHTS[::-1], (0, 0.5, 0, 10, 0, -0.5))
    cells = np.random.default_rng(1).permutation(400)
    write_points("stations.csv", cells[:60])
    write_points("bare.csv", cells[:60], height=None)
    write_points("test.csv", cells[60:70], height=None)
    write_points("places.csv", cells[60:70], v=None, height=None)
    return write_points("measured.csv", cells[60:70], v=None)


def estimates(result):
    return [float(row["estimate"] or "nan") for row in result.rows]


@pytest.mark.parametrize(
    "line",
    [
        "stations.csv --points measured.csv --covariate height",
        "stations.csv --points places.csv --covariate height=dem.tif",
        "bare.csv --points measured.csv --covariate height=dem.tif --outside nearest --floor 0",
        "stations.csv --points places.csv --z-col height --drift z --z dem.tif",
    ],
)
def test_estimates_follow_the_terrain(cli, expected, line):
    found = estimates(cli("estimate", *line.split(), "--method", "kriging"))
    near = np.abs(found - expected) < 0.5
    assert near.mean() >= (0.7 if "--outside" in line else 1)


@pytest.mark.parametrize(
    "how",
    [{"covariate": "height=dem.tif"}, {"drift": "z", "z": Path("dem.tif")}],
    ids=["covariate", "z"],
)
def test_grids_zones_contours_and_plots_follow_it(expected, how, monkeypatch):
    stations = stdb.read("stations.csv", z_col="height" if "z" in how else None)
    how = how | {"method": "kriging"}
    grid = stdb.grid(stations, res=0.5, bounds=(0, 0, 10, 10), **how)
    true = truth(CENTRES, CENTRES[:, None], HEIGHTS)
    np.testing.assert_allclose(grid.values[::-1], true, atol=0.7)

    box = 2.25, 2.25, 2.75, 2.75  # between four centres, where the raster is bilinear
    zones = stdb.RegionRelation(shapes=np.array([shapely.box(*box)]), columns={})
    mean = stdb.zonal(stations, zones, **how).columns["mean"]
    assert mean == pytest.approx([true[4:6, 4:6].mean()], abs=0.3)
    warm = stdb.contour(stations, above=mean[0], bbox=box, **how)
    assert 0.05 < warm.columns["area"][0] < 0.2
    monkeypatch.setattr("stdb.plotting.plot._STILL_PIXELS", 5000)
    assert np.ptp(stdb.plot(stations, **how).axes[0].images[0].get_array().compressed()) > 15


def test_fields_and_queries_take_it(cli, expected):
    field = stdb.interpolate(
        stdb.read("stations.csv"), method="kriging", covariate="height=dem.tif"
    )
    assert field.at(x=5, y=5, height=[0, 50]) == pytest.approx([30.25, 20.25], abs=0.5)
    there = field.at(x=1.25, y=3.75)
    assert there == pytest.approx(truth(1.25, 3.75, HEIGHTS[7, 2]), abs=0.5)
    line = "--interpolate", "stations", "-e", "Q(v) :- stations(1.25, 3.75, v)."
    (row,) = cli("query", "stations.csv", *line, *KRIGING, "height=dem.tif").rows
    assert float(row["v"]) == pytest.approx(there)
    with pytest.raises(stdb.StdbError, match="has no covariate 'slope'"):
        field.at(x=1, y=1, slope=3)


@pytest.mark.parametrize(
    "how", ["", "--scheme loo", "--test test.csv", "--scheme loo --experiment rescaling"]
)
def test_validation_gives_it_to_the_methods_that_take_it(cli, expected, how):
    line = (
        "bare.csv" if "--" in how else "stations.csv",
        *how.split(),
        "--method",
        "idw",
        *KRIGING,
        "height=dem.tif",
    )
    rmse = {row["method"]: float(row["rmse"]) for row in cli("validate", *line).rows}
    assert rmse["kriging"] < 0.1 * rmse["idw"]


@pytest.mark.parametrize("around", [{}, {"outside": "null"}, {"max_distance": 9}, {"floor": 0}])
def test_places_keep_their_covariate_through_the_times(around):
    rng = np.random.default_rng(3)
    x, y, height = rng.uniform(0, 10, (3, 12)).repeat(3, axis=1)
    t = np.tile(np.arange(3), 12)
    stations = stdb.PointRelation(x=x, y=y, t=t, height=height, v=truth(x, y, height) + t)
    places = stdb.PointRelation(x=[5, 5], y=[5, 5], height=[1, 9])
    options = {"method": "kriging", "variogram": "exponential(1, 5)", "covariate": "height"}
    found = stdb.estimate(stations, places, time=[0, 2], **options, **around).columns
    expected = truth(5, 5, found["height"]) + found["time"]
    np.testing.assert_allclose(found["estimate"], expected, atol=0.2)


def test_a_covariate_that_varies_in_time(cli):
    rng = np.random.default_rng(2)
    cloud = rng.uniform(0, 10, (4, 20, 20))
    netcdf("cloud.nc", cloud, {"time": np.arange(4), "y": CENTRES, "x": CENTRES})
    cells = rng.permutation(400)[:40]
    t, cell = np.repeat(np.arange(4), 40), np.tile(cells, 4)
    v = 20 + t - 2 * cloud.reshape(4, -1)[t, cell] + rng.normal(0, 0.05, 160)
    stations = stdb.PointRelation(x=CENTRES[cell % 20], y=CENTRES[cell // 20], t=t, v=v)
    options = {"method": "kriging", "covariate": "cloud=cloud.nc"}
    grid = stdb.grid(stations, res=0.5, bounds=(0, 0, 10, 10), **options)
    true = 20 + np.arange(4)[:, None, None] - 2 * cloud
    np.testing.assert_allclose(grid.values[:, ::-1], true, atol=0.7)
    with pytest.raises(stdb.StdbError, match="varies in numeric time, but v has none"):
        stdb.interpolate(stdb.PointRelation(x=[1, 2], y=[1, 2], v=[1, 2]), **options)


@pytest.mark.parametrize("how", ["--covariate height=dem.tif", "--z-col height --z dem.tif"])
def test_there_is_no_estimate_beyond_the_raster(cli, expected, how):
    line = "stations.csv --at 5,5 --at 11,5 --method kriging", how
    result = cli("estimate", *" ".join(line).split())
    assert np.isnan(estimates(result)).tolist() == [False, True]
    assert "dem.tif does not cover every place" in result.stderr


def test_gaps_and_another_unit_are_pointed_out(cli, expected):
    Path("gappy.csv").write_text("x,y,height\n5,5,\n6,6,20\n")
    result = cli("estimate", "stations.csv", "--points", "gappy.csv", *KRIGING, "height")
    assert np.isfinite(estimates(result)).all() and "no 'height' in 1 row" in result.stderr
    geotiff(Path("feet.tif"), HEIGHTS[::-1] / 0.3048, (0, 0.5, 0, 10, 0, -0.5))
    for how in ((*KRIGING, "height=feet.tif"), ("--z-col", "height", "--z", "feet.tif")):
        assert "one unit" in cli("estimate", "stations.csv", "--at", "5,5", *how).stderr


@pytest.mark.parametrize(
    ("line", "cause", "code"),
    [
        ("estimate --points places.csv --covariate height", "needs its covariate 'height'", 1),
        ("grid o.tif --res 1 --covariate height", "--covariate 'height=FILE.tif'", 1),
        ("contour o.geojson --above 3 --covariate height", "needs its covariate", 1),
        ("estimate --at 1,1 --value v --covariate slope", "no column 'slope' for --covariate", 1),
        ("estimate --at 1,1 --value v --covariate dem.tif", "needs a name before a raster", 2),
        ("estimate --at 1,1 --value v --covariate v", "is the value", 2),
        ("estimate --at 1,1 --covariate height=far.tif", "far.tif covers no sample of v", 1),
        ("estimate --at 1,1 --z-col height --z far.tif", "far.tif covers no place", 1),
        ("estimate --at 1,1 --value v --z dem.tif", "has no z axis", 1),
        ("grid o.tif --res 1 --z-col height --z dem.tif --z 3", "levels or one raster", 2),
    ],
)
def test_what_is_missing_is_named(cli, expected, line, cause, code):
    geotiff(Path("far.tif"), HEIGHTS, (500, 1, 0, 500, 0, -1))
    command, *rest = line.split()
    assert cause in cli(command, "stations.csv", *rest, "--method", "kriging", code=code).stderr
    assert not Path("o.tif").exists()
