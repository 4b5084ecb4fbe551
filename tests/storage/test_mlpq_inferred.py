"""MLPQ text that other programs and people wrote."""

import datetime as dt
from pathlib import Path

import pytest

import stdb
from stdb.constraints.shape_tuples import tuples_shape
from stdb.relations.roles import Roles
from stdb.storage.mlpq import read_mlpq
from stdb.storage.mlpq.reading import text_relations
from stdb_formats.columns import to_list
from stdb_formats.errors import StdbError
from stdb_formats.records import Decoding
from tests.support import EXAMPLES


def only(text):
    (relation,) = text_relations(text + "\n", "f")
    return relation


def rows(table):
    return list(zip(*map(to_list, table.columns.values()), strict=True))


def shape(relation):
    return tuples_shape([each.linear for each in relation.tuples])


def test_park_imports_whole(cli):
    cli("convert", EXAMPLES / "park.txt", "park.gpkg")
    cli("convert", "park.gpkg", "park.mlpq")
    for path in (EXAMPLES / "park.txt", Path("park.mlpq")):
        park = {relation.name: relation for relation in read_mlpq(path, Decoding())}
        assert shape(park["lawn"]).area == 138
        assert shape(park["path"]).length == 15
        assert shape(park["gate"]).wkt == "MULTIPOINT ((0 5), (15 3))"
        assert park["cart"].roles == Roles(x="x", y="y", t="t", id="id")
        assert rows(park["keeper"]) == [(1, "O'Neill", 181), (2, "Van Dam", 174)]


def test_the_papers_triangle(cli):
    (spi,) = read_mlpq(EXAMPLES / "triangle.mlpq", Decoding())
    assert shape(spi).area == pytest.approx(2_108_960_970.9, abs=0.05)
    (row,) = cli("estimate", EXAMPLES / "triangle.mlpq", "--at", "-604253.48,2161431.68").rows
    assert float(row["estimate"]) == pytest.approx(0.318038, abs=5e-7)


def test_the_papers_tetrahedron(cli):
    from stdb.analysis.measure import measure

    (ozone,) = read_mlpq(EXAMPLES / "tetrahedron.mlpq", Decoding())
    ((constraints, _, curved),) = ozone.tuples
    assert (len(constraints), curved) == (5, ())
    assert measure(ozone.tuples, ("x", "y", "t")) == pytest.approx(0.012706, abs=5e-7)
    (row,) = cli(
        "estimate", EXAMPLES / "tetrahedron.mlpq", "--at", "-68.54725,44.91275,1997.25"
    ).rows
    assert float(row["estimate"]) == pytest.approx(0.08, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "roles"),
    [
        ("R(X, Y, Z, w) :- w - X = 0, Z >= 0.", Roles(x="X", y="Y", z="Z", value="w")),
        ("R(x, y, kind, w) :- kind = 2, w - x = 0.", Roles(x="x", y="y", value="w")),
        ("R(x, y, a, b) :- a = 2, b = 3.", Roles(x="x", y="y")),
        ("R(x, y, w, name) :- w = xy, name = 'a'.", Roles(x="x", y="y", value="w")),
        ("R(a, b) :- a <= b.", Roles()),
    ],
)
def test_roles_follow_the_head(text, roles):
    assert only(text).roles == roles


def test_names_and_dates_give_the_frame():
    relation = only("R(lon, lat, t) :- lon >= 0, t >= 1987-07-04.")
    assert (relation.crs, relation.frame.time) == ("EPSG:4326", "calendar")
    assert rows(only("R(day) :- day = 1987-07-04.")) == [(dt.date(1987, 7, 4),)]


def test_arguments_go_by_place():
    table = only(
        "R(1, 'a', 2.5). R(n, s, n) :- n = 2, s = 'b'. R(s, n, v) :- 2s = 6, n = 7, v = s."
    )
    assert table.attributes == {"n": "integer", "s": "text", "v": "real"}
    assert rows(table) == [(1, "a", 2.5), (2, "b", 2), (3, "7", 3)]
    assert list(only("Built(0, 1).").columns) == ["column1", "column2"]
    first, second = only("R(x, y) :- x - 2y < 1. R(a, b) :- a - x < 1, x = 2b.").tuples
    assert first == second


