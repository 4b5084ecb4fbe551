"""Space and time apart, in our files and in others. Run this module to write the fixture."""

import collections
import datetime as dt
import re
from pathlib import Path

import numpy as np
import pyogrio.raw
import pytest
import shapely

import stdb
from stdb.constraints.pieces import tuple_pieces
from stdb.relations.frame import Frame
from stdb.relations.regions import TimeTable
from stdb.relations.roles import Roles
from stdb.storage.mlpq.reading import text_relations
from tests.storage.test_mlpq import columns, summary, text_of
from tests.strict_mlpq import check_strict
from tests.support import CASES, FIXTURES, shared

YEARS = [1990, 1991, 1992, 1990, 1991, 1992]


def made_up_relations():
    """The contents of apart-1.mlpq, which has no rule, and of format-2.mlpq."""
    shapes = np.array([shapely.box(0, 0, 2, 2), shapely.Polygon([(2, 0), (5, 0), (2, 2.5)])])
    own = columns(county=["a", 'b "c"'], shape=[7, None])
    rows = np.array([0, 0, 0, 1, 1, 1])
    observed = columns(year=YEARS, x=["p", "p", "q", "p", "p", "p"], corn=[1, 2, 6, 4.5, None, 2])
    frame, roles = Frame("EPSG:32614", "numeric"), Roles(id="county", t="year", value="corn")
    tabled = stdb.RegionRelation(
        frame=frame, roles=roles, shapes=shapes, columns=own, table=TimeTable(rows, observed)
    )
    flat = {name: column[rows] for name, column in own.items()} | observed
    relations = {
        "rows": tabled.replace(shapes=shapes[rows], columns=flat, table=None),
        "lines": stdb.to_constraints(tabled, fit="linear"),
        "chains": stdb.to_constraints(tabled),
    }
    origin = {"method": "conversion"}
    return [each.replace(name=name, origin=origin) for name, each in relations.items()]


def meaning(relation):
    *rest, tuples = summary(relation)
    return rest, [(sorted(each.linear), each.labels) for each in tuples]


def counts(text):
    return collections.Counter(re.findall(r"^(\w+)\(", text, re.MULTILINE))


@pytest.mark.parametrize("name", ["apart-1.mlpq", "format-2.mlpq", None])
def test_each_format_reads_back_what_was_written(name):
    relations = made_up_relations()
    text = (FIXTURES / name).read_text("utf-8") if name else text_of(*relations)
    check_strict(text)
    assert list(map(meaning, text_relations(text, "f"))) == list(map(meaning, relations))


def test_each_shape_is_written_once():
    found = counts(text_of(*made_up_relations()))
    assert [found[f"{name}_space"] for name in ("rows", "lines", "chains")] == [3, 3, 3]
    assert (found["rows_constants"], found["rows_time"], found["lines_time"]) == (2, 6, 2)
    assert found["rows"] == found["rows_attributes"] == found["lines"] == found["chains"] == 1


QUERIES = [
    "Q(i, area<x, y>) :- rows(i, x, y).",
    "Q(t, v) :- rows(1, 1, t, v).",
    "Q(c, v) :- lines(c, 3, 1, 2000, v).",
    "Q(area<x, y>) :- chains(x, y, 1991.5, v), v > 3.",
    "SELECT county, year, corn FROM rows_attributes",
]
RULES = [
    "Q(i, area<x, y>) :- rows(i, x, y).",
    "Q(i, c, t) :- rows(i, 3, 1), rows_attributes(i, c, s, t, k, v).",
    "Q(c, v) :- lines(c, 3, 1, 2000, v, s).",
    "Q(c, k, v) :- chains(c, 1, 1, 1992, k, v, s).",
]


def rows_of(relation):
    assert len(relation)
    return sorted(
        zip(*(column.tolist() for column in relation.columns.values()), strict=True), key=repr
    )


@pytest.mark.parametrize("query", QUERIES)
def test_a_query_has_the_answer_that_it_had_in_format_1(cli, query):
    Path("new.mlpq").write_text(text_of(*made_up_relations()), "utf-8")
    old, new = (cli("query", f, "-e", query).rows for f in (FIXTURES / "apart-1.mlpq", "new.mlpq"))
    assert old and new == old


