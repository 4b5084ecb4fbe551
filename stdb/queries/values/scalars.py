"""Expressions and comparisons over whole columns, in exact arithmetic."""

import functools
import operator
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from stdb.constraints.elimination import quotient
from stdb.constraints.expressions import difference, is_linear, variables
from stdb.constraints.linear_forms import days
from stdb.geometry.arrays import Booleans, Floats
from stdb.geometry.tolerances import ROUNDING
from stdb.queries.values.expressions import solved_for
from stdb.queries.values.functions import RELATIONS, function_of, signs
from stdb.queries.values.ratios import Ratios
from stdb.queries.values.vectors import Vector
from stdb_formats.dates.iso import parse_time
from stdb_formats.mlpq.syntax import (
    Call,
    Comparison,
    Date,
    Expression,
    Number,
    Operation,
    Text,
    Variable,
)

Values: TypeAlias = Mapping[str, Vector]

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_FEW_ROWS = 100  # up to here, a first pass in floating point saves nothing
_UNDERFLOW = 1e-300


def value(expression: Expression, values: Values) -> Vector:
    """Compute an expression. A constant has one row; what is undefined is null."""
    match expression:
        case Variable(name):
            return values[name]
        case Number() | Text() | Date():
            return _constant(expression)
        case Call(_, operands):
            return function_of(expression).apply(*(value(operand, values) for operand in operands))
    return Vector.from_ratios(_ratios(expression, values))


@functools.lru_cache(maxsize=1024)
def _constant(constant: Number | Text | Date) -> Vector:
    is_date = isinstance(constant, Date)
    return Vector.from_values(
        [days(parse_time(str(constant.value))) if is_date else constant.value]
    )


def _ratios(expression: Expression, values: Values) -> Ratios:
    match expression:
        case Number(constant):
            return Ratios.of(constant)
        case Operation("-", (only,)):
            return -_ratios(only, values)
        case Operation("abs", (only,)):
            return abs(_ratios(only, values))
        case Operation("^", (base, Number(exponent))) if exponent.denominator == 1:
            return _ratios(base, values) ** exponent.numerator
        case Operation("^" | "sqrt" as symbol, operands):
            return value(Call("power" if symbol == "^" else symbol, operands), values).ratios()
        case Operation(symbol, operands):
            return functools.reduce(_ARITHMETIC[symbol], [_ratios(o, values) for o in operands])
    return value(expression, values).ratios()


def holds(comparison: Comparison, values: Values, size: int) -> Booleans:
    """Mark the rows in which a comparison is true. None is true of null."""
    if isinstance(comparison.left, Operation) or isinstance(comparison.right, Operation):
        gaps = _signs(difference(comparison), values, size)
    else:
        gaps = signs(value(comparison.left, values), value(comparison.right, values))
    return np.broadcast_to(RELATIONS[comparison.operator](gaps) & ~np.isnan(gaps), size)


def _signs(expression: Expression, values: Values, size: int) -> Floats:
    """Find signs in floating point, and again exactly in the rows where rounding could matter."""
    if size <= _FEW_ROWS:
        return _ratios(expression, values).signs()
    with np.errstate(all="ignore"):
        estimate, error = _estimate(expression, values)
        found = np.sign(np.broadcast_to(estimate, size))
        doubtful = np.flatnonzero(np.broadcast_to(~(np.abs(estimate) > 2 * error), size))
    if doubtful.size:
        rows = {name: values[name][doubtful] for name in variables(expression)}
        found[doubtful] = _ratios(expression, rows).signs()
    return found


def _estimate(expression: Expression, values: Values) -> tuple[Any, Any]:
    """Compute an expression in floating point, with a bound on its error."""
    error: Any = 0.0
    match expression:
        case Operation("-" | "abs" as symbol, (only,)):
            result, error = _estimate(only, values)
            return (-result if symbol == "-" else np.abs(result)), error
        case Operation("^", (base, Number(exponent))) if exponent in (2, 3):
            return _estimate(Operation("*", (base,) * int(exponent)), values)
        case Operation("sqrt", (only,)):
            square, error = _estimate(only, values)
            result = np.sqrt(square)
            error = np.where(square > error, error / result, np.inf) + ROUNDING * result
        case Operation("+" | "-" | "*" | "/" as symbol, (first, *rest)):
            result, error = _estimate(first, values)
            for operand in rest:
                result, error = _combined(symbol, result, error, *_estimate(operand, values))
            return result, error
        case Number(constant):
            result = np.float64(quotient(constant.numerator, constant.denominator))
        case _:
            result = value(expression, values).numeric().data
    return result, error + ROUNDING * np.abs(result) + _UNDERFLOW


def _combined(symbol: str, a: Any, a_error: Any, b: Any, b_error: Any) -> tuple[Any, Any]:
    result = _ARITHMETIC[symbol](a, b)
    if symbol == "*":
        error = np.abs(a) * b_error + np.abs(b) * a_error + a_error * b_error
    elif symbol == "/":
        error = (a_error + np.abs(result) * b_error) / np.maximum(np.abs(b) - b_error, 0.0)
    else:
        error = a_error + b_error
    return result, error + ROUNDING * np.abs(result) + _UNDERFLOW


def threshold(comparison: Comparison, unknown: str, values: Values) -> tuple[Vector, Floats] | None:
    """Find the value of the one ``unknown`` at which the sides of a comparison are equal.

    Second comes the sign of the rate at which the left side gains on the right. None means that
    the comparison is not linear in the unknown, or in some row does not depend on it.
    """
    if (solved := solved_for(comparison, unknown)) is not None:
        on_left = comparison.left == Variable(unknown)
        return value(solved[1], values), np.array([1.0 if on_left else -1.0])
    if not is_linear(comparison, [unknown]):
        return None
    gap = difference(comparison)
    at_zero, at_one = (_ratios(gap, {**values, unknown: Vector(np.array([n]))}) for n in (0.0, 1.0))
    rate = at_one - at_zero
    rising = rate.signs()
    return None if (rising == 0).any() else (Vector.from_ratios(-at_zero / rate), rising)
