"""The language: answers, aggregates, dates, frames and errors."""

import datetime as dt

import numpy as np
import pytest

import stdb
from stdb_formats.columns import as_column
from tests.queries.asking import example, listed, only, rows, table


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Q(area<x, y>) :- lawn(id, x, y).", [(138,)]),
        ("Q(length<x, y>) :- path(id, x, y).", [(15,)]),
        ("Q(x, y) :- gate(id, x, y).", [(0, 5), (15, 3)]),
        ("Q(MIN(x), MIN(y), MAX(x), MAX(y), area<x, y>) :- cart(_, x, y, 3).", [(6, 1, 7, 2, 1)]),
        ("Q(name) :- keeper(_, name, _).", [("O'Neill",), ("Van Dam",)]),
        ('Q(h) :- keeper(_, name, h), name != "Van Dam".', [(181,)]),
        (
            "Q(count(*), sum(h), avg(h), max(h), min(n)) :- keeper(_, n, h).",
            [(2, 355, 177.5, 181, "O'Neill")],
        ),
        ("Q(count(id), area<x, y>) :- lawn(id, x, y), x > 99.", [(0, 0)]),
        ("Q(avg(h)) :- keeper(_, _, h), h > 200.", []),
        ("Q(count(id)) :- lawn(id, 7, 5).", [(1,)]),  # where two tuples overlap
        ("Q(max(x), min(x)) :- lawn(id, x, y).", [(10, 0), (15, 5)]),
        ("Q(id, MAX(2x + y group id)) :- lawn(id, x, y).", [(1, 36)]),
        ("Q(sum_max(y), sum_min(x)) :- lawn(id, x, y).", [(18, 5)]),
        ("Q(length<t>) :- cart(_, x, y, t), path(_, x, y).", [(7 / 6,)]),
        ("Q(volume<x, y, t>) :- cart(_, x, y, t).", [(6,)]),
        ("Q(t, area<x, y>) :- keeper(t, _, _), cart(_, x, y, t), x <= 4.5.", [(1, 1), (2, 0.5)]),
        ("Q() :- lawn(_, 12, 8).", [(False,)]),  # y < 8 there
        ("Q() :- lawn(_, 12, 7.999999999999999999999999).", [(True,)]),
        ("Q(x) :- x = 0.1 + 0.2, x <= 0.3.", [(0.3,)]),
        ("Third(1/3). Q(x) :- Third(x), 3x < 1.", []),
        ("Q(x, x, 2x) :- x >= 1, x <= 1.", [(1, 1, 2)]),
        ("Q(x) :- 0x = 0, 1/x = 4.", [(0.25,)]),
        ("Q(n, round(h / 100, 1)) :- keeper(1, n, h).", [("O'Neill", 1.8)]),
        ('R(1). R("a"). Q(v) :- R(v).', [("1",), ("a",)]),
        ("keeper(3, 'Lee', 160). Q(count(id)) :- keeper(id, _, _).", [(3,)]),
        ("keeper(2, n, _)", [("Van Dam",)]),
        ("Q(n) :- KEEPER(2, n, _).", [("Van Dam",)]),
    ],
)
def test_answers_on_the_park(text, expected):
    assert rows(text, **example("park.txt")) == expected


def test_the_triangle_and_the_tetrahedron():
    given = example("triangle.mlpq") | example("tetrahedron.mlpq")
    assert only("Q(area<x, y>) :- spi(_, x, y, _).", **given) == pytest.approx(
        2108960970.9, abs=0.05
    )
    assert only("Q(w) :- spi(_, -604253.48, 2161431.68, w).", **given) == pytest.approx(
        0.318038, abs=5e-7
    )
    assert only("Q(volume<x, y, t>) :- Ozone(x, y, t, w).", **given) == 0.012706


