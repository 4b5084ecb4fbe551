"""Each kind of relation as a predicate."""

import numpy as np
import pyproj
import pytest
import shapely

import stdb
from stdb.relations.frame import Frame
from stdb.relations.regions import TimeTable
from stdb.relations.roles import Roles
from stdb.storage.opening import read_all
from tests.queries.asking import only, regions, rows, table
from tests.support import SAMPLES


@pytest.fixture(scope="module")
def lattice():
    """Stations on a grid, sampled at the same times, so that most places are on shared faces."""
    x, y, t = np.array(list(np.ndindex(4, 4, 3)), dtype=float).T
    return stdb.PointRelation(x=x, y=y, t=t, value=np.round(0.01 * (x + 2 * y + t), 2))


@pytest.fixture(scope="module", params=["mesh", "text", "plain text", "field", "reduction"])
def surface(request, lattice, tmp_path_factory):
    if request.param == "field":
        return stdb.interpolate(lattice)
    if request.param == "reduction":
        return stdb.to_constraints(lattice, approach="reduction")
    if request.param == "mesh":
        return stdb.to_constraints(lattice)
    path = tmp_path_factory.mktemp("surface") / "surface.mlpq"
    stdb.write(stdb.to_constraints(lattice), path)
    if request.param == "plain text":
        path.write_text("".join(s for s in path.read_text().splitlines(True) if "//" not in s))
    return stdb.read(path)


def test_a_point_on_shared_faces_gives_one_exact_row(lattice, surface):
    text = "Q(count(w), sum(w)) :- P(x, y, t, _), S(x, y, t, w), w > 0.05."
    above = [round(100 * w) for w in lattice.columns["value"] if w > 0.05]
    assert rows(text, P=lattice, S=surface) == [(len(above), sum(above) / 100)]


def test_slices_of_a_surface(surface):
    text = "Q(area<x, y>, MIN(w), MAX(w)) :- S(x, y, 1, w), w > 0.07."
    assert rows(text, S=surface)[0] == pytest.approx((9 / 4, 0.07, 0.1))
    shape = stdb.query("Q(x, y) :- S(x, y, 0.5, w), w <= 0.025.", S=surface)
    assert only("Q(area<x, y>) :- S(x, y).", S=shape) == pytest.approx(1)
    assert rows("Q(MIN(t), MAX(t)) :- S(1.5, 1, t, w), w >= 0.05.", S=surface) == [(1.5, 2)]


def test_a_plateau_is_not_above_itself():
    flat = stdb.to_constraints(
        stdb.PointRelation(x=[0, 1, 0, 3], y=[0, 0, 1, 3], value=[0.09] * 3 + [0.1])
    )
    areas = [
        only(f"Q(area<x, y>) :- S(x, y, w), w {sign} 0.09.", S=flat)
        for sign in (">", ">=", "=", "<")
    ]
    assert areas == [2.5, 3, 0.5, 0]


def test_means_and_optima_over_counties_are_those_of_zonal():
    surface = stdb.to_constraints(stdb.read(SAMPLES / "ozone.csv", where="date < '1987-06-08'"))
    counties = stdb.read(SAMPLES / "illinois_counties.shp").select(np.arange(12))
    text = "Q(id, avg(w), MIN(w), MAX(w), area<x, y>) :- C(id, x, y), S(x, y, 1987-06-05, w)."
    found = {row[0]: row[1:] for row in rows(text, C=counties, S=surface)}
    expected = stdb.zonal(surface, counties, time="1987-06-05").columns
    for row in np.flatnonzero(expected["covered"] > 0.999):
        figures = [expected[name][row] for name in ("mean", "min", "max", "area")]
        assert found.pop(expected["GEOID"][row]) == pytest.approx(figures, rel=1e-9)
    assert len(found) < 4


def test_kriging_gives_its_error_but_no_tuples():
    x, y = np.random.default_rng(0).uniform(0, 10, (2, 40))
    field = stdb.interpolate(stdb.PointRelation(x=x, y=y, value=np.sin(x) + y), method="kriging")
    expected = field.at(x=4, y=5), field.error_at(x=4, y=5)
    assert rows("Q(w, e) :- K(4, 5, w, e).", K=field)[0] == pytest.approx(expected)
    with pytest.raises(stdb.StdbError, match=r"no exact tuples.*max_error="):
        stdb.query("Q(area<x, y>) :- K(x, y, w), w > 5.", K=field)


@pytest.mark.parametrize("as_tuples", [False, True])
def test_a_point_between_voronoi_cells_is_in_one(lattice, as_tuples):
    cells = stdb.to_voronoi(lattice)
    x, y = np.array(list(np.ndindex(7, 7))).T / 2
    given = {"V": stdb.to_constraints(cells) if as_tuples else cells, "At": table(x=x, y=y)}
    assert only("Q(count(id)) :- At(x, y), V(id, x, y).", **given) == 49
    assert only("Q(count(w)) :- At(x, y), V(x, y, 1, w).", **given) == 49
    assert only("Q(w) :- V(1.2, 2.1, 0.5, w).", **given) == 0.055
    owners = [
        rows(f"Q(id) :- V(id, 0.5, 0.5), id {test}.", **given) for test in ("> 0", "= 2", "= 5")
    ]
    assert sum(map(len, owners)) == 1 + (owners[0][0][0] in (2, 5))


