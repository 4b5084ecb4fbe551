"""SQL over finite tables gives what SQLite gives; over constraints, what was worked out."""

import re
import sqlite3
from pathlib import Path

import numpy as np
import pytest

import stdb
from stdb_formats.columns import as_column
from tests.queries.asking import example, rows
from tests.support import CASES, EXAMPLES

TABLES = {
    "staff": {
        "id": [1, 2, 3, 4, 5, 6, 7],
        "name": ["Ada", "Bo", "Cy", None, "O'Neill", "ada", "Bo"],
        "team": [10, 10, 20, 20, None, 30, 10],
        "pay": [2.5, 4.0, None, 1.25, 8.0, 4.0, 4.0],
        "boss": [None, 1, 1, 3, 3, 5, 2],
    },
    "teams": {"team": [10, 20, 40], "city": ["Lincoln", "Omaha", None]},
}
QUERIES = (Path(__file__).parent / "like_sqlite.sql").read_text().splitlines()[1:]


def tables():
    return {
        name: stdb.Table(columns={column: as_column(values) for column, values in columns.items()})
        for name, columns in TABLES.items()
    }


def by_sqlite(text):
    connection = sqlite3.connect(":memory:")
    for name, columns in TABLES.items():
        connection.execute(f"CREATE TABLE {name} ({', '.join(columns)})")
        marks = ", ".join("?" * len(columns))
        connection.executemany(
            f"INSERT INTO {name} VALUES ({marks})", zip(*columns.values(), strict=True)
        )
    return connection.execute(text).fetchall()


def rounded(found):
    return [
        tuple(round(v + 0.0, 9) if isinstance(v, int | float) else v for v in row) for row in found
    ]


@pytest.mark.parametrize("text", QUERIES)
def test_rows_are_those_of_sqlite(text):
    found, expected = rounded(rows(text, **tables())), rounded(by_sqlite(text))
    if not re.search(r"ORDER BY|LIMIT", re.sub(r"\(.*?\)", "", text)):
        found, expected = sorted(found, key=repr), sorted(expected, key=repr)
    assert found == expected


@pytest.mark.parametrize(
    ("condition", "ids"),
    [
        ("pay >= ALL (SELECT pay FROM staff WHERE team = 10)", [2, 5, 6, 7]),
        ("pay >= ALL (SELECT pay FROM staff)", []),  # one pay is null
        ("pay < SOME (SELECT pay FROM staff WHERE team = 10)", [1, 4]),
        ("pay > ALL (SELECT pay FROM staff WHERE id > 99)", [1, 2, 3, 4, 5, 6, 7]),
        ("pay <= ALL (SELECT b.pay FROM staff b WHERE b.team = a.team) AND team = 10", [1]),
        ("name > ANY (SELECT city FROM teams)", [5, 6]),
        ("team <> ALL (SELECT team FROM teams)", [6]),
    ],
)
def test_all_and_some(condition, ids):
    found = rows(f"SELECT id FROM staff a WHERE {condition} ORDER BY id", **tables())
    assert found == [(each,) for each in ids]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("SELECT area(x, y) FROM lawn", [(138,)]),
        ("SELECT id, area(x, y) FROM lawn WHERE x < 2 OR y < 1 GROUP BY id", [(1, 33)]),
        ("SELECT MAX(x + y), MIN(x) FROM lawn", [(21, 0)]),
        ("SELECT g.id FROM gate g, lawn l WHERE g.x = l.x AND g.y = l.y AND l.x > 1", [(2,)]),
        ("SELECT min(t), max(t) FROM cart WHERE x = 4", [(1.5, 2)]),
        ("SELECT area(x, y) FROM (SELECT x, y FROM lawn EXCEPT SELECT x, y FROM cart)", [(125,)]),
        ("SELECT area(x, y) FROM (SELECT x, y FROM lawn INTERSECT SELECT x, y FROM cart)", [(13,)]),
        ("SELECT id FROM gate WHERE x >= ALL (SELECT x FROM lawn)", [(2,)]),
        ("SELECT id, distance(path, x, y) FROM gate WHERE buffer(path, 5, x, y)", [(1, 4)]),
        ("CREATE VIEW v(h) AS SELECT height FROM keeper; SELECT sum(h) FROM v", [(355,)]),
    ],
)
def test_constraint_relations_are_tables_too(text, expected):
    assert rows(text, **example("park.txt")) == expected


def test_the_saved_query_of_the_examples(cli):
    result = cli("query", EXAMPLES / "park.txt", "-f", EXAMPLES / "park_tallest.txt")
    assert result.rows == [{"name": "O'Neill"}]


