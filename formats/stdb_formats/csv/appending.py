"""More rows for delimited text, in its own encoding, delimiter, line ends and spelling."""

import csv
import re
from contextlib import suppress
from pathlib import Path

from stdb_formats.columns import Column, as_column, column_type
from stdb_formats.compression import compressing, unpacking
from stdb_formats.csv.lines import Lines, quoted, spell_name
from stdb_formats.csv.writer import report_losses
from stdb_formats.dates.imitation import spelled_like
from stdb_formats.errors import StdbError
from stdb_formats.headers import HEAD_ROWS, Header, find_header
from stdb_formats.records import Layer
from stdb_formats.text_encodings import decodes, guess_code_page, marked_encoding

# A quoted cell may span lines, but a quote inside a bare cell is plain text.
_RECORD = re.compile(r'((?:(?<![^,;|\t\r\n ])"(?:[^"]|"")*+"|[^\r\n])*+)(\r\n|\r|\n|\Z)')
_DELIMITERS = ",\t;| "
_EXAMPLES = 200  # last rows, which show how values are spelled


def append(old: Layer, added: Layer, path: Path, draft: Path) -> None:
    """Write to ``draft`` the text of ``path``, which reads as ``old``, and then the new rows."""
    with unpacking(path) as stream:
        data = stream.read()
    encoding = _encoding(data)
    text = data.decode(encoding).rstrip("\x1a\0")
    mark = "\ufeff" * text.startswith("\ufeff")
    records = _RECORD.findall(text.removeprefix(mark))[:-1] or [("", "")]
    delimiter, header = _layout([line for line, _ in records[:HEAD_ROWS]], old, path)
    names, columns = header.arranged(added)
    report_losses(columns)
    ending = records[max(header.row, 0)][1] or "\n"

    if new := [names[place] for place in names if place >= header.width]:
        if header.row < 0:
            raise StdbError(f"cannot append: {path} has no row of names to add {new[0]!r} to")
        more = [delimiter + spell_name(name) for name in new]
        for number, (line, end) in enumerate(records[header.row :], header.row):
            if number == header.row:
                records[number] = line + "".join(more), end
            elif line.strip() and not line.startswith("#"):
                records[number] = line + delimiter * len(new), end

    tail = [line for line, _ in records[header.row + 1 :][-_EXAMPLES:] if line.strip()]
    examples = [_cells(line, delimiter) for line in tail if not line.startswith("#")]
    cells = [["" if delimiter != " " else "NA"] * len(added)] * (header.width + len(new))
    for place, name in names.items():
        texts = [row[place] if place < len(row) else "" for row in examples]
        cells[place] = _spelled(columns[name], old.columns.get(name), texts, delimiter)
    rows = [
        delimiter.join(row) if any(row) else "NA" + delimiter.join(row)
        for row in zip(*cells, strict=True)
    ]
    records[-1] = records[-1][0], records[-1][1] or ending
    text = "".join([mark, *map("".join, records), *(row + ending for row in rows)])
    try:
        data = text.encode(encoding)
    except UnicodeError as error:
        letter = text[getattr(error, "start", 0)]
        raise StdbError(
            f"cannot append: {path} is in {encoding}, which has no {letter!r}; save it as UTF-8"
        ) from error
    with draft.open("wb") as file, compressing(file, path) as stream:
        stream.write(data)


def _encoding(data: bytes) -> str:
    """Name an encoding that keeps any byte-order mark as a character."""
    for wide in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if marked_encoding(data) and data.startswith("\ufeff".encode(wide)):
            return wide
    return "utf-8" if decodes(data, "utf-8") else guess_code_page(data)


def _cells(line: str, delimiter: str) -> list[str]:
    with suppress(csv.Error):
        line = line.strip() if delimiter == " " else line
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return line.split(delimiter)


def _layout(lines: list[str], old: Layer, path: Path) -> tuple[str, Header]:
    for delimiter in sorted(_DELIMITERS, key=lambda each: each != "\t" or path.suffix != ".tsv"):
        if header := find_header((_cells(line, delimiter) for line in lines), old):
            return delimiter, header
    names = list(old.columns)
    if names == [f"column_{place}" for place in range(1, len(names) + 1)]:
        last = next(line for line in reversed(lines) if line.strip())
        for delimiter in _DELIMITERS:
            if len(_cells(last, delimiter)) == len(names):
                return delimiter, Header(-1, {name: n for n, name in enumerate(names)}, len(names))
    raise StdbError(f"cannot append: the names of the columns of {path} are not in one row")


def _spelled(column: Column, old: Column | None, examples: list[str], delimiter: str) -> list[str]:
    """Spell values as the last ``examples`` of the ``old`` ones are."""
    kinds = {column_type(column), "" if old is None else column_type(old)}
    if old is not None and kinds <= {"date", "datetime"} and 0 < len(examples) <= len(old):
        texts = spelled_like(column, examples, old[-len(examples) :])
        column = column if texts is None else as_column(texts, "text")
    cells = Lines(delimiter).cells(column)
    marks = {",", "."} & set("".join(examples))
    if "real" in kinds and "text" not in kinds and marks == {","}:
        cells = [cell.replace(".", ",") for cell in cells]
    if delimiter in ", ":
        cells = [quoted(c) if delimiter in c and not c.startswith('"') else c for c in cells]
    return [cell or "NA" for cell in cells] if delimiter == " " else cells
