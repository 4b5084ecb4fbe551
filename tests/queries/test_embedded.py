"""What DuckDB runs stays exact, stays within the limits, and reaches nothing but its tables."""

import datetime as dt
import math
import signal
import threading
from fractions import Fraction

import numpy as np
import pytest

import stdb
from stdb.queries.values.embedded import Term, fetched
from tests.queries.asking import only, rows, table

DAYS = table(day=[dt.date(1987, 6, 30), None], at=[dt.datetime(2020, 1, 1, 1, 2, 3, 400_000), None])


@pytest.mark.parametrize("seed", range(5))
def test_arithmetic_on_decimals_is_that_of_fractions(seed):
    random = np.random.default_rng(seed)
    a, b = (random.uniform(-50, 50, 200).round(places) for places in random.integers(0, 4, 2))
    b[b == 0] = 1
    exact = [[Fraction(str(each)) for each in row] for row in zip(a, b, strict=True)]
    given = table(a=a, b=b)
    for text in ("a + b", "a - b * 0.1", "a * b", "a / b", "a / 3 * 3", "(a / b + 1) * 100"):
        formula = text.replace("0.1", "Fraction(1, 10)")
        expected = [float(eval(formula, {"Fraction": Fraction, "a": a, "b": b})) for a, b in exact]
        assert rows(f"SELECT {text} FROM t", t=given) == [(each,) for each in expected]
    total = sum(a for a, _ in exact)
    found = rows("SELECT sum(a), avg(a), avg(a) * 7 FROM t", t=given)
    assert found == [(float(total), float(total / 200), float(total * 7 / 200))]
    halves = [math.copysign(math.floor(abs(a) * 10 + Fraction(1, 2)) / 10, a) for a, _ in exact]
    assert rows("SELECT round(a, 1) FROM t", t=given) == [(each,) for each in halves]


@pytest.mark.parametrize(
    ("items", "expected"),
    [
        ("n / 2, n / 0, n % 0, -n % 4, sqrt(-n), ln(n - 7)", (3.5, None, None, -3, None, None)),
        ("v + 0.2 = 0.3, v * 3, long + 0.2, round(2.675 + 0 * n, 2)", (True, 0.3, 0.3, 2.68)),
        ("big, big + 1, big = 9007199254740992", (2**53 + 1, 2**53 + 2, False)),
        ("lag(n, n - 6, 0.5) OVER (ORDER BY v), lead(code, 2, 0) OVER ()", (0.5, "0")),
        ("big * big * big > 1e47, big * big * big / big / big = big", (True, True)),
        ("code = n, code + 1, n || '', substr(n * 100, 2), code LIKE '0_'", (1, 8, "7", "00", 1)),
        ("CAST(v * 19 AS INTEGER), CAST(v / 3 AS DECIMAL(9, 2)), n IS TRUE", (1, 0.03, True)),
        ("'it''s {0}' || code, CASE WHEN code = '{}' THEN 1 ELSE 'x' END", ("it's {0}07", "x")),
    ],
)
def test_the_dialect(items, expected):
    given = table(n=[7, 1], v=[0.1, 1], long=[0.1, 1 / 3], big=[2**53 + 1, 1], code=["07", "x"])
    (found,) = rows(f"SELECT {items} FROM t LIMIT 1", t=given)
    assert found == expected


def test_rows_keep_their_order_and_columns_their_names_and_types():
    given = table(k=["b", None, "a", "b"], n=[1, 2, 3, 4])
    assert rows("SELECT DISTINCT k FROM t", t=given) == [("b",), (None,), ("a",)]
    assert rows("SELECT n FROM t ORDER BY k DESC", t=given) == [(1,), (4,), (3,), (2,)]
    found = stdb.query("SELECT k, sum(n), sum(n) / 1, max(1, 2), k || 1 FROM t GROUP BY k", t=given)
    assert found.columns["k"].tolist() == [None, "a", "b"]
    assert list(found.attributes.items()) == [
        *[("k", "text"), ("sum", "integer"), ("column3", "real")],
        *[("greatest", "integer"), ("concat", "text")],
    ]


