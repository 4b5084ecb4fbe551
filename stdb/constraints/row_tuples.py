"""Rows of columns as tuples that fix each attribute."""

import math
from typing import Any

from stdb.constraints.linear_forms import days
from stdb.constraints.tuples import Conjunction, Rational, exact, linear
from stdb_formats.columns import Column, Columns, column_type, to_list, to_text


def row_tuples(columns: Columns, count: int) -> list[Conjunction]:
    """Make a tuple of each of ``count`` rows. Text and nulls are labels, and dates are days."""
    if not columns:
        return [Conjunction()] * count
    fixed = (_column_tuples(name, column) for name, column in columns.items())
    return [joined(*row) for row in zip(*fixed, strict=True)]


def joined(*parts: Conjunction) -> Conjunction:
    """Conjoin tuples that label no variable in common."""
    return Conjunction(
        tuple([each for part in parts for each in part.linear]),
        tuple(sorted([each for part in parts for each in part.labels])),
        tuple([each for part in parts for each in part.curved]),
    )


def fixing(name: str, value: Rational | str | bytes | None) -> Conjunction:
    """Make the tuple that gives a variable one value."""
    if value is None or isinstance(value, str | bytes):
        return Conjunction(labels=((name, value.hex() if isinstance(value, bytes) else value),))
    return Conjunction((linear({name: 1}, "=", value),))


def _column_tuples(name: str, column: Column) -> list[Conjunction]:
    values: list[Any]
    match column_type(column):
        case "text" | "binary":
            values = to_text(column)
        case "date" | "datetime":
            values = [time and days(time) for time in to_list(column.astype("datetime64[us]"))]
        case "real":
            values = [exact(each) if math.isfinite(each) else None for each in column.tolist()]
        case _:
            values = to_list(column)
    distinct = {value: fixing(name, value) for value in set(values)}
    return [distinct[value] for value in values]
