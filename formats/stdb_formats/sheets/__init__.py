"""Reading workbooks. A sheet is read by way of CSV, so that both follow the same rules."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path

from stdb_formats import csv
from stdb_formats.csv.reader import parse
from stdb_formats.errors import StdbError
from stdb_formats.notes import listed, note
from stdb_formats.records import Decoding, Layer
from stdb_formats.sheets import calamine, xlsx
from stdb_formats.sheets.rows import as_csv

_XLS = b"\xd0\xcf\x11\xe0"
_PROSE = re.compile(rb'(?:(?:"[^"]*+")++|\n)*+')  # as CSV: one column, with no number


def read(path: Path, decoding: Decoding) -> list[Layer]:
    """Read each visible sheet that holds a table. A lone sheet takes the file's name."""
    with path.open("rb") as file:
        start = file.read(64)
    if path.suffix.lower() == ".xls" and not start.startswith((_XLS, b"PK")):
        if start.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
            raise StdbError(f"{path} is HTML or XML, not a workbook; save it as .xlsx or .csv")
        return csv.read(path, decoding)  # which many sites name so that Excel opens it
    asked = (decoding.layer or "").casefold()
    reader = calamine if start.startswith(_XLS) or _is_ods(path) else xlsx
    texts = {sheet.title: as_csv(sheet, path) for sheet in reader.sheets(path, asked)}
    named = asked in map(str.casefold, texts)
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


def _is_ods(path: Path) -> bool:
    with (
        suppress(zipfile.BadZipFile, ValueError, NotImplementedError),
        zipfile.ZipFile(path) as book,
    ):
        return "content.xml" in book.namelist()
    return path.suffix.lower() == ".ods"
