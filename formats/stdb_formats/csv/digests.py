"""What is kept of a column's cells in one block: its plain numbers, and its other cells once each.

Arrow does the work where it is installed. It reads the cells where they lie, and frees the GIL.
"""

from functools import cache
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stdb_formats.arrow import from_arrow, to_arrow
from stdb_formats.columns import Column
from stdb_formats.csv.cells import Cells, Offsets, packed
from stdb_formats.numbers import LONGEST_WORD

_ZERO, _MINUS = b"0-"


class Digest(NamedTuple):
    """The cells of one column in one block."""

    size: int
    numbers: Column | None  # of every row, if the column is one of plain numbers
    odd: NDArray[np.bool_]  # the rows that have no plain number
    cells: Cells  # the distinct ones of those rows
    rows: Offsets  # the first that has each
    positions: Offsets  # of each odd row's cell


@cache
def has_arrow() -> bool:
    """Whether plain numbers can be parsed at once."""
    return find_spec("pyarrow") is not None


def digest(cells: Cells, plain: str | None) -> Digest:
    """Digest cells, parsing those that are plain numbers if ``plain`` names their dtype."""
    size, numbers, odd = len(cells), None, np.ones(len(cells), dtype=bool)
    if plain:
        numbers, odd = _plain_numbers(cells, plain)
        cells = cells[np.flatnonzero(odd)]
    if not len(cells):
        return Digest(size, numbers, odd, cells, cells.starts, cells.starts)
    picked, positions = _distinct(cells)
    rows = np.flatnonzero(odd)[picked] if plain else picked
    return Digest(size, numbers, odd, packed([cells[picked]]), rows, positions)


def _plain_numbers(cells: Cells, dtype: str) -> tuple[Column, NDArray[np.bool_]]:
    """Parse the cells that are plain numbers, and mark the others."""
    import pyarrow

    data, lengths = np.frombuffer(cells.data, np.uint8), cells.lengths
    odd = (data.take(cells.ends - 1) - _ZERO > 9) | (lengths == 0) | (lengths > LONGEST_WORD)
    if dtype == "int64":  # 007 is a code, and Arrow would read 0x1F
        first = data.take(cells.starts)
        odd |= ((first == _ZERO) | ((first - _ZERO > 9) & (first != _MINUS))) & (lengths > 1)
    try:
        numbers = from_arrow(_in_place(cells.data, cells.starts, cells.ends, ~odd), dtype)[::2]
    except pyarrow.ArrowInvalid:
        return np.zeros(len(cells), dtype), np.ones(len(cells), dtype=bool)
    return numbers, odd | ~np.isfinite(numbers)


def _distinct(cells: Cells) -> tuple[Offsets, Offsets]:
    """Do as `Cells.distinct` does, and sooner."""
    if len(cells.data) >= 2**31 or not has_arrow():
        return cells.distinct()
    encoded = _in_place(cells.data, cells.starts, cells.ends, True).dictionary_encode()
    positions = from_arrow(encoded.indices, "int32")[::2].copy()
    if cells.quoted.any() and not cells.quoted.all():  # "NA" is not NA
        keys = to_arrow(2 * positions + cells.quoted)
        positions = from_arrow(keys.dictionary_encode().indices, "int32")
    return first_rows(positions), positions


def first_rows(positions: Offsets) -> Offsets:
    """Find where each value first is, given that Arrow numbers values as it meets them."""
    seen = np.maximum.accumulate(positions)
    return np.flatnonzero(np.append(True, seen[1:] != seen[:-1]))


def _in_place(data: bytes, starts: Offsets, ends: Offsets, wanted: Any) -> Any:
    """View spans as every other text of an array. What lies between them is null."""
    import pyarrow

    offsets = np.empty(2 * len(starts) + 1, np.int32)
    offsets[:-1:2], offsets[1::2], offsets[-1] = starts, ends, ends[-1]
    valid = np.zeros(2 * len(starts), dtype=bool)
    valid[::2] = wanted
    buffers = map(pyarrow.py_buffer, [np.packbits(valid, bitorder="little"), offsets, data])
    return pyarrow.Array.from_buffers(pyarrow.string(), len(valid), list(buffers))
