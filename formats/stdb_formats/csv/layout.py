"""Finding the table in a text: its delimiter, its header, and the rows that are not data."""

import csv
import re
from collections import Counter
from contextlib import suppress
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stdb_formats.columns import distinct_names
from stdb_formats.csv.aligned import aligned_as_tabs
from stdb_formats.csv.cells import Cells, Rows
from stdb_formats.errors import StdbError
from stdb_formats.notes import counted, note
from stdb_formats.numbers import MISSING, is_number
from stdb_formats.records import Decoding

DELIMITERS = ",\t;|"
MOST_COLUMNS = 100_000

_MOST_SUBHEADINGS = 3  # rows under the names: units, labels, how a logger sampled
SAMPLE_BYTES, SAMPLE_ROWS, _SAMPLE_COLUMNS = 2**17, 200, 20  # which settle the layout
_HEADING = re.compile(
    r"(?i)[xyzt]|lon|long|lng|longitude|lat|latitude|easting|northing|date|time|datetime|timestamp"
    r"|year|month|day|site|station|name|value|wkt|geometry|(?:\w*[ _]|geo|f)?(?:id|fips)"
)
_TOTAL = re.compile(r"(?i)(?:grand )?totals?:?|summe?:?|gesamt")
_PROSE = re.compile(r"\S \S|^\W+$|^(?i:end|eof)$")
_YEAR = re.compile(r"[12]\d{3}")
_DECLARED_DELIMITER = re.compile(rb'"?sep=([,;|\t:])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)  # Excel's


class Layout(NamedTuple):
    """Where the table is among the rows of a text."""

    header: list[str]  # as it is written, or empty
    places: dict[str, int]  # of the columns; one with neither name nor cells is a margin
    body: Rows

    def columns(self, rows: Rows) -> dict[str, Cells]:
        """Return the cells of rows of data by column."""
        return {name: rows.column(place) for name, place in self.places.items()}


def with_delimiter(text: bytes, decoding: Decoding) -> tuple[bytes, str]:
    """Return the text without any line that declares its delimiter, and that delimiter."""
    if declared := _DECLARED_DELIMITER.match(text):
        return text[declared.end() :], decoding.delimiter or declared[1].decode()
    return text, decoding.delimiter or _find_delimiter(text)


def _find_delimiter(text: bytes) -> str:
    """Choose the delimiter that cuts all lines alike, or else the most lines and numbers."""
    sample = text[:SAMPLE_BYTES].decode(errors="ignore")
    lines = re.findall(r"[^\r\n]+", sample)
    cut_short = len(text) > SAMPLE_BYTES and len(lines) > 1
    lines = lines[: min(SAMPLE_ROWS, len(lines) - cut_short)]
    scores = {delimiter: _score(lines, delimiter) for delimiter in DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    # Comments may have commas, and the data below them none.
    data = [line for line in lines if line.lstrip()[:1] not in ("#", "%", "")]
    parted = any(delimiter in line for line in data[len(data) // 2 :] for delimiter in DELIMITERS)
    if not (scores[best][1] and parted) and _in_spaced_columns(data):
        return " "
    return " " if _is_rare(best, data) and aligned_as_tabs("\n".join(lines)) else best


def _score(lines: list[str], delimiter: str) -> tuple[bool, int]:
    rows: list[list[str]] = []
    with suppress(csv.Error):
        rows.extend(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    widths = Counter(map(len, rows))
    agreeing = max((count for width, count in widths.items() if width > 1), default=0)
    cells = [cell.strip() for row in rows if len(row) > 1 for cell in row[:_SAMPLE_COLUMNS]]
    return agreeing == len(rows) > 0, agreeing + sum(" " not in c and is_number(c) for c in cells)


def _is_rare(delimiter: str, lines: list[str]) -> bool:
    return 2 * sum(delimiter in line for line in lines) < len(lines)


def _in_spaced_columns(lines: list[str]) -> bool:
    rows = [line.split() for line in lines]
    body = rows[len(rows) // 2 :]
    return len({len(row) for row in body}) == 1 and all(sum(map(is_number, r)) > 1 for r in body)


def find_table(rows: Rows, where: object) -> Layout:
    """Find the names and the rows of data."""
    if not len(rows):
        raise StdbError(f"{where} is empty: a table needs at least a row of column names")
    if rows.extents.max() > MOST_COLUMNS:
        line = rows.line(int(rows.extents.argmax()))
        raise StdbError(f"{where}, line {line}: more than {MOST_COLUMNS:,} columns")
    head = [rows.row(number) for number in range(min(len(rows), SAMPLE_ROWS))]
    start, named = _table_start(head, rows.widths[: len(head)].tolist())
    if start:
        note(f"{where}: skipped {counted(start, 'row')} above the table on line {rows.line(start)}")
    if not named:
        note(f"{where} has no row of column names: they are column_1, column_2 and so on")
    names, body = head[start] * named, rows[start + named :]
    body = _without_remarks(body, names, where)
    _check_widths(body, int(rows.widths[start]), len(names), where)
    header = names.copy()
    if names and not rows[start:][:1].column(0).quoted[0]:  # NumPy writes "# x,y"
        names[0] = names[0].removeprefix("# ")
    names += [""] * (int(body.extents.max(initial=0)) - len(names))
    places = {
        name: place
        for place, name in enumerate(distinct_names(names, where))
        if names[place] or body.column(place).lengths.any()
    }
    return Layout(header, places, body)


def continues_table(rows: Rows, layout: Layout) -> bool:
    """Whether rows are plainly data of a table, wherever in it they stand."""
    if not len(rows):
        return True
    width = max(layout.places.values(), default=-1) + 1
    if not layout.header or rows.widths.min() < width or rows.extents.max() > width:
        return False
    margins = set(range(width)) - set(layout.places.values())
    if any(rows.column(place).lengths.any() for place in margins):
        return False
    if (rows.extents[-1] == 1 < width) or _TOTAL.fullmatch(rows.row(-1)[0]):
        return False
    return not _comments_and_repeats(rows, layout.header).any()


def _table_start(head: list[list[str]], widths: list[int]) -> tuple[int, bool]:
    """Find the table's first row, and whether that holds names.

    Of the rows above the first with numbers, it is the one with the most familiar names, or else
    the first that is as wide as the table.
    """
    counts = Counter(len(row) for row in head if not _is_comment(row))
    width = max(counts, key=lambda extent: (counts[extent], extent), default=1)
    wide = [n for n, row in enumerate(head) if widths[n] >= width and not _is_comment(row)]
    full = [n for n in wide if 2 * sum(map(bool, head[n])) > width] or wide or [0]
    first = full[0]
    if _is_data(head[first], head[first + 1 : first + 2]):
        # Names that are fewer than the cells below them are still the header.
        before = head[first - 1] if first else []
        above = len(before) > 1 and (len(before) == width or not _is_comment(before))
        return first - above, above or len(head) == 1
    data = next((n for n in full[1:] if _measures(head[n])), first + 1)

    def merit(number: int) -> tuple[int, bool]:
        familiar = _familiar(head[number])
        return familiar * (familiar > 1 or number in full), number in full

    return max(range(data), key=merit), True


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith(("# ", "##"))


def _familiar(row: list[str]) -> int:
    return sum(_HEADING.fullmatch(cell) is not None for cell in row)


def _measures(row: list[str]) -> dict[int, str]:
    """Find, by their place, the numbers in a row other than years, which may head columns."""
    return {n: cell for n, cell in enumerate(row) if is_number(cell) and not _YEAR.fullmatch(cell)}


def _is_data(row: list[str], following: list[list[str]]) -> bool:
    numbers = _measures(row)
    if not numbers or _familiar(row):
        return False
    if not all(cell.isdigit() for cell in numbers.values()):
        return True
    counts = [int(cell) for cell in numbers.values()]
    numbered = len(counts) > 2 and counts == list(range(counts[0], counts[0] + len(counts)))
    return not numbered and any(_measures(each).keys() == numbers.keys() for each in following)


def _without_remarks(body: Rows, names: list[str], where: object) -> Rows:
    """Leave out comments, repeats of the header, rows of units, totals and footnotes."""
    if len(names) < 2 or not len(body):
        return body
    remark = _comments_and_repeats(body, names)
    end = len(body) - _footnotes(body)
    remark[end - _ends_with_total(body[:end]) :] = True
    remark[: _subheadings(body[:end])] = True
    if not remark.any():
        return body
    first = int(remark.argmax())
    note(
        f"{where}: skipped {counted(int(remark.sum()), 'row')} without data, the first on "
        f"line {body.line(first)}: {', '.join(body.row(first))[:60]!r}"
    )
    return body[~remark]


def _comments_and_repeats(body: Rows, names: list[str]) -> NDArray[np.bool_]:
    firsts, name = body.column(0), names[0].encode()
    remark = np.zeros(len(body), dtype=bool)
    short = (body.extents < len(names)) & ~firsts.quoted
    if short.any():
        remark = (
            short & firsts.starting(b"#") & (firsts.starting(b"# ") | (body.widths < len(names)))
        )
    alike = np.flatnonzero((firsts.lengths == len(name)) & (body.extents == len(names)))
    for number in alike[firsts[alike].starting(name)].tolist():
        remark[number] = body.row(number) == names
    return remark


def _footnotes(body: Rows) -> int:
    """Count the last rows that are prose in one cell, set off from the data."""
    count = 0
    while count < min(len(body) - 1, SAMPLE_ROWS) and body.extents[-1 - count] == 1:
        count += 1
    while count and not _PROSE.search(body.row(-count)[0]):
        count -= 1
    if count and body.widths[-count] > 1 and body.line(-count) == body.line(-count - 1) + 1:
        return 0
    return count


def _ends_with_total(body: Rows) -> bool:
    """Whether the last row alone is called a total, and is unlike the row above."""
    if len(body) < 3 or not _TOTAL.fullmatch((last := body.row(-1))[0]):
        return False
    if any(_TOTAL.fullmatch(text) for text in body[-SAMPLE_ROWS:-1].column(0).texts()):
        return False
    above = [body.row(-number) for number in range(2, min(len(body), 4) + 1)]
    fullest = max(sum(map(bool, row)) for row in above)
    return sum(map(bool, last)) < fullest or is_number(above[0][0])


def _subheadings(body: Rows) -> int:
    """Count the first rows that have no number, and words of their own above columns of numbers."""
    rows = [body.row(number) for number in range(min(len(body), 20))]
    count = next((n for n, row in enumerate(rows) if any(map(is_number, row))), 0)
    if not 0 < count <= _MOST_SUBHEADINGS:
        return 0
    below = list(zip_longest(*rows[count:], fillvalue=""))
    return next((n for n in range(count) if not _describes(rows[n], below)), count)


def _describes(row: list[str], columns: list[tuple[str, ...]]) -> bool:
    words = [
        cell
        for cell, column in zip(row, columns, strict=False)
        if cell.lower() not in MISSING and cell not in column and _holds_numbers(column)
    ]
    filled = list(filter(None, row))
    alone = words == filled and not row[0]  # under a first column that data would fill
    bracketed = all(cell[0] in "([" for cell in filled)
    return len(words) > 1 or (bool(words) and (alone or bracketed))


def _holds_numbers(column: tuple[str, ...]) -> bool:
    present = [cell for cell in column if cell.lower() not in MISSING]
    return 4 * sum(map(is_number, present)) > 3 * len(present)


def _check_widths(body: Rows, width: int, named: int, where: object) -> None:
    if (long := body.extents > width).any():
        row = int(long.argmax())
        raise StdbError(
            f"{where}, line {body.line(row)}: {body.extents[row]} cells under {width} names; "
            "put quotation marks around a cell that holds the delimiter"
        )
    if (short := body.widths < named).any():
        note(
            f"{where}: {counted(int(short.sum()), 'row')} with too few cells, the first on line "
            f"{body.line(int(short.argmax()))}; the last columns are taken to be missing"
        )
