import math

import numpy as np
import pyproj
import pytest
import shapely

import stdb
from stdb_formats.errors import StdbError, UsageError
from tests.analysis.made_up import EAST, NORTH, SQUARE, as_text, constraints, regions, stations
from tests.support import SAMPLES

FORMS = {
    "points": lambda points: points,
    "reduction": lambda points: stdb.interpolate(points, approach="reduction"),
    "tuples": lambda points: as_text(stdb.to_constraints(points)),
}


def area_below(level, t):
    """The part of the square where 0.03x + 0.02y < level - 10 - 4t, by inclusion and exclusion."""
    reach = level - 10 - 4 * t - np.array([0, 30, 20, 50])
    return np.maximum(reach, 0) ** 2 @ [1, -1, -1, 1] / (2 * 0.03 * 0.02)


def assert_tiling(shapes, whole):
    assert shapely.is_valid(shapes).all()
    union = shapely.coverage_union_all(shapes)
    assert union.geom_type == "Polygon" and not union.interiors
    assert shapely.area(shapes).sum() == pytest.approx(whole.area, rel=1e-10)
    assert (union ^ whole).area < 1e-10 * whole.area


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("t", [0, 0.37, 1, 3])
def test_areas_of_a_linear_field_match_the_closed_form(form, t, caplog):
    source = FORMS[form](stations())
    bands = stdb.contour(source, levels=[45, 30], time=t)
    expected = np.diff([0, area_below(30, t), area_below(45, t), 1e6])
    assert bands.columns["area"] == pytest.approx(expected, rel=1e-9)
    np.testing.assert_array_equal(bands.columns["lower"], [np.nan, 30, 45])
    np.testing.assert_array_equal(bands.columns["upper"], [30, 45, np.nan])
    assert_tiling(bands.shapes, SQUARE)
    assert stdb.contour(source, above=45, time=t).columns["area"] == pytest.approx(expected[2:])
    assert stdb.contour(source, below=30, time=t).columns["area"] == pytest.approx(expected[:1])
    assert "approximate" not in caplog.text


@pytest.mark.parametrize("seed", range(4))
def test_bands_tile_when_levels_hit_the_samples(seed):
    random = np.random.default_rng(seed)
    points = stations(value=lambda x, y, t: random.integers(0, 4, len(x)) * 0.1, count=60)
    times = [0, 1, 1 + 1e-13, 1.5, np.nextafter(3, 0)]
    bands = stdb.contour(points, levels=[0.1, 0.2, 0.3], time=times)
    for time in times:
        shapes = bands.shapes[bands.columns["time"] == time]
        assert_tiling(shapes, SQUARE)
        parts = shapely.get_parts(shapes)
        assert (shapely.area(parts) / shapely.length(parts)).min() > 1e-9


def test_ozone_bands_hold_their_values_and_open_in_fiona(cli):
    fiona = pytest.importorskip("fiona")
    time = "1987-06-18T07:00"
    cli("contour", SAMPLES / "ozone.csv", "bands.gpkg", "--levels", "60,80,100", "--time", time)
    with fiona.open("bands.gpkg") as layer:
        features = [(shapely.geometry.shape(f.geometry), dict(f.properties)) for f in layer]
    field = stdb.interpolate(stdb.read(SAMPLES / "ozone.csv"))
    x, y = np.random.default_rng(0).uniform((-94, 36), (-82, 45), (5000, 2)).T
    values = field.at(x=x, y=y, t=time)
    assert len(features) == 4
    for shape, band in features:
        assert list(band) == ["time", "lower", "upper", "area"]
        inside = ((band["lower"] or -np.inf) <= values) & (values < (band["upper"] or np.inf))
        np.testing.assert_array_equal(shapely.contains_xy(shape, x, y), inside)
        fine = shapely.orient_polygons(shape).segmentize(1e-3)
        area = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(fine)[0]
        assert band["area"] == pytest.approx(area, rel=1e-7)
    shapes = np.array([shape for shape, _ in features])
    assert_tiling(shapes, shapely.union_all(shapes).convex_hull)


def test_regions_merge_by_band_and_the_first_keeps_an_overlap():
    boxes = [shapely.box(0, 0, 2, 2), shapely.box(2, 0.5, 3, 1), shapely.box(1, 1, 4, 2), None]
    source = regions(boxes, value=[5.0, 6.0, 1.0, 9.0])
    bands = stdb.contour(source, levels=[5])
    assert list(bands.columns) == ["time", "lower", "upper", "area"]
    assert bands.columns["area"].tolist() == [2, 4.5]
    assert shapely.get_type_id(bands.shapes).tolist() == [3, 3]
    assert stdb.contour(source, above=5).columns["area"].tolist() == [0.5]


def test_a_level_of_z():
    solid = constraints("R(x,y,z,w) :- x >= 0, y >= 0, z >= 0, x + y + z <= 4, w = x + z.")
    with pytest.raises(StdbError, match="from 0 to 4: give z="):
        stdb.contour(solid, above=2)
    assert stdb.contour(solid, above=2, z=1).columns["area"] == pytest.approx([2])
    corners = np.array(np.meshgrid(*[[0.0, 1, 2]] * 4)).reshape(4, -1)
    points = stdb.PointRelation(**dict(zip("xyzt", corners, strict=True)), value=corners.sum(0))
    for z, t in [(1, 1), (0, 2), (0.3, 1.7)]:
        bands = stdb.contour(points, levels=[3], z=z, time=t)
        assert bands.columns["area"] == pytest.approx([0.5, 3.5], rel=1e-9)
        assert_tiling(bands.shapes, shapely.box(0, 0, 2, 2))


def test_other_fields_are_approximate_and_say_so(caplog):
    bowl = constraints("R(x,y,w) :- w = x*x + y*y.")
    with pytest.raises(StdbError, match="bbox="):
        stdb.contour(bowl, below=1)
    disc = stdb.contour(bowl, below=1, bbox=(-2, -2, 2, 2), max_error=0.002)
    assert disc.columns["area"] == pytest.approx([math.pi], abs=0.002 * math.pi)
    assert "within 0.002" in caplog.text and disc.origin["options"]["max_error"] == 0.002
    bands = stdb.contour(stations(None), levels=[30, 40], method="idw")
    assert_tiling(bands.shapes, SQUARE)


def test_a_box_cuts_the_bands():
    box = EAST + 900, NORTH + 900, EAST + 2000, NORTH + 2000
    assert stdb.contour(stations(None), above=0, bbox=box).columns["area"] == pytest.approx([1e4])


def test_nothing_to_outline(caplog):
    assert len(stdb.contour(stations(), above=1000)) == 0
    assert "nowhere above 1000" in caplog.text
    assert stdb.contour(stations(), above=0, time=[1, 7]).columns["time"].tolist() == [1]
    assert "no area at 7; its times run from 0 to 3" in caplog.text
    with pytest.raises(StdbError, match="no area at 7"):
        stdb.contour(stations(), above=0, time=7)


@pytest.mark.parametrize(
    "options", [{}, {"above": 1, "below": 2}, {"levels": []}, {"above": np.nan}, {"below": [1, 2]}]
)
def test_bands_must_be_given_one_way(options):
    with pytest.raises(UsageError):
        stdb.contour(stations(), **options)
