import itertools
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stdb.constraints.clauses import conjunctions
from stdb.constraints.tuples import Conjunction, linear
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.parser import parse


def tuples(text):
    return conjunctions(parse(f"R(x, y, w) :- {text}.").clauses[0].body)


def contains(conjunction, **point):
    gaps = [(op, sum(a * point[n] for n, a in terms) - c) for terms, op, c in conjunction.linear]
    return all(gap < 0 if op == "<" else gap == 0 if op == "=" else gap <= 0 for op, gap in gaps)


sums = st.builds("({}*x + {}*y + {})".format, *[st.integers(-2, 2)] * 3)
sides = st.recursive(
    sums,
    lambda inner: inner.map("abs({})".format) | st.builds("({} - 2*{})".format, inner, inner),
    max_leaves=3,
)
comparisons = st.tuples(sides, st.sampled_from(["==", "!=", "<", "<=", ">", ">="]), sides)


@given(st.lists(comparisons.map(" ".join), min_size=1, max_size=3))
def test_each_solution_is_in_exactly_one_tuple(texts):
    union, truth = tuples(", ".join(texts)), compile(" and ".join(texts), "", "eval")
    assert not any(each.curved for each in union)
    for x, y in itertools.product([Fraction(n, 2) for n in range(-4, 5)], repeat=2):
        assert sum(contains(each, x=x, y=y) for each in union) == eval(truth, {"x": x, "y": y})


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("w = |x|", 2),
        ("x >= 0, w = |x|", 1),
        ("|x| + |y| <= 1", 1),
        ("x != 1", 2),
        (", ".join(f"x != {n}" for n in range(30)), 31),
        ("1 > 2", 0),
    ],
)
def test_tuples_split_only_where_they_must(text, count):
    assert len(tuples(text)) == count


def test_fixed_variables_are_put_in():
    (only,) = tuples("w * v = x, v = u + 1, u = sqrt(9/4), y = v^2")
    assert not only.curved
    assert contains(only, w=2, x=5, u=Fraction(3, 2), v=Fraction(5, 2), y=Fraction(25, 4))
    assert not contains(only, w=2, x=6, u=Fraction(3, 2), v=Fraction(5, 2), y=Fraction(25, 4))


@pytest.mark.parametrize("text", ["w = x * y", "w = 1 / x", "w = sqrt(2)", "w = |xy|", "w != 'a'"])
def test_what_is_not_linear_stays_as_written(text):
    body = parse(f"R(x, y, w) :- {text}.").clauses[0].body
    assert conjunctions(body) == [Conjunction(curved=body)]


def test_texts():
    assert tuples("x = y, y = 'a', x != 'b', x < 'b'") == [
        Conjunction((), (("x", "a"), ("y", "a")))
    ]
    assert tuples("x = 'a', x = 'b'") == tuples("x = 'a', x != 'a'") == []


def test_dates_are_days():
    assert tuples("x = 1970-01-02T06:00")[0].linear == (linear({"x": 4}, "=", 5),)
    assert tuples("x in 1970-02") == tuples("x >= 31, x < 59")
    assert tuples("x in 1999") == tuples("x >= 1999, x < 2000")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1 / (2 - 2)", "division by zero"),
        ("x = 9^9^9^9", "4,000 digits"),
        ("x = ((9^99)^99)^99", "4,000 digits"),
        ("x = 9^3000, y = x * x", "4,000 digits"),
        ("x = 'a', x + 1 = y", "x is a text"),
        ("x = 1987-02-30", "not a time"),
        (", ".join(f"|x{n}| >= 1" for n in range(40)), "tuples=N"),
        (" + ".join(f"|x{n}|" for n in range(40)) + " <= 1", "tuples=N"),
    ],
    ids=lambda text: text[:25],
)
def test_errors(text, message):
    with pytest.raises(StdbError, match=f"^line 1, column .*{message}"):
        tuples(text)
