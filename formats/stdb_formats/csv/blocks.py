"""Cutting a large, tidy text into blocks of rows, so that it is never in memory whole."""

import codecs
import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from itertools import count
from typing import BinaryIO, TypeAlias

from stdb_formats.csv.cells import Rows, split
from stdb_formats.csv.decoding import is_utf8
from stdb_formats.csv.digests import Digest, digest
from stdb_formats.csv.layout import (
    SAMPLE_BYTES,
    SAMPLE_ROWS,
    continues_table,
    find_table,
    with_delimiter,
)
from stdb_formats.csv.preamble import with_bare_header
from stdb_formats.csv.rdb import is_rdb
from stdb_formats.csv.shortcut import digest_text
from stdb_formats.csv.values import MISSING_TEXTS
from stdb_formats.errors import StdbError
from stdb_formats.limits import limit
from stdb_formats.notes import quietly
from stdb_formats.numbers import is_number
from stdb_formats.records import Decoding
from stdb_formats.text_encodings import checked_codec

Opener: TypeAlias = Callable[[], AbstractContextManager[BinaryIO]]

_MOST_MISSES = 3  # blocks that Arrow's reader may leave before it is not tried again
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
            first = _next_text(stream, SAMPLE_BYTES, skip=len(codecs.BOM_UTF8))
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

    def digests(self, plain: Mapping[str, str | None]) -> Iterator[dict[str, Digest]]:
        """Digest each block, a few being in hand. ``plain`` has the dtype of plain numbers."""
        head = {name: digest(cells, plain[name]) for name, cells in self.head.items()}
        yield head
        threads, missing, misses = _threads(), self._missing(head, plain), count()

        def work(text: bytes) -> list[dict[str, Digest]]:
            nonlocal missing
            if (word := missing) is not None:
                if digests := digest_text(text, self.delimiter, plain, word):
                    self._checked(_last_line(text))  # which may be a total
                    return [digests]
                if next(misses) >= _MOST_MISSES:
                    missing = None
            if not len(rows := self._checked(text)):
                return []
            columns = self._layout.columns(rows)
            return [{name: digest(cells, plain[name]) for name, cells in columns.items()}]

        with self._opener() as stream, ThreadPoolExecutor(threads) as pool:
            stream.read(self._start)
            pending: deque[Future[list[dict[str, Digest]]]] = deque()
            while text := _next_text(stream, self._size):
                pending.append(pool.submit(work, text))
                if len(pending) > threads:
                    yield from pending.popleft().result()
            while pending:
                yield from pending.popleft().result()

    def _missing(self, head: Mapping[str, Digest], plain: Mapping[str, str | None]) -> str | None:
        """Return the one word for a missing real, if `digest_text` suits the table; else None."""
        # A repeated header must fail to parse, and a margin has no place among the columns.
        reals = [name for name in head if plain[name] == "float64"]
        if all(map(is_number, reals)) or (self._layout.body.widths != len(head)).any():
            return None
        words = {word for name in reals for word in head[name].cells.texts()} or {""}
        return words.pop() if len(words) == 1 and words <= MISSING_TEXTS else None

    def _checked(self, text: bytes) -> Rows:
        with _tidy():
            rows = split(text, self.delimiter, self._where)
        if not continues_table(rows, self._layout):
            raise Untidy
        return rows

    def note_layout(self) -> None:
        """Say what was skipped or renamed, once it is known that the blocks will serve."""
        find_table(self._rows, self._where)


def _last_line(text: bytes) -> bytes:
    end = len(text)
    while text[end - 1] in b"\r\n":
        end -= 1
    return text[text.rfind(b"\n", 0, end) + 1 :]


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


def _next_text(stream: BinaryIO, size: int, skip: int = 0) -> bytes:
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
    if not text.isascii() and (not is_utf8(text) or codecs.BOM_UTF8 in text[skip:]):
        raise Untidy
    return text
