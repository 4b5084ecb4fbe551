"""Reading shapes: nulls, Z and M, MultiPatch, and rings that break the rules."""

import random

import numpy as np
import pytest
import shapely

from stdb_formats.records import Decoding
from stdb_formats.shapefile import decode
from stdb_formats.shapefile.paths import Paths
from tests.formats.vector.support import NULL, dbf, exact, point, record, shp_files, square, wkt

SHELL, HOLE, OTHER = square(0, 0, 10), square(2, 2, 6)[::-1], square(20, 0, 5)
ISLAND = square(4, 4, 2)
NO_DATA = -1e39


def shapes_of(*contents):
    files = shp_files(contents) | {".dbf": dbf([], [[]] * len(contents))}
    return decode("a", files, Decoding(), "a.shp").shapes


def test_a_row_with_no_points_has_no_geometry():
    line = record(3, [[(0, 0), (1, 1)]])
    found = shapes_of(line, NULL, record(3, []), record(3, [[]]), line)
    assert wkt(found) == ["LINESTRING (0 0, 1 1)", None, None, None, "LINESTRING (0 0, 1 1)"]
    assert wkt(shapes_of(point(-1.797e308, -1.797e308), point(float("nan"), 0))) == [None, None]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (point(1, 2, 3, code=11), "POINT Z (1 2 3)"),
        (point(1, 2, 3, 4, code=11), "POINT ZM (1 2 3 4)"),
        (point(1, 2, 3, NO_DATA, code=11), "POINT Z (1 2 3)"),
        (point(1, 2, 4, code=21), "POINT M (1 2 4)"),
        (record(13, [[(0, 0, 5), (1, 1, 6)]]), "LINESTRING Z (0 0 5, 1 1 6)"),
        (record(13, [[(0, 0, 5, 7), (1, 1, 6, 8)]]), "LINESTRING ZM (0 0 5 7, 1 1 6 8)"),
        (record(23, [[(0, 0, 5), (1, 1, NO_DATA)]]), "LINESTRING M (0 0 5, 1 1 NaN)"),
        (
            record(15, [[(0, 0, 1), (0, 1, 2), (1, 0, 3), (0, 0, 4)]]),
            "POLYGON Z ((0 0 1, 0 1 2, 1 0 3, 0 0 4))",
        ),
        (record(23, [[(0, 0), (1, 1)]]), "LINESTRING (0 0, 1 1)"),
        (
            record(25, [[(0, 0, 1), (0, 1, 2), (1, 0, 3), (0, 0, 4)]]),
            "POLYGON M ((0 0 1, 0 1 2, 1 0 3, 0 0 4))",
        ),
    ],
)
def test_z_and_m_are_kept(content, expected, caplog):
    assert (wkt(shapes_of(content)), caplog.text) == ([expected], "")


def test_a_multipatch_is_its_faces():
    a, b, c, d = (0, 0, 0), (0, 0, 3), (5, 0, 0), (5, 0, 3)
    shell, hole, other = ([(x, y, 1) for x, y in ring] for ring in (SHELL, HOLE, OTHER))
    parts = [[a, b, c, d], [a, b, d, c], other, shell, hole, shell, hole]
    (shape,) = shapes_of(record(31, parts, kinds=[0, 1, 5, 2, 3, 4, 5]))
    faces = [([a, b, c],), ([b, c, d],), ([a, b, d],), ([a, d, c],), (other,)]
    assert shapely.equals_identical(shape, shapely.MultiPolygon([*faces, *[(shell, [hole])] * 2]))


def test_the_walls_of_a_polygon_with_z_are_not_repaired_away(caplog):
    wall = [(0, 0, 0), (0, 0, 3), (10, 0, 3), (10, 0, 0), (0, 0, 0)]
    roof = [(x, y, 3) for x, y in SHELL]
    (shape,) = shapes_of(record(15, [wall, roof]))
    assert shapely.equals_identical(shape, shapely.MultiPolygon([(wall,), (roof,)]))
    assert caplog.text == ""


