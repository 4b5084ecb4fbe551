"""Rewriting and inspecting the expressions of a query."""

import itertools
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, TypeAlias

from stdb.constraints.nonlinear import variables
from stdb.constraints.tuples import Rational
from stdb_formats.mlpq.syntax import Call, Comparison, Expression, Number, Operation, Variable

Rewrite: TypeAlias = Callable[[Expression], Expression | None]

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


def difference(comparison: Comparison) -> Expression:
    """Return the left side less the right."""
    return Operation("-", (comparison.left, comparison.right))


def rewritten(expression: Expression, rewrite: Rewrite) -> Expression:
    """Replace the outermost parts for which ``rewrite`` has something."""
    if (replacement := rewrite(expression)) is not None:
        return replacement
    if isinstance(expression, Operation | Call):
        operands = tuple([rewritten(operand, rewrite) for operand in expression.operands])
        return replace(expression, operands=operands)
    return expression


def both_sides(comparison: Comparison, rewrite: Rewrite) -> Comparison:
    """Rewrite the sides of a comparison."""
    left, right = rewritten(comparison.left, rewrite), rewritten(comparison.right, rewrite)
    return Comparison(left, comparison.operator, right, comparison.position)


def putting(values: Mapping[str, Expression]) -> Rewrite:
    """Make the rewrite that puts expressions in place of variables."""
    return lambda part: values.get(part.name) if type(part) is Variable else None


def renaming(names: Mapping[str, str]) -> Rewrite:
    """Make the rewrite that renames variables."""
    return lambda part: (
        Variable(names[part.name]) if type(part) is Variable and part.name in names else None
    )


def is_linear(expression: Expression, free: Collection[str]) -> bool:
    """Whether an expression is linear in the ``free`` variables once the others have values."""
    if not isinstance(expression, Operation | Call):
        return True
    varying = [each for each in expression.operands if not variables(each).isdisjoint(free)]
    match expression:
        case Operation("+" | "-", _):
            fits = True
        case Operation("*", _):
            fits = len(varying) <= 1
        case Operation("/", (_, *divisors)):
            fits = not any(divisor in varying for divisor in divisors)
        case _:
            fits = not varying
    return fits and all(is_linear(each, free) for each in varying)


def solved_for(comparison: Comparison, name: str) -> tuple[str, Expression] | None:
    """Read a comparison as ``name operator expression``, if the variable stands alone on a side."""
    left, operator, right = comparison.left, comparison.operator, comparison.right
    if left == Variable(name) and name not in variables(right):
        return operator, right
    if right == Variable(name) and name not in variables(left):
        return TURNED[operator], left
    return None
