"""Finding the table in a text: its delimiter, its header, and the rows that are not data."""

import csv
import re
from collections import Counter
from contextlib import suppress

import numpy as np

from formats.columns import distinct_names
from formats.csv.cells import Rows
from formats.csv.values import MISSING
from formats.errors import StdbError
from formats.notes import counted, note
from formats.numbers import is_number

DELIMITERS = ",\t;|"
MOST_COLUMNS = 100_000

_SAMPLE_BYTES, _SAMPLE_ROWS = 2**17, 200
_HEADING = re.compile(
    r"(?i)[xyzt]|lon|long|lng|longitude|lat|latitude|easting|northing|date|time|datetime|timestamp"
    r"|year|month|day|site|station|name|value|wkt|geometry|(?:\w*[ _]|geo|f)?(?:id|fips)"
)
_YEAR = re.compile(r"[12]\d{3}")


def find_delimiter(text: bytes) -> str:
    """Choose the delimiter that cuts out the most numbers and rows of equal length."""
    sample = text[:_SAMPLE_BYTES].decode(errors="ignore")
    lines = re.findall(r"[^\r\n]+", sample)[:_SAMPLE_ROWS]
    scores = {delimiter: _score(lines, delimiter) for delimiter in DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    return " " if not scores[best] and _in_spaced_columns(lines) else best


def _score(lines: list[str], delimiter: str) -> int:
    rows: list[list[str]] = []
    with suppress(csv.Error):
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows.extend(row for row in reader if len(row) > 1)
    if not rows:
        return 0
    agreeing = Counter(map(len, rows)).most_common(1)[0][1]
    return agreeing + sum(is_number(cell) for row in rows for cell in row[:50])


def _in_spaced_columns(lines: list[str]) -> bool:
    rows = [line.split() for line in lines[:-1] or lines if line.strip() and line[0] != "#"]
    body = rows[len(rows) // 2 :]
    return len({len(row) for row in body}) == 1 and all(sum(map(is_number, r)) > 1 for r in body)


def find_table(rows: Rows, where: object) -> tuple[list[str], Rows]:
    """Return the names of the columns and the rows of data."""
    if not len(rows):
        raise StdbError(f"{where} is empty: a table needs at least a row of column names")
    if rows.extents.max() > MOST_COLUMNS:
        line = rows.line(int(rows.extents.argmax()))
        raise StdbError(f"{where}, line {line}: more than {MOST_COLUMNS:,} columns")
    head = [rows.row(number) for number in range(min(len(rows), _SAMPLE_ROWS))]
    start = _header_row(head, rows.widths[: len(head)].tolist())
    if start:
        note(f"{where}: skipped {counted(start, 'row')} above the table on line {rows.line(start)}")
    names, body = head[start], rows[start + 1 :]
    if _is_data(names):
        note(f"{where} has no row of column names: they are column_1, column_2 and so on")
        names, body = [], rows[start:]
    body = _without_remarks(body, names, where)
    _check_widths(body, int(rows.widths[start]), len(names), where)
    names += [""] * (int(body.extents.max(initial=0)) - len(names))
    return distinct_names(names, where), body


def _header_row(head: list[list[str]], widths: list[int]) -> int:
    """Find the first row that is as wide as the table, preferring one with familiar names."""
    counts = Counter(len(row) for row in head if not row[0].startswith("#"))
    width = max(counts, key=lambda extent: (counts[extent], extent), default=1)
    numbers = range(len(head))
    full = [
        number
        for number in numbers
        if widths[number] >= width and 2 * sum(map(bool, head[number])) >= width + (width != 2)
    ]
    full = [n for n in full if not head[n][0].startswith("# ")] or full or [0]
    first_data = next((n for n in full if _is_data(head[n])), len(head))
    familiar = [n for n in numbers if sum(bool(_HEADING.fullmatch(c)) for c in head[n]) > 1]
    familiar = [n for n in familiar if n in full or n < first_data]
    plausible = [n for n in full if len(head[n]) > 1 or width == 1] or full
    if any(_HEADING.fullmatch(cell) for cell in head[plausible[0]]) and not any(
        n < first_data for n in familiar
    ):
        familiar = []
    start = next((n for n in familiar if n in full), familiar[-1] if familiar else plausible[0])
    # Names that are fewer than the cells below them are still the header: the rows are at fault.
    return start - 1 if start and _is_data(head[start]) and len(head[start - 1]) > 1 else start


def _is_data(row: list[str]) -> bool:
    """Whether a row has numbers that could hardly head columns, as years could."""
    numbers = [cell for cell in row if is_number(cell) and not _YEAR.fullmatch(cell)]
    measured = any(not cell.isdigit() for cell in numbers) or len(numbers) == len(row)
    return measured and not any(_HEADING.fullmatch(cell) for cell in row)


def _without_remarks(body: Rows, names: list[str], where: object) -> Rows:
    """Leave out comments, footnotes, repeats of the header, and a row of units below it."""
    if len(names) < 2 or not len(body):
        return body
    firsts = body.column(0)
    words = firsts.words()
    remark = np.strings.startswith(words, b"#") & ~firsts.quoted & (body.extents < len(names))
    remark &= ~np.strings.startswith(words, b"#N/A") & (body.widths != len(names)) | (
        np.strings.startswith(words, b"# ") & (body.extents == 1)
    )
    for number in np.flatnonzero((words == names[0].encode()) & (body.extents == len(names))):
        remark[number] = body.row(number) == names
    remark[len(body) - _footnotes(body) :] = True
    remark[0] |= _has_units(body)
    if not remark.any():
        return body
    first = int(remark.argmax())
    note(
        f"{where}: skipped {counted(int(remark.sum()), 'row')} that hold no data, the first on "
        f"line {body.line(first)}: {', '.join(body.row(first))[:60]!r}"
    )
    return body[~remark]


def _footnotes(body: Rows) -> int:
    """Count the last rows that are prose in one cell, set off from the data."""
    count = 0
    while count < min(len(body) - 1, _SAMPLE_ROWS) and body.extents[-1 - count] == 1:
        count += 1
    while count and " " not in body.row(-count)[0]:
        count -= 1
    if count and body.widths[-count] > 1 and body.line(-count) == body.line(-count - 1) + 1:
        return 0
    return count


def _has_units(body: Rows) -> bool:
    """Whether the first row has words wherever the rows below have numbers."""
    first, *below = [body.row(number) for number in range(min(len(body), 20))]
    numeric = [
        cell
        for place, cell in enumerate(first)
        if below and all(place < len(row) and is_number(row[place]) for row in below)
    ]
    words = [cell for cell in numeric if cell.lower() not in MISSING]
    return len(words) > 1 and not any(map(is_number, first))


def _check_widths(body: Rows, width: int, named: int, where: object) -> None:
    if (long := body.extents > width).any():
        row = int(long.argmax())
        raise StdbError(
            f"{where}, line {body.line(row)}: {body.extents[row]} cells under {width} column names; "
            "put quotation marks around a cell that holds the delimiter"
        )
    if (short := body.widths < named).any():
        note(
            f"{where}: {counted(int(short.sum()), 'row')} with too few cells, the first on line "
            f"{body.line(int(short.argmax()))}; the last columns are taken to be missing"
        )