def test_a_table_never_rounds_and_drops_empty_tuples():
    assert rows(only("R(a) :- a = 1, a = 2.\nR(a) :- a >= 0.1, a <= 0.1.")) == [(0.1,)]
    for text in ("R(a) :- 3a = 1.", "R(a) :- a = 0.10000000000000000001.", "R(a, b) :- a = 1."):
        assert only(text).kind == "constraints"


def test_plain_clauses_read_as_the_full_grammar_reads_them():
    body = 'name="a, b=1", -x+ 2.50 y-x<=+3, 1e5x>-0.5,\r\n+1t=007, 0y < 1.5'
    head = "R(x, y, t, e5x, name)"
    plain, full = only(f"{head} :- {body}.\n{head} :- /* */ {body}.").tuples
    assert plain.labels == full.labels == (("name", "a, b=1"),)
    assert tuple(each for each in plain.linear if each.terms) == full.linear


def test_rules_are_evaluated_with_the_facts_of_their_head():
    text = "E(1, 2). E(2, 3). P(7, 8). P(a, b) :- E(a, b). P(a, c) :- P(a, b), E(b, c)."
    _, paths = text_relations(text, "f")
    assert sorted(rows(paths)) == [(1, 2), (1, 3), (2, 3), (7, 8)]
    assert rows(text_relations(text, "f", rules=False)[1]) == [(7, 8)]
    assert len(text_relations(text + " B(a) :- Missing(a).", "f", wanted="E")) == 1


def test_rules_see_the_predicates_as_written(cli, tmp_path):
    (tmp_path / "a.cells").write_text('(0 0, 4 0, 4 3) name="A";\n(0 0, 1 0, 1 1) name="B".')
    cli("convert", "a.cells", "a.mlpq")
    with (tmp_path / "a.mlpq").open("a") as stream:
        stream.write("Size(name, area<x, y>) :- a(id, x, y), a_attributes(id, name).\n")
    regions, sizes = read_mlpq(tmp_path / "a.mlpq", Decoding())
    assert (regions.kind, sorted(rows(sizes))) == ("regions", [("A", 6), ("B", 0.5)])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_encodings(tmp_path, encoding, caplog):
    (tmp_path / "f").write_bytes('R(n) :- n = "Müller".\r\n'.encode(encoding))
    assert rows(read_mlpq(tmp_path / "f", Decoding())[0]) == [("Müller",)]
    assert ("encoding=" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("// nothing", "f has no MLPQ clause"),
        ("R(x) :- x = 12", "f, line 2, column 1: expected ',' or '.'"),
        ("R(1).\nR(x, y) :- x = 1.", "f, line 2, column 1: R has 2 arguments here, but 1 before"),
        ("R(x) :- x = 1/0.", "f, line 1, column 9: division by zero"),
        ("R(a) :- a = 'x'. R(a) :- a > 1.", "a is a text in one tuple"),
        ("R(a, b) :- a = 'x'. R(a, b) :- a = 2, b * b = a.", "a is a text in one tuple"),
        ("R(t) :- t = 0001-01-01T00:00+05:00.", "line 1, column 9: .* is not a time"),
    ],
)
def test_errors(text, message):
    with pytest.raises(StdbError, match=message):
        only(text)


def test_names_that_differ_only_in_case_all_reach_a_store(cli, tmp_path):
    (tmp_path / "both.mlpq").write_text("R(a) :- a = 1. r(a) :- a = 2. r_1(a) :- a = 3.")
    assert "r is called r_2" in cli("convert", "both.mlpq", "both.gpkg").stderr
    with stdb.Store("both.gpkg") as store:
        assert {name: store[name].columns["a"][0] for name in store} == {"R": 1, "r_2": 2, "r_1": 3}


def test_tuples_that_are_points_get_coordinate_columns(cli, tmp_path):
    cli("convert", f"{EXAMPLES}/park.txt:gate", "gate.csv")
    assert (tmp_path / "gate.csv").read_text().split() == ["x,y,id", "0.0,5.0,1", "15.0,3.0,2"]
