"""A raster is a source, by exactextract, Shapely, rasterio and worked values."""

import json

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from exactextract import exact_extract

import stdb
from stdb.analysis import raster_totals
from stdb.geometry.areas import WGS84_ELLIPSOID, shape_areas
from stdb.relations.frame import Frame
from stdb_formats.errors import StdbError
from stdb_formats.raster_files import RasterFile
from tests.relations.test_raster_field import geotiff, netcdf
from tests.support import SAMPLES

UTM = "EPSG:32633"


def regions(*shapes, crs=None):
    return stdb.RegionRelation(shapes=np.array(shapes), columns={}, frame=Frame(crs))


def blobs(rng, lower, upper, radius):
    """Concave shapes with holes, from far smaller than a cell to larger than a window."""
    for size in radius * np.geomspace(0.001, 1, 25):
        centre = rng.uniform(lower, upper)
        middles = shapely.points(centre + rng.normal(size=(4, 2)) * size)
        discs = shapely.buffer(middles, size, quad_segs=3)
        yield shapely.union_all(discs[:3]).difference(discs[3].buffer(-size / 2))


@pytest.fixture
def small_windows(monkeypatch):
    monkeypatch.setattr(raster_totals, "_ROWS", 16)
    monkeypatch.setattr(raster_totals, "_COLUMNS", 24)


def test_zonal_agrees_with_exactextract(tmp_path, small_windows):
    rng = np.random.default_rng(0)
    cells = np.where(rng.random((60, 70)) < 0.1, -1, rng.integers(0, 100, (60, 70))).astype("i2")
    path = geotiff(tmp_path / "a.tif", cells, (5e5, 30, 0, 4e6, 0, -20), crs=UTM, nodata=-1)
    shapes = [*blobs(rng, (5e5, 4e6 - 1200), (5e5 + 2100, 4e6), 600)]
    shapes += [shapely.box(500_030, 3_999_900, 500_120, 3_999_980), shapely.box(0, 0, 9, 9)]
    found = stdb.zonal(stdb.read(path), regions(*shapes, crs=UTM)).columns
    features = [{"type": "Feature", "geometry": each.__geo_interface__} for each in shapes]
    rows = exact_extract(str(path), features, ["mean", "min", "max", "count"])
    expected = {
        k: np.array([r["properties"][k] for r in rows], float) for k in rows[0]["properties"]
    }
    for name in "mean", "min", "max":
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=1e-6)
    np.testing.assert_allclose(found["covered"] * found["area"], expected["count"] * 600, 1e-6)


def test_cells_count_by_their_area_on_the_ellipsoid_across_the_seam(tmp_path, small_windows):
    cells = np.random.default_rng(1).random((18, 36))
    path = geotiff(tmp_path / "a.tif", cells, (0, 10, 0, 90, 0, -10), crs="EPSG:4326")
    zone = shapely.Polygon([(-43, 12), (31, -25), (8, 40), (52, 87)])
    found = stdb.zonal(stdb.read(path), regions(zone, crs="EPSG:4326"), above=0.5).columns
    west, north = np.meshgrid((np.arange(0, 360, 10) + 180) % 360 - 180, np.arange(90, -90, -10))
    parts = shapely.intersection(shapely.box(west, north - 10, west + 10, north), zone)
    areas = shape_areas(parts.ravel(), WGS84_ELLIPSOID)
    assert found["mean"] == pytest.approx(np.average(cells.ravel(), weights=areas), 1e-9)
    assert found["area_above"] == pytest.approx(areas[cells.ravel() > 0.5].sum(), 1e-9)
    assert found["covered"] == 1


def test_regions_weigh_the_cells_and_lines_cross_them(tmp_path):
    grid = stdb.read(geotiff(tmp_path / "a.tif", np.tile([0.0, 1, 2, 3], (2, 1))))
    people = regions(shapely.box(0, 0, 1, 2), shapely.box(1, 0, 4, 2))
    people = people.replace(columns={"n": np.array([30.0, 10])})
    found = stdb.zonal(grid, regions(shapely.box(0, 0, 4, 1)), weights=people, above=2).columns
    assert [*found["mean"], *found["weight_above"]] == pytest.approx([0.5, 5 / 3])
    road = regions(shapely.LineString([(0.5, 0.7), (2.5, 1.2)]))
    assert stdb.zonal(grid, road).columns["mean"] == pytest.approx(1)


