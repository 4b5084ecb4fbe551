"""The sheets of an .xls or .ods workbook, through calamine."""

import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, cast
from xml.etree import ElementTree

from stdb_formats.columns import LARGEST_EXACT_INTEGER
from stdb_formats.errors import require
from stdb_formats.sheets.rows import Merge, Sheet, check_extent
from stdb_formats.sheets.zipped import as_workbook, unzipped_size

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_CELLS = (f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell")


def sheets(path: Path, asked: str) -> Iterator[Sheet]:
    """Yield the sheet that is asked for, in any case, or else those that are visible."""
    calamine = require("python_calamine", extra="tables", purpose="reading .xls and .ods")
    with as_workbook(path, path.suffix.lower()), path.open("rb") as stream:
        size, merges = path.stat().st_size, {}
        if stream.peek(2).startswith(b"PK"):
            with zipfile.ZipFile(path) as archive, archive.open("content.xml") as content:
                size = unzipped_size(archive, path)
                merges = _survey(cast(BinaryIO, content), size, path)
        book = calamine.CalamineWorkbook.from_filelike(stream)
        held = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        named = [each for each in held if each.name.casefold() == asked]
        for each in named or [s for s in held if s.visible == calamine.SheetVisibleEnum.Visible]:
            sheet = book.get_sheet_by_name(each.name)
            spans = [Merge(*first, *last) for first, last in sheet.merged_cell_ranges or []]
            rows = (list(map(_value, row)) for row in sheet.to_python(skip_empty_area=False))
            yield Sheet(each.name, rows, merges.get(each.name, spans), size)


def _value(value: Any) -> Any:
    """These formats hold every number as a real."""
    if isinstance(value, float) and value.is_integer() and abs(value) < LARGEST_EXACT_INTEGER:
        return int(value)
    return None if value == "" else value


def _survey(content: BinaryIO, size: int, path: Path) -> dict[str, list[Merge]]:
    """Find the merged cells of an .ods file, and check the room that its repeated cells will take.

    calamine does neither.
    """
    merges: dict[str, list[Merge]] = {}
    found: list[Merge] = []
    row = widest = 0
    for _, element in ElementTree.iterparse(content):
        if element.tag == f"{_TABLE}table":
            merges[element.get(f"{_TABLE}name", "")] = found
            found, row, widest = [], 0, 0
        elif element.tag == f"{_TABLE}table-row":
            column = width = 0
            for cell in (each for each in element if each.tag in _CELLS):
                tall, wide = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
                if tall * wide > 1:
                    found.append(Merge(row, column, row + tall - 1, column + wide - 1))
                column += _count(cell, "columns-repeated")
                if len(cell) or any(key.endswith(("value", "formula")) for key in cell.attrib):
                    width = column
            row += _count(element, "rows-repeated")
            if width:
                check_extent(row, widest := max(widest, width), size, path)
            element.clear()
    return merges


def _count(element: ElementTree.Element, what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}", 1)), 1)