def test_an_infinite_answer_has_no_empty_or_redundant_tuple():
    found = stdb.query("""
        Q(x) :- x >= 0, x <= 5, x <= 7, y > x, y < 9.
        Q(x) :- x > 1, x < 2.
        Q(x) :- x = 3.
        Q(x) :- x > 8, x < 8.""")
    assert found.kind == "constraints"
    assert [set(each.linear) for each in found.tuples] == [
        {((("x", -1),), "<=", 0), ((("x", 1),), "<=", 5)}
    ]


def test_recursion_over_constraints_ends_when_nothing_is_new():
    reach = "R(x) :- x >= 0, x <= 1.5. R(0.25). R(y) :- R(x), y = x + 1, y < 6."
    assert rows(f"{reach} Q(length<x>, MAX(x)) :- R(x).") == [(6, 6)]
    assert only("R(x) :- x >= 0. R(-2). R(y) :- R(x), y = x + 1. Q(MIN(x)) :- R(x).") == -2


def test_large_integers_ids_and_nulls_keep_their_values():
    big = table(id=[2**62 + 1, 2**62 + 2, None], code=["01", "2", None], n=[1, None, 3])
    assert rows("Q(id, n) :- T(id, _, n), id != 4611686018427387906.", T=big) == [(2**62 + 1, 1)]
    assert rows("Q(MAX(id), count(n), count(*)) :- T(id, _, n).", T=big) == [(2**62 + 2, 2, 3)]
    assert rows("Q(id) :- T(id, code, _), N(code).", T=big, N=table(n=[1, None])) == [(2**62 + 1,)]
    assert rows("Q(code, n) :- T(_, code, n).", T=big) == [("01", 1), ("2", None), (None, 3)]


def test_an_aggregate_counts_every_row_of_a_source():
    given = table(site=["a", "a", "b"], w=[0.1, 0.1, 0.7])
    assert rows("Q(s, count(w), sum(w)) :- T(s, w).", T=given) == [("a", 2, 0.2), ("b", 1, 0.7)]
    assert rows("W(w) :- T(_, w). Q(count(w), avg(w)) :- W(w).", T=given) == [(2, 0.4)]


@pytest.fixture
def readings():
    times = [
        "1998-12-31T23:59:59.999999",
        "1999-01-01",
        "1999-07-04T08:00",
        "1999-07-04T09:00",
        "2000-01-01",
    ]
    return stdb.Table(columns={"n": np.arange(5), "at": as_column(np.array(times, "M8[us]"))})


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("t in 1999", [1, 2, 3]),
        ("t in 1999-07", [2, 3]),
        ("t in 1999-01-01", [1]),
        ("t < 1999-01-01", [0]),
        ('t > "1999-07-04 08:00"', [3, 4]),
        ("t = 10592", [1]),
        ('strftime("%m %H", t) = "07 09"', [3]),
        ("year(t) = 1999, month(t) = 7, day(t) = 4", [2, 3]),
        ("R(_, earlier), t = earlier + 1/24", [3]),
    ],
)
def test_dates(readings, condition, expected):
    assert rows(f"Q(n) :- R(n, t), {condition}.", R=readings) == [(n,) for n in expected]


def test_dates_come_back_as_dates(readings):
    assert rows("Q(t, later, t - 1999-01-01) :- R(3, t), later = t + 2.", R=readings) == [
        (dt.datetime(1999, 7, 4, 9), dt.datetime(1999, 7, 6, 9), 184.375)
    ]
    assert only("Q(MIN(t)) :- R(_, t).", R=readings) == dt.datetime(
        1998, 12, 31, 23, 59, 59, 999999
    )
    assert only("Q(t) :- t = 1987-07-04 + 1.") == dt.date(1987, 7, 5)


def test_a_year_taken_for_days_draws_a_note(readings, caplog):
    assert rows("Q(n) :- R(n, 1999).", R=readings) == []
    assert "'t in 1999' is that year" in caplog.text


