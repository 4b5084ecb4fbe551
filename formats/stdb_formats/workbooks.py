"""Changing one sheet of a workbook, and no other part of it.

openpyxl would save the whole anew, without its charts, its extensions, the results of its formulas
and the last digit of its numbers. So the sheet's own XML is edited as text.
"""

import datetime as dt
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import escape, quoteattr

from stdb_formats.archive import copy_members
from stdb_formats.columns import as_column
from stdb_formats.errors import StdbError, require
from stdb_formats.excel import cell_values, sheet_title
from stdb_formats.headers import HEAD_ROWS, Header, find_header
from stdb_formats.limits import check_limit
from stdb_formats.records import Layer
from stdb_formats.sheets.rows import MOST_COLUMNS, MOST_ROWS

_MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
_RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_SHEET_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.worksheet+xml"
_CONTENT_TYPES = "[Content_Types].xml"
_DATE_FORMATS = {dt.date: 14, dt.datetime: 22}  # built into every spreadsheet program
_EMPTY_SHEET = (
    f'<worksheet xmlns="{_MAIN}"><sheetViews><sheetView workbookViewId="0">'
    '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/></sheetView>'
    '</sheetViews><sheetFormatPr defaultColWidth="16" defaultRowHeight="15"/><sheetData/>'
    "</worksheet>"
)

Rows = Mapping[int, Mapping[int, Any]]  # values by the numbers of row and column, from 1


def titles(path: Path) -> list[str]:
    """List the sheets, hidden ones too."""
    with _opened(path) as book:
        return list(book.sheets)


def put_sheet(layer: Layer, path: Path, draft: Path) -> None:
    """Write to ``draft`` the workbook ``path``, with a layer as the sheet of its name."""
    with _opened(path) as book:
        part = book.emptied(sheet_title(layer.name))
        book.fill(part, _rows(layer, Header(0, {}, 0), 1, path))
        book.save(draft)


def append(old: Layer, added: Layer, path: Path, draft: Path) -> None:
    """Write to ``draft`` the workbook ``path``, with more rows where ``old`` was read."""
    title, header, last = _find_table(old, path)
    with _opened(path) as book:
        book.fill(book.sheets[title], _rows(added, header, last, path), last)
        book.save(draft)


def _find_table(table: Layer, path: Path) -> tuple[str, Header, int]:
    """Return a table's sheet, its row of names, and the number of its last row."""
    openpyxl = require("openpyxl", extra="tables", purpose="writing Excel")
    with warnings.catch_warnings(action="ignore"), path.open("rb") as stream:
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            ranked = sorted(
                book.worksheets, key=lambda s: (s.title != table.name, s.sheet_state != "visible")
            )
            for sheet in ranked:
                sheet.reset_dimensions()
                rows = list(sheet.iter_rows(values_only=True))
                head = [["" if v is None else str(v) for v in row] for row in rows[:HEAD_ROWS]]
                if header := find_header(head, table):
                    filled = [
                        (n, c)
                        for n, row in enumerate(rows, 1)
                        for c, v in enumerate(row, 1)
                        if v is not None
                    ]
                    width = max(column for _, column in filled)
                    return sheet.title, header._replace(width=width), filled[-1][0]
    raise StdbError(f"cannot append: the names of the columns of {path} are not in one row")


def _rows(layer: Layer, header: Header, last: int, path: Path) -> Rows:
    """Place the names of new columns in the header, and a layer's rows after the ``last``."""
    names, columns = header.arranged(layer)
    if last + len(layer) > MOST_ROWS or max(names, default=0) >= MOST_COLUMNS:
        raise StdbError(
            f"{path}: a sheet holds {MOST_ROWS:,} rows and {MOST_COLUMNS:,} columns; "
            "write .csv, .parquet or .gpkg"
        )
    new = {place + 1: name for place, name in names.items() if place >= header.width}
    spelled = cell_values("the names", as_column(list(new.values()), "text"), path)
    rows = {header.row + 1: dict(zip(new, spelled, strict=True))} if new else {}
    values = [cell_values(name, columns[name], path) for name in names.values()]
    for number, row in enumerate(zip(*values, strict=True), last + 1):
        cells = {p + 1: value for p, value in zip(names, row, strict=True) if value is not None}
        rows[number] = cells or {min(names) + 1: "#N/A"}  # a reader would skip a blank row
    return rows


@contextmanager
def _opened(path: Path) -> Iterator["_Workbook"]:
    require("openpyxl", extra="tables", purpose="writing Excel")
    try:
        with zipfile.ZipFile(path) as archive:
            check_limit("unzipped", sum(part.file_size for part in archive.infolist()), path)
            yield _Workbook(archive, path)
    except (zipfile.BadZipFile, ElementTree.ParseError, LookupError, ValueError) as error:
        raise StdbError(f"{path} is not an .xlsx workbook, or is damaged: {error}") from error


