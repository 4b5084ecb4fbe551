import math

import pytest

from stdb.constraints.expressions import degree, is_linear, parts, signed_terms, variables
from stdb_formats.mlpq.parser import parse_comparison
from stdb_formats.mlpq.syntax import Variable


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a * a + sqrt(a)", 0),
        ("a * x - y / (a + 1)", 1),
        ("x * (y + 1)", 2),
        ("a / x", math.inf),
        ("|x|", math.inf),
    ],
)
def test_the_degree_counts_only_the_free_variables(text, expected):
    stated = parse_comparison(f"{text} = 0")
    assert degree(stated.left, {"x", "y"}) == expected
    assert is_linear(stated, {"x", "y"}) == (expected <= 1)


def test_parts_come_in_the_order_written():
    stated = parse_comparison("y * sqrt(x + a) < x")
    assert [part.name for part in parts(stated) if isinstance(part, Variable)] == list("yxax")
    assert variables(stated) == {"x", "y", "a"}


def test_terms_carry_their_signs_through_brackets():
    terms = signed_terms(parse_comparison("x - (y - a) = 0").left)
    assert [(sign, term.name) for sign, term in terms] == [(1, "x"), (-1, "y"), (1, "a")]
