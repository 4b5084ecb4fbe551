"""Typed columns as SQLite values, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stdb_formats.columns import (
    DTYPES,
    Column,
    ColumnType,
    as_column,
    column_type,
    nulls,
    to_text,
    with_nulls,
)
from stdb_formats.dates.iso import iso_column

SQL_TYPES: dict[ColumnType, str] = {
    "integer": "INTEGER",
    "boolean": "BOOLEAN",
    "real": "REAL",
    "date": "DATE",
    "datetime": "DATETIME",
    "text": "TEXT",
    "binary": "BLOB",
}
_DECLARED: dict[str, ColumnType] = {
    **{declared: kind for kind, declared in SQL_TYPES.items()},
    **dict.fromkeys(("INT", "TINYINT", "SMALLINT", "MEDIUMINT", "BIGINT"), "integer"),
    **dict.fromkeys(("FLOAT", "DOUBLE"), "real"),
}
_NUMBERS, _TIMES = {"boolean", "integer", "real"}, {"date", "datetime"}
_STORED_AS = {"integer": int, "boolean": int, "real": float, "binary": bytes}  # the rest as str


def declared_kind(declared: str) -> ColumnType | None:
    """Name the type that a declaration such as ``TEXT(20)`` means, if it is a known one."""
    return _DECLARED.get(declared.partition("(")[0].strip().upper())


def converted(column: Column, kind: ColumnType | None) -> Column | None:
    """Return a column in another type, or None if that would change a value."""
    own, missing = column_type(column), nulls(column)
    if kind in (None, own) or missing.all():
        return column
    if kind == "text":
        return as_column(to_text(column), "text")
    if own == "text" and kind in _TIMES:
        times = iso_column(column.tolist(), kind)
        return None if times.dtype == object else converted(times, kind)
    if not ({own, kind} <= _NUMBERS or {own, kind} <= _TIMES):
        return None
    data = np.ma.getdata(column)
    with np.errstate(invalid="ignore"):
        changed = data.astype(DTYPES[kind])
        same = changed.astype(data.dtype) == data
    return with_nulls(changed, missing) if (same | missing).all() else None


def to_sql(column: Column) -> list[Any]:
    """Return the values to bind. SQLite itself turns NaN into NULL."""
    kind = column_type(column)
    if kind not in ("date", "datetime"):
        return column.tolist()
    missing = nulls(column)
    if kind == "date":
        text = np.datetime_as_string(column)
    else:  # the standard asks for milliseconds; finer instants keep their digits all the same
        coarse = column.astype("datetime64[ms]")
        text = np.datetime_as_string(
            coarse if np.all(missing | (coarse == column)) else column, timezone="UTC"
        )
    return with_nulls(text.astype(object), missing).tolist()


def from_sql(values: Sequence[Any], declared: str) -> Column:
    """Make a column of the declared type, or of the values' own if they do not fit it.

    SQLite lets a program put anything in any column, and none of it may be lost.
    """
    kind = declared_kind(declared)
    classes = set(map(type, values))
    if kind is None or not classes <= {_STORED_AS.get(kind, str), type(None)}:
        return as_column(values)
    if kind in ("date", "datetime"):
        return iso_column(values, kind)
    if kind == "boolean" and not set(values) <= {0, 1, None}:
        kind = "integer"
    if kind in ("integer", "boolean") and type(None) in classes:
        return as_column(values, kind)
    return np.array(values, dtype=DTYPES[kind])
