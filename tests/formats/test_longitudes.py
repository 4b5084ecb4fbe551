import json

import numpy as np
import pyproj
import pytest
import shapely

from stdb.relations.frame import Frame
from stdb.relations.regions import RegionRelation
from stdb.relations.reproject import in_crs
from stdb_formats.geojson.wgs84 import in_wgs84
from stdb_formats.longitudes import centroids, cut_around

ISLANDS = shapely.box(177, -19, 180, -16) | shapely.box(-180, -19, -179, -16)


def test_a_region_cut_at_the_meridian_has_its_centroid_there(cli, tmp_path):
    feature = {"type": "Feature", "properties": {}, "geometry": ISLANDS.__geo_interface__}
    collection = {"type": "FeatureCollection", "features": [feature]}
    (tmp_path / "islands.geojson").write_text(json.dumps(collection))
    (tmp_path / "v.csv").write_text("lon,lat,v\n175,-25,175\n-175,-25,185\n179,-10,179\n")
    (row,) = cli("estimate", "v.csv", "--points", "islands.geojson", "--method", "shape").rows
    assert float(row["estimate"]) == pytest.approx(179)


@pytest.mark.parametrize("centre", [0, 180])
def test_cutting_a_shape_leaves_its_centroid_on_its_meridian(centre):
    rng = np.random.default_rng(0)
    corners = rng.uniform(-30, 30, (40, 5, 2)) + np.array([centre + 180, 0])
    whole = shapely.convex_hull(shapely.multipoints(corners))
    cut = np.array([*(shapely.union_all(cut_around(each, centre)) for each in whole), None])
    found = shapely.get_coordinates(centroids(cut, geographic=True))
    expected = shapely.get_coordinates(shapely.centroid(whole))
    expected[:, 0] = (expected[:, 0] - centre + 180) % 360 + centre - 180
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_wide_polygon_and_a_shape_in_the_plane_keep_their_centroids():
    assert centroids(np.array([shapely.box(-170, 0, 170, 2)]), geographic=True)[0].x == 0
    assert centroids(np.array([ISLANDS]), geographic=False)[0].x == 89


@pytest.mark.parametrize(
    ("crs", "west", "east"),
    [("EPSG:3857", -100, 100), ("EPSG:3832", 170, 190), ("EPSG:3413", 170, 190)],
)
def test_only_a_shape_across_the_meridian_is_rejoined_or_cut(crs, west, east):
    box = shapely.box(west, 60, east, 70)
    box = box.segmentize(1) if crs == "EPSG:3413" else box  # whose parallels are arcs
    forward = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    shapes = shapely.transform(np.array([box]), forward, interleaved=False)
    regions = RegionRelation(name="box", frame=Frame(crs), shapes=shapes, columns={})
    assert in_crs(regions, "EPSG:4326").shapes[0].bounds == pytest.approx(box.bounds)
    (written,) = in_wgs84(shapes, crs, "box")
    assert written.area == pytest.approx(box.area)
    assert shapely.get_num_geometries(written) == (2 if east > 180 else 1)
