"""Cutting a large, tidy text into blocks of rows, so that it is never in memory whole."""

import codecs
import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from typing import BinaryIO, TypeAlias, TypeVar

from stdb_formats.csv.cells import Cells, split
from stdb_formats.csv.decoding import is_utf8
from stdb_formats.csv.layout import (
    SAMPLE_BYTES,
    SAMPLE_ROWS,
    continues_table,
    find_table,
    with_delimiter,
)
from stdb_formats.csv.preamble import with_bare_header
from stdb_formats.csv.rdb import is_rdb
from stdb_formats.errors import StdbError
from stdb_formats.limits import limit
from stdb_formats.notes import quietly
from stdb_formats.records import Decoding
from stdb_formats.text_encodings import checked_codec

T = TypeVar("T")
Opener: TypeAlias = Callable[[], AbstractContextManager[BinaryIO]]

_MOST_THREADS = 4  # more would wait for the one that reads
_MOST_LINES_IN_A_CELL = 1000  # after which an open quotation mark is taken for a stray one


class Untidy(Exception):
    """The text is small, or has something that only a reading of the whole can judge."""


class Blocks:
    """A table whose layout is settled by its first block, and holds to the end."""

    def __init__(self, opener: Opener, decoding: Decoding, where: object, size: int) -> None:
        self._opener, self._where, self._size = opener, where, size
        if decoding.encoding and checked_codec(decoding.encoding) != "utf-8":
            raise Untidy
        with opener() as stream:
            first = _next_text(stream, SAMPLE_BYTES)
            while first.count(b"\n") <= 2 * SAMPLE_ROWS:
                if not (more := _next_text(stream, len(first))):
                    raise Untidy
                first += more
            if not stream.read(1):
                raise Untidy
        self._start = len(first)
        text, self.delimiter = with_delimiter(first.removeprefix(codecs.BOM_UTF8), decoding)
        if self.delimiter == " " or is_rdb(text):
            raise Untidy
        text = with_bare_header(text, self.delimiter)
        with _tidy(), quietly():
            self._rows = split(text, self.delimiter, where)
            self._layout = find_table(self._rows, where)
        body = self._layout.body
        if len(body) <= SAMPLE_ROWS or body.firsts[-1] != self._rows.firsts[-1]:
            raise Untidy
        if not continues_table(body, self._layout):
            raise Untidy
        self.head = self._layout.columns(body)

    def map(self, work: Callable[[dict[str, Cells]], T]) -> Iterator[T]:
        """Yield the results of work on the columns of each block, a few blocks being in hand."""
        yield work(self.head)
        threads = _threads()
        with self._opener() as stream, ThreadPoolExecutor(threads) as pool:
            stream.read(self._start)
            pending: deque[Future[list[T]]] = deque()
            while text := _next_text(stream, self._size):
                pending.append(pool.submit(self._worked, text, work))
                if len(pending) > threads:
                    yield from pending.popleft().result()
            while pending:
                yield from pending.popleft().result()

    def _worked(self, text: bytes, work: Callable[[dict[str, Cells]], T]) -> list[T]:
        with _tidy():
            rows = split(text, self.delimiter, self._where)
        if text.startswith(codecs.BOM_UTF8) or not continues_table(rows, self._layout):
            raise Untidy
        return [work(self._layout.columns(rows))] if len(rows) else []

    def note_layout(self) -> None:
        """Say what was skipped or renamed, once it is known that the blocks will serve."""
        find_table(self._rows, self._where)


def _threads() -> int:
    """Count the threads to use: no more than the kernels may."""
    allowed = os.environ.get("NUMBA_NUM_THREADS", "")
    return min(_MOST_THREADS, (int(allowed) if allowed.isdigit() else os.cpu_count()) or 1)


@contextmanager
def _tidy() -> Iterator[None]:
    """Leave an error to the reading of the whole, which knows its line."""
    try:
        yield
    except StdbError as error:
        raise Untidy from error


def _next_text(stream: BinaryIO, size: int) -> bytes:
    """Read whole rows of UTF-8. A cut inside quotes leaves one open, which `split` refuses."""
    longest = limit("line")
    parts = [stream.read(size), stream.readline(longest)]
    quotes = sum(part.count(b'"') for part in parts if b'"' in part)
    while quotes % 2 and len(parts) < _MOST_LINES_IN_A_CELL and sum(map(len, parts)) < longest:
        parts.append(stream.readline(longest))
        quotes += parts[-1].count(b'"')
    text = b"".join(parts)
    if len(text) >= longest or b"\0" in text or text.endswith(b"\x1a"):
        raise Untidy
    if not text.isascii() and (not is_utf8(text) or codecs.BOM_UTF8 in text[1:]):
        raise Untidy
    return text
