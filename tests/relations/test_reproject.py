"""Faults of coordinate reference systems: heights, datums, long edges, poles and the meridian."""

import json
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import stdb
from tests.support import CASES

GEOD = pyproj.Geod(ellps="WGS84")
CHICAGO = 1_170_000, 1_900_000  # in EPSG:3435


def geojson(name, *shapes, crs=None):
    features = [
        {"type": "Feature", "properties": {"n": n}, "geometry": shapely.geometry.mapping(shape)}
        for n, shape in enumerate(shapes)
    ]
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    Path(name).write_text(json.dumps({"type": "FeatureCollection", **named, "features": features}))
    return name


def written(name):
    features = json.loads(Path(name).read_text())["features"]
    return [shapely.geometry.shape(each["geometry"]) for each in features]


@pytest.mark.parametrize(
    "name",
    [
        "urn:ogc:def:crs,crs:EPSG::26916,crs:EPSG::5703",
        "EPSG:26916+5703",
        "http://www.opengis.net/def/crs-compound?1=http://www.opengis.net/def/crs/EPSG/0/26916"
        "&2=http://www.opengis.net/def/crs/EPSG/0/5703",
    ],
)
def test_a_compound_crs_keeps_both_parts(cli, name):
    crs = stdb.read(geojson("a.geojson", shapely.Point(45e4, 46e5, 9), crs=name)).crs
    assert [part.to_epsg() for part in pyproj.CRS(crs).sub_crs_list] == [26916, 5703]


@pytest.mark.parametrize("kind", ["point", "line"])
@pytest.mark.parametrize(("crs", "height"), [("EPSG:3435+6360", 30.48), ("EPSG:3435", 100)])
def test_heights_in_feet_become_metres_if_the_crs_says_that_they_are_feet(cli, kind, crs, height):
    point = shapely.Point(*CHICAGO, 100)
    shape = point if kind == "point" else shapely.LineString([point, (117e4, 191e4, 100)])
    geojson("a.geojson", shape, crs=crs)
    cli("convert", "a.geojson", "b.gpkg", "--dst-crs", "EPSG:26916+5703")
    cli("convert", "a.geojson", "b.geojson")
    for result in (stdb.read("b.gpkg").shapes[0], written("b.geojson")[0]):
        assert shapely.get_coordinates(result, include_z=True)[0, 2] == pytest.approx(height, 1e-5)


def test_heights_that_keep_their_unit_get_a_note(cli):
    geojson("a.geojson", shapely.Point(*CHICAGO, 100), crs="EPSG:3435+6360")
    told = cli("convert", "a.geojson", "b.gpkg", "--dst-crs", "EPSG:26916").stderr
    assert "heights stay in US survey foot" in told


def test_distances_in_grads_are_true():
    x, y, v = np.random.default_rng(0).uniform([[0], [60], [0]], [[20], [80], [9]], (3, 30))
    in_grads = stdb.PointRelation(x=x, y=y, v=v, crs="EPSG:4807")
    in_degrees = stdb.PointRelation(x=0.9 * x, y=0.9 * y, v=v, crs="EPSG:4326")
    for method in ("idw", "natural"):
        estimate = stdb.interpolate(in_grads, method=method).at(x=10, y=70)
        assert estimate == pytest.approx(stdb.interpolate(in_degrees, method=method).at(x=9, y=63))


@pytest.mark.parametrize(
    ("source", "place", "target", "doubt"),
    [
        ("EPSG:4267", "-100,40", "EPSG:4326", "lacks the grid"),
        ("EPSG:27700", "530000,180000", "EPSG:4326", "lacks the grid"),
        ("+proj=longlat +ellps=bessel", "10,50", "EPSG:4326", "no datum shift"),
        ("EPSG:4326", "10,50", "EPSG:5070", "check --dst-crs"),
        ("EPSG:26916", "-88,41", "EPSG:4269", "check --src-crs"),
        ("EPSG:4269", "-88,41", "EPSG:4326", None),
        ("EPSG:4326", "-96,41", "EPSG:26916", None),
        ("EPSG:25832", "500000,5500000", "EPSG:4326", None),
    ],
)
def test_a_doubtful_transformation_gets_a_note(cli, source, place, target, doubt):
    Path("a.csv").write_text(f"x,y\n{place}\n")
    told = cli("convert", "a.csv", "a.gpkg", "--src-crs", source, "--dst-crs", target).stderr
    assert doubt in told if doubt else told == ""


def test_a_prj_that_drops_a_datum_shift_gets_a_note(cli):
    Path("a.csv").write_text("x,y\n10,50\n")
    crs = "+proj=longlat +ellps=bessel +towgs84=598,74,418"
    assert "+towgs84" in cli("convert", "a.csv", "a.shp", "--src-crs", crs).stderr


def test_zones_follow_their_long_edges(cli):
    zones = CASES / "long_edges.geojson"
    box, _ = cli("zonal", CASES / "latitudes.csv", zones, "--dst-crs", "EPSG:5070").rows
    assert float(box["max"]) == pytest.approx(45, abs=0.2)  # the mesh has chords of its own
    true_area = GEOD.geometry_area_perimeter(shapely.box(-120, 30, -75, 45).segmentize(0.01))[0]
    assert float(box["area"]) == pytest.approx(true_area, rel=1e-4)