def _element(name: str) -> re.Pattern[str]:
    """Match an element that does not nest: its prefix, its attributes and its content."""
    return re.compile(rf"<(\w+:|){name}((?:\s[^>]*?)?)(?:/>|>(.*?)</\1{name}>)", re.DOTALL)


def _attribute(attributes: str, name: str) -> str | None:
    found = re.search(rf"""\s{name}=["'](.*?)["']""", attributes)
    return found[1] if found else None


def _without(attributes: str, name: str) -> str:
    return re.sub(rf"""\s{name}=["'].*?["']""", "", attributes)


_ROW, _CELL = _element("row"), _element("c")


class _Workbook:
    """The parts of a workbook, and those that have changed. None stands for a removed part."""

    def __init__(self, archive: zipfile.ZipFile, path: Path) -> None:
        self.archive, self.path = archive, path
        self.changed: dict[str, str | None] = {}
        self.main = self._related("", "officeDocument")[0]
        targets = {key: target for key, _, target in self._relations(self.main)}
        self.sheets = {
            sheet.attrib["name"]: targets[next(v for k, v in sheet.items() if k.endswith("}id"))]
            for sheet in ElementTree.fromstring(self._text(self.main)).iterfind(
                "{*}sheets/{*}sheet"
            )
        }
        self.from_1904 = re.search(r"""date1904=["'](1|true)""", self._text(self.main)) is not None
        self.date_styles: dict[type, str] = {}

    def _text(self, part: str) -> str:
        return self.changed.get(part) or self.archive.read(part).decode()

    @staticmethod
    def _relations_of(part: str) -> str:
        folder, name = posixpath.split(part)
        return posixpath.join(folder, "_rels", f"{name}.rels")

    def _relations(self, part: str) -> Iterator[tuple[str, str, str]]:
        """Yield the id, the type and the part of what a part refers to."""
        if self._relations_of(part) in self.archive.namelist():
            for each in ElementTree.fromstring(self._text(self._relations_of(part))):
                target = posixpath.join(posixpath.dirname(part), each.attrib["Target"])
                kind = each.attrib["Type"].rpartition("/")[2]
                yield each.attrib["Id"], kind, posixpath.normpath(target).lstrip("/")

    def _related(self, part: str, kind: str) -> list[str]:
        return [target for _, each, target in self._relations(part) if each == kind]

    def _add_child(self, part: str, parent: str, child: str) -> None:
        """Add an element after the others of a parent. It takes the prefix of the parent."""
        text = self._text(part)
        if (found := _element(parent).search(text)) is None:
            raise LookupError(f"{part} has no {parent}")
        prefix, attributes, content = found.groups("")
        inner = f"{content}<{prefix}{child}/>"
        whole = f"<{prefix}{parent}{_without(attributes, 'count')}>{inner}</{prefix}{parent}>"
        self.changed[part] = text[: found.start()] + whole + text[found.end() :]

    def emptied(self, title: str) -> str:
        """Return the part of an empty sheet, which takes the place of any that has this title."""
        part = next((p for t, p in self.sheets.items() if t.casefold() == title.casefold()), None)
        if part is None:
            part = self._new_sheet(title)
        elif part not in self._related(self.main, "worksheet"):
            raise StdbError(f"{self.path}:{title} is a chart, not a sheet of cells")
        elif self._related(part, "table") or self._related(part, "pivotTable"):
            raise StdbError(
                f"{self.path}:{title} holds an Excel table, on which formulas elsewhere may "
                "depend; convert it to a range, or write another sheet"
            )
        else:
            self.changed[self._relations_of(part)] = None
            self._forget_formulas()
        self.changed[part] = _EMPTY_SHEET
        return part

    def _new_sheet(self, title: str) -> str:
        text, taken = self._text(self.main), self.archive.namelist()
        folder = posixpath.dirname(self.main)
        parts = (posixpath.join(folder, f"worksheets/sheet{number}.xml") for number in count(1))
        part = next(each for each in parts if each not in taken)
        number = 1 + max(map(int, re.findall(r"""sheetId=["'](\d+)""", text)), default=0)
        keys = {key for key, _, _ in self._relations(self.main)}
        key = next(f"rId{each}" for each in count(1) if f"rId{each}" not in keys)
        sheet = f'name={quoteattr(title)} sheetId="{number}" xmlns:r="{_RELATIONS}" r:id="{key}"'
        link = f'Id="{key}" Type="{_RELATIONS}/worksheet" Target="/{part}"'
        self._add_child(self.main, "sheets", f"sheet {sheet}")
        self._add_child(self._relations_of(self.main), "Relationships", f"Relationship {link}")
        self._add_child(
            _CONTENT_TYPES, "Types", f'Override PartName="/{part}" ContentType="{_SHEET_TYPE}"'
        )
        return part

    def _forget_formulas(self) -> None:
        """Remove the list of cells with formulas, which Excel makes again."""
        for chain in self._related(self.main, "calcChain"):
            self.changed[chain] = None
            for part in (_CONTENT_TYPES, self._relations_of(self.main)):
                self.changed[part] = re.sub(r"<[^<>]*calcChain[^<>]*/>", "", self._text(part))

    def fill(self, part: str, rows: Rows, last: int = 0) -> None:
        """Put values in a sheet, in the formats of the row ``last``, where a table ends."""
        text = self._text(part)
        if (data := _element("sheetData").search(text)) is None:
            raise LookupError(f"{part} has no cells")
        prefix, number, present = data[1], 0, {}
        for row in _ROW.finditer(data[3] or ""):
            number = int(_attribute(row[2], "r") or number + 1)
            present[number] = row
        above = self._cells(present.get(last))
        spelled = {number: row[0] for number, row in present.items()}
        for number, values in rows.items():
            old = self._cells(present.get(number))
            cells = {column: cell[0] for column, cell in old.items()}
            for column, value in values.items():
                if column in old and re.search(r"<(\w+:)?f\b", old[column][0]):
                    raise StdbError(f"cannot append: row {number} of {self.path} has formulas")
                cells[column] = self._cell(
                    prefix, number, column, value, above.get(column) if number > last else None
                )
            attributes = (
                _without(_without(present[number][2], "r"), "spans") if number in present else ""
            )
            content = "".join(cells[column] for column in sorted(cells))
            spelled[number] = f'<{prefix}row r="{number}"{attributes}>{content}</{prefix}row>'
        content = "".join(spelled[number] for number in sorted(spelled))
        whole = f"<{prefix}sheetData>{content}</{prefix}sheetData>"
        head = _element("dimension").sub("", text[: data.start()])
        self.changed[part] = head + whole + text[data.end() :]
        if last and rows:
            self._lengthen_ranges(part, last, max(last, *rows))

    def _lengthen_ranges(self, part: str, last: int, new_last: int) -> None:
        """Let the filter and the Excel table that ended at the last row take in the new rows."""
        ending = rf"""(<(?:\w+:)?(?:table|autoFilter)\s[^>]*?\bref=["'][A-Z]+\d+:[A-Z]+){last}\b"""
        for each in (part, *self._related(part, "table")):
            self.changed[each] = re.sub(ending, rf"\g<1>{new_last}", self._text(each))

    @staticmethod
    def _cells(row: re.Match[str] | None) -> dict[int, re.Match[str]]:
        from openpyxl.utils import column_index_from_string

        cells, column = {}, 0
        for cell in _CELL.finditer(row[3] or "" if row else ""):
            place = (_attribute(cell[2], "r") or "").rstrip("0123456789")
            column = column_index_from_string(place) if place else column + 1
            cells[column] = cell
        return cells

    def _cell(
        self, prefix: str, row: int, column: int, value: Any, above: re.Match[str] | None
    ) -> str:
        """Spell a cell. Text is always text, whatever it starts with."""
        from openpyxl.utils import datetime, get_column_letter

        numeric_above = above and above[3] and _attribute(above[2], "t") in (None, "n")
        style = _attribute(above[2], "s") if above else None
        if isinstance(value, dt.date):
            style = (style if numeric_above else None) or self._date_style(type(value))
            epoch = datetime.MAC_EPOCH if self.from_1904 else datetime.WINDOWS_EPOCH
            value = datetime.to_excel(value, epoch)
        if isinstance(value, str):
            text = escape(value, {"\r": "&#13;"})
            run = f'<{prefix}t xml:space="preserve">{text}</{prefix}t>'
            kind, content = "inlineStr", f"<{prefix}is>{run}</{prefix}is>"
        else:
            kind, number = ("b", int(value)) if isinstance(value, bool) else ("n", value)
            content = f"<{prefix}v>{number!r}</{prefix}v>"
        styled = f' s="{style}"' if style else ""
        place = f"{get_column_letter(column)}{row}"
        return f'<{prefix}c r="{place}"{styled} t="{kind}">{content}</{prefix}c>'

    def _date_style(self, kind: type[dt.date]) -> str:
        if kind not in self.date_styles:
            (part,) = self._related(self.main, "styles")
            formats = ElementTree.fromstring(self._text(part)).findall("{*}cellXfs/{*}xf")
            plain = 'fontId="0" fillId="0" borderId="0" applyNumberFormat="1"'
            self._add_child(part, "cellXfs", f'xf numFmtId="{_DATE_FORMATS[kind]}" {plain}')
            self.date_styles[kind] = str(len(formats))
        return self.date_styles[kind]

    def save(self, draft: Path) -> None:
        """Write the workbook, whose formulas are calculated again when it is next opened."""
        self.changed[self.main] = _element("calcPr").sub(
            lambda m: f'<{m[1]}calcPr{_without(m[2], "fullCalcOnLoad")} fullCalcOnLoad="1"/>',
            self._text(self.main),
        )
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as new:
            copy_members(self.archive, new, self.changed.keys())
            for part, text in self.changed.items():
                if text is not None:
                    new.writestr(part, text)
