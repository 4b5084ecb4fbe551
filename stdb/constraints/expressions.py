"""Walking, rewriting and inspecting expressions."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import TypeAlias

from stdb_formats.mlpq.syntax import Aggregate, Call, Comparison, Expression, Operation, Variable

Rewrite: TypeAlias = Callable[[Expression], Expression | None]


def difference(comparison: Comparison) -> Expression:
    """Return the left side less the right."""
    return Operation("-", (comparison.left, comparison.right))


def parts(*nodes: Expression | Aggregate | Comparison) -> Iterator[Expression]:
    """Yield every expression in the nodes, from left to right and each before its operands."""
    stack = list(reversed(nodes))
    while stack:
        node = stack.pop()
        if isinstance(node, Comparison):
            stack += node.right, node.left
        elif isinstance(node, (Operation, Call, Aggregate)):
            stack += reversed(node.operands)
        if not isinstance(node, (Comparison, Aggregate)):
            yield node


def variables(*nodes: Expression | Aggregate | Comparison) -> frozenset[str]:
    """Name the variables that occur in the nodes."""
    return frozenset([part.name for part in parts(*nodes) if type(part) is Variable])


def signed_terms(expression: Expression, sign: int = 1) -> Iterator[tuple[int, Expression]]:
    """Split a sum or a difference into the terms that add up to it, each with its sign."""
    if not isinstance(expression, Operation) or expression.operator not in ("+", "-"):
        yield sign, expression
        return
    for place, operand in enumerate(expression.operands):
        is_taken = expression.operator == "-" and (place or len(expression.operands) == 1)
        yield from signed_terms(operand, -sign if is_taken else sign)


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


def degree(expression: Expression, free: Collection[str]) -> float:
    """Return the degree in the ``free`` variables; infinite under a power, a call or a divisor."""
    if not isinstance(expression, Operation | Call):
        return type(expression) is Variable and expression.name in free
    degrees = [degree(operand, free) for operand in expression.operands]
    match expression:
        case Operation("+" | "-", _):
            return max(degrees, default=0)
        case Operation("*", _):
            return sum(degrees)
        case Operation("/", _) if not any(degrees[1:]):
            return degrees[0]
    return math.inf if any(degrees) else 0


def is_linear(comparison: Comparison, free: Collection[str]) -> bool:
    """Whether a comparison is linear in the ``free`` variables once the others have values."""
    return degree(difference(comparison), free) <= 1
