"""Expressions as exact sums of multiples of variables and of absolute values."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

from stdb.constraints.tuples import Rational
from stdb_formats.dates.iso import parse_time
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.syntax import Date, Expression, Number, Operation, Variable
from stdb_formats.mlpq.tokens import MOST_DIGITS

CONSTANT = ""  # no variable has this name
_MOST_BITS = int(MOST_DIGITS * math.log2(10))


class Absolute(NamedTuple):
    """The absolute value of an `Affine`, given by its items."""

    inner: frozenset[tuple["str | Absolute", Rational]]


@dataclass(frozen=True)
class _Square:
    """The square of a sum of multiples of variables. It lasts only until another cancels it."""

    inner: frozenset[tuple[str, Rational]]


# The coefficient, never zero, of each variable, each absolute value and the constant.
Affine: TypeAlias = dict[Any, Rational]


class NotAffine(Exception):
    """The expression has a product of variables, a root, a text or a call."""


def affine(expression: Expression, values: Mapping[str, Rational]) -> Affine:
    """Multiply out an expression, with ``values`` in place of their variables."""
    return _without_squares(_expanded(expression, values))


def _without_squares(form: Affine) -> Affine:
    if _Square in map(type, form):
        raise NotAffine
    return form


def _expanded(expression: Expression, values: Mapping[str, Rational]) -> Affine:
    match expression:
        case Number(value):
            return _constant(value)
        case Variable(name):
            return _constant(values[name]) if name in values else {name: 1}
        case Date(text):
            return _constant(days(parse_time(text)))
        case Operation(operator, operands):
            return _apply(operator, [_expanded(operand, values) for operand in operands])
    raise NotAffine


def days(time: float | dt.datetime) -> Fraction:
    """Count the days since 1970 exactly."""
    if not isinstance(time, dt.datetime):
        return Fraction(time)
    tick = dt.timedelta.resolution
    return Fraction((time - dt.datetime(1970, 1, 1)) // tick, dt.timedelta(days=1) // tick)


def combined(*parts: tuple[Rational, Affine]) -> Affine:
    """Add up multiples of forms."""
    total: Affine = {}
    for factor, form in parts:
        for key, value in form.items():
            term = value if factor == 1 else factor * value
            total[key] = _checked(total[key] + term if key in total else term)
    return {key: value for key, value in total.items() if value}


def _apply(operator: str, forms: list[Affine]) -> Affine:
    match operator, forms:
        case "+", _:
            return combined(*((1, form) for form in forms))
        case "-", [only]:
            return combined((-1, only))
        case "-", [first, *rest]:
            return combined((1, first), *((-1, form) for form in rest))
        case "*", _:
            return _product(forms)
        case "/", [above, *below]:
            divisor = _value(_product(below))
            if not divisor:
                raise StdbError("division by zero")
            return combined((1 / Fraction(divisor), above))
        case "^", [base, exponent]:
            return _power(base, _value(exponent))
        case "sqrt", [only]:
            return _power(only, Fraction(1, 2))
        case "abs", [only] if _varies(only):
            return {Absolute(frozenset(_without_squares(only).items())): 1}
        case "abs", [only]:
            return _constant(abs(Fraction(_value(only))))
    raise NotAffine


def _product(forms: list[Affine]) -> Affine:
    factor: Rational = 1
    for form in forms:
        if not _varies(form):
            factor = _checked(factor * _value(form))
    varying = list(filter(_varies, forms))
    if len(varying) > 2 and factor:
        raise NotAffine
    if len(varying) == 2 and factor:
        return combined((factor, _parallel_product(*varying)))
    return combined((factor, varying[0])) if varying else _constant(factor)


def _parallel_product(first: Affine, second: Affine) -> Affine:
    """Multiply out (pu + c)(qu + d), where u is the same sum of variables in both."""
    names = first.keys() - {CONSTANT}
    if names != second.keys() - {CONSTANT} or not all(type(name) is str for name in names):
        raise NotAffine
    p, q = Fraction(first[min(names)]), Fraction(second[min(names)])
    shared: Affine = {name: first[name] / p for name in names}
    if any(second[name] != q * shared[name] for name in names):
        raise NotAffine
    c, d = first.get(CONSTANT, 0), second.get(CONSTANT, 0)
    square = _Square(frozenset(shared.items()))
    return combined((p * q, {square: 1}), (p * d + q * c, shared), (c * d, {CONSTANT: 1}))


def _power(base: Affine, exponent: Rational) -> Affine:
    if exponent in (0, 1):
        return base if exponent else _constant(1)
    if exponent == 2 and _varies(base):
        return _parallel_product(base, base)
    value = Fraction(_value(base))
    if exponent.denominator == 2 and value >= 0:
        root = Fraction(math.isqrt(value.numerator), math.isqrt(value.denominator))
        if root * root == value:
            value, exponent = root, exponent.numerator
    if exponent.denominator != 1:
        raise NotAffine
    if not value and exponent < 0:
        raise StdbError("division by zero")
    _check_bits((_bits(value) - 1) * abs(exponent.numerator))
    return _constant(_checked(value**exponent.numerator))


def _constant(value: Rational) -> Affine:
    return {CONSTANT: value} if value else {}


def _varies(form: Affine) -> bool:
    return len(form) > (CONSTANT in form)


def _value(form: Affine) -> Rational:
    if _varies(form):
        raise NotAffine
    return form.get(CONSTANT, 0)


def _bits(value: Rational) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def _checked(value: Rational) -> Rational:
    _check_bits(_bits(value))
    return value


def _check_bits(bits: Rational) -> None:
    if bits > _MOST_BITS:
        raise StdbError(f"this makes a number of more than {MOST_DIGITS:,} digits")
