"""Zones that are lines, points or very detailed, and slices that share their probes."""

import numpy as np
import pyproj
import pytest
import shapely

import stdb
from stdb.analysis import zones as zones_module
from stdb.analysis.slices import Slicer
from stdb.relations.reproject import in_crs
from tests.analysis.made_up import EAST, NORTH, UTM, regions, stations
from tests.analysis.test_zonal import INSIDE, ZONES, placed
from tests.support import CASES


def hills(x, y, t):
    return np.sin(x / 200) * np.cos(y / 300 + t)


def test_a_road_goes_by_length_and_a_well_by_its_place(cli):
    road, well, park = cli("zonal", CASES / "incline.csv", CASES / "roads.csv", "--above", 4).rows
    names = "mean", "min", "max", "length", "length_above", "area", "covered"
    assert [float(road[name]) for name in names] == pytest.approx([13 / 3, 1, 5, 12, 9, 0, 1])
    assert [float(well["mean"]), float(park["mean"])] == pytest.approx([3, 3])


def test_lines_along_edges_count_once():
    points = stdb.PointRelation(x=[0, 4, 0, 4], y=[0, 0, 4, 4], v=[0, 8, 0, 8])
    ends = [[(0, 0), (4, 4)], [(0, 4), (4, 0)], [(0, 0), (4, 0)], [(4, 0), (4, 8)]]
    found = stdb.zonal(points, regions(shapely.linestrings(ends))).columns
    assert found["integral"] == pytest.approx([16 * 2**0.5, 16 * 2**0.5, 16, 32])
    assert found["covered"] == pytest.approx([1, 1, 1, 0.5])
    cells = regions([shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1)], v=[1, 5])
    found = stdb.zonal(cells, regions([shapely.LineString([(0.1, 0.3), (1, 0.7)])])).columns
    assert [found["min"][0], found["max"][0]] == [1, 1]


@pytest.mark.parametrize("method", ["shape", "idw"])
def test_lines_agree_with_dense_sampling(method):
    field = stdb.interpolate(stations(value=hills), method=method)
    lines = placed(shapely.linestrings(np.random.default_rng(1).uniform(0, 1100, (4, 5, 2))))
    found = stdb.zonal(field, regions(lines, UTM), time=1).columns
    for row, line in enumerate(lines):
        along = line.interpolate((np.arange(5000) + 0.5) / 5000, normalized=True)
        values = field.at(x=shapely.get_x(along), y=shapely.get_y(along), t=1)
        assert found["mean"][row] == pytest.approx(np.nanmean(values), abs=4e-3)
        assert found["covered"][row] == pytest.approx(np.isfinite(values).mean(), abs=1e-3)


def test_a_line_is_measured_on_the_ellipsoid():
    x, y = [170, -170, 170, -170], [0, 0, 9, 9]
    points = stdb.PointRelation(x=x, y=y, v=y, crs="EPSG:4326")
    line = regions([shapely.LineString([(-175, 1), (-175, 3)])], "EPSG:4326")
    found = stdb.zonal(points, line).columns
    assert found["length"] == pytest.approx([pyproj.Geod(ellps="WGS84").inv(0, 1, 0, 3)[2]])
    assert found["mean"] == pytest.approx([2], abs=1e-4)


def test_points_are_zones():
    wells = stdb.PointRelation(x=[EAST + 100], y=[NORTH], depth=[30], crs=UTM)
    assert stdb.zonal(stations(), wells, time=[0, 1]).columns["mean"] == pytest.approx([13, 17])


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326"])
def test_tiles_change_nothing(crs, monkeypatch):
    field = stdb.interpolate(in_crs(stations(value=hills), crs))
    zones = in_crs(regions(shapely.segmentize(INSIDE, 7), UTM), crs)
    whole = stdb.zonal(field, zones, time=[0, 1, 1.5], above=0.1).columns
    monkeypatch.setattr(zones_module, "_DETAILED", 0)
    for name, column in stdb.zonal(field, zones, time=[0, 1, 1.5], above=0.1).columns.items():
        assert column == pytest.approx(whole[name], rel=1e-9, abs=1e-11), name


def test_another_day_does_not_set_the_tolerance(cli):
    files = CASES / "one_outlier.csv", CASES / "one_outlier_zones.geojson"
    rows = cli("zonal", *files, "--time", "2019-04-01", "--method", "idw", "--neighbors", 4).rows
    (row,) = (row for row in rows if "Z24" in row.values())
    assert float(row["mean"]) == pytest.approx(2.50, abs=0.02)


@pytest.mark.parametrize("method", ["kriging", "natural"])
def test_slices_that_share_probes_are_within_the_tolerance_and_independent(method):
    field = stdb.interpolate(stations(value=hills, count=12), method=method)
    slicer, times = Slicer(field, None, ZONES.bounds, 0.02), [0, 0.5, 1, 2, 3]
    for time, triangles in zip(times, slicer.each(times), strict=True):
        x, y, linear = (np.array([0.2, 0.3, 0.5]) @ triangles).T
        areas = shapely.area(shapely.polygons(triangles[..., :2]))
        close = np.abs(field.at(x=x, y=y, t=time) - linear) < 0.02
        assert np.average(close, weights=areas) > 0.995
    together = stdb.zonal(field, ZONES, time=times).columns["mean"][2::5]
    assert stdb.zonal(field, ZONES, time=1).columns["mean"] == pytest.approx(together, rel=1e-9)