@pytest.mark.parametrize(
    "body",
    ["R(_, t), Y(_, _, t)", "R(_, t), Y(_, _, year), t > year + 1", "Y(_, _, t), t > 1999-01-01"],
)
def test_two_sorts_of_time_never_mix(readings, body):
    years = stdb.PointRelation(x=[0], y=[0], t=[1999])
    with pytest.raises(stdb.StdbError, match="mixes calendar time with numeric time"):
        stdb.query(f"Q(t) :- {body}.", R=readings, Y=years)


def test_a_result_keeps_its_frame_and_roles():
    points = stdb.PointRelation(x=[1, 2], y=[3, 4], t=["1987-07-04"] * 2, ozone=[5, 6], crs=4326)
    found = stdb.query("Q(w, b, a, day) :- P(a, b, day, w), w > 5.", P=points)
    assert (found.kind, found.name, found.frame) == ("points", "Q", points.frame)
    assert found.roles.axes == {"x": "a", "y": "b", "t": "day"}
    assert listed(found) == [(6, 4, 2, dt.date(1987, 7, 4))]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Q(x) :-\n  lawn(_, x y.", "line 2, column 14: expected"),
        ("Q(x) :- lwan(_, x, _).", "line 1, column 9: unknown relation lwan; there are lawn, path"),
        ("Q(x) :- lawn(x, y).", r"wrong number of arguments: .* lawn\(id, x, y\)"),
        ("Q(1). Q(1, 2).", "wrong number of arguments"),
        ("Q(x, z) :- lawn(_, x, _).", "unsafe rule: z is in its head"),
        ("Q(n) :- not keeper(_, n, _).", "unsafe rule: n occurs only under a negation"),
        ("Q(x) :- gate(_, x, y), not lawn(id, x, y).", "unsafe rule: id"),
        ("P(x) :- gate(x, _, _), not Q(x). Q(x) :- P(x).", "recursion through negation: P .* Q"),
        ("Q(1). Q(count(x)) :- Q(x).", "recursion through an aggregate"),
        ("Q(median(h)) :- keeper(_, _, h).", "no aggregate median"),
        ("Q(h) :- keeper(_, _, h), sin(h) > 0.", "no function sin"),
        ('Q(h) :- keeper(_, _, h), h > "tall".', "'tall' is compared with a number"),
        ("Q(sum(x)) :- lawn(_, x, y).", "x has infinitely many values"),
        ("Q(t, area<x, y>) :- cart(_, x, y, t).", "t has infinitely many values"),
        ("Q(area<x, y>) :- x > 0, y > 0.", "the area is infinite"),
        ("Q(MAX(x)) :- x > 0.", "x is unbounded"),
        ("Q(id) :- lawn(id, x, y), x * y > 3.", "x, y is not linear"),
        ("Q(area<x, y>) :- lawn(_, x, y), x * y > 3.", "max_error="),
        ("N(0). N(y) :- N(x), y = x + 1.", "recursion of N does not end.* stdb.limits.rounds=N"),
        ("N(1). N(y) :- N(x), y = 2x. N(y) :- N(x), y = 2x + 1.", "tuples=N"),
        ("N(x) :- x > 2, x < 3. N(y) :- N(x), 3y = x. N(y) :- N(x), 3y = x + 2.", "tuples=N"),
        ("N(0). N(y) :- N(x), y = x + 1, y < 20. Q(a, b, c) :- N(a), N(b), N(c).", "tuples=N"),
        ("N(0.9). N(y) :- N(x), y = x * x.", "more than 4,000 digits"),
        ("Q(x) :- x = " + "(" * 200 + "1" + ")" * 200, "depth=N"),
        ("// nothing", "has no clause"),
    ],
)
def test_errors_name_their_cause(text, message):
    with stdb.limits(rounds=30, tuples=5_000), pytest.raises(stdb.StdbError, match=message):
        stdb.query(text, **example("park.txt"))
