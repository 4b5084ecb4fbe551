import fiona
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import Delaunay

import stdb
from tests.converters.support import UTM, regions, rows, spelled_out, stations
from tests.support import EXAMPLES, SAMPLES


def nearest_rows(points, places, count, time=None):
    """Find by brute force the rows of the nearest sites that report at a time."""
    sites = np.column_stack([points.coordinates("x"), points.coordinates("y")])
    distances = np.linalg.norm(places[:, None] - sites, axis=2)
    if time is not None:
        distances[:, points.coordinates("t") != time] = np.inf
    return np.argsort(distances)[:, :count]


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_cells_tile_a_clip_and_name_their_sites(order):
    points = stations(order, sites=60, times=(), origin=UTM)
    ring = shapely.Point(UTM + 50).buffer(55) - shapely.box(*(UTM + 30), *(UTM + 45))
    halves = [ring & shapely.box(*(UTM - 9), UTM[0] + 50, UTM[1] + 200), ring]
    cells = stdb.to_voronoi(points, order=order, clip=regions(halves))
    areas = shapely.area(cells.shapes).sum(), shapely.union_all(cells.shapes).area
    assert_allclose(areas, ring.area, rtol=1e-9)

    places = np.random.default_rng(0).uniform(0, 100, (500, 2)) + UTM
    place, cell = shapely.STRtree(cells.shapes).query(shapely.points(places), "intersects")
    assert_array_equal(place, np.flatnonzero(shapely.intersects_xy(ring, places)))
    nearest = nearest_rows(points, places[place], order)
    named = np.column_stack([cells.columns[f"site_{i + 1}"][cell] for i in range(order)])
    assert_array_equal(np.sort(named), np.sort(points.columns["site"][nearest]))
    assert_allclose(cells.columns["level"][cell], points.columns["level"][nearest].mean(axis=1))


@pytest.mark.parametrize(
    ("file", "reading", "expected"),
    [
        ("uv_incoming.csv", {"x_col": "y", "y_col": "t"}, ["12", "14", "23", "24", "34"]),
        ("uv_filter.csv", {}, ["12", "14", "23", "34"]),
    ],
)
def test_order_two_cells_of_the_ultraviolet_sites(file, reading, expected):
    cells = stdb.to_voronoi(stdb.read(EXAMPLES / file, **reading), order=2)
    pairs = rows(cells.columns, "site_1", "site_2")
    assert sorted("".join(sorted(map(str, pair))) for pair in pairs) == expected


def test_each_set_of_sites_has_its_diagram_and_its_times(tmp_path, caplog):
    everything = stations(0, times=(0, 1, 2, 3, 4), missing=0)
    absent = (everything.columns["t"] == 2) & (everything.columns["site"] == "s03")
    level = np.where(absent, np.nan, everything.columns["level"])
    stdb.write(
        stdb.to_voronoi(everything.replace(columns=everything.columns | {"level": level}), order=2),
        tmp_path / "a.gpkg",
    )
    assert "there are 2 diagrams" in caplog.text
    cells = stdb.read(tmp_path / "a.gpkg")
    assert (cells.kind, cells.order) == ("voronoi", 2)
    diagram = cells.columns["diagram"][cells.table.region].tolist()
    assert dict(zip(cells.table.columns["t"].tolist(), diagram, strict=True)) == {
        0: 1,
        1: 1,
        2: 2,
        3: 1,
        4: 1,
    }

    places = np.random.default_rng(0).uniform(10, 80, (200, 2))
    points = everything.replace(columns={k: v[~absent] for k, v in everything.columns.items()})
    means = [points.columns["level"][nearest_rows(points, places, 2, t)].mean(1) for t in range(5)]
    expected = [*means, (means[0] + means[1]) / 2, np.full(200, np.nan)]
    at = {"x": places[:, 0], "y": places[:, 1], "t": np.array([[0, 1, 2, 3, 4, 0.5, 1.5]]).T}
    for source in (cells, stdb.to_regions(cells), spelled_out(stdb.to_constraints(cells))):
        assert_allclose(stdb.interpolate(source).at(**at), expected)


def test_row_order_changes_nothing():
    points = stations(1)
    order = np.random.default_rng(0).permutation(len(points))
    shuffled = points.replace(columns={name: c[order] for name, c in points.columns.items()})
    first, second = (stdb.to_voronoi(each, order=3) for each in (points, shuffled))
    assert shapely.equals_exact(first.shapes, second.shapes).all()
    assert rows(first.table.columns, "t", "level") == rows(second.table.columns, "t", "level")