def test_ordinary_regions_are_closed():
    shapes = [
        shapely.Polygon([(0, 0), (0.3, 0.6), (0, 1)]),
        shapely.Polygon([(0, 0), (1, 0), (0.3, 0.6)]),
        None,
    ]
    given = regions(shapes, id=["a", "b", "c"], people=[1, 2, 4])
    assert rows("Q(id) :- R(id, 0.1, 0.2).", R=given) == [("a",), ("b",)]
    assert rows("Q(a, b) :- R(a, x, y), R(b, x, y), a < b.", R=given) == [("a", "b")]
    assert only("Q(sum(n)) :- R(x, y, n).", R=given) == 3
    assert only("Q(sum(n)) :- R_attributes(id, n).", R=given) == 7
    assert only("SELECT sum(people) FROM R", R=given) == 7


def test_a_limit_counts_regions():
    given = regions([shapely.box(0, 0, n, 1) for n in (1, 4, 3, 2)], people=[9, None, 5, 7])
    chosen = "SELECT * FROM R WHERE x > 1.5 ORDER BY people DESC LIMIT 2"
    assert rows(f"SELECT id, area(x, y) FROM ({chosen}) GROUP BY id", R=given) == [
        (3, 1.5),
        (4, 0.5),
    ]


def test_regions_are_linear_between_their_observations():
    observed = {
        "year": np.array([2000, 2001, 2003, 2004, 2000]),
        "crop": np.array([10, np.nan, 40, np.nan, 7]),
        "owner": np.array(["Ann", "Ann", "Bob", "Bob", "Cy"], dtype=object),
    }
    farms = regions([shapely.box(0, 0, 1, 1), shapely.box(2, 0, 4, 1)], id=[1, 2]).replace(
        table=TimeTable(np.array([0, 0, 0, 0, 1]), observed),
        roles=Roles(id="id", t="year"),
        frame=Frame(time="numeric"),
    )
    text = "Q(id, t, crop, owner) :- At(t), F(id, _, _, t, crop, owner)."
    expected = [
        (1, 2000, 10, "Ann"),
        (1, 2001.5, 25, "Ann"),
        (1, 2003, 40, "Bob"),
        (1, 2004, None, "Bob"),
        (2, 2000, 7, "Cy"),
    ]
    for given in (farms, stdb.to_constraints(farms)):
        assert sorted(rows(text, F=given, At=table(t=[1999, 2000, 2001.5, 2003, 2004]))) == expected
        assert only("Q(MIN(t)) :- F(x, y, t, w), w >= 35.", F=given) == 2002.5
        assert only("Q(area<x, y>) :- F(x, y, t, w), t in 2000, w < 12.", F=given) == 3
    assert only("SELECT count(crop) FROM F_times", F=farms) == 3


def test_converted_counties_answer_as_their_shapes_do(tmp_path):
    counties = stdb.read(SAMPLES / "illinois_counties.shp").select(np.arange(20))
    stdb.write(stdb.to_constraints(counties), tmp_path / "counties.mlpq")
    (tuples,) = read_all(tmp_path / "counties.mlpq")
    earth = pyproj.Geod(ellps="WGS84")
    expected = [abs(earth.geometry_area_perimeter(s.segmentize(0.002))[0]) for s in counties.shapes]
    for given in (counties, tuples):
        found = dict(rows("Q(id, area<x, y>) :- C(id, x, y).", C=given))
        assert [found[id] for id in counties.columns["GEOID"]] == pytest.approx(expected, rel=1e-7)


def test_points_are_reprojected_with_a_note_and_constraints_are_refused(caplog):
    square = stdb.to_constraints(regions([shapely.box(-88, 41, -87, 42)], crs="EPSG:4326"))
    places = stdb.PointRelation(x=[447_000, 900_000], y=[4_637_000] * 2, id=[1, 2], crs=32616)
    assert rows("Q(id) :- P(id, x, y), S(_, x, y).", P=places, S=square) == [(1,)]
    assert "P is reprojected from EPSG:32616 to EPSG:4326" in caplog.text
    other = square.replace(frame=Frame("EPSG:32616"))
    with pytest.raises(stdb.StdbError, match="x mixes EPSG:4326 with EPSG:32616"):
        stdb.query("Q(x, y) :- S(_, x, y), T(_, x, y).", S=square, T=other)


def test_only_the_relations_that_are_named_are_fetched():
    class Lazy(dict):
        def __getitem__(self, name):
            assert name == "used"
            return table(n=[1])

    assert len(stdb.queries.query.run_query("Q(n) :- used(n).", Lazy(used=None, other=None))) == 1
