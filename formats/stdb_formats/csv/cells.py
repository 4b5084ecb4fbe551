"""Cutting delimited text into cells, with arrays of offsets and no Python object per cell."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stdb_formats.errors import StdbError
from stdb_formats.numbers import LONGEST_WORD, Words, word_width
from stdb_formats.repeats import representatives

Offsets: TypeAlias = NDArray[np.signedinteger[Any]]
Bytes: TypeAlias = NDArray[np.uint8]

QUOTE, LF, CR, SPACE, TAB = b'"\n\r \t'
_CHUNK = 2**18  # bytes scanned at once, which stay in the processor's cache
_LONG = 2**22  # bytes
_FEW = 3
PADDING = bytes(word_width(LONGEST_WORD) + 1)  # ends the data of `Cells`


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

    @cached_property
    def lengths(self) -> Offsets:
        return self.ends - self.starts

    def words(self) -> Words:
        """Copy the cells, cut at `LONGEST_WORD`, into a fixed-width array."""
        lengths = np.minimum(self.lengths, LONGEST_WORD)
        width = word_width(int(lengths.max(initial=0)))
        windows = np.ndarray((len(self.data) - width,), f"S{width}", self.data, strides=(1,))
        words = windows[self.starts]
        keep = (255 * np.tri(width, k=-1, dtype=np.uint8)).view(f"V{width}").ravel()
        lanes = words.view(np.uint64)
        lanes &= keep.take(lengths).view(np.uint64)
        return words

    def distinct(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Pick cells that stand for all, and give each cell's position among them."""
        if self.lengths.max(initial=0) <= LONGEST_WORD:
            keys = self.words()
            if self.quoted.any():  # "NA" is not NA, so the last byte of padding tells them apart
                keys.view(np.uint8)[keys.itemsize - 1 :: keys.itemsize] = self.quoted
            return representatives(keys)
        firsts: dict[tuple[bytes, bool], int] = {}
        cells = enumerate(zip(self.spans(), self.quoted.tolist(), strict=True))
        chosen = np.array([firsts.setdefault(cell, row) for row, cell in cells])
        return np.unique(chosen, return_inverse=True)

    def starting(self, prefix: bytes) -> NDArray[np.bool_]:
        """Mark the cells that start with some bytes."""
        data, found = np.frombuffer(self.data, np.uint8), self.lengths >= len(prefix)
        for place, byte in enumerate(prefix):
            if found.any():
                found &= data.take(self.starts + place, mode="clip") == byte
        return found

    def spans(self) -> list[bytes]:
        """Copy the bytes of the cells."""
        data = self.data
        return [data[a:b] for a, b in zip(self.starts.tolist(), self.ends.tolist(), strict=True)]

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

    @cached_property
    def _even_width(self) -> int:
        """The width of all the rows, if they have one and follow each other; else 0."""
        if not len(self) or (self.widths != self.widths[0]).any():
            return 0
        return int(self.widths[0]) * bool((np.diff(self.firsts) == self.widths[0]).all())

    def row(self, number: int) -> list[str]:
        """Decode one row, up to its last cell that is not empty."""
        first = self.firsts[number]
        return self.cells[first : first + self.extents[number]].texts()

    def column(self, number: int) -> Cells:
        """Take a cell from each row, an empty one where the row is too short."""
        if number < self._even_width:
            first = int(self.firsts[0]) + number
            return self.cells[first : first + len(self) * self._even_width : self._even_width]
        reaches = number < self.widths
        if reaches.all():
            return self.cells[self.firsts + number]
        cells = self.cells[self.firsts + number * reaches]
        ends = np.where(reaches, cells.ends, cells.starts)
        return Cells(cells.data, cells.starts, ends, cells.quoted & reaches)

    def line(self, number: int) -> int:
        """Find the line, counting from 1, on which a row starts."""
        return _line_at(self.cells.data, int(self.cells.starts[self.firsts[number]]))


def as_cells(texts: Sequence[str | None], *, quoted: bool) -> Cells:
    """Make cells of texts. None is an empty one, and is never quoted."""
    spans = [(text or "").strip().replace("\0", "").encode(errors="replace") for text in texts]
    if quoted:
        spans = [span.replace(b'"', b'""') for span in spans]
    edges = np.cumsum([0, *map(len, spans)])
    marks = (edges[:-1] < edges[1:]) & quoted
    return Cells(b"".join([*spans, PADDING]), edges[:-1], edges[1:], marks)


def packed(parts: Sequence[Cells]) -> Cells:
    """Copy cells into a text of their own, so that the texts around them can be let go."""
    texts = [
        b"".join(part.spans())
        if part.lengths.max(initial=0) > LONGEST_WORD
        else part.words().tobytes().translate(None, b"\0")
        for part in parts
    ]
    data = b"".join([*texts, PADDING])
    lengths = [np.zeros(1, np.intp), *(part.lengths for part in parts)]
    edges = np.cumsum(np.concatenate(lengths), dtype=_offset_type(len(data)))
    return Cells(data, edges[:-1], edges[1:], np.concatenate([part.quoted for part in parts]))


