"""SQL over finite tables gives what SQLite gives; over constraints, what was worked out."""

import sqlite3

import pytest

import stdb
from formats.columns import as_column
from tests.queries.asking import example, rows
from tests.support import EXAMPLES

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
UNORDERED = """
SELECT * FROM staff
SELECT name, pay FROM staff
SELECT DISTINCT name, pay FROM staff
SELECT 1 + 2, 'a' || 'b', NULL
SELECT id FROM staff WHERE pay > 2.5 OR team = 20
SELECT id FROM staff WHERE NOT (pay > 2.5 AND team = 10)
SELECT id FROM staff WHERE name <> 'Bo' AND pay BETWEEN 2 AND 4
SELECT id FROM staff WHERE pay NOT BETWEEN 2 AND 4
SELECT id FROM staff WHERE name IS NULL OR pay IS NULL
SELECT id FROM staff WHERE name IS NOT NULL AND NOT team IS NULL
SELECT id FROM staff WHERE name LIKE 'a%' OR name LIKE '_''%l'
SELECT id FROM staff WHERE name NOT LIKE '%a'
SELECT id FROM staff WHERE team IN (10, 30) AND name NOT IN ('Ada', 'Cy')
SELECT id FROM staff WHERE team NOT IN (10, NULL)
SELECT id FROM staff WHERE name = "Bo"
SELECT id, pay * 2 - id, -pay, id % 3, abs(pay - 4), round(pay, 1), coalesce(pay, 0) FROM staff
SELECT CASE WHEN pay > 3 THEN 'high' WHEN pay > 2 THEN 'mid' END, CASE team WHEN 10 THEN 1 ELSE 0 END FROM staff
SELECT upper(name), length(name), substr(name, 2, 2), nullif(team, 10), max(id, 3) FROM staff
SELECT CAST(pay AS INTEGER), CAST(id AS TEXT), pay > 3 FROM staff
SELECT s.name, t.city FROM staff s, teams t WHERE s.team = t.team
SELECT * FROM staff JOIN teams USING (team)
SELECT * FROM staff NATURAL JOIN teams
SELECT a.id, b.id FROM staff a JOIN staff b ON a.pay < b.pay AND a.team = b.team
SELECT a.id, b.id FROM staff a JOIN staff b ON a.id + 1 = b.id OR a.name = b.name
SELECT s.id, t.city, t.team FROM staff s LEFT JOIN teams t ON s.team = t.team
SELECT s.id FROM staff s LEFT JOIN teams t ON s.team = t.team WHERE t.team IS NULL
SELECT s.id, t.city FROM staff s LEFT JOIN teams t ON s.team = t.team AND t.city = 'Omaha'
SELECT s.id, t.team FROM staff s RIGHT JOIN teams t ON s.team = t.team
SELECT s.id, t.team FROM staff s FULL JOIN teams t ON s.team = t.team
SELECT a.id, b.name, t.city FROM staff a LEFT JOIN staff b ON a.boss = b.id LEFT JOIN teams t ON t.team = b.team
SELECT t.team, count(s.id), count(*) FROM teams t LEFT JOIN staff s ON s.team = t.team GROUP BY t.team
SELECT count(*), count(pay), count(DISTINCT pay), sum(pay), avg(pay), min(name), max(pay) FROM staff
SELECT count(*), sum(pay), max(name) FROM staff WHERE id > 99
SELECT count(*), sum(pay) FROM staff WHERE pay = 4 OR team = 10
SELECT team, sum(pay), sum(DISTINCT pay), max(pay) - min(pay) FROM staff GROUP BY team
SELECT team FROM staff GROUP BY team
SELECT count(*) FROM staff GROUP BY name
SELECT team, count(*) AS n FROM staff GROUP BY 1 HAVING n > 1 AND avg(pay) > 2
SELECT id % 2 AS odd, sum(pay * id) FROM staff GROUP BY odd
SELECT count(*) FROM staff, teams
SELECT name FROM staff WHERE pay > (SELECT avg(pay) FROM staff)
SELECT id FROM staff a WHERE pay >= (SELECT max(pay) FROM staff b WHERE b.team = a.team)
SELECT id, (SELECT count(*) FROM staff b WHERE b.pay > a.pay) FROM staff a WHERE pay > 0
SELECT id, (SELECT count(*) FROM staff b WHERE b.boss = a.boss) FROM staff a
SELECT id, (SELECT city FROM teams t WHERE t.team = s.team) FROM staff s
SELECT id, (SELECT b.id FROM staff b WHERE b.boss = a.id ORDER BY b.id DESC LIMIT 1) FROM staff a
SELECT team, sum(pay) / (SELECT sum(pay) FROM staff) FROM staff GROUP BY team
SELECT team FROM staff GROUP BY team HAVING sum(pay) > (SELECT avg(pay) FROM staff)
SELECT sum(pay - (SELECT min(pay) FROM staff)) FROM staff
SELECT id FROM staff WHERE team IN (SELECT team FROM teams)
SELECT id FROM staff WHERE team NOT IN (SELECT team FROM teams)
SELECT team FROM teams WHERE team NOT IN (SELECT team FROM staff)
SELECT id FROM staff WHERE team NOT IN (SELECT team FROM teams WHERE team > 99)
SELECT id FROM staff WHERE (team, pay) IN (SELECT team, max(pay) FROM staff GROUP BY team)
SELECT id FROM staff a WHERE EXISTS (SELECT 1 FROM staff b WHERE b.boss = a.id)
SELECT id FROM staff a WHERE NOT EXISTS (SELECT * FROM staff b WHERE b.pay > a.pay)
SELECT team FROM teams t WHERE EXISTS (SELECT 1 FROM staff a WHERE a.team = t.team AND NOT EXISTS (SELECT 1 FROM staff b WHERE b.boss = a.id AND b.team = t.team))
SELECT avg(total) FROM (SELECT sum(pay) AS total FROM staff GROUP BY team)
SELECT sum(pay) FROM (SELECT pay FROM staff WHERE team = 10) s
SELECT team FROM staff UNION SELECT team FROM teams
SELECT team FROM staff UNION ALL SELECT team FROM teams
SELECT name FROM staff INTERSECT SELECT city FROM teams
SELECT team, name FROM staff EXCEPT SELECT 10, 'Bo'
WITH rich(who) AS (SELECT id FROM staff WHERE pay >= 4) SELECT name FROM staff, rich WHERE id = who
WITH RECURSIVE under(id) AS (SELECT 3 UNION SELECT s.id FROM staff s, under u WHERE s.boss = u.id) SELECT * FROM under
WITH RECURSIVE n(i, odd) AS (SELECT 1, 1 UNION ALL SELECT i + 1, 1 - odd FROM n WHERE i < 5) SELECT odd FROM n
SELECT * FROM (VALUES (1, 'a'), (1, 'a'), (2, NULL))
"""
ORDERED = """
SELECT id FROM staff ORDER BY pay, id DESC
SELECT id, name FROM staff ORDER BY name DESC, 1 LIMIT 4 OFFSET 1
SELECT id FROM staff ORDER BY pay NULLS LAST, id
SELECT DISTINCT pay FROM staff ORDER BY pay DESC
SELECT team, sum(pay) AS total FROM staff GROUP BY team ORDER BY count(*) DESC, total LIMIT 3
SELECT team FROM staff UNION SELECT team FROM teams ORDER BY team DESC LIMIT 3
SELECT id FROM staff LIMIT 2
SELECT id FROM staff WHERE id > 99 ORDER BY name
"""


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


