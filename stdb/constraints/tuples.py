"""Constraint tuples in exact arithmetic."""

import math
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, Literal, NamedTuple, TypeAlias

from stdb_formats.mlpq.syntax import Comparison

Rational: TypeAlias = int | Fraction
Operator: TypeAlias = Literal["=", "<=", "<"]


class Linear(NamedTuple):
    """``sum(coefficient * variable) operator bound``, in the one form that `linear` gives it.

    The numbers are integers with no common factor, which are exact, hash alike when the
    constraints are the same, and cost a fraction of what fractions do.
    """

    terms: tuple[tuple[str, int], ...]  # by name, none zero; an equality's first is positive
    operator: Operator
    bound: int


class Conjunction(NamedTuple):
    """One tuple: the values that meet all its constraints.

    A variable that is not an attribute of the relation is auxiliary: some value of it must do.
    """

    linear: tuple[Linear, ...] = ()
    labels: tuple[tuple[str, str | None], ...] = ()  # variables fixed to a text or null, by name
    curved: tuple[Comparison, ...] = ()  # what is not linear, unexpanded


def exact(number: float) -> Fraction:
    """Read a float as its shortest decimal form, which is what its user wrote."""
    return Fraction(Decimal(repr(float(number))))


def linear(coefficients: Mapping[str, Rational], operator: str, bound: Rational) -> Linear:
    """Build ``sum(coefficient * variable) operator bound``; ``>`` and ``>=`` are turned round."""
    terms: list[tuple[str, Any]] = sorted([term for term in coefficients.items() if term[1]])
    try:  # most callers have integers already
        factor = math.gcd(bound, *coefficients.values()) or 1  # type: ignore[arg-type]
    except TypeError:
        scale = math.lcm(bound.denominator, *[value.denominator for _, value in terms])
        terms = [(name, value.numerator * (scale // value.denominator)) for name, value in terms]
        bound = bound.numerator * (scale // bound.denominator)
        factor = math.gcd(bound, *[value for _, value in terms]) or 1
    if operator in (">", ">=") or (operator == "=" and (terms[0][1] if terms else bound) < 0):
        factor = -factor
    scaled = tuple([(name, value // factor) for name, value in terms])
    return Linear(scaled, _NORMAL_OPERATORS[operator], bound // factor)


_NORMAL_OPERATORS: dict[str, Operator] = {"=": "=", "<=": "<=", "<": "<", ">=": "<=", ">": "<"}
