"""Writing Excel workbooks, which `sheets` reads."""

import datetime as dt
import math
import re
from pathlib import Path
from typing import Any

from stdb_formats.atomic import replacing
from stdb_formats.columns import (
    WALL,
    Column,
    as_column,
    clock_of,
    column_type,
    row_count,
    to_list,
    to_text,
)
from stdb_formats.dates.zones import names_zone
from stdb_formats.errors import StdbError, require
from stdb_formats.notes import counted, lose
from stdb_formats.records import Layer
from stdb_formats.sheets import read
from stdb_formats.sheets.rows import MOST_COLUMNS, MOST_ROWS
from stdb_formats.wkt import columns_with_wkt

__all__ = ["cell_values", "read", "sheet_title", "write"]

LONGEST_TEXT = 2**15 - 1  # of a cell

_FIRST_DATE = dt.datetime(1900, 3, 1)  # Excel's calendar is wrong before
_EXACT_INTEGERS = 10**15  # Excel keeps 15 digits
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write(layer: Layer, path: Path) -> None:
    """Write one sheet, in which text is always text, whatever it starts with."""
    openpyxl = require("openpyxl", extra="tables", purpose="writing Excel")
    columns = columns_with_wkt(layer)
    if row_count(columns) >= MOST_ROWS or len(columns) > MOST_COLUMNS:
        raise StdbError(
            f"{path}: a sheet holds {MOST_ROWS - 1:,} rows and {MOST_COLUMNS:,} columns, not "
            f"{row_count(columns):,} and {len(columns):,}; write .csv, .parquet or .gpkg"
        )
    if any(map(names_zone, columns)):
        # Excel's times have no offset, so a reader would take them for times of that zone.
        instants = [name for name, column in columns.items() if column_type(column) == "datetime"]
        zoned = [name for name in instants if clock_of(columns[name]) != WALL]
        columns = columns | {name: as_column(to_text(columns[name]), "text") for name in zoned}
    values = [cell_values(name, column, path) for name, column in columns.items()]
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(sheet_title(layer.name))
    sheet.freeze_panes = "A2"
    for number, name in enumerate(columns, 1):
        letter = openpyxl.utils.get_column_letter(number)
        wide = column_type(columns[name]) == "datetime"
        sheet.column_dimensions[letter].width = max(20 if wide else 12, min(len(name) + 2, 40))

    def cell(value: Any) -> Any:
        if not isinstance(value, str | float):
            return value
        made = openpyxl.cell.WriteOnlyCell(sheet, value if isinstance(value, str) else repr(value))
        # Left to itself, openpyxl takes "=..." for a formula and rounds floats to 16 digits.
        made.data_type = "s" if isinstance(value, str) else "n"
        if isinstance(value, str) and value.startswith(("=", "+", "-", "@")):
            made.quotePrefix = True  # so that it stays text when someone edits it
        return made

    with replacing(path) as draft:
        sheet.append([cell(_NOT_IN_XML.sub("\ufffd", name)) for name in columns])
        for row in zip(*values, strict=True):
            empty = all(value is None for value in row)  # which a reader would skip
            sheet.append(["#N/A"] if empty else list(map(cell, row)))
        book.save(draft)


def sheet_title(name: str) -> str:
    """Spell a name as Excel allows for a sheet."""
    return re.sub(r"[\\/*?:\[\]'\0-\x1f]", "_", name)[:31] or "table"


def cell_values(name: str, column: Column, path: Path) -> list[Any]:
    """Return Python values, as text where Excel has no exact number or date for them."""
    values, kind = to_list(column), column_type(column)
    if kind in ("text", "binary"):
        if kind == "binary":
            lose(f"the bytes of {name!r} are written as hexadecimal text")
        return _texts(name, to_text(column), path)
    if kind == "real":
        return [repr(v) if v is not None and math.isinf(v) else v for v in values]
    if all(value is None or _is_exact(value) for value in values):
        return values
    lose(f"{name!r} is written as text, since Excel would alter some of its {kind} values")
    return to_text(column)


def _is_exact(value: int | dt.date) -> bool:
    if isinstance(value, dt.datetime):
        return value >= _FIRST_DATE and value.microsecond % 1000 == 0
    return (
        value >= _FIRST_DATE.date() if isinstance(value, dt.date) else abs(value) < _EXACT_INTEGERS
    )


def _texts(name: str, texts: list[str | None], path: Path) -> list[str | None]:
    for row, text in enumerate(texts, 1):
        if text and len(text) > LONGEST_TEXT:
            raise StdbError(
                f"{path}: row {row} of {name!r} has {len(text):,} characters and a cell holds "
                f"{LONGEST_TEXT:,}; write .csv, .parquet or .gpkg"
            )
    clean = [text and _NOT_IN_XML.sub("\ufffd", text) for text in texts]
    if changed := sum(old != new for old, new in zip(texts, clean, strict=True)):
        lose(f"control characters are replaced in {counted(changed, 'text')} of {name!r}")
    return clean
