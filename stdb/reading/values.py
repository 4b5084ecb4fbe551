"""Missing values, and numbers that a file holds as text."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.relations.roles import Roles, usual_column
from stdb_formats.columns import Column, Columns, column_type, to_floats, to_list, with_nulls
from stdb_formats.errors import StdbError
from stdb_formats.notes import counted, flag, note
from stdb_formats.numbers import is_number, read_numbers

# What loggers and agencies write for "no measurement": -9999, -999.9, 99999 and the like.
_SENTINEL = re.compile(
    r"-99\.9+|-9{3,}(?:\.9+|\.0)?|9{4,}(?:\.9+|\.0)?|999\.9+|-32768\.0|-32767\.0"
)
_FLOAT = re.compile(r"(?i)[+-]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?|inf)")
_SMALLEST_SENTINEL_PLACE = 999  # --nodata 0 or -99 does not mean the equator or a meridian
_SAMPLE = 1_000  # rows that show whether a column of text is meant to be numbers


def without_nodata(columns: Columns, markers: Collection[str], roles: Roles) -> Columns:
    """Make null the values that --nodata names, but never an id nor a likely place or time."""
    numbers = [float(marker.replace(",", ".")) for marker in markers if _FLOAT.fullmatch(marker)]
    cleared = dict(columns)
    for name, column in columns.items() if markers else ():
        kind = column_type(column)
        if name == roles.id:
            continue
        if kind == "text":
            marked = [text is not None and text.strip() in markers for text in column.tolist()]
            cleared[name] = with_nulls(column, np.array(marked, dtype=bool))
        elif kind in ("integer", "real"):
            least = _SMALLEST_SENTINEL_PLACE if name in roles.axes.values() else 0
            absent = [number for number in numbers if abs(number) >= least]
            with np.errstate(over="ignore"):  # the file may hold them as 32-bit floats
                absent += np.array(absent, np.float32).tolist()
            cleared[name] = with_nulls(column, np.isin(to_floats(column), absent))
    return cleared


def as_numbers(column: Column, name: str, where: object) -> Column:
    """Read a column that has to be numeric, or name the row that is not."""
    if column.dtype.kind in "ifb":
        return column
    if (numbers := read_numbers(column)) is not None:
        return numbers
    values = to_list(column)
    row = _first_stray(values)
    if row is None:
        raise StdbError(f"{where}: the column {name!r} mixes decimal marks or has huge numbers")
    raise StdbError(
        f"{where}, row {row + 1}: {name} is {str(values[row])[:40]!r}, not a number; "
        "--nodata marks a value that means missing"
    )


def _first_stray(values: list[Any]) -> int | None:
    strays = (
        r for r, value in enumerate(values) if value is not None and not is_number(str(value))
    )
    return next(strays, None)


def is_mostly_numbers(column: Column) -> bool:
    """Whether most of a column of text is numbers."""
    sample = column[:: max(1, len(column) // _SAMPLE)]
    texts = [value for value in sample.tolist() if isinstance(value, str)]
    return 2 * sum(map(is_number, texts)) >= len(texts) > 0


def note_suspects(columns: Columns, roles: Roles, where: object, *, among_texts: bool) -> None:
    """Point out measurements that look like stand-ins for a missing value."""
    for name, column in columns.items():
        if name in (roles.x, roles.y, roles.t, roles.id) or usual_column("id", [name]):
            continue
        if column.dtype.kind in "if":
            _note_sentinel(to_floats(column), name, where)
        elif among_texts and column.dtype == object and is_mostly_numbers(column):
            _note_stray(column, name, where)


def _note_sentinel(values: Floats, name: str, where: object) -> None:
    values = values[~np.isnan(values)]
    for extreme in {float(values.min()), float(values.max())} if values.size else ():
        if _SENTINEL.fullmatch(repr(float(f"{extreme:.7g}"))):
            others = np.abs(values[values != extreme])
            count = len(values) - len(others)
            # Real values would come near it; a marker stands alone.
            near = np.count_nonzero(np.abs(others - abs(extreme)) < abs(extreme) / 10)
            if count > near and (extreme < 0 or count > 1):
                marker = f"{extreme:.7g}"
                note(
                    f"{where}: {name} is {marker} in {counted(count, 'row')}; "
                    f"if that means missing, give --nodata {marker}"
                )


def _note_stray(column: Column, name: str, where: object) -> None:
    values = column.tolist()
    if any(re.match(r"0\d", value) for value in values[:_SAMPLE] if value):
        return  # codes
    if (row := _first_stray(values)) is not None:
        note(
            f"{where}, row {row + 1}: {name} is {values[row][:40]!r}, so the column is text; "
            "if that means missing, give it to --nodata"
        )
    elif read_numbers(column) is None and any("," in value for value in values if value):
        note(f"{where}: {name} mixes decimal points and commas, so the column is text")
    elif len({len(value) for value in values if value}) > 1:  # codes are of one length
        option = flag("value", name)
        note(f"{where}: {name} holds numbers as text; {option} reads them as numbers")
