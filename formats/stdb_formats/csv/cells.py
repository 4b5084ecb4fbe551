"""Cutting delimited text into cells, with arrays of offsets and no Python object per cell."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stdb_formats.errors import StdbError
from stdb_formats.numbers import LONGEST_WORD, Words, word_width

Offsets: TypeAlias = NDArray[np.signedinteger[Any]]
Bytes: TypeAlias = NDArray[np.uint8]

QUOTE, LF, CR, SPACE, TAB = b'"\n\r \t'
_CHUNK = 2**18  # bytes scanned at once, which stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Cells:
    """Spans of UTF-8, without the spaces and quotes around them."""

    data: bytes  # with room after the last cell for a word's width
    starts: Offsets
    ends: Offsets
    quoted: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.data, self.starts[rows], self.ends[rows], self.quoted[rows])

    @property
    def lengths(self) -> Offsets:
        return self.ends - self.starts

    def words(self) -> Words:
        """Copy the cells, cut at `LONGEST_WORD`, into a fixed-width array."""
        lengths = np.minimum(self.lengths, LONGEST_WORD).astype(np.uint8)
        width = word_width(int(lengths.max(initial=0)))
        windows = np.ndarray((len(self.data) - width,), f"S{width}", self.data, strides=(1,))
        words = windows[self.starts]
        keep = np.tri(width, k=-1, dtype=np.uint8).view(f"V{width}").ravel()
        characters = words.view(np.uint8)
        characters *= keep[lengths].view(np.uint8)
        return words

    def texts(self) -> list[str]:
        """Decode the cells."""
        spans = zip(self.starts.tolist(), self.ends.tolist(), self.quoted.tolist(), strict=True)
        data = self.data
        return [
            data[start:end].decode().replace('""', '"')
            if quoted
            else data[start:end].decode().strip()
            for start, end, quoted in spans
        ]


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a text that are not blank."""

    cells: Cells
    firsts: Offsets  # each row's first cell
    widths: Offsets  # how many cells it has
    extents: Offsets  # how many up to the last that is not empty

    def __len__(self) -> int:
        return len(self.firsts)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.cells, self.firsts[rows], self.widths[rows], self.extents[rows])

    def row(self, number: int) -> list[str]:
        """Decode one row, up to its last cell that is not empty."""
        first = self.firsts[number]
        return self.cells[first : first + self.extents[number]].texts()

    def column(self, number: int) -> Cells:
        """Take a cell from each row, an empty one where the row is too short."""
        reaches = number < self.widths
        if reaches.all():
            return self.cells[self.firsts + number]
        cells = self.cells[self.firsts + number * reaches]
        ends = np.where(reaches, cells.ends, cells.starts)
        return Cells(cells.data, cells.starts, ends, cells.quoted & reaches)

    def line(self, number: int) -> int:
        """Find the line, counting from 1, on which a row starts."""
        return _line_at(self.cells.data, int(self.cells.starts[self.firsts[number]]))


def split(text: bytes, delimiter: str, where: object) -> Rows:
    """Cut text into rows of cells, as RFC 4180 says. A quote inside a bare cell is plain text."""
    data = b"".join([text, b"\n", bytes(word_width(LONGEST_WORD) + 1)])
    array, mark = np.frombuffer(data, np.uint8)[: len(text) + 1], ord(delimiter)
    ends = _positions(array, lambda chunk: (chunk == mark) | (chunk == LF) | (chunk == CR))
    if b"\r" in text:
        ends = ends[(array[ends] != CR) | (array.take(ends + 1, mode="clip") != LF)]
    if b'"' in text:
        ends = ends[np.searchsorted(_quotes(data, array, delimiter, where), ends) % 2 == 0]
    lasts = np.flatnonzero(array[ends] != mark).astype(ends.dtype)
    starts = np.empty_like(ends)
    starts[0], starts[1:] = 0, ends[:-1] + 1
    _trim(array, starts, ends, mark)
    quoted = (array[starts] == QUOTE) & (array[ends - 1] == QUOTE) & (ends - starts > 1)
    starts += quoted
    ends -= quoted
    widths = np.diff(lasts, prepend=lasts.dtype.type(-1))
    firsts = lasts + 1 - widths
    extents = _extents(starts < ends, firsts, widths)
    rows = Rows(Cells(data, starts, ends, quoted), firsts, widths, extents)
    return rows[extents > 0]


def _positions(array: Bytes, test: Callable[[Bytes], NDArray[np.bool_]]) -> Offsets:
    kind = np.int32 if len(array) < 2**31 - _CHUNK else np.int64
    return np.concatenate(
        [
            np.flatnonzero(test(array[start : start + _CHUNK])).astype(kind) + start
            for start in range(0, len(array), _CHUNK)
        ]
    )


def _quotes(data: bytes, array: Bytes, delimiter: str, where: object) -> Offsets:
    """Find the quotes that open and close quoted text, in pairs."""
    quotes = _positions(array, lambda chunk: chunk == QUOTE)
    borders = [ord(delimiter), LF, CR, QUOTE]
    outside = np.concatenate([array[quotes[::2] - 1], array[quotes[1::2] + 1]])
    if len(quotes) % 2 == 0 and np.isin(outside, borders).all():
        return quotes
    # A quote is out of place, so only a reading from the start can pair the rest.
    border = rf"{re.escape(delimiter)}\r\n"
    quoted = rf'(?<![^{border}]) *+(")(?:[^"]++|"")*+("?)(?=([ \t]*[{border}])?)'
    pairs: list[int] = []
    for match in re.finditer(quoted.encode(), data):
        if not match[2] or (not match[3] and re.search(rb"[\r\n]", match[0])):
            raise StdbError(
                f"{where}, line {_line_at(data, match.start(1))}: a quotation mark opens a cell "
                'and none closes it; inside quotes, one is written twice: ""'
            )
        pairs += match.start(1), match.start(2)
    return np.array(pairs, dtype=quotes.dtype)


def _trim(array: Bytes, starts: Offsets, ends: Offsets, delimiter: int) -> None:
    """Move the ends of cells past the spaces, and the CR of a CRLF, around them."""
    ends -= (array[ends - 1] == CR) & (starts < ends)
    is_blank = np.zeros(256, dtype=bool)
    is_blank[[SPACE, TAB]] = True
    is_blank[delimiter] = False
    leading, trailing = is_blank[array[starts]], is_blank[array[ends - 1]] & (starts < ends)
    if leading.any() or trailing.any():
        # Each run of blanks starts at an even edge and ends at the next.
        edges = np.flatnonzero(np.diff(is_blank[array], prepend=False))
        starts[leading] = edges[np.searchsorted(edges, starts[leading], "right")]
        ends[trailing] = edges[np.searchsorted(edges, ends[trailing]) - 1]
        np.maximum(starts, ends, out=ends)


def _extents(filled: NDArray[np.bool_], firsts: Offsets, widths: Offsets) -> Offsets:
    if filled[firsts + widths - 1].all():
        return widths
    numbers = np.arange(1, len(filled) + 1, dtype=firsts.dtype) * filled
    return np.maximum(np.maximum.reduceat(numbers, firsts) - firsts, 0)


def _line_at(data: bytes, offset: int) -> int:
    breaks = [data.count(ending, 0, offset) for ending in (b"\n", b"\r", b"\r\n")]
    return 1 + breaks[0] + breaks[1] - breaks[2]
