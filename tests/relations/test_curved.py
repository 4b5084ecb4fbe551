import numpy as np
import pytest
from numpy.testing import assert_allclose

from stdb.constraints.nonlinear import evaluate, holds, solvable, solve, solving_order
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.parser import parse_comparison

X = {"x": np.array([-1.0, 0.0, 3.0])}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("w * (x + 1) = x^2", [np.nan, 0, 2.25]),
        ("2 - w / 4 = sqrt(x + 1) + |x|", [4, 4, -12]),
        ("x = 6 / (w - 1)", [-5, np.nan, 3]),
        ("(w - 1) * x * x + (w - 5) * 3 = 0", [4, 5, 2]),
    ],
)
def test_solves_an_equality_of_the_first_degree(text, expected):
    equality = parse_comparison(text)
    assert solvable(equality, "w")
    assert_allclose(solve(equality, "w", X), expected)
    assert holds(equality, X | {"w": expected}).tolist() == np.isfinite(expected).tolist()


@pytest.mark.parametrize("text", ["w * w = x", "w^2 = x", "|w| = x", "w * x <= 1", "x * x = 1"])
def test_knows_what_it_cannot_solve(text):
    assert not solvable(parse_comparison(text), "w")


@pytest.mark.parametrize(
    ("operator", "expected"),
    [("=", "010"), ("!=", "101"), ("<=", "110"), ("<", "100"), (">=", "011"), (">", "001")],
)
def test_rounding_does_not_decide_a_comparison(operator, expected):
    truth = holds(parse_comparison(f"x * x {operator} 0.01"), {"x": np.array([0.09, 0.1, 0.11])})
    assert "".join(map(str, truth.astype(int))) == expected


def test_plans_a_chain_of_equalities():
    last, first, test = map(parse_comparison, ["w * d = 1", "d = x^2 + 1", "w * w < x"])
    assert solving_order([last, test, first], ["x"]) == ([("d", first), ("w", last)], [test])


def test_text_has_no_arithmetic():
    with pytest.raises(StdbError, match="'oak' is not a number"):
        evaluate(parse_comparison("x * 'oak' = 1").left, X)
