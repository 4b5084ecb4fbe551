"""Excel workbooks. A sheet is read by way of CSV, so that both follow the same rules."""

import datetime as dt
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from stdb_formats.atomic import replacing
from stdb_formats.columns import Column, column_type, row_count, to_list, to_text
from stdb_formats.csv.lines import quoted
from stdb_formats.csv.reader import parse
from stdb_formats.errors import StdbError, require
from stdb_formats.limits import check_limit, limit
from stdb_formats.notes import counted, listed, lose, note
from stdb_formats.records import Decoding, Layer
from stdb_formats.wkt import columns_with_wkt

MOST_ROWS, MOST_COLUMNS, LONGEST_TEXT = 2**20, 2**14, 2**15 - 1  # of a sheet, and of a cell

_DENSEST = 200  # times its zipped size; the XML of real sheets stays far below
_DENSE_SHARE = 128  # a denser part may fill one in this many bytes of the limit on unzipping
_GAP_SHARE = 1024  # and a sheet may have one empty cell for this many
_FIRST_DATE = dt.datetime(1900, 3, 1)  # Excel's calendar is wrong before
_EXACT_INTEGERS = 10**15  # Excel keeps 15 digits
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_PROSE = re.compile(rb'(?:(?:"[^"]*+")++|\n)*+')  # as CSV: one column, with no number
_UNCALCULATED = re.compile(rb"</f>(?:<v ?/>|<v></v>|</c>)")


def read(path: Path, decoding: Decoding) -> list[Layer]:
    """Read each visible sheet that holds a table. A lone sheet takes the file's name."""
    openpyxl = require("openpyxl", extra="tables", purpose="reading Excel")
    with _as_workbook(path), path.open("rb") as stream:
        size = _unzipped_size(path)
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            asked = (decoding.layer or "").casefold()
            named = [sheet for sheet in book.worksheets if sheet.title.casefold() == asked]
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            texts = {sheet.title: _as_csv(sheet, size, path) for sheet in named or visible}
    if not (texts := {title: text for title, text in texts.items() if text}):
        raise StdbError(f"{path} is empty: a table needs at least a row of column names")
    prose = [title for title, text in texts.items() if _PROSE.fullmatch(text)]
    if 0 < len(prose) < len(texts):
        note(
            f"{path}: left out {listed(prose)}, being one column of text; FILE:SHEET reads a sheet"
        )
        texts = {title: text for title, text in texts.items() if title not in prose}
    if len(texts) == 1 and not named:
        (text,) = texts.values()
        return [parse(text, ",", decoding, name=path.stem, where=path)]
    if asked and not named:
        raise StdbError(f"{path} has no sheet {decoding.layer!r}; it has {listed(list(texts), 20)}")
    layers = []
    for title, text in texts.items():
        try:
            layers.append(parse(text, ",", decoding, name=title, where=f"{path}:{title}"))
        except StdbError as error:
            if named:
                raise
            raise StdbError(f"{error}\nFILE:SHEET reads one of {listed(list(texts))}") from error
    return layers


@contextmanager
def _as_workbook(path: Path) -> Iterator[None]:
    """Word openpyxl's failures, which are of any class, and silence its remarks about styles."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (StdbError, MemoryError, PermissionError):
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:100]
        raise StdbError(f"{path} is not an .xlsx workbook, or is damaged: {cause}") from error


def _unzipped_size(path: Path) -> int:
    """Measure a workbook, refuse one that is too large, and note formulas never calculated."""
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        size = sum(part.file_size for part in parts)
        check_limit("unzipped", size, path)
        dense = sum(p.file_size for p in parts if p.file_size > _DENSEST * p.compress_size)
        if dense * _DENSE_SHARE > limit("unzipped"):
            raise StdbError(
                f"{path} unzips to {dense:,} bytes, over {_DENSEST} times its size, as no real "
                f"workbook does; --limit unzipped={dense * _DENSE_SHARE} reads it all the same"
            )
        for part in parts:
            if part.filename.startswith("xl/worksheets/"):
                with archive.open(part) as stream:
                    if any(map(_UNCALCULATED.search, iter(lambda: stream.read(2**20), b""))):
                        note(f"{path}: formulas with no saved result are read as missing")
    return size


def _as_csv(sheet: Any, size: int, path: Path) -> bytes:
    """Spell a sheet whose workbook unzips to ``size`` bytes."""
    sheet.reset_dimensions()  # many programs state them wrongly
    rows: list[tuple[str, int]] = []
    widest = 0
    for values in sheet.iter_rows(values_only=True):
        if len(rows) == MOST_ROWS:
            raise StdbError(f"{path} is damaged: it has more rows than a sheet can")
        line = ",".join(map(_as_cell, values)).rstrip(",")
        check_limit("line", len(line), f"{path}, row {len(rows) + 1}")
        filled = (place for place in range(len(values), 0, -1) if values[place - 1] is not None)
        rows.append((line, next(filled, 0)))
        widest = max(widest, rows[-1][1])
        # A cell that is there takes many bytes, and a gap takes none.
        gaps = bool(line) * widest * len(rows) - size
        if gaps * _GAP_SHARE > limit("unzipped"):
            raise StdbError(
                f"{path}, row {len(rows)}: the sheet is {widest:,} columns wide and nearly all "
                "gaps; delete its stray cells, or raise --limit unzipped=N"
            )
    lines = [line and line + "," * (widest - width) for line, width in rows]
    return "\n".join(lines).encode(errors="replace") if widest else b""


def _as_cell(value: Any) -> str:
    """Leave only numbers bare, so that a sheet of nothing but text is typed by its contents."""
    if value is None:
        return ""
    return str(value) if isinstance(value, int | float) else quoted(str(value))


def write(layer: Layer, path: Path) -> None:
    """Write one sheet, in which text is always text, whatever it starts with."""
    openpyxl = require("openpyxl", extra="tables", purpose="writing Excel")
    columns = columns_with_wkt(layer)
    if row_count(columns) >= MOST_ROWS or len(columns) > MOST_COLUMNS:
        raise StdbError(
            f"{path}: a sheet holds {MOST_ROWS - 1:,} rows and {MOST_COLUMNS:,} columns, not "
            f"{row_count(columns):,} and {len(columns):,}; write .csv, .parquet or .gpkg"
        )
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