def test_a_raster_of_weights_agrees_with_exactextract(cli, small_windows):
    rng, place = np.random.default_rng(3), (5e5, 30, 0, 4e6, 0, -20)
    geotiff("v.tif", rng.random((40, 50)), place, crs=UTM)
    geotiff("w.tif", rng.integers(0, 9, (40, 50)).astype("u1") + 1, place, crs=UTM)
    shapes = [*blobs(rng, (500_300, 3_999_400), (501_200, 3_999_800), 300)]
    stdb.write(regions(*shapes, crs=UTM), "zones.gpkg")
    found = cli("zonal", "v.tif", "zones.gpkg", "--weights", "w.tif").rows
    features = [{"type": "Feature", "geometry": each.__geo_interface__} for each in shapes]
    rows = exact_extract("v.tif", features, ["weighted_mean"], weights="w.tif")
    means = [row["properties"]["weighted_mean"] for row in rows]
    assert [float(row["mean"]) for row in found] == pytest.approx(means, abs=1e-6)
    sums = [row["properties"]["sum"] for row in exact_extract("w.tif", features, ["sum"])]
    assert [float(row["weight"]) for row in found] == pytest.approx(sums, rel=1e-6)


def test_weights_in_another_crs(tmp_path):
    def weights(cells):
        place = 14, 1, 0, 37, 0, -1
        return stdb.read(geotiff(tmp_path / "w.tif", cells, place, crs="EPSG:4326", nodata=-1))

    x, y = np.array([[0, 1, 0, 1], [0, 0, 1, 1]]) * 1e6 + [[0], [3.5e6]]
    eastings = stdb.PointRelation(x=x, y=y, v=x, crs=UTM)
    zone = regions(shapely.box(3e5, 3.8e6, 7e5, 4.2e6), crs=UTM)
    found = stdb.zonal(eastings, zone, weights=weights([[3.0, 1], [-1, 0]])).columns
    centres = pyproj.Transformer.from_crs(4326, UTM, always_xy=True).transform(
        [14.5, 15.5], [36.5] * 2
    )
    assert found["mean"] == pytest.approx(np.average(centres[0], weights=[3, 1]), 1e-9)
    assert found["weight"] == pytest.approx(4, 1e-9)
    for cells, cause in ([[3.0, -2]], "cannot be negative"), ([[0.0, -1]], "no weight"):
        with pytest.raises(StdbError, match=cause):
            stdb.zonal(eastings, zone, weights=weights(cells))


def test_only_the_cells_under_the_zones_are_read(tmp_path, monkeypatch):
    grid = stdb.read(geotiff(tmp_path / "a.tif", np.ones((1200, 900), "u1")))
    sizes, read = [], RasterFile.read
    monkeypatch.setattr(RasterFile, "read", lambda *a: sizes.append(read(*a).size) or read(*a))
    stdb.zonal(grid, regions(shapely.box(1, -3, 3, 0), shapely.box(800, -1100, 802.5, -1099)))
    assert sorted(sizes) == [3, 6]


def test_times_levels_and_an_interval(tmp_path):
    cells = np.add.outer([0.0, 8, 0], [100, 0])[..., None, None] + np.array([[0, 2], [0, 2]])
    axes = {"time": [0, 2, 4], "depth": [10, 0], "y": [0.5, 1.5], "x": [0.5, 1.5]}
    grid, zone = stdb.read(netcdf(tmp_path / "a.nc", cells, axes)), regions(shapely.box(0, 0, 2, 1))
    assert grid.shape == (3, 2, 2, 2)
    found = stdb.zonal(grid, zone, z=1, time=[0, 1.5, 9]).columns
    np.testing.assert_allclose(found["mean"], [11, 17, np.nan])
    found = stdb.zonal(grid, zone, z=0, during="0/4", above=6).columns
    assert [found[k][0] for k in ("mean", "min", "max", "area_above")] == [5, 0, 10, 0.75]
    assert stdb.zonal(grid, zone, z=0, during="3/7").columns["covered"] == 0.5
    assert stdb.zonal(grid, zone, z=0, period="all", stat="max").columns["max"] == 9
    found = stdb.interpolate(grid).at(x=1, y=1, z=[5, 11], t=1)
    np.testing.assert_allclose(found, [55, np.nan])
    with pytest.raises(StdbError, match="varies with z"):
        stdb.zonal(grid, zone)


@pytest.mark.parametrize("suffix", [".tif", ".nc"])
@pytest.mark.parametrize("time", [["2020-01-02T12:00"], ["2020-01-04T10:20", "2020-01-02"]])
def test_a_written_grid_is_the_same_source(tmp_path, suffix, time):
    x, y = np.tile([0, 4, 0, 4, 1], 2), np.tile([0, 0, 4, 4, 2], 2)
    t = np.repeat(["2020-01-01", "2020-01-05"], 5)
    points = stdb.PointRelation(x=x, y=y, t=t, v=np.arange(10.0) ** 2, crs=UTM)
    made = stdb.grid(points, res=1, time=time, method="natural", approach="reduction")
    stdb.write(made, tmp_path / f"a{suffix}")
    back = stdb.read(tmp_path / f"a{suffix}")
    assert isinstance(back, stdb.Grid)
    for name in "name", "crs", "x", "y", "time", "bounds", "res", "values", "errors":
        np.testing.assert_equal(getattr(back, name), getattr(made, name))
    for grid in made, back:
        found = stdb.estimate(grid, stdb.PointRelation(x=[1.5], y=[3.5]), time=time[0]).columns
        assert found["estimate"] == made.values[0, 0, 1]
        assert found["error"] == made.errors[0, 0, 1]
        found = stdb.zonal(grid, regions(shapely.box(0, 0, 4, 4)), time=time[0], value="v_error")
        assert found.columns["mean"] == pytest.approx(made.errors[0].mean())
        assert np.isnan(stdb.interpolate(grid).at(x=1, y=1, t="2020-02-01"))


