"""Reading a shapefile a batch at a time, by cutting it into small shapefiles in memory."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

import numpy as np

from stdb_formats.batching import BATCH_BYTES, NeedsWhole
from stdb_formats.notes import Tally, renumbering
from stdb_formats.records import Decoding, Layer
from stdb_formats.shapefile.code_pages import Declared, declared_encoding, settled
from stdb_formats.shapefile.dbf import parse_dbf, parse_header, with_count
from stdb_formats.shapefile.dbf_reading import raw_texts
from stdb_formats.shapefile.fileset import files_to_read
from stdb_formats.shapefile.layout import FILE_HEADER, RECORD_HEADER, Integers, offsets_of
from stdb_formats.shapefile.reader import decode
from stdb_formats.shapefile.records import by_index, declared_size

_CUT = (".shp", ".shx", ".dbf")
_LONGEST_DBF_HEADER = 2**16


def read_batches(path: Path, decoding: Decoding, rows: int) -> Iterator[Layer]:
    """Yield layers of at most ``rows`` rows. Only files that agree with each other can be cut."""
    notes = Tally()
    with ExitStack() as stack:
        opened = {s: stack.enter_context(f.open("rb")) for s, f in files_to_read(path).items()}
        small = {suffix: file.read() for suffix, file in opened.items() if suffix not in _CUT}
        shapes = _Shapes(opened) if ".shp" in opened else None
        table = declared = None
        if ".dbf" in opened:
            table = _Table(opened[".dbf"], str(path) if shapes is None else f"{str(path)[:-4]}.dbf")
            rows = max(1, min(rows, BATCH_BYTES // table.header.row_size))
            with notes.listening():
                declared = table.encoding(decoding, small, rows)
        counts = {each.count for each in (shapes, table) if each is not None}
        if len(counts) > 1:
            raise NeedsWhole("its .shp and its .dbf differ in length")
        first, count = 0, counts.pop()
        while True:
            files, length = dict(small), min(rows, count - first)
            if shapes is not None:
                files[".shp"], files[".shx"], length = shapes.cut(first, length)
            if table is not None:
                files[".dbf"] = table.cut(first, length)
            with notes.listening(renumbering(first.__add__)):
                layer = decode(path.stem, files, decoding, str(path), declared)
            yield layer
            if (first := first + length) == count:
                break
    notes.announce()


def count_rows(path: Path) -> int:
    """Say about how many rows there are."""
    index = files_to_read(path).get(".shx")
    return (index.stat().st_size - FILE_HEADER) // RECORD_HEADER if index else 0


def _size(file: BinaryIO) -> int:
    return os.fstat(file.fileno()).st_size


def _read(file: BinaryIO, start: int, size: int) -> bytes:
    file.seek(start)
    return file.read(size)


class _Table:
    def __init__(self, file: BinaryIO, label: str) -> None:
        self.file, self.label, self.head = file, label, file.read(_LONGEST_DBF_HEADER)
        if not self.head:
            raise NeedsWhole("its .dbf is empty")
        self.header = header = parse_header(self.head, label)
        self.count = header.rows
        if not header.fields or header.start + header.rows * header.row_size > _size(file):
            raise NeedsWhole("its .dbf has no fields, or is cut short")

    def cut(self, first: int, count: int) -> bytes:
        start, size = self.header.start, self.header.row_size
        count = min(count, self.count - first)
        rows = _read(self.file, start + first * size, count * size)
        return with_count(self.head[:start], count) + rows

    def encoding(self, decoding: Decoding, small: Mapping[str, bytes], rows: int) -> Declared:
        """Settle the encoding. A guess needs all the texts that are not ASCII, each once."""
        declared = declared_encoding(
            decoding.encoding, small.get(".cpg"), small.get(".cst"), self.header.language
        )
        firsts = range(0, max(1, self.count), rows)
        names = b" ".join(field.name for field in self.header.fields)
        try:
            for first in firsts:
                text = names + self.cut(first, rows)[self.header.start :]
                text.decode("utf-8" if declared.encoding == "utf-8" else "ascii")
        except UnicodeError:
            by_field: dict[int, dict[bytes, None]] = {}
            for first in firsts:
                texts = raw_texts(parse_dbf(self.cut(first, rows), self.label))
                for number, cells in enumerate(texts):
                    foreign = dict.fromkeys(cell for cell in cells if not cell.isascii())
                    by_field.setdefault(number, {}).update(foreign)
            distinct = dict.fromkeys(cell for cells in by_field.values() for cell in cells)
            return settled(list(distinct), declared, self.label)
        return declared


class _Shapes:
    def __init__(self, files: Mapping[str, BinaryIO]) -> None:
        if ".shx" not in files:
            raise NeedsWhole("it has no .shx")
        self.shp, self.shx = files[".shp"], files[".shx"]
        self.heads = self.shp.read(FILE_HEADER), self.shx.read(FILE_HEADER)
        self.count = (declared_size(self.heads[1]) - FILE_HEADER) // RECORD_HEADER
        self.end = FILE_HEADER  # of the records so far
        self._require(FILE_HEADER <= declared_size(self.heads[1]) <= _size(self.shx))

    def cut(self, first: int, count: int) -> tuple[bytes, bytes, int]:
        """Return a .shp and a .shx of so many shapes, or fewer if they are large, and how many."""
        index = _read(self.shx, FILE_HEADER + first * RECORD_HEADER, count * RECORD_HEADER)
        starts, lengths = 2 * np.frombuffer(index, ">u4").astype(np.int64).reshape(-1, 2).T
        fitting = 1 + int(np.searchsorted(np.cumsum(lengths), BATCH_BYTES))
        starts, sizes = starts[:fitting], lengths[:fitting] + RECORD_HEADER
        self.end = int((starts + sizes).max(initial=self.end))
        last = first + len(starts) == self.count
        self._require(self.end == _size(self.shp) if last else self.end <= _size(self.shp))

        entries = np.column_stack([FILE_HEADER + offsets_of(sizes)[:-1], sizes - RECORD_HEADER])
        shp = _with_header(self.heads[0], self._records(starts, sizes))
        shx = _with_header(self.heads[1], (entries // 2).astype(">u4").tobytes())
        self._require(by_index(shp, shx) is not None)
        return shp, shx, len(starts)

    def _records(self, starts: Integers, sizes: Integers) -> bytes:
        """Read each run of adjacent records at once. An editor puts changed ones at the end."""
        if not starts.size:
            return b""
        runs = np.flatnonzero(starts != np.append(-1, (starts + sizes)[:-1]))
        spans = zip(starts[runs].tolist(), np.add.reduceat(sizes, runs).tolist(), strict=True)
        return b"".join(_read(self.shp, start, size) for start, size in spans)

    @staticmethod
    def _require(sound: bool) -> None:
        if not sound:
            raise NeedsWhole("its .shx does not fit its .shp")


def _with_header(header: bytes, body: bytes) -> bytes:
    words = (FILE_HEADER + len(body)) // 2
    return header[:24] + words.to_bytes(4, "big") + header[28:] + body
