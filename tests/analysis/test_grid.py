import json

import numpy as np
import pyproj
import pytest
import rasterio
import xarray

import stdb
from stdb.analysis import grid, sweep
from tests.storage.stores import gdal, points

DAYS = ["2020-01-01", "2020-01-02", "2020-01-03"]
WINDOW = -90.5, 40, -88, 41.5


def plane(crs=None):
    x, y, z, t = (axis.ravel() for axis in np.meshgrid(*[[0, 10]] * 4))
    return stdb.PointRelation(x=x, y=y, z=z, t=t, crs=crs, value=x + 2 * y + 3 * z + 4 * t)


def test_cells_are_north_up_with_centres_half_a_cell_inside():
    found = stdb.grid(plane(), res=2, bounds=(2, 0, 8, 4), z=[1, 5], time=[0, 7, 9])
    assert (found.x.tolist(), found.y.tolist()) == ([3, 5, 7], [3, 1])
    t, z, y, x = np.meshgrid([0, 7, 9], [1, 5], [3, 1], [3, 5, 7], indexing="ij")
    assert found.values == pytest.approx(x + 2 * y + 3 * z + 4 * t)
    assert found.errors is None


def test_bounds_may_cross_the_180th_meridian():
    fiji = stdb.PointRelation(x=[177, -177, 180], y=[-20, -20, -10], value=[-3, 3, 0], crs=4326)
    found = stdb.grid(fiji, res=1, bounds=(178, -19, -178, -18))
    assert found.values[0] == pytest.approx([-1.5, -0.5, 0.5, 1.5])


@pytest.mark.parametrize("time", [5, 50])
def test_a_grid_with_no_estimate_says_where_the_data_is(caplog, time):
    empty = np.isnan(stdb.grid(plane(), res=5, z=5, time=time).values).all()
    assert ("t 0 to 10" in caplog.text) == empty == (time == 50)


def test_default_bounds_are_multiples_of_the_cell_size():
    triangle = stdb.PointRelation(x=[0.31, 0.9, 0.5], y=[0.1, 0.1, 0.55], value=[1, 2, 3])
    assert stdb.grid(triangle, res=0.1).bounds == pytest.approx((0.3, 0.1, 0.9, 0.6))


@pytest.mark.parametrize("discrete", [False, True])
def test_a_window_has_the_cells_of_the_full_grid(discrete):
    options = {"res": 0.125, "time": DAYS[1], "method": "natural", "discrete": discrete}
    full = stdb.grid(points(300), **options)
    window = stdb.grid(points(300), bounds=(-89.5, 40.5, -89, 41.25), **options)
    assert window.values == pytest.approx(full.values[:, 6:12, 4:8], nan_ok=True)
    assert window.errors == pytest.approx(full.errors[:, 6:12, 4:8], nan_ok=True)


@pytest.fixture
def kriged(monkeypatch):
    """A grid that is written in many tiles, and the values that it should have."""
    monkeypatch.setattr(grid, "_BAND_CELLS", 25)
    monkeypatch.setattr(sweep, "BLOCK", 45)
    field = stdb.interpolate(points(), method="kriging")
    made = stdb.grid(field, res=0.25, bounds=WINDOW)
    where = {"x": made.x, "y": made.y[:, None], "t": np.array(DAYS)[:, None, None]}
    return made, field.at(**where), field.error_at(**where)


def test_geotiff_has_a_band_per_time_and_then_the_errors(kriged, tmp_path):
    made, values, errors = kriged
    stdb.write(made, tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert (file.crs.to_epsg(), tuple(file.bounds), np.isnan(file.nodata)) == (
            4326,
            WINDOW,
            True,
        )
        assert file.read() == pytest.approx(np.vstack([values, errors]))
    bands = json.loads(gdal("gdalinfo", "-json", tmp_path / "a.tif").stdout)["bands"]
    names = [f"{name} {day}" for name in ("value", "value_error") for day in DAYS]
    assert [band["description"] for band in bands] == names


def test_netcdf_opens_in_xarray_and_gdal(kriged, tmp_path):
    made, values, errors = kriged
    stdb.write(made, tmp_path / "a.nc")
    with xarray.open_dataset(tmp_path / "a.nc") as file:
        assert file["value"].dims == ("time", "y", "x")
        assert file["time"].dt.strftime("%F").values.tolist() == DAYS
        assert file["value"].values == pytest.approx(values)
        assert file["value_error"].values == pytest.approx(errors)
        assert pyproj.CRS.from_cf(file["crs"].attrs).to_epsg() == 4326
    about = json.loads(gdal("gdalinfo", "-json", f"NETCDF:{tmp_path / 'a.nc'}:value").stdout)
    assert about["geoTransform"] == [-90.5, 0.25, 0, 41.5, 0, -0.25]
    assert pyproj.CRS(about["coordinateSystem"]["wkt"]).to_epsg() == 4326


@pytest.mark.parametrize("crs", [None, "EPSG:32616"])
@pytest.mark.parametrize("name", ["a.tif", "a.nc"])
def test_levels_numeric_times_and_no_data_reach_gdal(crs, name, tmp_path):
    made = stdb.grid(plane(crs), res=4, bounds=(0, 0, 16, 8), z=[1, 5], time=[0, 7])
    stdb.write(made, tmp_path / name)
    with rasterio.open(tmp_path / name) as file:
        assert (file.crs and file.crs.to_string(), tuple(file.bounds)) == (crs, (0, 0, 16, 8))
        assert file.read() == pytest.approx(made.values.reshape(4, 2, 4), nan_ok=True)
        assert file.read(masked=True).mask[:, :, -1].all()


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["a.png", "--res", "1"], 2, "GeoTIFF"),
        (["a.tif", "--res", "0"], 2, "--res must be one positive"),
        (["a.tif", "--res", "1e-7"], 1, "--limit cells"),
        (["a.tif", "--res", "1e-320"], 1, "--limit cells"),
        (["a.tif", "--res", "1", "--bounds", "3,0,1,1"], 2, "W below E"),
        (["a.tif", "--res", "1", "--z", "1"], 1, "--z-col"),
        (["a.tif", "--res", "1", "--discrete"], 2, "--method natural"),
    ],
)
def test_mistakes_are_named_and_write_nothing(cli, arguments, code, message, tmp_path):
    stdb.write(points(), "points.csv")
    assert message in cli("grid", "points.csv", *arguments, code=code).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["points.csv"]


def test_one_site_past_the_180th_meridian_leaves_the_rest_where_they_are():
    x, y = [-120, -100, -80, -70, -90, 145], [35, 48, 25, 44, 38, 13]
    points = stdb.PointRelation(x=x, y=y, value=y, crs="EPSG:4326")
    assert stdb.grid(points, res=5).bounds[::2] == (-215, -70)
