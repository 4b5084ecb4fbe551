"""Rasters are read as rasterio, netCDF4 and SciPy say that they should be."""

import pickle

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
from scipy.interpolate import RegularGridInterpolator

import stdb
from stdb.relations.field import Domain
from stdb.relations.frame import Frame
from stdb.relations.raster_field import RasterField
from stdb_formats.errors import StdbError
from stdb_formats.raster_files import open_raster
from tests.support import SAMPLES


def geotiff(path, cells, transform=(0, 1, 0, 2, 0, -1), **profile):
    cells = np.asarray(cells)
    bands = cells.reshape(-1, *cells.shape[-2:])
    count, height, width = bands.shape
    affine = rasterio.Affine.from_gdal(*transform)
    with rasterio.open(
        path, "w", "GTiff", width, height, count, dtype=cells.dtype, transform=affine, **profile
    ) as file:
        file.write(bands)
    return path


def netcdf(path, cells, axes, attributes=None, kind="f8", form="NETCDF4", **own):
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
            file[name].setncatts((attributes or {}).get(name, {}))
        variable = file.createVariable("v", kind, tuple(axes), fill_value=-999)
        variable.setncatts(own)
        variable[:] = cells
    return path


def at(location, *points):
    return RasterField(open_raster(location)).evaluate(np.array(points, dtype=float))


def test_windows_join_into_the_bilinear_surface(tmp_path):
    rng = np.random.default_rng(0)
    cells = rng.normal(size=(600, 1030))
    field = RasterField(open_raster(geotiff(tmp_path / "a.tif", cells, (100, 2, 0, 900, 0, -1))))
    x, y = 101 + 2 * np.arange(1030), 899.5 - np.arange(600)
    points = rng.uniform([101, 300.5], [x[-1], 899.5], (20_000, 2))
    expected = RegularGridInterpolator((y, x), cells)(points[:, ::-1])
    np.testing.assert_allclose(field.evaluate(points), expected, atol=1e-5)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(field)).at(x=100, y=900), cells[0, 0])
    assert np.isnan(field.at(x=[99.9, np.nan, np.inf], y=500)).all()


def test_scale_offset_and_no_data(tmp_path):
    path = geotiff(tmp_path / "a.tif", np.int16([[10, -1], [30, 40]]), nodata=-1)
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = [0.5], [100]
    found = at(path, (0.5, 1.5), (0.9, 1.5), (1.1, 1.5), (1, 0.5))
    np.testing.assert_allclose(found, [105, 105, np.nan, 117.5])


def test_the_sample_terrain_in_another_crs():
    field = RasterField(open_raster(SAMPLES / "colorado_elevation.tif"))
    with rasterio.open(SAMPLES / "colorado_elevation.tif") as file:
        expected, centre = file.read(1)[40, 70], file.xy(40, 70)
    utm = pyproj.Transformer.from_crs(4326, 32613, always_xy=True).transform(*centre)
    domain = Domain("v", Frame("EPSG:32613"), ("x", "y"), np.zeros(2), np.ones(2))
    assert field.under(np.array([utm]), domain) == pytest.approx([expected])
    assert field.at(x=centre[0] + 360, y=centre[1]) == pytest.approx(expected)


@pytest.mark.parametrize("suffix", [".tif", ".nc"])
@pytest.mark.parametrize("times", [[0, 4], ["2020-01-01", "2020-01-05"]])
def test_a_grid_that_stdb_wrote_reads_back(tmp_path, suffix, times):
    x, y, t = np.tile([0, 4, 0, 4], 2), np.tile([0, 0, 4, 4], 2), np.repeat(times, 4)
    points = stdb.PointRelation(x=x, y=y, t=t, v=np.arange(8.0) ** 2, crs="EPSG:32633")
    grid = stdb.grid(points, res=1, method="natural", approach="reduction")
    stdb.write(grid, tmp_path / f"a{suffix}")
    field = RasterField(open_raster(tmp_path / f"a{suffix}"))
    assert field.domain.frame == points.frame
    middle = field.evaluate(np.array([[grid.x[1], grid.y[0], field.times[0] + 1]]))
    assert middle == pytest.approx([0.75, 0.25] @ grid.values[:, 0, 1])
    errors = open_raster(f"{tmp_path}/a{suffix}:v_error").read(1)
    np.testing.assert_equal(errors[::-1], grid.errors[1])


def test_packed_netcdf_round_the_globe_with_x_first(tmp_path):
    cells = np.ma.masked_equal([[1, 2], [3, 4], [5, 0], [7, 8]], 0)[:, :, None]
    axes = {"lon": [0, 90, 180, 270], "lat": [45, -45], "height": [2]}
    path = netcdf(tmp_path / "a.nc", cells, axes, kind="i2", scale_factor=0.5, add_offset=3.0)
    found = at(path, (90, 45), (-45, -45), (-180, -45), (-90, 0))
    np.testing.assert_allclose(found, [3, 5, np.nan, 7.5])


def test_daily_layers_stamped_at_noon_belong_to_their_day(tmp_path):
    axes = {"time": [12, 36], "y": [0, 1], "x": [0, 1]}
    units = {"time": {"units": "hours since 1970-01-02", "calendar": "noleap"}}
    path = netcdf(tmp_path / "a.nc", np.repeat([5, 9], 4).reshape(2, 2, 2), axes, units)
    np.testing.assert_equal(at(path, (0, 0, 1), (0, 0, 2), (0, 0, 3)), [5, 9, np.nan])


def test_what_cannot_be_read_says_why(tmp_path):
    cells, plane = np.ones((2, 2, 2)), {"y": [0, 1], "x": [0, 1]}
    (tmp_path / "text.tif").write_text("<VRTDataset/>")
    wide = {"y": np.arange(50), "x": np.arange(50)}
    short = netcdf(tmp_path / "short.nc", np.ones((50, 50)), wide, form="NETCDF3_CLASSIC")
    short.write_bytes(short.read_bytes()[:5000])
    cut = geotiff(tmp_path / "cut.tif", np.ones((99, 99)))
    cut.write_bytes(cut.read_bytes()[:5000])
    for location, cause in {
        tmp_path / "text.tif": "neither GeoTIFF nor NetCDF",
        tmp_path / "none.tif": "cannot read",
        short: "cut short",
        cut: "cannot read",
        geotiff(tmp_path / "bands.tif", cells): "choose one, as in",
        f"{tmp_path}/bands.tif:3": "has no '3'",
        geotiff(tmp_path / "turned.tif", cells[0], (0, 1, 0.1, 2, 0.1, -1)): "rotated",
        netcdf(tmp_path / "deep.nc", cells, {"run": [0, 1]} | plane): "2 steps of run",
        netcdf(tmp_path / "same.nc", cells, {"time": [3, 3]} | plane): "several layers",
    }.items():
        with pytest.raises(StdbError, match=cause):
            at(location, (0.5, 0.5))
    assert at(f"{tmp_path}/bands.tif:2", (0.5, 0.5)) == [1]


@pytest.mark.parametrize("form", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
def test_a_damaged_count_is_refused_before_the_library_allocates_it(tmp_path, form):
    axes = {"y": [0, 1], "x": [0, 1]}
    path = netcdf(tmp_path / "a.nc", np.ones((2, 2)), axes, form=f"NETCDF3_{form}", units="m")
    assert at(path, (0, 0)) == [1]
    damaged = bytearray(path.read_bytes())
    damaged[21 if form == "64BIT_DATA" else 13] = 1  # in the number of dimensions
    path.write_bytes(damaged)
    with pytest.raises(StdbError, match="header is damaged"):
        open_raster(path)
