"""Typed columns with nulls, as plain NumPy arrays.

========  =====================  =========================
type      dtype                  null
========  =====================  =========================
integer   int64                  masked (``numpy.ma``)
boolean   bool                   masked
real      float64                NaN
date      datetime64[D]          NaT
datetime  datetime64[us], UTC    NaT
text      object, holding str    None
binary    object, holding bytes  None
========  =====================  =========================

A time that was written with no offset is held as if it were UTC. Its zone may come to light only
later, in another column or by an option, so the dtype of its column says how it was written.
"""

import datetime as dt
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stdb_formats.notes import note

Column: TypeAlias = NDArray[Any]
Columns: TypeAlias = dict[str, Column]
ColumnType: TypeAlias = Literal["integer", "boolean", "real", "date", "datetime", "text", "binary"]

DTYPES: dict[ColumnType, str] = {
    "integer": "int64",
    "boolean": "bool",
    "real": "float64",
    "date": "datetime64[D]",
    "datetime": "datetime64[us]",
    "text": "object",
    "binary": "object",
}
EPOCH = np.datetime64("1970-01-01", "D")
MICROSECONDS_PER_DAY = 86_400_000_000
LARGEST_EXACT_INTEGER = 2**53  # in a float
# How times were written: with no offset, in UTC, with one offset such as +07:00, or else:
WALL, UTC = "wall", "Z"
SEVERAL, MIXED = "several", "mixed"  # with differing offsets; some with and some without


def clock_of(column: Column) -> str:
    """Say how a column of times was written. Unless marked, dates are local and instants UTC."""
    usual = WALL if column.dtype == DTYPES["date"] else UTC
    metadata = column.dtype.metadata
    return usual if metadata is None else str(metadata.get("clock", usual))


def marked(column: Column, clock: str) -> Column:
    """Record how times were written. Selecting rows keeps the mark, and arithmetic drops it."""
    plain = column.view(column.dtype.name)
    if clock_of(plain) == clock:
        return plain
    return plain.view(np.dtype(plain.dtype.name, metadata={"clock": clock}))


def common_clock(clocks: Iterable[str]) -> str:
    """Say how times were written, taken together."""
    distinct = set(clocks) or {WALL}
    if len(distinct) == 1:
        return distinct.pop()
    return SEVERAL if distinct.isdisjoint((WALL, MIXED)) else MIXED


def column_type(column: Column) -> ColumnType:
    """Name a column's type."""
    match column.dtype.kind:
        case "i" | "u":
            return "integer"
        case "b":
            return "boolean"
        case "f":
            return "real"
        case "M":
            return "date" if column.dtype == DTYPES["date"] else "datetime"
    first = next((value for value in column if value is not None), None)
    return "binary" if isinstance(first, bytes) else "text"


def as_column(values: Any, kind: ColumnType | None = None) -> Column:
    """Make a column from an array, or from Python values with None for null.

    Without ``kind`` the narrowest type that holds every value exactly is taken, text at worst.
    """
    if kind is None and hasattr(values, "__array__"):
        array = np.asanyarray(values)
        if array.dtype.kind in "ibfM" or (array.dtype.kind == "u" and array.itemsize < 8):
            return _widened(array)
    values = values.tolist() if hasattr(values, "tolist") else list(values)
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    values = [None if value != value else value for value in values]
    kind = kind or _common_type([value for value in values if value is not None])
    if kind in ("integer", "boolean"):
        missing = np.array([value is None for value in values], dtype=bool)
        return with_nulls(np.array([value or 0 for value in values], DTYPES[kind]), missing)
    if kind == "text":
        values = [v if v is None or isinstance(v, str) else str(v) for v in values]
    elif kind == "datetime":
        values = [
            v.astimezone(dt.UTC).replace(tzinfo=None) if getattr(v, "tzinfo", None) else v
            for v in values
        ]
    return np.array(values, dtype=DTYPES[kind])


def _widened(array: Column) -> Column:
    kind = column_type(array)
    if kind == "datetime" and np.datetime_data(array.dtype)[0] in ("Y", "M", "W"):
        kind = "date"
    data = np.ma.getdata(array).astype(DTYPES[kind], copy=False)
    return with_nulls(data, np.ma.getmaskarray(array))


def _common_type(values: Sequence[Any]) -> ColumnType:
    classes = set(map(type, values))
    if classes == {bool}:
        return "boolean"
    if classes == {bytes}:
        return "binary"
    if classes == {dt.date}:
        return "date"
    if classes == {int}:
        return "integer" if all(-(2**63) <= value < 2**63 for value in values) else "text"
    if classes and all(issubclass(each, dt.date) for each in classes):
        return "datetime"
    if classes and all(issubclass(each, Real) for each in classes):
        exact = all(abs(v) <= LARGEST_EXACT_INTEGER for v in values if isinstance(v, int))
        return "real" if exact else "text"
    return "text"


def nulls(column: Column) -> NDArray[np.bool_]:
    """Mark the null rows."""
    match column.dtype.kind:
        case "f" | "M":
            return np.isnan(column)
        case "O":
            return np.array([value is None for value in column], dtype=bool)
    return np.ma.getmaskarray(column)


def with_nulls(column: Column, missing: NDArray[np.bool_]) -> Column:
    """Return the column with the marked rows null."""
    if not missing.any():
        return column
    if column.dtype.kind in "ib":
        return np.ma.masked_array(column, missing | nulls(column))
    column = column.copy()
    column[missing] = None
    return column


def null_column(kind: ColumnType, length: int) -> Column:
    """Make a column of nothing but nulls."""
    return with_nulls(np.zeros(length, DTYPES[kind]), np.ones(length, dtype=bool))