@pytest.mark.parametrize("commented", [True, False])
@pytest.mark.parametrize("rule", RULES)
def test_the_rules_give_the_predicates_of_format_1(rule, commented):
    answers = []
    for text in ((FIXTURES / "apart-1.mlpq").read_text("utf-8"), text_of(*made_up_relations())):
        relations = text_relations((text if commented else re.sub("//.*", "", text)) + rule, "f")
        assert not commented or [each.name for each in relations] == [
            "rows",
            "lines",
            "chains",
            "Q",
        ]
        answers.append(rows_of(relations[-1]))
    assert answers[0] == answers[1]


def test_an_edited_rule_wins(caplog):
    text = text_of(made_up_relations()[1])
    edited = text.replace("lines_space(id, x, y).", "lines_space(id, x, y), id = 2.")
    relations = {each.name: each for each in text_relations(edited, "f")}
    assert "read as they are" in caplog.text
    assert len(relations["lines"]) == 1 and len(relations["lines_space"]) == 3


def test_joined_pieces_are_those_of_the_tuples():
    (back,) = text_relations(text_of(made_up_relations()[2]), "f")
    axes = ["x", "y", "year"]
    quick, slow = back.tuple_source.pieces(axes), tuple_pieces(list(back.tuples), axes)
    assert quick.pieces == slow.pieces
    np.testing.assert_array_equal(quick[1:], slow[1:])
    assert back.tuples[::-1] == list(back.tuples)[::-1]


def test_shapes_that_change_can_be_animated(cli):
    cli("convert", CASES / "burnt.csv", "burnt.mlpq")
    text = Path("burnt.mlpq").read_text()
    check_strict(text)
    assert "\nburnt_moving(id, x, y, t) :- " in text
    rows = cli("query", "burnt.mlpq", "-e", "A(t, area<x, y>) :- burnt_moving(1, x, y, t).").rows
    assert [[float(value) for value in row.values()] for row in rows] == [[1998, 4], [1999, 16]]
    assert summary(stdb.read("burnt.mlpq"))[1:] == summary(stdb.read(CASES / "burnt.csv"))[1:]


def test_shapes_move_by_the_calendar(cli):
    days = [dt.date(2020, 1, 1), dt.date(2020, 1, 2)]
    fires = stdb.RegionRelation(
        name="fires",
        frame=Frame(time="calendar"),
        roles=Roles(t="day"),
        shapes=shapely.box(0, 0, [1, 3], 1),
        columns=columns(day=days, t=[5, 6], row=[1, 1]),
    )
    stdb.write(fires, "fires.mlpq")
    query = "A(i, area<x, y>) :- fires_moving(i, x, y, 2020-01-02)."
    (row,) = cli("query", "fires.mlpq", "-e", query).rows
    assert [float(value) for value in row.values()] == [2, 3]


def test_a_table_alone_is_fitted(cli):
    Path("t.csv").write_text("id,year,v\n7,2000,1\n3,2000,5\n7,2001,2\n3,2002,1\n7,2002,6\n")
    cli("convert", "t.csv", "t.mlpq", "--to", "constraints", "--fit", "linear")
    rows = cli("query", "t.mlpq", "-e", "Q(i, v) :- t(i, 2010, v).").rows
    slope, start = np.polyfit([0, 1, 2], [1, 2, 6], 1)
    assert {r["i"]: float(r["v"]) for r in rows} == pytest.approx(
        {"7": start + 10 * slope, "3": -15}
    )
    assert len(stdb.to_constraints(stdb.read("t.csv"), fit="piecewise", max_error=0.01)) == 3
    Path("one.csv").write_text("year,v\n2000,1\n2001,2\n")
    assert len(stdb.to_constraints(stdb.read("one.csv"), fit="linear")) == 1


def features(path):
    _, _, shapes, fields = pyogrio.raw.read(path)
    return shapely.to_wkb(shapely.normalize(shapely.from_wkb(shapes))).tolist(), repr(
        [f.tolist() for f in fields]
    )