def test_cells_across_the_180th_meridian_use_the_affine_frame():
    points = stdb.PointRelation(x=[179, -179], y=[59, 61], value=[1, 2], crs="EPSG:4326")
    clip = regions([shapely.box(175, 55, 180, 65), shapely.box(-180, 55, -175, 65)], "EPSG:4326")
    cells = stdb.to_voronoi(points, clip=clip)
    assert_allclose(shapely.area(cells.shapes), [50, 50])
    # A degree east is half a degree north, so the bisector falls a quarter for each.
    assert_array_equal(stdb.interpolate(cells).at(x=-176, y=[58.9, 59.1]), [1, 2])


def test_sites_need_no_value_and_keep_their_attributes():
    schools = stdb.PointRelation(x=[4, 0, np.nan], y=[0, 0, 0], cell=["b", "a", "c"])
    cells = stdb.to_voronoi(schools)
    assert rows(cells.columns, "cell", "site_1", "x_1", "cell_1") == [
        (1, 1, 0, "a"),
        (2, 2, 4, "b"),
    ]
    assert_allclose(shapely.bounds(cells.shapes), [[-0.4, -0.4, 2, 0.4], [2, -0.4, 4.4, 0.4]])
    assert stdb.to_voronoi(stdb.PointRelation(x=[3], y=[4])).bounds == (2, 3, 4, 5)


def test_too_few_sites(caplog):
    points = stdb.PointRelation(x=[0, 1, 0], y=[0, 0, 0], t=[1, 1, 2], value=[1, 2, 3])
    assert rows(stdb.to_voronoi(points, order=2).table.columns, "t", "value") == [(1, 1.5)]
    assert "left out 1 time without the 2 sites" in caplog.text
    with pytest.raises(stdb.StdbError, match="never has the 3 sites that order=3 needs"):
        stdb.to_voronoi(points, order=3)
    with pytest.raises(stdb.StdbError, match="three sites off one line"):
        stdb.to_regions(points, triangles=True)


def test_triangles_are_delaunays_with_the_mean_of_the_surface():
    points = stations(2, times=())
    triangles = stdb.to_regions(points, triangles=True)
    simplices = Delaunay(np.column_stack([points.columns["x"], points.columns["y"]])).simplices
    named = rows(triangles.columns, "site_1", "site_2", "site_3")
    assert set(map(frozenset, named)) == set(map(frozenset, points.columns["site"][simplices]))
    x, y = shapely.get_coordinates(shapely.centroid(triangles.shapes)).T
    assert_allclose(triangles.columns["level"], stdb.interpolate(points).at(x=x, y=y))


def test_a_row_on_a_border_counts_once_and_one_in_an_overlap_twice(caplog):
    boxes = [shapely.box(x, 0, x + 2, 2) for x in (0, 2, 3, 10)]
    points = stdb.PointRelation(x=[1, 1, 2, 3.5, 4.5, 7], y=[1] * 6, value=[1, 2, 6, 8, np.nan, 0])
    zones = stdb.to_regions(points, zones=regions([*boxes, None], count=list("abcde")))
    assert rows(zones.columns, "count_1", "count", "value") == [
        ("a", 3, 3), ("b", 1, 8), ("c", 1, 8), ("d", 0, None), ("e", 0, None),
    ]  # fmt: skip
    assert "1 row lies in no zone" in caplog.text


def test_county_means_match_a_spatial_join(cli):
    geopandas, pandas = pytest.importorskip("geopandas"), pytest.importorskip("pandas")
    counties = SAMPLES / "illinois_counties.shp"
    cli("convert", SAMPLES / "ozone.csv", "z.gpkg", "--to", "regions", "--zones", counties)
    zones = stdb.read("z.gpkg")
    table = pandas.read_csv(SAMPLES / "ozone.csv")
    sites = geopandas.GeoDataFrame(
        table, geometry=geopandas.points_from_xy(table.lon, table.lat), crs=4326
    )
    joined = sites.sjoin(geopandas.read_file(counties).to_crs(4326))
    expected = joined.groupby(["index_right", "date"]).ozone.agg(["mean", "count"])
    assert_allclose(rows(zones.table.columns, "ozone", "count"), expected)


def test_cells_of_one_day_open_in_fiona(cli):
    cli(
        "convert",
        SAMPLES / "ozone.csv",
        "v.shp",
        "--to",
        "voronoi",
        "--order",
        2,
        "--time",
        "1987-07-04",
    )
    with fiona.open("v.shp") as cells:
        assert {cell.geometry.type for cell in cells} == {"Polygon"}
        assert {cell.properties["date"] for cell in cells} == {"1987-07-04"}
        assert {"site_1", "site_2", "ozone"} < cells.schema["properties"].keys()