def take(columns: Mapping[str, Column], rows: Any) -> Columns:
    """Select rows by index, mask or slice."""
    return {name: column[rows] for name, column in columns.items()}


def concatenate(parts: Sequence[Column]) -> Column:
    """Join columns end to end, in a type that holds them all."""
    if parts and all(part.dtype.kind == "M" for part in parts):
        clock = common_clock(clock_of(part) for part in parts if not np.isnat(part).all())
        return marked(np.concatenate(parts), clock)
    if len({part.dtype for part in parts}) == 1:
        data = np.concatenate([np.ma.getdata(part) for part in parts])
        return with_nulls(data, np.concatenate([np.ma.getmaskarray(part) for part in parts]))
    return as_column([value for part in parts for value in to_list(part)])


def is_blank(column: Column) -> bool:
    """Whether a column has no values."""
    return all(v is None for v in column) if column.dtype == object else bool(nulls(column).all())


def stacked(parts: Sequence[Column]) -> Column:
    """Join columns that were typed apart. One with no values takes the type of the others."""
    blank = [is_blank(part) for part in parts]
    filled = [part for part, empty in zip(parts, blank, strict=True) if not empty] or parts
    kind = column_type(filled[0])
    if {part.dtype.kind for part in filled} == {"i", "f"} and not any(
        (np.abs(to_floats(part)) >= LARGEST_EXACT_INTEGER).any()
        for part in filled
        if part.dtype.kind == "i"
    ):
        kind = "real"
    return concatenate(
        [
            null_column(kind, len(part))
            if empty
            else (to_floats(part) if kind == "real" and part.dtype.kind == "i" else part)
            for part, empty in zip(parts, blank, strict=True)
        ]
    )


def padded(columns: Mapping[str, Column], count: int) -> Columns:
    """Add ``count`` rows of nulls."""
    return {
        name: concatenate([column, null_column(column_type(column), count)])
        for name, column in columns.items()
    }


def row_count(columns: Mapping[str, Column]) -> int:
    """Count the rows; no columns have none."""
    return len(next(iter(columns.values()), ()))


def codes(column: Column) -> NDArray[np.int64]:
    """Number the distinct values of a column in their order from 1, and null as 0."""
    if column.dtype == object:
        ranks = {value: rank for rank, value in enumerate(sorted(set(column) - {None}), 1)}
        return np.array([ranks.get(value, 0) for value in column], np.int64)
    return np.where(nulls(column), 0, 1 + np.unique(np.ma.getdata(column), return_inverse=True)[1])


def joint_codes(columns: Iterable[Column], count: int) -> NDArray[np.int64]:
    """Number ``count`` rows from 1, alike where they agree in all the columns."""
    joint = np.ones(count, np.int64)
    for column in columns:
        joint = codes(joint * (count + 1) + codes(column))
    return joint


def to_list(column: Column) -> list[Any]:
    """Return Python values, with None for null."""
    if column.dtype.kind == "f":
        return [None if value != value else value for value in column.tolist()]
    return column.tolist()


def to_floats(column: Column) -> NDArray[np.float64]:
    """Return numbers with NaN for null; dates become days since 1970-01-01."""
    if column.dtype.kind == "M":
        return (column - EPOCH) / np.timedelta64(1, "D")
    return np.ma.filled(column.astype(np.float64, copy=False), np.nan)


def to_text(column: Column) -> list[str | None]:
    """Spell each value so that it reads back the same: shortest decimals, ISO 8601 in UTC."""
    values = to_list(column)
    match column_type(column):
        case "datetime":
            return [None if v is None else f"{v.isoformat()}Z" for v in values]
        case "boolean":
            return [None if v is None else str(v).lower() for v in values]
        case "binary":
            return [None if v is None else v.hex() for v in values]
    return [None if v is None else str(v) for v in values]


def unique_name(name: str, taken: Iterable[str]) -> str:
    """Return ``name``, or the first of ``name_1``, ``name_2``... that is free in any case."""
    folded = {other.casefold() for other in taken}
    candidate, number = name, 0
    while candidate.casefold() in folded:
        number += 1
        candidate = f"{name}_{number}"
    return candidate


def distinct_names(names: Sequence[str], where: object) -> list[str]:
    """Tidy the names of a table's columns: name the blank ones, and number repeats with a note."""
    tidy = [" ".join(name.split()) or f"column_{place}" for place, name in enumerate(names, 1)]
    reserved, repeats = set(tidy), Counter[str]()
    for place, name in enumerate(tidy):
        if repeats[name]:
            while f"{name}_{repeats[name]}" in reserved:
                repeats[name] += 1
            tidy[place] = f"{name}_{repeats[name]}"
            note(f"{where}: another column named {name!r} is read as {tidy[place]!r}")
        repeats[name] += 1
    return tidy


def names_with_room(inputs: Collection[str], outputs: Iterable[str]) -> dict[str, str]:
    """Map each input column to its name beside the outputs: its own, or with a note a free one."""
    reserved = {name.casefold() for name in outputs}
    names: dict[str, str] = {}
    for name in inputs:
        free = name
        if name.casefold() in reserved:
            free = unique_name(name, [*reserved, *inputs, *names.values()])
            note(f"the input column {name!r} is written as {free!r}")
        names[name] = free
    return names


def renamed(columns: Mapping[str, Column], names: Mapping[str, str]) -> Columns:
    """Give columns their new names. Those that have none keep their own."""
    return {names.get(name, name): column for name, column in columns.items()}


def make_room(inputs: Mapping[str, Column], outputs: Iterable[str]) -> Columns:
    """Rename, with a note, the input columns that clash with output columns."""
    return renamed(inputs, names_with_room(inputs, outputs))
