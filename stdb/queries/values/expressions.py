"""Building the expressions of a query: hidden variables, constants and comparisons."""

import itertools
from fractions import Fraction
from typing import Any

from stdb.constraints.expressions import variables
from stdb.constraints.tuples import Rational
from stdb_formats.mlpq.syntax import Call, Comparison, Expression, Number, Variable

NULL = Call("null", ())
TURNED: dict[str, Any] = {"=": "=", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
OPPOSITE: dict[str, Any] = {"=": "!=", "!=": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}

_MARK = "\0"  # no name that a user writes has it
_serials = itertools.count()


def hidden(name: str, serial: object = None) -> str:
    """Make a variable that users cannot name; without a ``serial``, a new one each time."""
    return f"{shown(name)}{_MARK}{f'{next(_serials):012}' if serial is None else serial}"


def shown(name: str) -> str:
    """Name a variable in a message."""
    return name.partition(_MARK)[0]


def number(value: Rational) -> Number:
    """Make a constant."""
    return Number(Fraction(value))


def equality(name: str, expression: Expression) -> Comparison:
    """Say that a variable equals an expression."""
    return Comparison(Variable(name), "=", expression)


def solved_for(comparison: Comparison, name: str) -> tuple[str, Expression] | None:
    """Read a comparison as ``name operator expression``, if the variable stands alone on a side."""
    left, operator, right = comparison.left, comparison.operator, comparison.right
    if left == Variable(name) and name not in variables(right):
        return operator, right
    if right == Variable(name) and name not in variables(left):
        return TURNED[operator], left
    return None