@pytest.mark.parametrize(
    ("form", "lines", "expected"),
    [
        (
            "basic",
            'SELECT K.id|FROM keeper As K|WHERE 2K.height > 350, K.name = "O\'Neill"',
            [(1,)],
        ),
        ("basic", "SELECT gate.id, gate.x|FROM gate|WHERE ", [(1, 0), (2, 15)]),
        ("AGGREG", "SELECT max(L.x)|FROM lawn As L|WHERE|GROUP|HAVING", [(10,), (15,)]),
        (
            "AGGREG",
            "SELECT L.id, MAX(L.x)|FROM lawn As L|WHERE L.y >= 9|GROUP L.id|HAVING",
            [(1, 10)],
        ),
        ("AGGREG", "SELECT L.id, sum_min(L.x)|FROM lawn As L|WHERE|GROUP|HAVING", [(1, 5)]),
        (
            "SET",
            "SELECT1 K.id|FROM1 keeper K|WHERE1|INTUNION INTERSECT|"
            "SELECT2 P.id|FROM2 path P|WHERE2",
            [(2,)],
        ),
        (
            "SET",
            "SELECT1 C.id|FROM1 cart C|WHERE1|INTUNION UNION|"
            "SELECT2 P.id|FROM2 path P|WHERE2 P.x > 1",
            [(2,), (7,)],
        ),
        (
            "NEST",
            "SELECT1 K.name|FROM1 keeper K|WHERE1 K.height > 0, K.id|OPERATOR not in|"
            "SELECT2 L.id|FROM2 lawn L|WHERE2",
            [("Van Dam",)],
        ),
        (
            "NEST",
            "SELECT1 G.id|FROM1 gate G|WHERE1 G.x|OPERATOR <= some|SELECT2 P.x|FROM2 path P|WHERE2",
            [(1,)],
        ),
    ],
)
def test_saved_queries(form, lines, expected):
    text = "\r\n\r\n".join(
        [f"begin %{form}%", "CREATE_VIEW Found", *lines.split("|"), f"end %{form}%"]
    )
    assert sorted(rows(text, **example("park.txt"))) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("SELECT id\nFROM staff WHERE (id = 1", "line 2, column 24: syntax error"),
        ("SELECT 'open FROM staff", "line 1, column 1: .* not closed"),
        ("SELECT nme FROM staff", "line 1, column 8: unknown column nme; there are id, name"),
        ("SELECT id FROM stuff", "line 1, column 16: unknown relation stuff; there are staff"),
        ("SELECT C.id FROM staff C1", "unknown table C; FROM has C1"),
        ("SELECT team FROM staff, teams", "ambiguous: write staff.team or teams.team"),
        ("SELECT name, count(*) FROM staff", "name must be in GROUP BY"),
        ("SELECT id FROM staff WHERE count(*) > 1", "belongs in HAVING"),
        ("SELECT (SELECT id FROM staff)", "more than one value"),
        ("SELECT sum(name) FROM staff", "sum needs numbers"),
        ("SELECT id FROM staff GROUP BY ROLLUP (id)", "does not have ROLLUP"),
        ("DROP TABLE staff", "only reads"),
        ("SELECT x FROM lawn ORDER BY x", "need finitely many rows"),
        ("WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n) SELECT * FROM n", "rounds=N"),
    ],
)
def test_errors_name_their_cause(text, message):
    with stdb.limits(rounds=20), pytest.raises(stdb.StdbError, match=message):
        stdb.query(text, **tables(), **example("park.txt"))


def test_functions_of_text_see_a_date_as_it_is_printed():
    days = stdb.Table(columns={"day": np.array(["1987-06-30", "1987-07-04"], "M8[D]")})
    text = "SELECT upper(substr(day, 6)), day || '!' FROM days WHERE day LIKE '1987-07%'"
    assert rows(text, days=days) == [("07-04", "1987-07-04!")]


def test_saved_views_and_having_in_several_files(cli, tmp_path):
    data, having, views = (CASES / f"saved_{name}.txt" for name in ("data", "having", "views"))
    assert cli("query", data, "-f", having).rows == [{"rid": "1", "n": "7"}]
    assert cli("query", data, "-f", views).rows == [{"A_n": "5"}, {"A_n": "7"}]
    both = ("query", data, "-f", having, "-f", views)
    assert cli(*both, "--goal", "Top").rows == [{"rid": "1", "n": "7"}]
    assert cli(*both, "-e", "SELECT A_n FROM W, Top WHERE A_n = n, rid = 1").rows == [{"A_n": "7"}]
    assert cli(*both, "-e", "Q(n) :- W(n), not Top(_, n).").rows == [{"n": "5"}]
    (rules := tmp_path / "rules.dl").write_text("Small(n) :- R(_, _, n), n < 6.")
    assert cli("query", data, "-f", rules, "-e", "SELECT sum(n) FROM Small").rows == [{"sum": "6"}]
    assert cli("query", data, "-f", rules, "-e", "Q(sum(n)) :- Small(n).").rows == [{"sum": "6"}]
