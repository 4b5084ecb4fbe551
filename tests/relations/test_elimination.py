import itertools
import random
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

from stdb.constraints.elimination import (
    eliminate,
    extent,
    fixed_values,
    implies,
    satisfiable,
    simplified,
    substituted,
)
from stdb.constraints.tuples import linear

LATTICE = [Fraction(n, 2) for n in range(-4, 5)]


def random_constraints(seed, names="xyz"):
    draw = random.Random(seed)
    return [
        linear(
            {name: draw.randint(-2, 2) for name in names},
            draw.choice(["<=", "<=", ">=", ">=", "<", ">", "="]),
            draw.randint(-2, 2),
        )
        for _ in range(draw.randint(1, 7))
    ]


def holds(constraints, point):
    def meets(terms, operator, bound):
        total = sum(coefficient * point[name] for name, coefficient in terms)
        return {"=": total == bound, "<": total < bound, "<=": total <= bound}[operator]

    return constraints is not None and all(meets(*each) for each in constraints)


def solvable_by_highs(constraints):
    """Maximise the margin by which the strict inequalities hold."""
    rows, bounds = [[0, 0, 0, 1]], [1]
    for terms, operator, bound in constraints:
        row = np.array([*(dict(terms).get(name, 0) for name in "xyz"), operator == "<"])
        rows += [row, -row] if operator == "=" else [row]
        bounds += [bound, -bound] if operator == "=" else [bound]
    result = linprog([0, 0, 0, -1], rows, bounds, bounds=(None, None))
    return result.status == 0 and -result.fun > 1e-7


def test_satisfiable_agrees_with_a_linear_program():
    cases = [random_constraints(seed) for seed in range(200)]
    answers = [satisfiable(case) for case in cases]
    assert answers == [solvable_by_highs(case) for case in cases]
    assert 40 < sum(answers) < 180


def test_a_strict_inequality_is_never_rounded():
    below = linear({"x": 3}, "<", 1)
    assert not satisfiable([below, linear({"x": 1}, ">=", Fraction(1, 3))])
    assert satisfiable([below, linear({"x": 1}, ">=", Fraction(1, 3) - Fraction(1, 10**40))])


def test_simplifying_keeps_the_points_and_leaves_nothing_redundant():
    for seed in range(80):
        given = random_constraints(seed, "xy")
        result = simplified(given)
        for x, y in itertools.product(LATTICE, repeat=2):
            assert holds(result, {"x": x, "y": y}) == holds(given, {"x": x, "y": y})
        for constraint in result or ():
            assert not implies([each for each in result if each != constraint], constraint)


def test_simplifying_finds_a_point_hidden_in_inequalities():
    corner = [
        linear({"x": 1}, ">=", 1),
        linear({"y": 1}, ">=", 2),
        linear({"x": 1, "y": 1}, "<=", 3),
    ]
    assert fixed_values(simplified(corner)) == {"x": 1, "y": 2}


@pytest.mark.parametrize("gone", ["z", "yz"])
def test_a_projection_holds_where_the_constraints_can_be_met(gone):
    kept = [name for name in "xyz" if name not in gone]
    for seed in range(50):
        given = random_constraints(seed)
        result = eliminate(given, set(gone))
        for values in itertools.product(LATTICE[::2], repeat=len(kept)):
            point = dict(zip(kept, values, strict=True))
            assert holds(result, point) == satisfiable(substituted(given, point))


def test_an_extent_is_that_of_the_projection():
    for seed in range(200):
        given = random_constraints(seed)
        if (shadow := eliminate(given, {"y", "z"})) is not None:
            ends = [
                (terms[0][1], operator, bound / terms[0][1]) for terms, operator, bound in shadow
            ]
            low = max(
                (end for a, operator, end in ends if a < 0 or operator == "="), default=-np.inf
            )
            high = min((end for a, _, end in ends if a > 0), default=np.inf)
            assert extent(given, "x") == (low, high)