@pytest.mark.parametrize("z", [[1], [0, 1]])
def test_levels_and_oblong_cells_survive_a_copy(tmp_path, z):
    cells = np.arange(12.0 * len(z)).reshape(2, len(z), 2, 3)
    axes = {"time": [1, 2], "z": z, "y": [7, 4], "x": [1, 3, 5]}
    stdb.write(stdb.read(netcdf(tmp_path / "a.nc", cells, axes)), tmp_path / "b.tif")
    back = stdb.read(tmp_path / "b.tif")
    assert (back.name, back.bounds, back.z.tolist()) == ("v", (0, 2.5, 6, 8.5), z)
    np.testing.assert_equal(back.values, cells)
    uneven = stdb.read(netcdf(tmp_path / "c.nc", cells, axes | {"x": [1, 2, 9]}))
    with pytest.raises(StdbError, match="several sizes"):
        stdb.write(uneven, tmp_path / "c.tif")


def test_contours_tile_the_cells_that_have_data(tmp_path):
    rng = np.random.default_rng(2)
    cells = np.where(rng.random((9, 11)) < 0.2, np.nan, rng.integers(0, 4, (9, 11)))
    bands = stdb.contour(stdb.read(geotiff(tmp_path / "a.tif", cells)), levels=[1, 2.5])
    assert bands.columns["area"].sum() == pytest.approx(np.isfinite(cells).sum())
    assert shapely.is_valid(bands.shapes).all()
    slope = stdb.read(geotiff(tmp_path / "b.tif", np.tile([0.0, 1, 2, 3], (2, 1))))
    assert stdb.contour(slope, above=1.25).shapes[0].equals(shapely.box(1.75, 0, 4, 2))
    part = stdb.contour(slope, above=1.25, bbox=(0, 0, 2, 1))
    assert part.columns["area"] == pytest.approx(0.25)


def test_the_commands(cli):
    dem = SAMPLES / "colorado_elevation.tif"
    with rasterio.open(dem) as file:
        value, (x, y), shape = file.read(1)[40, 70], file.xy(40, 70), file.shape
    (facts,) = json.loads(cli("info", dem, "--json").stdout)["relations"]
    assert (facts["kind"], facts["rows"], facts["columns"]) == ("grid", *shape)
    box = "--bbox", f"{x - 1},{y - 1},{x + 1},{y + 1}"
    (row,) = cli("estimate", dem, "--at", f"{x},{y}", *box).rows
    assert float(row["estimate"]) == value
    assert cli("estimate", dem, "--at", f"{x},{y}", "--nodata", value).rows[0]["estimate"] == ""
    cli("contour", dem, "high.geojson", "--above", 3000, *box)
    assert float(cli("zonal", dem, "high.geojson").rows[0]["mean"]) > 3000
    cli("plot", dem, "dem.png", *box)
    geotiff("two.tif", np.arange(8.0).reshape(2, 2, 2))
    assert cli("info", "two.tif").stdout.count("grid, 2 columns by 2 rows") == 2
    assert float(cli("estimate", "two.tif", "--value", 2, "--at", "1,1").rows[0]["estimate"]) == 5.5


@pytest.mark.parametrize(
    ("line", "code", "cause"),
    [
        ("convert a.tif b.csv", 1, "is a raster"),
        ("validate a.tif", 1, "is a raster"),
        ("zonal a.tif a.tif", 1, "is a raster"),
        ("info a.tif --where v>1", 2, "--where applies to rows"),
        ("info a.tif --dst-crs EPSG:4326", 2, "cannot move the cells"),
        ("info a.tif --bbox 7,7,8,8", 1, "meets --bbox"),
        ("info a.tif --value rain", 1, "has no 'rain'"),
        ("estimate a.tif --at 1,1 --method idw", 2, "--method applies to points"),
    ],
)
def test_what_cannot_apply_says_why(cli, line, code, cause):
    geotiff("a.tif", np.ones((2, 2)), crs=UTM)
    assert cause in cli(*line.split(), code=code).stderr
