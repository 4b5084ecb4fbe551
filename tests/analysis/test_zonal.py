import numpy as np
import pyproj
import pytest
import shapely

import stdb
from stdb.relations.frame import Frame
from stdb.relations.regions import TimeTable
from stdb.relations.reproject import in_crs
from stdb.relations.roles import Roles
from stdb_formats.errors import StdbError, UsageError
from tests.analysis.made_up import EAST, NORTH, SQUARE, UTM, constraints, ramp, regions, stations
from tests.analysis.test_contour import FORMS, area_below
from tests.support import SAMPLES


def placed(shape):
    return shapely.transform(shape, lambda xy: xy + np.array([EAST, NORTH]))


HOLED = placed(shapely.Point(400, 500).buffer(300) - shapely.box(300, 350, 450, 500))
PARTS = placed(shapely.box(0, 0, 100, 70) | shapely.Polygon([(600, 0), (990, 50), (700, 800)]))
ASTRIDE = placed(shapely.box(900, 100, 1300, 300))
INSIDE = [SQUARE, HOLED, PARTS, ASTRIDE]
ZONES = regions(INSIDE, UTM, name=["square", "holed", "parts", "astride"])


def expected(t):
    parts = shapely.intersection(INSIDE, SQUARE)
    corners = [ramp(*shapely.get_coordinates(part).T, t) for part in parts]
    mean = ramp(*shapely.get_coordinates(shapely.centroid(parts)).T, t)
    return {
        "mean": mean,
        "min": list(map(min, corners)),
        "max": list(map(max, corners)),
        "integral": mean * shapely.area(parts),
        "area": shapely.area(INSIDE),
        "covered": [1, 1, 1, 0.25],
    }


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("t", [0, 0.37, 2, 3])
def test_a_linear_field_matches_the_closed_form(form, t):
    columns = stdb.zonal(FORMS[form](stations()), ZONES, time=t, above=40).columns
    assert list(columns) == ["name", "time", *expected(t), "area_above"]
    for name, values in expected(t).items():
        assert columns[name] == pytest.approx(values, rel=1e-9), name
    assert columns["area_above"][0] == pytest.approx(1e6 - area_below(40, t), rel=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_an_interval_matches_the_closed_form(form):
    columns = stdb.zonal(FORMS[form](stations()), ZONES, during="0.5/5.5", above=40).columns
    middle = expected(1.75)
    assert columns["time"].tolist() == ["0.5/5.5"] * 4
    assert columns["mean"] == pytest.approx(middle["mean"], rel=1e-9)
    assert columns["integral"] == pytest.approx(2.5 * middle["integral"], rel=1e-9)
    assert columns["covered"] == pytest.approx([0.5, 0.5, 0.5, 0.125], rel=1e-9)
    assert columns["min"] == pytest.approx(expected(0.5)["min"], rel=1e-9)
    assert columns["max"] == pytest.approx(expected(3)["max"], rel=1e-9)
    above = np.mean([1e6 - area_below(40, t) for t in 0.5 + (np.arange(5000) + 0.5) / 2000]) / 2
    assert columns["area_above"][0] == pytest.approx(
        above, rel=5e-3 if form == "reduction" else 1e-7
    )


def test_zones_with_nothing_in_them():
    bowtie = placed(shapely.Polygon([(0, 0), (100, 100), (100, 0), (0, 100)]))
    odd = [None, placed(shapely.box(1000, 0, 2000, 1000)), shapely.Point(EAST, NORTH), bowtie]
    columns = stdb.zonal(stations(None), regions(odd, UTM, Area=[1, 2, 3, 4])).columns
    assert list(columns)[:2] == ["Area_1", "time"]
    np.testing.assert_allclose(columns["mean"], [np.nan, np.nan, 10, 12.5])
    np.testing.assert_allclose(columns["area"], [np.nan, 1e6, 0, 5000])
    np.testing.assert_allclose(columns["covered"], [np.nan, 0, 1, 1])


def test_empty_results_are_explained(caplog):
    stdb.zonal(stations(), ZONES, time=[1, 8])
    assert "at 8; its times run from 0 to 3" in caplog.text
    stdb.zonal(stations(), regions([shapely.box(0, 0, 1, 1)], UTM), time=1)
    assert "the zones span 0,0,1,1" in caplog.text


def test_zones_are_reprojected():
    columns = stdb.zonal(stations(), in_crs(ZONES, "EPSG:4326"), time=1).columns
    assert columns["mean"] == pytest.approx(expected(1)["mean"], rel=1e-8)


def test_longitude_and_latitude_weigh_by_area_on_the_ellipsoid():
    x, y = np.array([(170.0, 0), (-170, 0), (170, 80), (-170, 80), (175, 33)]).T
    points = stdb.PointRelation(x=x, y=y, value=y, crs="EPSG:4326")
    zone = shapely.box(172, 10, 180, 70) | shapely.box(-180, 10, -178, 70)
    columns = stdb.zonal(points, regions([zone], "EPSG:4326")).columns
    edges = np.linspace(10, 70, 6001)
    equal_area = pyproj.Transformer.from_crs(4326, "+proj=cea +ellps=WGS84", always_xy=True)
    width, north = equal_area.transform(np.full_like(edges, 10), edges)
    assert columns["area"] == pytest.approx([width[0] * np.ptp(north)], rel=1e-10)
    mean = np.average((edges[1:] + edges[:-1]) / 2, weights=np.diff(north))
    assert columns["mean"] == pytest.approx([mean], rel=1e-7)
    assert columns["covered"].tolist() == [1]


def test_regions_over_time_are_exact():
    rows = {"t": np.array([0, 4, 0, 2]), "value": np.array([0.0, 8, 10, 10])}
    source = regions([shapely.box(0, 0, 1, 1), shapely.box(1, 0, 4, 1)]).replace(
        table=TimeTable(np.array([0, 0, 1, 1]), rows),
        roles=Roles(t="t"),
        frame=Frame(time="numeric"),
    )
    zones = regions([shapely.box(0, 0, 2, 1), shapely.box(0, 0, 1, 1)])
    columns = stdb.zonal(source, zones, time=[1, 3]).columns
    assert columns["mean"] == pytest.approx([6, 6, 2, 6])
    assert columns["max"].tolist() == [10, 6, 2, 6]
    assert columns["covered"] == pytest.approx([1, 0.5, 1, 1])
    columns = stdb.zonal(source, zones, during="0/4", above=7).columns
    assert columns["integral"] == pytest.approx([16 + 20, 16])
    assert columns["area_above"] == pytest.approx([(0.5 + 2) / 4, 0.5 / 4])


def test_voronoi_cells_agree_with_an_overlay():
    cells = stdb.to_voronoi(stations(None), order=2)
    areas = shapely.area(shapely.intersection(cells.shapes, HOLED))
    mean = np.average(cells.columns["value"], weights=areas)
    assert stdb.zonal(cells, ZONES).columns["mean"][1] == pytest.approx(mean, rel=1e-9)


@pytest.mark.parametrize("kind", ["voronoi", "reduction"])
def test_sites_that_come_and_go(kind):
    points = stations(value=lambda x, y, t: np.sin(x * y + t), count=8)
    kept = np.ones(len(points), bool)
    kept[[4, 16, 29, 41]] = False  # one site comes at time 2, and another goes
    points = points.replace(columns={name: c[kept] for name, c in points.columns.items()})
    source = stdb.to_voronoi(points) if kind == "voronoi" else FORMS[kind](points)
    zone = ZONES.select([0])
    sampled = stdb.zonal(source, zone).columns
    assert sampled["integral"] == pytest.approx(sampled["mean"] * 1e6)
    middles = stdb.zonal(source, zone, time=[0.5, 1.5, 2.5]).columns["mean"]
    assert stdb.zonal(source, zone, during="0/3").columns["mean"] == pytest.approx(
        [np.nanmean(middles)]
    )


def test_unbounded_and_overlapping_tuples():
    text = "R(x,y,t,w) :- x <= t, w = 1. R(x,y,t,w) :- w = 3."
    zones = regions([shapely.box(0, 0, 4, 1)])
    assert stdb.zonal(constraints(text), zones, time=1).columns["mean"] == pytest.approx([2.5])
    assert stdb.zonal(constraints(text), zones, during=(0, 4)).columns["mean"] == pytest.approx([2])


def test_a_curved_field_is_within_its_tolerance(caplog):
    source = constraints("R(x,y,t,w) :- x >= 0, t >= 0, t <= 3, w = x*y*t*t.")
    zones = regions([shapely.box(-2, 0, 2, 1)])
    columns = stdb.zonal(source, zones, during="0/3", max_error=0.05).columns
    assert columns["mean"] == pytest.approx([1.5], abs=0.05)
    assert columns["covered"] == pytest.approx([0.5])
    assert "within 0.05" in caplog.text and "the interval is taken in" in caplog.text


@pytest.mark.parametrize("method", ["idw", "kriging", "natural", "nearest"])
def test_every_method_agrees_with_sampling(method):
    points = stations(value=lambda x, y, t: np.sin(x / 200) * np.cos(y / 300) + t, count=12)
    field = stdb.interpolate(points, method=method)
    columns = stdb.zonal(field, ZONES.select([1]), time=1.25).columns
    x, y = np.meshgrid(*(origin + np.arange(2.5, 1000, 5) for origin in (EAST, NORTH)))
    inside = shapely.contains_xy(HOLED, x, y)
    sampled = field.at(x=x[inside], y=y[inside], t=1.25)
    assert columns["mean"] == pytest.approx([sampled.mean()], abs=0.01)
    assert columns["covered"].tolist() == [1]


def test_july_in_illinois_agrees_with_dense_sampling(cli):
    counties = stdb.read(SAMPLES / "illinois_counties.shp").select(np.arange(0, 102, 17))
    stdb.write(counties, "some.shp")
    cli("convert", SAMPLES / "ozone.csv", "air.gpkg:surface", "--to", "constraints")
    rows = cli("zonal", "air.gpkg:surface", "some.shp", "--during", "1987-07-01/1987-08-01").rows
    field = stdb.interpolate(stdb.read("air.gpkg:surface"))
    start = np.datetime64("1987-07-01").astype(float)
    for row, shape in zip(rows, counties.shapes, strict=True):
        west, south, east, north = shape.bounds
        box = (west, south, start), (east, north, start + 31)
        points = np.random.default_rng(0).uniform(*box, (100_000, 3))
        points = points[shapely.contains_xy(shape, points[:, 0], points[:, 1])]
        values = field.evaluate(points)
        known = ~np.isnan(values)
        mean = np.average(values[known], weights=np.cos(np.radians(points[known, 1])))
        error = values[known].std() / np.sqrt(known.sum())
        assert float(row["mean"]) == pytest.approx(mean, abs=4 * error)
        assert float(row["covered"]) == pytest.approx(known.mean(), abs=0.005)
        assert float(row["min"]) <= values[known].min() < values[known].max() <= float(row["max"])


def test_a_shapefile_gets_the_shapes_of_the_zones(cli):
    stdb.write(stations(), "points.gpkg")
    stdb.write(ZONES, "zones.gpkg")
    cli("zonal", "points.gpkg", "zones.gpkg", "--time", "1/2", "-o", "means.shp")
    written = stdb.read("means.shp")
    assert shapely.area(written.shapes) == pytest.approx(written.columns["area"])
    assert written.columns["mean"][1::2] == pytest.approx(expected(2)["mean"])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"time": 1, "during": "0/1"}, UsageError, "not both"),
        ({"during": "1/1"}, UsageError, "time="),
        ({"during": "1"}, UsageError, "START/END"),
        ({"time": 1, "max_error": 0}, UsageError, "positive"),
        ({"time": 1, "z": 5}, StdbError, "z_col="),
        ({"time": "1987-07-04"}, StdbError, "numeric time"),
        ({"zones": stdb.Table(columns={})}, StdbError, "must be polygons"),
        ({"zones": regions([None], UTM)}, StdbError, "must have shapes"),
        ({"weight_col": "people"}, UsageError, "needs weights="),
        ({"zones": "counties.shp"}, UsageError, "stdb.read"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        stdb.zonal(stations(), **{"zones": ZONES} | options)


def plane(x, y, crs):
    return stdb.PointRelation(x=np.tile(x, 2), y=np.repeat(y, 2), value=[1.0] * 4, crs=crs)


def zones_of(shapes, crs):
    return stdb.RegionRelation(shapes=np.array(shapes), columns={}, frame=Frame(crs))


@pytest.mark.parametrize("crs", ["EPSG:5070", "EPSG:32616"])
def test_zones_beyond_a_projection_s_reach_cover_nothing(crs, caplog):
    points = in_crs(plane([-90, -86], [40, 43], "EPSG:4326"), crs)
    coast = [(lon, -70) for lon in range(-180, 181, 5)]
    antarctica = shapely.Polygon([*coast, (180, -90), (-180, -90)])
    zones = zones_of(
        [shapely.box(-89, 41, -88, 42), shapely.box(2, 0, 4, 7), antarctica], "EPSG:4326"
    )
    mean = stdb.zonal(points, zones).columns["mean"]
    assert mean == pytest.approx([1, np.nan, np.nan], nan_ok=True)
    assert "cannot show" in caplog.text


def test_a_projected_zone_may_cross_the_180th_meridian():
    island = zones_of([shapely.box(179, -17, 181, -16)], "EPSG:4326")
    points = plane([178, -178], [-18, -15], "EPSG:4326")
    columns = stdb.zonal(points, in_crs(island, "EPSG:3832")).columns
    assert columns["covered"] == pytest.approx([1])
    assert columns["area"] == pytest.approx(stdb.zonal(points, island).columns["area"])


def test_zones_over_a_source_with_no_crs_are_noted(caplog):
    stdb.zonal(plane([0, 1], [0, 1], None), zones_of([shapely.box(0, 0, 1, 1)], "EPSG:4326"))
    assert "the source has no CRS; src_crs=" in caplog.text