def test_dates_and_times():
    text = """SELECT strftime(day, '%Y-%m'), strftime('%f', at), strftime('%s', day), day + 0.5,
        at - INTERVAL '2 minutes', coalesce(day, '2000-01-01') FROM t"""
    noon, earlier = dt.datetime(1987, 6, 30, 12), dt.datetime(2020, 1, 1, 1, 0, 3, 400_000)
    assert rows(text, t=DAYS) == [
        ("1987-06", "03.400", "552009600", noon, earlier, dt.date(1987, 6, 30)),
        (None, None, None, None, None, dt.date(2000, 1, 1)),
    ]
    assert only('Q(m) :- t(d, _), m = strftime(d, "%m").', t=DAYS) == "06"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("SELECT * FROM t WHERE day > 19870601", "column 23: .* write 1987-06-01"),
        ("SELECT strftime('%Y', day, '+1 day') FROM t", "write t . INTERVAL 1 DAY"),
        ("SELECT strftime('%Q', day) FROM t", "%Q"),
        ("SELECT medain(day) FROM t", 'column 8: .*"median"'),
        ("SELECT range(1000000000000)", "a column holds numbers, text or times"),
        ("SELECT age(day, at) FROM t", "age gives INTERVAL"),
        ("SELECT lag() OVER () FROM t", "column 8: .*lag"),
        ("SELECT DISTINCT ON (day) at FROM t", "use QUALIFY"),
        ("SELECT day FROM t WHERE rank() OVER () = 1", "a window in QUALIFY"),
    ],
)
def test_errors_say_what_to_write(text, message):
    with pytest.raises(stdb.StdbError, match=message):
        stdb.query(text, t=DAYS)


def test_files_are_out_of_reach(tmp_path):
    (source := tmp_path / "a.csv").write_text("n\n1\n")
    statements = [
        f"SELECT * FROM '{source}'",
        f"SELECT * FROM read_csv('{source}')",
        f"SELECT content FROM read_text('{source}')",
        f"SELECT * FROM glob('{tmp_path}/*')",
        f"COPY (SELECT 1) TO '{tmp_path}/b.csv'",
        f"ATTACH '{tmp_path}/c.db'",
        f"LOAD '{tmp_path}/d.duckdb_extension'",
        "SET enable_external_access = true",
    ]
    for text in statements:
        with pytest.raises(stdb.StdbError):
            stdb.query(text, t=DAYS)
        with pytest.raises(stdb.StdbError, match=r"disabled|locked"):  # even past the parser
            fetched(text, {}, [Term("", is_text=True)])
    assert list(tmp_path.iterdir()) == [source]


def test_a_join_stops_at_the_limit():
    given = table(n=np.arange(100_000))
    with stdb.limits(tuples=1_000):
        assert only("SELECT count(*) FROM t a JOIN t b USING (n)", t=given) == 100_000
        with pytest.raises(stdb.StdbError, match="tuples=N"):
            stdb.query("SELECT count(*) FROM t a, t b, t c", t=given)
        with pytest.raises(stdb.StdbError, match="tuples=N"):
            stdb.query("SELECT (SELECT count(*) FROM t a, t b WHERE a.n > t.n) FROM t", t=given)


def test_ctrl_c_stops_a_long_query():
    given = table(n=np.arange(10_000))
    assert only("SELECT sin(max(n)) FROM t", t=given) == pytest.approx(
        math.sin(9_999)
    )  # DuckDB is loaded
    timer = threading.Timer(0.5, signal.raise_signal, [signal.SIGINT])
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            stdb.query("SELECT 1 FROM t a, t b, t c WHERE sin(a.n * b.n * c.n) > a.n + 1", t=given)
    finally:
        timer.cancel()
    assert only("SELECT max(n) FROM t", t=given) == 9_999
