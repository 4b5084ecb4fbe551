"""Every way to an area, a mean or a length, on the ellipsoid of the CRS and in its unit."""

import numpy as np
import pyproj
import pytest
import shapely

import stdb
from stdb.relations.frame import Frame
from stdb.relations.regions import RegionRelation
from tests.queries.asking import only

BOX = shapely.box(0, 50, 1, 51)

pytestmark = pytest.mark.parametrize(
    ("crs", "degrees"), [("EPSG:4807", 0.9), ("EPSG:4267", 1), ("+proj=longlat +R=3396190", 1)]
)


def relation(shape, crs):
    columns = {"id": np.array([1])}
    return RegionRelation(name="r", frame=Frame(crs), shapes=np.array([shape]), columns=columns)


def geodesy(shape, crs, degrees):
    """Return the area and the perimeter."""
    fine = shapely.transform(shape.segmentize(1e-3), lambda points: points * degrees)
    return pyproj.CRS(crs).get_geod().geometry_area_perimeter(fine)


def ramp(crs):
    x, y = shapely.get_coordinates(BOX)[:4].T
    return stdb.PointRelation(x=x, y=y, value=y, crs=crs)


def test_areas(crs, degrees):
    box, surface = relation(BOX, crs), stdb.to_constraints(ramp(crs))
    found = [
        stdb.zonal(surface, box).columns["area"][0],
        stdb.contour(surface, above=0).columns["area"][0],
        only("Q(area<x, y>) :- R(_, x, y).", R=box),
        only("Q(area<x, y>) :- R(x, y, _).", R=surface),
    ]
    assert found == pytest.approx([geodesy(BOX, crs, degrees)[0]] * 4, rel=1e-8)


def test_means(crs, degrees):
    edges = np.linspace(50, 51, 101)
    strips = [geodesy(each, crs, degrees)[0] for each in shapely.box(0, edges[:-1], 1, edges[1:])]
    expected = np.average(edges[:-1] + 0.005, weights=strips)
    box, surface = relation(BOX, crs), stdb.to_constraints(ramp(crs))
    found = [
        stdb.zonal(surface, box).columns["mean"][0],
        stdb.to_regions(surface).columns["value"][0],
        only("Q(avg<w>) :- R(_, x, y), S(x, y, w).", R=box, S=surface),
    ]
    assert found == pytest.approx([expected] * 3, abs=1e-6)


def test_lengths(crs, degrees):
    found = only("Q(length<x, y>) :- R(_, x, y).", R=relation(BOX.boundary, crs))
    assert found == pytest.approx(geodesy(BOX, crs, degrees)[1], rel=1e-6)


def test_distances_and_buffers(crs, degrees):
    given = {"R": relation(shapely.Point(1, 50), crs)}
    expected = pyproj.CRS(crs).get_geod().inv(*np.array([1, 50, 2, 51]) * degrees)[2]
    given["P"] = stdb.PointRelation(x=[2.0], y=[51.0], value=[0], crs=crs)
    assert only("Q(distance(R, x, y)) :- P(x, y, _).", **given) == pytest.approx(expected)
    area = only("Q(area<x, y>) :- buffer(R, 1000, x, y).", **given)
    assert area == pytest.approx(np.pi * 1e6, rel=1e-4)