@pytest.mark.parametrize("text", UNORDERED.strip().splitlines())
def test_rows_are_those_of_sqlite(text):
    found, expected = rounded(rows(text, **tables())), rounded(by_sqlite(text))
    assert sorted(found, key=repr) == sorted(expected, key=repr)


@pytest.mark.parametrize("text", ORDERED.strip().splitlines())
def test_order_is_that_of_sqlite(text):
    assert rounded(rows(text, **tables())) == rounded(by_sqlite(text))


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
        ("basic", 'SELECT K.id|FROM keeper As K|WHERE 2K.height > 350, K.name = "O\'Neill"', [(1,)]),
        ("basic", "SELECT gate.id, gate.x|FROM gate|WHERE ", [(1, 0), (2, 15)]),
        ("AGGREG", "SELECT max(L.x)|FROM lawn As L|WHERE|GROUP|HAVING", [(10,), (15,)]),
        ("AGGREG", "SELECT L.id, MAX(L.x)|FROM lawn As L|WHERE L.y >= 9|GROUP L.id|HAVING", [(1, 10)]),
        ("AGGREG", "SELECT L.id, sum_min(L.x)|FROM lawn As L|WHERE|GROUP|HAVING", [(1, 5)]),
        ("SET", "SELECT1 K.id|FROM1 keeper K|WHERE1|INTUNION INTERSECT|SELECT2 P.id|FROM2 path P|WHERE2", [(2,)]),
        ("SET", "SELECT1 C.id|FROM1 cart C|WHERE1|INTUNION UNION|SELECT2 P.id|FROM2 path P|WHERE2 P.x > 1", [(2,), (7,)]),
        ("NEST", "SELECT1 K.name|FROM1 keeper K|WHERE1 K.height > 0, K.id|OPERATOR not in|SELECT2 L.id|FROM2 lawn L|WHERE2", [("Van Dam",)]),
        ("NEST", "SELECT1 G.id|FROM1 gate G|WHERE1 G.x|OPERATOR <= some|SELECT2 P.x|FROM2 path P|WHERE2", [(1,)]),
    ],
)  # fmt: skip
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
        ("SELECT rank() OVER (ORDER BY id) FROM staff", "does not have RANK"),
        ("DROP TABLE staff", "only reads"),
        ("SELECT x FROM lawn ORDER BY x", "need finitely many rows"),
        ("WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n) SELECT * FROM n", "rounds=N"),
    ],
)
def test_errors_name_their_cause(text, message):
    with stdb.limits(rounds=20), pytest.raises(stdb.StdbError, match=message):
        stdb.query(text, **tables(), **example("park.txt"))
