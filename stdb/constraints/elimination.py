"""Exact reasoning about conjunctions of linear constraints, strict ones included."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias

from stdb.constraints.tuples import Linear, Rational, linear
from stdb_formats.limits import check_limit

Constraints: TypeAlias = tuple[Linear, ...]

# A row [c, k, a1, a2...] of the simplex tableau says c + k·δ + a1·v1 + a2·v2... >= 0, where δ is
# positive but smaller than any number. Only signs matter, so rows stay integers.
_Row: TypeAlias = list[int]
_FIRST_VARIABLE = 2
_MOST_PAIRS = 400  # of faces that `extent` combines at a time


def satisfiable(constraints: Iterable[Linear]) -> bool:
    """Whether some point meets every constraint.

    This is the simplex check of Dutertre and de Moura (2006), with Bland's rule against cycling.
    """
    equalities, rows = _tableau(list(constraints))
    while equalities:
        row = equalities.pop()
        column = next((j for j in range(_FIRST_VARIABLE, len(row)) if row[j]), None)
        if column is not None:
            equalities = [_pivoted(other, row, column, 0) for other in equalities]
            rows = [_pivoted(other, row, column, 0) for other in rows]
        elif row[0]:
            return False
    # A variable may take either sign, so each is exchanged for the slack of some constraint.
    for column in range(_FIRST_VARIABLE, len(rows[0]) if rows else 0):
        if (pivot := next((row for row in rows if row[column]), None)) is not None:
            rows = [_pivoted(other, pivot, column, 1) for other in rows if other is not pivot]
    return not rows or _has_nonnegative_solution(rows)


def _tableau(constraints: Sequence[Linear]) -> tuple[list[_Row], list[_Row]]:
    columns: dict[str, int] = {}
    for constraint in constraints:
        for name, _ in constraint.terms:
            columns.setdefault(name, len(columns) + _FIRST_VARIABLE)
    equalities: list[_Row] = []
    inequalities: list[_Row] = []
    for terms, operator, bound in constraints:
        row = [bound, -(operator == "<")] + [0] * len(columns)
        for name, coefficient in terms:
            row[columns[name]] = -coefficient
        (equalities if operator == "=" else inequalities).append(row)
    return equalities, inequalities


def _pivoted(row: _Row, pivot: _Row, column: int, slack: int) -> _Row:
    """Rewrite a row so that ``column`` stands for ``slack`` times the pivot row's value."""
    if not row[column]:
        return row
    a, b = pivot[column], row[column]
    if a < 0:
        a, b = -a, -b
    row = [a * own - b * other for own, other in zip(row, pivot, strict=True)]
    row[column] = b * slack
    factor = math.gcd(*row)
    return [number // factor for number in row] if factor > 1 else row


def _has_nonnegative_solution(rows: list[_Row]) -> bool:
    width = len(rows[0])
    in_column, in_row = list(range(width)), list(range(width, width + len(rows)))
    while violated := [i for i, row in enumerate(rows) if (row[0] or row[1]) < 0]:
        i = min(violated, key=in_row.__getitem__)
        pivot = rows[i]
        helpful = [j for j in range(_FIRST_VARIABLE, width) if pivot[j] > 0]
        if not helpful:
            return False
        j = min(helpful, key=in_column.__getitem__)
        rows = [_pivoted(row, pivot, j, 1) for row in rows]
        rows[i] = [-number for number in pivot]
        rows[i][j] = 1
        in_row[i], in_column[j] = in_column[j], in_row[i]
    return True


def negations(constraint: Linear) -> Constraints:
    """Return the one or two constraints of which one holds wherever this one fails."""
    terms, operator, bound = constraint
    opposite = tuple([(name, -coefficient) for name, coefficient in terms])
    above = Linear(opposite, "<=" if operator == "<" else "<", -bound)
    return (Linear(terms, "<", bound), above) if operator == "=" else (above,)


def implies(constraints: Sequence[Linear], consequence: Linear) -> bool:
    """Whether every point that meets the constraints meets the consequence."""
    return not any(satisfiable([*constraints, other]) for other in negations(consequence))


def substituted(constraints: Iterable[Linear], values: Mapping[str, Rational]) -> Constraints:
    """Put in values for some variables. A constraint may be left with no terms."""
    return tuple(
        linear(
            {name: a for name, a in each.terms if name not in values},
            each.operator,
            each.bound - sum(a * values[name] for name, a in each.terms if name in values),
        )
        if any(name in values for name, _ in each.terms)
        else each
        for each in constraints
    )


def fixed_values(constraints: Iterable[Linear]) -> dict[str, Fraction]:
    """Read off the variables that an equality of their own fixes, as `simplified` leaves them."""
    return {
        terms[0][0]: Fraction(bound, terms[0][1])
        for terms, operator, bound in constraints
        if operator == "=" and len(terms) == 1
    }


def simplified(constraints: Iterable[Linear]) -> Constraints | None:
    """Describe the same points with no redundant constraint; None if there are none.

    Implied equalities are stated, and a variable with one value appears only as ``x = value``.
    """
    given = _tightest(constraints)
    if given is None:
        return None
    if not satisfiable([_strict(each) for each in given]):
        if not satisfiable(given):
            return None
        given = [
            each
            if satisfiable([*given, _strict(each)])
            else linear(dict(each.terms), "=", each.bound)
            for each in given
        ]
    values = fixed_values(_echelon([each for each in given if each.operator == "="]))
    kept = _tightest(substituted(given, values)) or []
    for constraint in reversed(kept.copy()):
        others = [each for each in kept if each is not constraint]
        premises = [each for each in others if each.operator == "=" or constraint.operator != "="]
        if not _escapes(constraint, premises) and implies(premises, constraint):
            kept = others
    return (*(linear({name: 1}, "=", values[name]) for name in sorted(values)), *kept)


def _escapes(constraint: Linear, others: Sequence[Linear]) -> bool:
    """Whether moving along one axis breaks a constraint and none of the others."""
    blocked = {(name, a > 0) for each in others for name, a in each.terms}
    blocked.update(
        (name, a < 0) for each in others if each.operator == "=" for name, a in each.terms
    )
    return any((name, a > 0) not in blocked for name, a in constraint.terms)


def _strict(constraint: Linear) -> Linear:
    terms, operator, bound = constraint
    return Linear(terms, "<", bound) if operator == "<=" else constraint


def _tightest(constraints: Iterable[Linear]) -> list[Linear] | None:
    """Drop repeats and constraints with no variable; None if one of those is false."""
    kept: dict[object, Linear] = {}
    for constraint in constraints:
        terms, operator, bound = constraint
        if not terms:
            if not (bound == 0 if operator == "=" else bound > 0 or (bound, operator) == (0, "<=")):
                return None
        elif operator == "=":
            kept[constraint] = constraint
        elif terms not in kept or (bound, operator) < (kept[terms].bound, kept[terms].operator):
            kept[terms] = constraint
    return list(kept.values())


def _echelon(equalities: list[Linear]) -> list[Linear]:
    """Reduce consistent equalities, so that each has a variable that no other has."""
    reduced: list[Linear] = []
    while equalities:
        equality = equalities.pop()
        if equality.terms:
            name = equality.terms[0][0]
            equalities = [cancelled(each, equality, name) for each in equalities]
            reduced = [*(cancelled(each, equality, name) for each in reduced), equality]
    return reduced


def cancelled(constraint: Linear, other: Linear, name: str) -> Linear:
    """Cancel a variable by an equality, or by an inequality that bounds it from the other side."""
    own, others = dict(constraint.terms), dict(other.terms)
    if name not in own:
        return constraint
    a, b = abs(others[name]), -own[name] if others[name] > 0 else own[name]
    terms = {each: a * own.get(each, 0) + b * others.get(each, 0) for each in own | others}
    operator = "<" if other.operator == "<" else constraint.operator
    return linear(terms, operator, a * constraint.bound + b * other.bound)


def eliminate(constraints: Iterable[Linear], variables: Collection[str]) -> Constraints | None:
    """Project the variables away, by Gauss and then by Fourier and Motzkin; the rest is simplified.

    None means that no point meets the constraints.
    """
    rest = list(constraints)
    while pivot := _defining_equality(rest, variables):
        rest = [cancelled(each, *pivot) for each in rest if each is not pivot[0]]
    result = simplified(rest)
    while result is not None and (name := _cheapest(result, variables)):
        if _defining_equality(result, variables):
            return eliminate(result, variables)
        below, free, above = (
            [each for each in result if _sign(each, name) == sign] for sign in (-1, 0, 1)
        )
        check_limit("tuples", len(below) * len(above), f"eliminating {name}")
        result = simplified([*free, *(cancelled(a, b, name) for a in above for b in below)])
    return result


def _defining_equality(
    constraints: Iterable[Linear], variables: Collection[str]
) -> tuple[Linear, str] | None:
    equalities = (each for each in constraints if each.operator == "=")
    pairs = [(each, name) for each in equalities for name, _ in each.terms if name in variables]
    return min(pairs, key=lambda pair: len(pair[0].terms), default=None)


def _sign(constraint: Linear, name: str) -> int:
    coefficient = dict(constraint.terms).get(name, 0)
    return (coefficient > 0) - (coefficient < 0)


def _cheapest(constraints: Constraints, variables: Collection[str]) -> str | None:
    """Choose the variable whose elimination makes the fewest new constraints."""
    signs: dict[str, list[int]] = {}
    for constraint in constraints:
        for name, coefficient in constraint.terms:
            if name in variables:
                signs.setdefault(name, [0, 0])[coefficient > 0] += 1
    return min(signs, key=lambda name: math.prod(signs[name]), default=None)


def extent(constraints: Sequence[Linear], name: str) -> tuple[float, float]:
    """Enclose the values of a variable between two floats, much sooner than `eliminate` would.

    The ends are the nearest floats to the true ones, unless there are so many faces that some are
    left out, which can only widen them.
    """
    equalities, rows = _tableau([Linear(((name, 0),), "<=", 0), *constraints])
    others = range(_FIRST_VARIABLE + 1, len(rows[0]))
    while equalities:
        row = equalities.pop()
        if (column := next((j for j in others if row[j]), None)) is None:
            rows += [row, [-number for number in row]]
        else:
            equalities = [_pivoted(other, row, column, 0) for other in equalities]
            rows = [_pivoted(other, row, column, 0) for other in rows]
    for j in others:
        below, above = [row for row in rows if row[j] > 0], [row for row in rows if row[j] < 0]
        step = math.isqrt(len(below) * len(above) // _MOST_PAIRS) + 1
        rows = [row for row in rows if not row[j]]
        rows += [_pivoted(a, b, j, 0) for a in above[::step] for b in below[::step]]
    return (
        max((quotient(-row[0], row[2]) for row in rows if row[2] > 0), default=-math.inf),
        min((quotient(row[0], -row[2]) for row in rows if row[2] < 0), default=math.inf),
    )


def quotient(above: int, below: int) -> float:
    """Return the float nearest to a ratio with a positive denominator, which may be infinite."""
    try:
        return above / below
    except OverflowError:
        return math.inf if above > 0 else -math.inf
