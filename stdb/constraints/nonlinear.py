"""Constraints that are not linear, evaluated in floating point once their variables are bound.

Expressions stay as they were written. ``(x - 500000)^2`` keeps its digits; its expansion would not.
"""

import functools
import operator
from collections.abc import Collection, Iterable, Mapping
from typing import TypeAlias

import numpy as np

from stdb.constraints.expressions import degree, difference, signed_terms, variables
from stdb.geometry.arrays import Booleans, Floats
from stdb.geometry.tolerances import ON_BOUNDARY
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.syntax import Call, Comparison, Expression, Number, Operation, Variable

# The value of each variable: arrays that broadcast together, or numbers.
Bound: TypeAlias = Mapping[str, Floats | float]


def evaluate(expression: Expression, bound: Bound) -> Floats:
    """Compute an expression. It is NaN where it is undefined, as at a division by zero."""
    with np.errstate(all="ignore"):
        return _finite(_value(expression, bound))


def holds(comparison: Comparison, bound: Bound) -> Booleans:
    """Mark where a comparison is true.

    Sides that differ by less than `ON_BOUNDARY` of their terms are equal. Nothing holds of NaN.
    """
    with np.errstate(all="ignore"):
        terms = [sign * _value(term, bound) for sign, term in signed_terms(difference(comparison))]
        gap = _finite(sum(terms, np.zeros(())))
        slack = ON_BOUNDARY * sum(map(np.abs, terms), np.zeros(()))
    match comparison.operator:
        case "=":
            return np.abs(gap) <= slack
        case "!=":
            return np.abs(gap) > slack
        case "<=":
            return gap <= slack
        case "<":
            return gap < -slack
        case ">=":
            return gap >= -slack
        case ">":
            return gap > slack
    raise StdbError(f"{comparison.position}: 'in' needs a variable and a year or a month")


def solvable(comparison: Comparison, unknown: str) -> bool:
    """Whether a comparison is an equality of the first degree in ``unknown``."""
    return comparison.operator == "=" and degree(_cleared(comparison, unknown), [unknown]) == 1


def solve(comparison: Comparison, unknown: str, bound: Bound) -> Floats:
    """Solve a `solvable` equality whose other variables are bound; NaN where no one value does."""
    with np.errstate(all="ignore"):
        constant, slope = _line(_cleared(comparison, unknown), unknown, bound)
        return _finite(0.0 - constant / slope)


def solving_order(
    comparisons: Iterable[Comparison], known: Collection[str]
) -> tuple[list[tuple[str, Comparison]], list[Comparison]]:
    """Plan which equality gives which variable, in turn, starting from the ``known`` variables.

    The comparisons that give none come second. Each is a test if its variables are all known by
    then, and otherwise cannot be evaluated.
    """
    known = set(known)
    steps: list[tuple[str, Comparison]] = []
    waiting = [(comparison, variables(comparison)) for comparison in comparisons]
    while True:
        for position, (comparison, names) in enumerate(waiting):
            unknown = list(names - known)
            if len(unknown) == 1 and solvable(comparison, unknown[0]):
                steps.append((unknown[0], comparison))
                known.add(unknown[0])
                del waiting[position]
                break
        else:
            return steps, [comparison for comparison, _ in waiting]


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _value(expression: Expression, bound: Bound) -> Floats:
    match expression:
        case Number(value):
            return np.asarray(value.numerator / value.denominator)
        case Variable(name):
            return np.asarray(bound[name], dtype=np.float64)
        case Operation(symbol, operands):
            return _apply(symbol, [_value(operand, bound) for operand in operands])
        case Call(function, _):
            raise StdbError(f"{function}(...) cannot be part of a polynomial constraint")
    raise StdbError(f"{expression.value!r} is not a number, so no arithmetic applies to it")


_UNARY = {"-": np.negative, "abs": np.abs, "sqrt": np.sqrt}
_BINARY = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}


def _apply(symbol: str, values: list[Floats]) -> Floats:
    if len(values) == 1 and symbol in _UNARY:
        return _UNARY[symbol](values[0])
    return functools.reduce(_BINARY[symbol], values)


def _cleared(equality: Comparison, unknown: str) -> Expression:
    """Return what an equality sets to zero, with ``a = b / unknown`` as ``a * unknown - b``."""
    for side, other in ((equality.left, equality.right), (equality.right, equality.left)):
        match side:
            case Operation("/", (above, below)) if unknown in variables(below):
                return Operation("-", (Operation("*", (other, below)), above))
    return difference(equality)


def _line(expression: Expression, unknown: str, bound: Bound) -> tuple[Floats, Floats]:
    """Return the constant and the slope of an expression of the first degree in ``unknown``."""
    match expression:
        case Variable(name) if name == unknown:
            return np.zeros(()), np.ones(())
        case Operation("+" | "-" as symbol, operands):
            constants, slopes = zip(*(_line(o, unknown, bound) for o in operands), strict=True)
            return _apply(symbol, list(constants)), _apply(symbol, list(slopes))
        case Operation("*", (first, *rest)):
            constant, slope = _line(first, unknown, bound)
            for factor, rate in (_line(operand, unknown, bound) for operand in rest):
                constant, slope = constant * factor, constant * rate + slope * factor
            return constant, slope
        case Operation("/", (above, below)):
            (constant, slope), divisor = _line(above, unknown, bound), _value(below, bound)
            return constant / divisor, slope / divisor
    return _value(expression, bound), np.zeros(())