def split(text: bytes, delimiter: str, where: object) -> Rows:
    """Cut text into rows of cells, as RFC 4180 says. A quote inside a bare cell is plain text."""
    data = b"".join([text, b"\n", PADDING])
    array, mark = np.frombuffer(data, np.uint8)[: len(text) + 1], ord(delimiter)
    if b"\r" in text:
        ends = _positions(array, lambda chunk: (chunk == mark) | (chunk == LF) | (chunk == CR))
        ends = ends[(array.take(ends) != CR) | (array.take(ends + 1, mode="clip") != LF)]
    else:
        ends = _positions(array, lambda chunk: (chunk == mark) | (chunk == LF))
    if b'"' in text:
        ends = _unquoted(ends, _quotes(data, array, delimiter, where))
    lasts = np.flatnonzero(array.take(ends) != mark).astype(ends.dtype, copy=False)
    starts = np.empty_like(ends)
    starts[0] = 0
    np.add(ends[:-1], 1, out=starts[1:])
    if b"\r" in text:  # that of a CRLF
        ends[lasts] -= (array.take(ends[lasts] - 1) == CR) & (starts[lasts] < ends[lasts])
    if b" " in text or (mark != TAB and b"\t" in text):
        _trim(array, starts, ends, mark)
    quoted = np.zeros(len(starts), dtype=bool)
    if b'"' in text:
        quoted = (array.take(starts) == QUOTE) & (array.take(ends - 1) == QUOTE)
        quoted &= ends - starts > 1
        starts += quoted
        ends -= quoted
    widths = np.diff(lasts, prepend=lasts.dtype.type(-1))
    firsts = lasts + 1 - widths
    cells = Cells(data, starts, ends, quoted)
    rows = Rows(cells, firsts, widths, _extents(cells, firsts, widths))
    return rows if rows.extents.all() else rows[rows.extents > 0]


def _unquoted(marks: Offsets, quotes: Offsets) -> Offsets:
    """Keep the marks that lie between no pair of quotes."""
    opened, closed = np.searchsorted(marks, quotes).reshape(-1, 2).T
    if not (holding := opened < closed).any():
        return marks
    depth = np.zeros(len(marks) + 1, np.int8)
    depth[opened[holding]] += 1
    depth[closed[holding]] -= 1
    return marks[np.cumsum(depth[:-1], dtype=np.int8) == 0]


def _offset_type(size: int) -> type[np.signedinteger[Any]]:
    """NumPy indexes fastest by its own type, and a long text is spared half the memory."""
    return np.int32 if _LONG < size < 2**31 - _CHUNK else np.intp


def _positions(array: Bytes, test: Callable[[Bytes], NDArray[np.bool_]]) -> Offsets:
    kind, parts = _offset_type(len(array)), []
    for start in range(0, len(array), _CHUNK):
        parts.append(np.flatnonzero(test(array[start : start + _CHUNK])).astype(kind, copy=False))
        parts[-1] += start
    return np.concatenate(parts)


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
    """Move the ends of cells past the spaces around them."""

    def is_blank(characters: Bytes) -> NDArray[np.bool_]:
        return ((characters == SPACE) | (characters == TAB)) & (characters != delimiter)

    leading = is_blank(array.take(starts))
    trailing = is_blank(array.take(ends - 1)) & (starts < ends)
    if leading.any() or trailing.any():
        # Each run of blanks starts at an even edge and ends at the next.
        edges = np.flatnonzero(np.diff(is_blank(array), prepend=False))
        starts[leading] = edges[np.searchsorted(edges, starts[leading], "right")]
        ends[trailing] = edges[np.searchsorted(edges, ends[trailing]) - 1]
        np.maximum(starts, ends, out=ends)


def _extents(cells: Cells, firsts: Offsets, widths: Offsets) -> Offsets:
    filled, extents = cells.starts < cells.ends, widths.copy()
    unsure = np.flatnonzero(~filled[firsts + widths - 1])
    for _ in range(_FEW):  # most rows that end with empty cells have but few
        extents[unsure] -= 1
        unsure = unsure[(extents[unsure] > 0) & ~filled[firsts[unsure] + extents[unsure] - 1]]
    if not len(unsure):
        return extents
    numbers = np.arange(1, len(filled) + 1, dtype=firsts.dtype) * filled
    return np.maximum(np.maximum.reduceat(numbers, firsts) - firsts, 0)


def _line_at(data: bytes, offset: int) -> int:
    breaks = [data.count(ending, 0, offset) for ending in (b"\n", b"\r", b"\r\n")]
    return 1 + breaks[0] + breaks[1] - breaks[2]
