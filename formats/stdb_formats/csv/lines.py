"""Spelling values as cells and joining cells into lines, with pyarrow if that pays."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from stdb_formats.arrow import to_arrow
from stdb_formats.columns import Column, column_type, nulls, to_text
from stdb_formats.csv.values import MISSING_TEXTS
from stdb_formats.repeats import factorise

_WORTH_ARROW = 2**16  # rows; fewer take less time than importing pyarrow
# Python and Arrow both spell fractions of this size in their shortest form with no exponent.
_SAME_IN_ARROW = 1e-4, 1e9
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n\0]|^[\s#\ufeff]|\s$|^[+-]?(?:0|[1-9]\d*)$')
_NULL_ROW = "NA"  # starts a row of nulls, which a reader would otherwise skip as blank


@dataclass(frozen=True)
class Lines:
    """Builds lines from lists of strings."""

    delimiter: str

    def cells(self, column: Column) -> Any:
        """Spell a column."""
        values, positions = factorise(column)
        return _spell(values)[positions].tolist()

    def joined(self, cells: list[Any]) -> Any:
        """Join the cells of several columns, row by row."""
        return list(map(self.delimiter.join, zip(*cells, strict=True))) if cells[1:] else cells[0]

    def encoded(self, cells: list[Any], blank: str) -> Any:
        """Return the UTF-8 of whole lines. ``blank`` is what a row of nulls joins to."""
        lines = [_NULL_ROW + line if line == blank else line for line in self.joined(cells)]
        return "\n".join([*lines, ""]).encode(errors="replace")


class ArrowLines(Lines):
    """Builds the same lines with no Python object per number or line."""

    def cells(self, column: Column) -> Any:
        values, positions = factorise(column)
        cells = self._numbers(values) if values.dtype.kind in "if" else to_arrow(_spell(values))
        return cells if len(values) == len(column) else cells.take(to_arrow(positions))

    def _numbers(self, column: Column) -> Any:
        import pyarrow.compute

        values, odd = np.ma.getdata(column), nulls(column)
        if values.dtype.kind == "f":
            (small, large), sizes = _SAME_IN_ARROW, np.abs(values)
            odd = odd | (sizes < small) | (sizes >= large) | (values == np.trunc(values))
        cells = to_arrow(values, odd).cast(pyarrow.large_string())
        if odd.any():
            fewer, positions = factorise(column[odd])
            others = to_arrow(_spell(fewer)).take(to_arrow(positions))
            cells = pyarrow.compute.replace_with_mask(cells, to_arrow(odd), others)
        return cells

    def joined(self, cells: list[Any]) -> Any:
        return _concatenated(cells, self.delimiter)

    def encoded(self, cells: list[Any], blank: str) -> Any:
        import pyarrow.compute

        lines = self.joined([*cells[:-1], _concatenated([cells[-1], _string("\n")], "")])
        empty = pyarrow.compute.equal(lines, _string(f"{blank}\n"))
        if empty.true_count:
            lines = pyarrow.compute.if_else(empty, _string(f"{_NULL_ROW}{blank}\n"), lines)
        _, offsets, data = lines.buffers()
        return data[: np.frombuffer(offsets, np.int64)[len(lines)]]


def quickest_lines(rows: int, delimiter: str) -> Lines:
    """Choose how to build blocks of this many rows."""
    if rows >= _WORTH_ARROW:
        with suppress(ImportError):
            import pyarrow  # noqa: F401

            return ArrowLines(delimiter)
    return Lines(delimiter)


def _string(text: str) -> Any:
    return to_arrow(np.array([text], dtype=object))[0]


def _concatenated(parts: list[Any], separator: str) -> Any:
    import pyarrow.compute

    if len(parts) == 1:
        return parts[0]
    return pyarrow.compute.binary_join_element_wise(*parts, _string(separator))


def _spell(column: Column) -> Column:
    """Spell each value as a cell; a null is empty."""
    present = ~nulls(column)
    cells = np.full(len(column), "", dtype=object)
    values = np.ma.getdata(column)[present]
    match column_type(column):
        case "real" | "integer":
            cells[present] = list(map(repr, values.tolist()))
        case "text" | "binary":
            texts = to_text(values)
            spelled = {text: _spell_text(text or "") for text in set(texts)}
            cells[present] = list(map(spelled.__getitem__, texts))
        case _:
            distinct, positions = np.unique(values, return_inverse=True)
            cells[present] = np.array(to_text(distinct), dtype=object)[positions]
    return cells


def quoted(text: str) -> str:
    """Put a text in quotation marks."""
    return '"' + text.replace('"', '""').replace("\0", "\ufffd") + '"'


def _spell_text(text: str) -> str:
    """Quote what would break the row, or read back as a missing value or an integer."""
    return quoted(text) if text in MISSING_TEXTS or _NEEDS_QUOTES.search(text) else text


def spell_name(name: str) -> str:
    """Spell the name of a column."""
    return name if name.isdigit() else _spell_text(name)