def test_shapes_that_share_a_long_edge_still_tile(cli):
    west = shapely.Polygon([(-120, 30), (-110, 31), (-100, 48), (-120, 45)])
    east = shapely.Polygon([(-110, 31), (-80, 30), (-80, 45), (-100, 48)])
    small = shapely.box(-90, 50, -89.9, 50.1)
    geojson("a.geojson", west, east, small)
    assert "2 shapes" in cli("convert", "a.geojson", "a.gpkg", "--dst-crs", "EPSG:5070").stderr
    shapes = stdb.read("a.gpkg").shapes
    assert shapely.coverage_is_valid(shapes, gap_width=1)
    assert shapely.get_num_coordinates(shapes[2]) == 5


RING = [(x, 80) for x in range(-180, 180, 2)]


@pytest.mark.parametrize("projected", [True, False])
@pytest.mark.parametrize(
    "zone", [shapely.box(-180, 80, 180, 90), shapely.Polygon(RING), shapely.Polygon(RING[::-1])]
)
def test_a_zone_round_a_pole_has_its_area(cli, zone, projected):
    Path("a.csv").write_text("lon,lat,v\n0,60,1\n90,60,1\n180,60,1\n-90,60,1\n0,89,1\n")
    options = ["--dst-crs", "EPSG:6931"] if projected else []  # equal-area
    (row,) = cli("zonal", "a.csv", geojson("z.geojson", zone), *options).rows
    assert float(row["area"]) == pytest.approx(3.9086e12, rel=1e-3)


def test_a_band_round_a_pole_is_no_cap(cli):
    Path("a.csv").write_text("lon,lat,v\n0,60,1\n90,60,1\n180,60,1\n-90,60,1\n0,89,1\n")
    band = shapely.Polygon([*RING, (180, 80), (180, 85), (-180, 85)])
    (row,) = cli("zonal", "a.csv", geojson("z.geojson", band)).rows
    assert float(row["area"]) == pytest.approx(3.9086e12 - 0.9792e12, rel=1e-3)


def test_a_polar_shape_comes_back_to_degrees_whole(cli):
    disc = shapely.Point(0, 0).buffer(1e6, quad_segs=64)
    cli("convert", geojson("a.geojson", disc, crs="EPSG:6931"), "a.gpkg", "--dst-crs", "EPSG:4326")
    (cap,) = stdb.read("a.gpkg").shapes
    assert cap.is_valid
    assert cap.bounds == pytest.approx((-180, 81.04, 180, 90), abs=0.01)


def test_geojson_has_longitudes_within_half_a_turn(cli):
    cli("convert", CASES / "lon260.csv", "w.geojson")
    assert written("w.geojson")[0].x == -100
    shapes = shapely.box(370.1, 50, 370.4, 51), shapely.Point(370.2, 50)
    cli("convert", geojson("drawn.geojson", *shapes), "d.geojson")
    assert written("d.geojson")[0].bounds == pytest.approx((10.1, 50, 10.4, 51))
    cli("convert", geojson("wide.geojson", shapely.box(170, 0, 200, 1)), "cut.geojson")
    parts = sorted(part.bounds for part in written("cut.geojson")[0].geoms)
    assert parts == [(-180, 0, -160, 1), (170, 0, 180, 1)]


def test_areas_in_mercator_get_a_note(cli):
    result = cli("zonal", CASES / "mercator.geojson", CASES / "mercator_zone.geojson")
    assert float(result.rows[0]["area"]) == pytest.approx(2.479e10, rel=1e-3)
    assert "times their true size" in result.stderr
    assert "--dst-crs" in result.stderr
    true = cli(
        "zonal",
        CASES / "mercator.geojson",
        CASES / "mercator_zone.geojson",
        "--dst-crs",
        "EPSG:32632",
    )
    assert "true size" not in true.stderr


@pytest.mark.parametrize("crs", ["EPSG:3857", "EPSG:3413", "EPSG:3031"])
def test_netcdf_has_monotonic_axes_and_a_grid_mapping_that_stands_alone(tmp_path, crs):
    x, y, depth, t = np.indices((2, 2, 2, 2)).reshape(4, -1) * [[9e4], [9e4], [10], [4]]
    rows = pd.DataFrame({"x": x + 1e6, "y": y + 1e6, "depth": depth, "t": t, "v": depth + t})
    source = stdb.from_dataframe(rows, z_col="depth", src_crs=crs)
    stdb.write(stdb.grid(source, res=5e4, time=[3, 1, 2, 1], z=[5, 9, 2]), tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert (file["time"][:].tolist(), file["z"][:].tolist()) == ([1, 2, 3], [2, 5, 9])
        assert file["v"][:, :, 0, 0].data == pytest.approx(np.add.outer([1, 2, 3], [2, 5, 9]))
        assert file["z"].positive == "down"
        mapping = {key: value for key, value in vars(file["crs"]).items() if key != "crs_wkt"}
    assert crs == "EPSG:3857" or abs(mapping["latitude_of_projection_origin"]) == 90
    places = [
        pyproj.Proj(each)(1e6, 1e6, inverse=True) for each in (pyproj.CRS.from_cf(mapping), crs)
    ]
    assert places[0] == pytest.approx(places[1])
