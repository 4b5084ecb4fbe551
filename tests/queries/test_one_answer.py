"""A question has one answer, however its shapes, longitudes and constraints are written."""

import numpy as np
import pytest
import shapely

import stdb
from stdb.queries.datalog import evaluation
from stdb.queries.engine import joins, solids
from tests.queries.asking import only, regions, rows, table
from tests.support import CASES

HOLES = {
    "inside": shapely.box(2, 2, 6, 6),
    "across": shapely.Polygon([(4, 2), (12, 5), (12, 9), (4, 6)]),
}


@pytest.mark.parametrize("suffix", ["mlpq", "gpkg"])
@pytest.mark.parametrize("hole", HOLES)
@pytest.mark.parametrize("steps", [1, 32])
def test_a_stored_difference_lacks_the_edge_of_its_hole(cli, tmp_path, steps, hole, suffix):
    ring = shapely.get_coordinates(HOLES[hole])
    fine = np.linspace(ring[:-1], ring[1:], steps, endpoint=False, axis=1).reshape(-1, 2)
    whole = shapely.Polygon([(0, 0), (9, 0), (10, 9), (0, 9)])
    sources = tmp_path / "A.geojson", tmp_path / "B.geojson"
    for shape, path in zip((whole, shapely.Polygon(fine)), sources, strict=True):
        stdb.write(regions([shape], "EPSG:4326"), path)
    target = tmp_path / f"D.{suffix}"
    cli("query", *sources, "-e", "D(x,y) :- A(_,x,y), not B(_,x,y), x > 1.", "-o", target)
    places = np.mgrid[0:10.5:0.5, 0:10:0.5].reshape(2, -1).T
    places = np.concatenate([places, fine, (fine + np.roll(fine, 1, axis=0)) / 2])
    kept = shapely.intersects_xy(whole, places) & ~shapely.intersects_xy(HOLES[hole], places)
    asked = table(a=places[:, 0].tolist(), b=places[:, 1].tolist())
    found = rows("Q(a, b) :- P(a, b), D(a, b).", P=asked, D=stdb.read(target))
    assert {*found} == {*map(tuple, places[kept & (places[:, 0] > 1)].tolist())}


def test_longitudes_a_turn_apart_match(cli):
    sources = CASES / "town.csv", CASES / "drawn.geojson"
    text = "SELECT count(*) AS n FROM town p, drawn z WHERE p.lon = z.x AND p.lat = z.y"
    assert cli("query", *sources, "-e", text).rows == [{"n": "1"}]
    text = "Q(avg(w)) :- drawn(_, x, y), town(x, y, w)."
    (row,) = cli("query", *sources, "--interpolate", "town", "-e", text).rows
    assert float(row["avg"]) == pytest.approx(14)


def test_a_zone_across_the_seam_meets_points_on_both_sides():
    points = stdb.PointRelation(x=[5, 180, 355], y=[0, 0, 0], v=[1, 2, 4], crs="EPSG:4326")
    zones = regions([shapely.box(-10, -1, 10, 1)], "EPSG:4326")
    assert rows("Q(x) :- z(_, x, y), p(x, y, _).", p=points, z=zones) == [(5,), (355,)]


@pytest.mark.parametrize(
    "condition, expected",
    [
        ("n / 2 = 3", [6, 7]),
        ("-n / 2 = -3", [6, 7]),
        ("(n + 1) / 2 / 2 = 1", [5, 6]),
        ("n / 2.0 = 3", [6]),
        ("n < 13 / 2", [5]),
        ("v / 2 = 3", [6]),
    ],
)
def test_where_divides_alike_in_tables_and_constraints(cli, tmp_path, condition, expected):
    source, tuples = tmp_path / "n.csv", tmp_path / "n.mlpq"
    source.write_text("n,v\n5,5.5\n6,6\n7,7\n8,8\n")
    cli("convert", source, tuples, "--to", "constraints")
    for path in (source, tuples):
        assert sorted(rows("Q(n) :- R(n, _).", R=stdb.read(path, where=condition))) == [
            (n,) for n in expected
        ]


def test_squares_that_cancel_leave_a_voronoi_cell():
    assert only((CASES / "voronoi_cell.dl").read_text()) == 13.5 * 7.5


@pytest.mark.parametrize(
    "equation, root",
    [
        ("(x - 1)^2 = (x - 4)^2", 2.5),
        ("(2x + 1)(x - 3) = 2x*x + 7", -2),
        ("(3 - x)^2 / 2 = 0.5x^2", 1.5),
    ],
)
def test_squares_cancel_however_they_are_written(equation, root):
    assert only(f"Q(x) :- {equation}.") == root


def test_squares_that_remain_are_not_linear():
    with pytest.raises(stdb.StdbError, match="not linear"):
        stdb.query("Q(MAX(x)) :- |x^2| < |x^2 - 1| + x^2, x < 9.")


def test_primed_variables():
    text = "R(1, 'a'). R(4, 'b'). Q(x', x'', s) :- R(x', s), R(x, 'a'), x'' = 2x' - x, x'>x."
    assert rows(text) == [(4, 7, "b")]
    primed = stdb.query("Q(x') :- 0 < x', x' < 1.")
    assert primed.variables == ("x'",)


def test_long_steps_report_progress(monkeypatch):
    seen = set()

    def watching(steps, description, total):
        seen.add(description)
        return steps

    for module in (evaluation, joins, solids):
        monkeypatch.setattr(module, "progress", watching)
    x, y, t = np.reshape(np.meshgrid([0, 8], [0, 8], [0, 2]), (3, -1))
    surface = stdb.interpolate(stdb.PointRelation(x=x, y=y, t=t, v=x))
    text = "N(0). N(n + 1) :- N(n), n < 1. Q(n, avg(w)) :- N(n), s(x, y, t, w), t > n."
    assert rows(text, s=surface) == [(0, 4), (1, 4)]
    assert seen == {"joining", "following a recursion", "clipping a surface"}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("negation", ["", "not"])
def test_the_edges_of_a_large_overlay_are_exact(seed, negation):
    random = np.random.default_rng(seed)

    def blob(x, radius, corners):
        ring = (
            radius
            * random.uniform(0.7, 1, corners)
            * np.exp(2j * np.pi * np.arange(corners) / corners)
        )
        ring = np.round(8 * np.column_stack([x + ring.real, ring.imag])) / 8
        return shapely.make_valid(shapely.Polygon(ring), method="structure")

    first, second = [blob(0, 10, 70), blob(40, 5, 9)], blob(6, 7, 70)
    vertices = shapely.get_coordinates([*first, second])
    places = np.unique(np.concatenate([vertices, (vertices[1:] + vertices[:-1]) / 2]), axis=0)
    text = f"D(x, y) :- A(_, x, y), {negation} B(_, x, y)."
    stored = stdb.query(text, A=regions(first), B=regions([second]))
    asked = table(a=places[:, 0].tolist(), b=places[:, 1].tolist())
    kept = shapely.intersects_xy(shapely.union_all(first), places)
    kept &= shapely.intersects_xy(second, places) != bool(negation)
    found = rows("Q(a, b) :- P(a, b), D(a, b).", P=asked, D=stored)
    assert {*found} == {*map(tuple, places[kept].tolist())}
