"""The cells of dBase fields as typed columns."""

import datetime as dt
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from stdb_formats.columns import Column, Columns, ColumnType, as_column, unique_name, with_nulls
from stdb_formats.notes import counted, note
from stdb_formats.shapefile.code_pages import Declared, decode_texts
from stdb_formats.shapefile.dbf import Cells, Dbf, Field

_BLANK = b" \0"
_JULIAN_DAY_OF_EPOCH = 2_440_588
_NUMBER = re.compile(rb"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,3})?")
_NOT_A_NUMBER = re.compile(rb"[-+.]*|-?nan(\(ind\))?|null|-?1[.,]#(qnan|ind)\d*", re.IGNORECASE)
_DATE = re.compile(rb"(\d{4})[-/]?([ \d]\d)[-/]?([ \d]\d)")
_BINARY = (("I", 4), ("Y", 8), ("T", 8))  # and B, which is a memo unless it has 8 bytes


def read_columns(table: Dbf, declared: Declared, label: str) -> Columns:
    """Decode the rows that are not deleted."""
    rows = ~table.deleted if table.deleted.any() else slice(None)
    values = [
        None if _is_text(field) else _not_text(field, cells[rows], f"{label}, {_shown(field.name)}")
        for field, cells in zip(table.fields, table.cells, strict=True)
    ]
    names, *texts = decode_texts(raw_texts(table), declared, label)

    columns: Columns = {}
    for name, column, missing in zip(names, values, table.nulls, strict=True):
        free = unique_name(name or "field", columns)
        if name and free != name:
            note(f"{label}: a second field named {name!r} is read as {free!r}")
        column = np.array(texts.pop(0), dtype=object) if column is None else column
        columns[free] = with_nulls(column, missing[rows])
    return columns


def raw_texts(table: Dbf) -> list[list[bytes]]:
    """Return the names of the fields, and then each field of text in the rows not deleted."""
    rows = ~table.deleted if table.deleted.any() else slice(None)
    pairs = zip(table.fields, table.cells, strict=True)
    texts = [_trimmed(cells[rows]) for field, cells in pairs if _is_text(field)]
    return [[field.name for field in table.fields], *texts]


def _is_text(field: Field) -> bool:
    return field.letter not in "NFDLMGPB" and (field.letter, field.width) not in _BINARY


def _shown(raw: bytes) -> str:
    return repr(raw.decode(errors="replace"))


def _trimmed(cells: Cells) -> list[bytes]:
    """Drop the padding at both ends, and whatever follows a NUL, as GDAL does."""
    texts = np.strings.strip(cells, b" ").tolist()
    if b"\0" in b"".join(texts):
        return [text.partition(b"\0")[0].rstrip(b" ") for text in texts]
    return texts


def _not_text(field: Field, cells: Cells, where: str) -> Column:
    match field.letter, field.width:
        case "N" | "F", _:
            return _numbers(np.strings.strip(cells, _BLANK), field.decimals == 0, where)
        case "D", _:
            return _dates(np.strings.strip(cells, _BLANK), where)
        case "L", _:
            letters = np.strings.upper(np.strings.strip(cells, _BLANK).astype("S1"))
            true = np.isin(letters, [b"T", b"Y", b"1"])
            return with_nulls(true, ~true & ~np.isin(letters, [b"F", b"N", b"0"]))
        case "I", 4:  # this and the next three are Visual FoxPro's binary types
            return cells.view("<i4").astype(np.int64)
        case "B", 8:
            return cells.view("<f8").astype(np.float64)
        case "Y", 8:
            return cells.view("<i8") / 10_000
        case "T", 8:
            days, milliseconds = cells.copy().view("<i4").reshape(-1, 2).astype(np.int64).T
            since = (days - _JULIAN_DAY_OF_EPOCH) * 86_400_000 + milliseconds
            blank = np.strings.strip(cells, _BLANK) == b""
            return with_nulls(as_column(since.astype("datetime64[ms]")), blank)
    note(f"{where}: a memo field's contents are in another file, and are not read")
    return np.full(len(cells), None, dtype=object)


def _numbers(cells: Cells, whole: bool, where: str) -> Column:
    """Read a field of integers if it declares no decimals and has no fraction, else of reals."""
    missing = (cells == b"") | np.strings.startswith(cells, b"*")
    digits = np.where(missing, b"0", cells)
    try:
        return with_nulls(digits.astype(np.int64 if whole else np.float64), missing)
    except (ValueError, OverflowError):
        digits[missing] = b""
        return _each_distinct(digits, _exact if whole else _real, None if whole else "real", where)


def _decimal(cell: bytes) -> Decimal | None:
    if _NOT_A_NUMBER.fullmatch(cell):
        return None
    if not _NUMBER.fullmatch(cell):
        raise ValueError
    return Decimal(cell.decode().replace(",", "."))


def _real(cell: bytes) -> float | None:
    return None if (number := _decimal(cell)) is None else float(number)


def _exact(cell: bytes) -> int | float | None:
    """Keep a whole number as an integer, unless it is past int64 and spelled as a real."""
    if (number := _decimal(cell)) is None:
        return None
    whole = number == int(number) and (abs(number) < 2**63 or cell.lstrip(b"-+").isdigit())
    return int(number) if whole else float(number)


def _dates(cells: Cells, where: str) -> Column:
    """Read YYYYMMDD by arithmetic, unless some cell is spelled otherwise or is no date."""
    digits = cells.astype("S8").view(np.uint8).reshape(-1, 8).astype(np.int64) - ord("0")
    missing = (cells == b"") | (cells == b"00000000")
    number = digits @ 10 ** np.arange(7, -1, -1)
    year, month, day = number // 10_000, number // 100 % 100, number % 100
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    sound = np.strings.isdigit(cells) & (np.strings.str_len(cells) == 8) & (year > 0)
    sound &= (month >= 1) & (month <= 12) & (days.astype(months.dtype) == months)
    if (sound | missing).all():
        return with_nulls(days, missing)
    return _each_distinct(cells, _date, "date", where)


def _date(cell: bytes) -> dt.date | None:
    if not cell.strip(b"0 *-/"):
        return None
    if match := _DATE.fullmatch(cell):
        return dt.date(*map(int, match.groups()))
    raise ValueError


def _each_distinct(
    cells: Cells, parse: Callable[[bytes], Any], kind: ColumnType | None, where: str
) -> Column:
    """Parse each spelling once. What cannot be parsed is null, with a note."""
    spellings, which = np.unique(cells, return_inverse=True)
    values, unreadable = [], np.zeros(len(spellings), dtype=bool)
    for position, spelling in enumerate(spellings.tolist()):
        try:
            values.append(parse(spelling))
        except ValueError:
            values.append(None)
            unreadable[position] = True
    if (rows := np.flatnonzero(unreadable[which])).size:
        note(
            f"{where}: {counted(rows.size, 'value')} that the field's type cannot hold, such as "
            f"{_shown(cells[rows[0]])} in row {rows[0] + 1:,}, read as null"
        )
    if kind is None and all(value is None for value in values):
        kind = "integer"
    return as_column(values, kind)[which]