def test_nebraska(cli):
    table = shared("reference/nebraska_corn.csv")
    corn = [shared("reference/nebraska_counties.shp"), "--table", table, "--key", "GEOID"]
    cli("convert", *corn, "first.mlpq")
    cli("convert", "first.mlpq", "corn.shp")
    cli("convert", "corn.shp", "second.mlpq")
    cli("convert", "second.mlpq", "again.shp")
    cli("convert", *corn, "direct.shp")
    cli("convert", *corn, "fit.mlpq", "--to", "constraints", "--fit", "linear")
    cli("convert", table, "lines.mlpq", "--to", "constraints", "--fit", "linear")
    assert features("again.shp") == features("direct.shp")
    first, second, fit, lines = (
        Path(f"{n}.mlpq").read_text() for n in ("first", "second", "fit", "lines")
    )
    assert len(second) == pytest.approx(len(first), rel=0.1) and len(fit) < len(first)
    triangles = counts(first)["nebraska_counties"]
    assert list(counts(second).values())[:3] == [triangles, 93, 3466]
    assert list(counts(fit).values()) == [triangles, 93, 1]
    assert list(counts(lines).values()) == [93]


def test_other_peoples_space_and_time_are_one_relation(cli):
    source = CASES / "space_and_time.mlpq"
    assert "joined by 'county'" in cli("convert", source, "x.shp", "--time", "1990").stderr
    back = stdb.read("x.shp")
    assert back.columns["yield"].tolist() == [90, 170]
    assert [shape.area for shape in back.shapes] == [8, 8]
    assert cli("estimate", source, "--at", "3,3,1990").rows[0]["estimate"] == "170.0"
    cli("plot", source, "x.svg", "--time", "1990")
    assert "yield" in Path("x.svg").read_text("utf-8")
    assert re.findall(r"^(\w+):", cli("info", source).stdout, re.MULTILINE) == ["Space", "Time"]
    (row,) = cli("query", source, "-e", "Q(v) :- Space(c, 1, 1), Time(c, 1990, v).").rows
    assert float(row["v"]) == 90


SPACE = """
S(name, x, y) :- name = "a", x >= 0, y >= 0, x + y <= 4.
S(name, x, y) :- name = "b", x <= 4, y <= 4, x + y >= 4.
"""


@pytest.mark.parametrize(
    "rest",
    [
        'T("a", 1980, 5). T("a", 2000, 9). T("b", 1980, 0).',
        'T(name, t, y) :- name = "a", y - 0.2t = -391.',
        'T(name, t, v) :- name = "a", v = 7. Owner(name, who) :- name = "a", who = "Ann".',
        'T(name, t, kind, v) :- name = "a", kind = "wet", v = 7. T("a", t, "dry", v) :- v = 1.',
    ],
)
def test_other_forms_of_it(cli, rest):
    names = 'T(name, year, v) :- name = "b", year = 2000, v = 0.' if rest.startswith('T("') else ""
    Path("f.mlpq").write_text(f"{SPACE}{names}\n{rest}\n")
    (row,) = cli("estimate", "f.mlpq", "--at", "1,1,1990").rows
    assert float(row["estimate"]) == pytest.approx(7)


def test_keys_that_find_no_partner_are_noted(cli):
    Path("f.mlpq").write_text(SPACE + 'T(name, t, v) :- name = "a", v = 7. T("z", t, 1).\n')
    notes = cli("estimate", "f.mlpq", "--at", "1,1,1990").stderr
    assert "left out 1 shape" in notes and "left out 1 value of 'name'" in notes


@pytest.mark.parametrize(
    "rest", ["T(farm, t, v) :- farm = 1, v = 7.", "T(name, t, v) :- v = 7.", "T(name, v) :- v = 7."]
)
def test_relations_with_no_key_or_no_time_stay_apart(cli, rest):
    Path("f.mlpq").write_text(f"{SPACE}{rest}\n")
    assert "several relations" in cli("estimate", "f.mlpq", "--at", "1,1,1990", code=1).stderr


if __name__ == "__main__":
    (FIXTURES / "format-2.mlpq").write_text(text_of(*made_up_relations()), "utf-8")