@pytest.mark.parametrize(
    ("rings", "repairs"),
    [
        ([SHELL, HOLE, OTHER], None),
        ([HOLE, SHELL, OTHER], "1 misplaced hole"),
        ([SHELL, OTHER, HOLE], "1 misplaced hole"),
        ([SHELL, HOLE[::-1], OTHER], "1 reversed ring"),
        ([SHELL[::-1], HOLE[::-1], OTHER[::-1]], "3 reversed rings"),
        ([SHELL[::-1], HOLE, OTHER], "1 reversed ring"),
        ([SHELL[:-1], HOLE[:-1], OTHER], "2 unclosed rings"),
        ([SHELL, HOLE, OTHER, [(1, 1)], [(0, 0), (1, 1), (2, 2), (0, 0)]], "2 collapsed rings"),
        ([SHELL, HOLE, [*OTHER[:2], (float("nan"), 0), *OTHER[2:]]], "1 missing coordinate"),
        ([SHELL, HOLE, OTHER, OTHER], "1 overlap"),
    ],
)
def test_rings_give_the_intended_polygons(rings, repairs, caplog):
    intended = shapely.MultiPolygon([(SHELL, [HOLE]), (OTHER, [])])
    assert exact(shapes_of(record(5, rings))) == exact([intended])
    assert caplog.messages == ([f"a.shp: repaired {repairs}"] if repairs else [])


@pytest.mark.parametrize(
    ("rings", "area"),
    [
        ([[(0, 0), (2, 2), (2, 0), (0, 2), (0, 0)]], 2),  # a bow tie, whose lobes cancel
        ([[*SHELL, (4, 2), (2, 4), (0, 0)]], 94),  # a hole drawn as a loop of its shell
        ([SHELL, square(7, 2, 4)[::-1]], 88),  # a hole that pokes out
        ([SHELL, square(7, 2, 4)], 104),  # shells that overlap
    ],
)
def test_crossing_rings_give_the_intended_area(rings, area, caplog):
    (shape,) = shapes_of(record(5, rings))
    assert (shape.is_valid, shape.area) == (True, area)
    assert "repaired 1 " in caplog.text


def test_a_repair_keeps_z_and_m():
    ring = [(0, 0, 1, 5), (2, 2, 1, 6), (2, 0, 1, 7), (0, 2, 1, 8), (0, 0, 1, 5)]
    vertices = shapely.get_coordinates(
        shapes_of(record(15, [ring])), include_z=True, include_m=True
    )
    assert set(ring) < set(map(tuple, vertices.tolist()))


def test_the_order_and_direction_of_rings_do_not_matter():
    pond = square(4.5, 4.5, 1)
    intended = shapely.MultiPolygon([(SHELL, [HOLE]), (ISLAND, [pond]), (OTHER, [])])
    chance, contents = random.Random(0), []
    for _ in range(60):
        rings = chance.sample([SHELL, HOLE, ISLAND, pond, OTHER], 5)
        contents.append(record(5, [ring[:: chance.choice([1, -1])] for ring in rings]))
    assert exact(shapes_of(*contents)) == exact([intended] * 60)


def test_only_valid_rings_skip_the_full_check():
    rng = np.random.default_rng(0)
    rings = [rng.integers(0, 5, (rng.integers(3, 8), 2)) + 0.1 for _ in range(5000)]
    rings.append([(np.cos(-4 * np.pi * k / 5), np.sin(-4 * np.pi * k / 5)) for k in range(5)])
    polygons = np.array([shapely.Polygon(ring) for ring in rings])
    skipped = Paths.of(polygons, np.arange(len(polygons)), "xy").star_shaped()
    assert skipped.sum() > 500
    assert shapely.is_valid(polygons[skipped]).all()


def test_a_tiny_ring_at_a_utm_offset_keeps_its_direction(caplog):
    shell, hole = square(500_000.1, 5_000_000.1, 1e-4), square(500_000.10002, 5_000_000.10002, 1e-5)
    (shape,) = shapes_of(record(5, [shell, hole[::-1]]))
    assert shapely.equals_identical(shape, shapely.Polygon(shell, [hole[::-1]]))
    assert caplog.text == ""
