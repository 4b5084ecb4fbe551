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
_STORED_AS = {"integer": int, "boolean": int, "real": float, "binary": bytes}  # the rest as str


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
    kind = _DECLARED.get(declared.partition("(")[0].strip().upper())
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
