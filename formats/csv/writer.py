"""Writing delimited text in UTF-8, so that every value reads back as it was."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from formats.atomic import replacing
from formats.columns import Column, Columns, column_type, nulls, row_count, take, to_text
from formats.csv.values import MISSING_TEXTS
from formats.notes import counted, lose
from formats.records import Layer
from formats.repeats import once_each
from formats.wkt import columns_with_wkt

_BLOCK = 2**17  # rows
_WORTH_ARROW = 2**15  # reals; fewer take less time than importing pyarrow
# Python and Arrow both spell fractions of this size in their shortest form with no exponent.
_SAME_IN_ARROW = 1e-4, 1e9
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n\0]|^[\s#\ufeff]|\s$|^[+-]?(?:0|[1-9]\d*)$')
_FORMULA = re.compile(r"[=@]|[+-].*[(!]")


def write(layer: Layer, path: Path) -> None:
    """Write a layer, with tabs if the extension is .tsv and its shapes as a column of WKT."""
    columns = columns_with_wkt(layer)
    _report_losses(columns)
    starts = range(0, max(1, row_count(columns)), _BLOCK)
    blocks = (take(columns, slice(start, start + _BLOCK)) for start in starts)
    with replacing(path) as draft, draft.open("wb") as stream:
        write_blocks(blocks, stream, delimiter="\t" if path.suffix.lower() == ".tsv" else ",")


def write_blocks(blocks: Iterable[Columns], stream: BinaryIO, *, delimiter: str = ",") -> None:
    """Write a header, then blocks of rows that have the same columns.

    Leading columns that are the very arrays of the block before are not spelled again.
    """
    previous: list[Column] = []
    spelled: list[list[str]] = []
    merged = 1  # how many columns the first of `spelled` stands for
    for block in blocks:
        columns = list(block.values())
        if not previous:
            _write_lines([delimiter.join(map(_quoted_name, block))], stream)
        pairs = zip(columns, previous, strict=False)
        kept = next((n for n, (new, old) in enumerate(pairs) if new is not old), len(previous))
        if kept < merged:
            spelled, kept, merged = [], 0, 1
        else:
            spelled, merged = [_joined(spelled[: kept - merged + 1], delimiter)], kept
        spelled += [once_each(_spell, column).tolist() for column in columns[kept:]]
        previous = columns
        lines = _joined(spelled, delimiter)
        if (blank := delimiter * (len(columns) - 1)) in lines:  # which a reader would skip
            lines = [f"NA{line}" if line == blank else line for line in lines]
        _write_lines(lines, stream)


def _joined(cells: list[list[str]], delimiter: str) -> list[str]:
    return cells[0] if len(cells) == 1 else list(map(delimiter.join, zip(*cells, strict=True)))


def _write_lines(lines: list[str], stream: BinaryIO) -> None:
    if lines:
        stream.write("\n".join(lines).encode(errors="replace"))
        stream.write(b"\n")


def _spell(column: Column) -> Column:
    """Spell each value as a cell; a null is empty."""
    missing = nulls(column)
    cells = np.full(len(column), "", dtype=object)
    values = np.ma.getdata(column)[~missing]
    match column_type(column):
        case "real":
            cells[~missing] = _reals(values)
        case "text" | "binary":
            texts = to_text(values)
            spelled = {text: _quoted_text(text or "") for text in set(texts)}
            cells[~missing] = [spelled[text] for text in texts]
        case "date" | "datetime":
            distinct, positions = np.unique(values, return_inverse=True)
            cells[~missing] = np.array(to_text(distinct), dtype=object)[positions]
        case _:
            cells[~missing] = to_text(values)
    return cells


def _reals(values: Column) -> Column:
    """Spell floats as `repr` does, with pyarrow's quicker routine if there is one."""
    cells = np.empty(len(values), dtype=object)
    quick = np.zeros(len(values), dtype=bool)
    if len(values) >= _WORTH_ARROW:
        with suppress(ImportError):
            import pyarrow

            (small, large), sizes = _SAME_IN_ARROW, np.abs(values)
            quick = (sizes >= small) & (sizes < large) & (values != np.trunc(values))
            numbers = pyarrow.py_buffer(values[quick])
            array = pyarrow.Array.from_buffers(
                pyarrow.float64(), numbers.size // 8, [None, numbers]
            )
            cells[quick] = array.cast(pyarrow.string()).to_numpy(zero_copy_only=False)
    cells[~quick] = list(map(repr, values[~quick].tolist()))
    return cells


def quoted(text: str) -> str:
    """Put a text in quotation marks."""
    return '"' + text.replace('"', '""').replace("\0", "\ufffd") + '"'


def _quoted_text(text: str) -> str:
    """Quote what would break the row, or read back as a missing value or an integer."""
    return quoted(text) if text in MISSING_TEXTS or _NEEDS_QUOTES.search(text) else text


def _quoted_name(name: str) -> str:
    return name if name.isdigit() else _quoted_text(name)


def _report_losses(columns: Columns) -> None:
    for name, column in columns.items():
        if (kind := column_type(column)) == "binary":
            lose(f"the bytes of {name!r} are written as hexadecimal text")
        elif kind == "text":
            texts = set(column.tolist()) - {None}
            if any("\0" in text for text in texts):
                lose(f"NUL characters in {name!r} are replaced")
            if formulas := sum(_FORMULA.match(text) is not None for text in texts):
                lose(
                    f"a spreadsheet program would take {counted(formulas, 'text')} in {name!r} "
                    "for a formula",
                    kept_by="Excel (.xlsx)",
                )
