"""The values of typed columns as MLPQ's numbers and strings, and back."""

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from stdb_formats.columns import (
    DTYPES,
    MICROSECONDS_PER_DAY,
    Column,
    ColumnType,
    as_column,
    column_type,
    nulls,
    to_list,
    to_text,
    with_nulls,
)
from stdb_formats.mlpq.printer import decimal, float_decimal

Value: TypeAlias = Decimal | Fraction | str | None

_TICKS_PER_DAY = {"date": 1, "datetime": MICROSECONDS_PER_DAY}
_DAY_PLACES = 12  # a microsecond is 1.2e-11 days
_LARGEST_INTEGER = 2**63 - 1


def spell_numbers(column: Column) -> list[str | None]:
    """Spell a column that is not text or binary, with times in days since 1970."""
    kind = column_type(column)
    if kind == "real":
        return [None if value is None else float_decimal(value) for value in to_list(column)]
    whole = to_list(with_nulls(np.ma.getdata(column).astype(np.int64), nulls(column)))
    if kind != "datetime":
        return [None if value is None else decimal(value) for value in whole]
    scale = Fraction(10**_DAY_PLACES, _TICKS_PER_DAY[kind])
    return [None if tick is None else decimal(round(tick * scale), _DAY_PLACES) for tick in whole]


def spell_values(column: Column) -> list[str | None]:
    """Spell any column; binary values are hexadecimal text."""
    return to_text(column) if column.dtype == object else spell_numbers(column)


def to_column(values: Sequence[Value], kind: ColumnType | None) -> Column:
    """Make a column of the given type if the values fit it, and else of a type that they fit."""
    present: list[Any] = [value for value in values if value is not None]
    if any(isinstance(value, str) for value in present) or kind in ("text", "binary"):
        return _text_column([None if each is None else as_text(each) for each in values], kind)
    if kind != "real" and all(map(_is_countable, present)):
        whole = all(value == int(value) for value in present)
        if kind in _TICKS_PER_DAY:
            return _time_column(values, kind if whole else "datetime")
        if whole:
            kind = kind if kind == "boolean" and {*present} <= {0, 1} else "integer"
            return as_column([None if each is None else int(each) for each in values], kind)
    return np.array([math.nan if each is None else to_float(each) for each in values], np.float64)


def to_float(value: Any) -> float:
    """Round a number; one past the range of floats is infinite."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def as_text(value: Decimal | Fraction | str) -> str:
    """Spell a number that shares a column with texts."""
    if isinstance(value, Fraction) and value.denominator > 1:
        return repr(to_float(value))
    return str(value)


def _is_countable(value: Decimal | Fraction) -> bool:
    return -_LARGEST_INTEGER - 1 <= value <= _LARGEST_INTEGER


def _text_column(texts: list[str | None], kind: ColumnType | None) -> Column:
    if kind == "binary":
        try:
            return as_column(
                [None if each is None else bytes.fromhex(each) for each in texts], kind
            )
        except ValueError:
            pass
    return as_column(texts, "text")


def _time_column(values: Sequence[Any], kind: ColumnType) -> Column:
    ticks = {day: round(Fraction(day) * _TICKS_PER_DAY[kind]) for day in {*values} - {None}}
    if any(abs(tick) > _LARGEST_INTEGER for tick in ticks.values()):
        return to_column(values, "real")
    return np.array([ticks.get(day) for day in values], DTYPES[kind])
