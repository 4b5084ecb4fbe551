"""The sheets of an .xlsx workbook, through openpyxl."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from stdb_formats.errors import require
from stdb_formats.notes import note
from stdb_formats.sheets.rows import Merge, Sheet
from stdb_formats.sheets.zipped import as_workbook, unzipped_size

_UNCALCULATED = re.compile(rb"</f>(?:<v ?/>|<v></v>|</c>)")
_MERGE = re.compile(rb"""mergeCell ref=["']([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})["']""")
_OVERLAP = 64  # bytes, more than either match takes


def sheets(path: Path, asked: str) -> Iterator[Sheet]:
    """Yield the sheet that is asked for, in any case, or else those that are visible."""
    openpyxl = require("openpyxl", extra="tables", purpose="reading Excel")
    with as_workbook(path, ".xlsx"), path.open("rb") as stream, zipfile.ZipFile(path) as archive:
        size, parts = unzipped_size(archive, path), _parts(archive)
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            named = [sheet for sheet in book.worksheets if sheet.title.casefold() == asked]
            for sheet in named or [s for s in book.worksheets if s.sheet_state == "visible"]:
                merges = _scan(archive, parts[sheet.title], path) if sheet.title in parts else []
                yield Sheet(sheet.title, _rows(sheet, path), merges, size)


def _rows(sheet: Any, path: Path) -> Iterator[tuple[Any, ...]]:
    with as_workbook(path, ".xlsx"):
        sheet.reset_dimensions()  # many programs state them wrongly
        yield from sheet.iter_rows(values_only=True)


def _parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Find the member that holds each sheet."""
    names = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
    if not set(names) <= set(archive.namelist()):
        return {}
    book, links = (ElementTree.fromstring(archive.read(name)) for name in names)
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    return {
        sheet.get("name", ""): posixpath.normpath(posixpath.join("/xl", targets[link]))[1:]
        for sheet in book.iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and link in targets
    }


def _scan(archive: zipfile.ZipFile, part: str, path: Path) -> list[Merge]:
    """Find merged cells and note formulas never calculated. Streaming, openpyxl tells neither."""
    from openpyxl.utils import range_boundaries

    spans: set[bytes] = set()
    text, uncalculated = b"", False
    with archive.open(part) as stream:
        while block := stream.read(2**20):
            text = text[-_OVERLAP:] + block
            spans.update(_MERGE.findall(text))
            uncalculated = uncalculated or _UNCALCULATED.search(text) is not None
    if uncalculated:
        note(f"{path}: formulas with no saved result are read as missing")
    bounds = (range_boundaries(span.decode()) for span in spans)
    return [Merge(top - 1, left - 1, bottom - 1, right - 1) for left, top, right, bottom in bounds]
