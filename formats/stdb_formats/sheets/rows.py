"""A sheet's cells as delimited text."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from stdb_formats.csv.lines import quoted
from stdb_formats.errors import StdbError
from stdb_formats.limits import check_limit, limit
from stdb_formats.notes import counted, note

MOST_ROWS, MOST_COLUMNS = 2**20, 2**14  # of a sheet

_GAP_SHARE = 1024  # a sheet may have one empty cell for this many bytes of the limit on unzipping


class Merge(NamedTuple):
    """Cells that show as one, counted from 0. Only the first holds the value."""

    top: int
    left: int
    bottom: int
    right: int


class Sheet(NamedTuple):
    title: str
    rows: Iterable[Sequence[Any]]  # from A1, with None for an empty cell
    merges: list[Merge]
    size: int  # of its workbook, unzipped


def as_csv(sheet: Sheet, path: Path) -> bytes:
    """Spell a sheet."""
    rows: list[tuple[str, int]] = []
    widest = 0
    for values in _unmerged(sheet, path) if sheet.merges else sheet.rows:
        if len(rows) == MOST_ROWS:
            raise StdbError(f"{path} is damaged: it has more rows than a sheet can")
        line = ",".join(map(_as_cell, values)).rstrip(",")
        check_limit("line", len(line), f"{path}, row {len(rows) + 1}")
        filled = (place for place in range(len(values), 0, -1) if values[place - 1] is not None)
        rows.append((line, next(filled, 0)))
        widest = max(widest, rows[-1][1])
        if line:
            check_extent(len(rows), widest, sheet.size, path)
    lines = [line and line + "," * (widest - width) for line, width in rows]
    return "\n".join(lines).encode(errors="replace") if widest else b""


def check_extent(height: int, width: int, size: int, path: Path) -> None:
    """Refuse a sheet with far more cells than bytes: one that is there takes many, a gap none."""
    if (height * width - size) * _GAP_SHARE > limit("unzipped"):
        raise StdbError(
            f"{path}, row {height}: the sheet is {width:,} columns wide and nearly all "
            "gaps; delete its stray cells, or raise --limit unzipped=N"
        )


def _as_cell(value: Any) -> str:
    """Leave only numbers bare, so that a sheet of nothing but text is typed by its contents."""
    if value is None:
        return ""
    return str(value) if isinstance(value, int | float) else quoted(str(value))


def _unmerged(sheet: Sheet, path: Path) -> Iterator[list[Any]]:
    """Give a merged cell's value to each row of data that it spans, and join a header's levels."""
    starting: dict[int, list[Merge]] = {}
    for merge in sheet.merges:
        starting.setdefault(merge.top, []).append(merge)
    carried: dict[int, tuple[int, Any]] = {}  # by column: down to which row, and what
    above: list[Any] | None = None  # the upper level of a header
    in_data, filled = False, 0
    for number, values in enumerate(sheet.rows):
        row, merges = list(values), starting.get(number, [])
        merges = [each for each in merges if each.left < len(row) and row[each.left] is not None]
        blank = all(value is None for value in row)
        in_data = in_data or any(not isinstance(value, str | None) for value in row)
        if above is not None:
            row, above = _joined(above, row), None
        elif not in_data and _heads_two_levels(merges):
            above, row = _spread(row, merges), []
        elif not blank:
            carried = {place: each for place, each in carried.items() if each[0] >= number}
            row += [None] * (max(carried, default=-1) + 1 - len(row))
            for place, (_, value) in carried.items():
                row[place] = value
            filled += len(carried)
            heading = not in_data and not any(isinstance(v, str) and v[-1:].isdigit() for v in row)
            if not heading:
                carried |= {each.left: (each.bottom, row[each.left]) for each in merges}
        yield row
    if filled:
        note(f"{path}: merged cells give their value to {counted(filled, 'cell')} below them")


def _heads_two_levels(merges: list[Merge]) -> bool:
    """Whether some names span two rows, while others span several columns in the upper one."""
    return any(each.bottom == each.top + 1 for each in merges) and any(
        each.bottom == each.top and each.right > each.left for each in merges
    )


def _spread(row: list[Any], merges: list[Merge]) -> list[Any]:
    for each in merges:
        end = min(each.right + 1, MOST_COLUMNS)
        row[each.left : end] = [row[each.left]] * (end - each.left)
    return row


def _joined(upper: list[Any], lower: list[Any]) -> list[Any]:
    return [
        " ".join(str(name) for name in names if name is not None) or None
        for names in zip_longest(upper, lower)
    ]
