"""The framing of a FlatGeobuf file: a header, perhaps an index, and features with their sizes.

pyogrio reads from a row onwards only by passing the rows before it, and appends only by writing
everything again. So large files are cut into small ones for it, and small ones are joined.
"""

import struct
from collections.abc import Iterator
from typing import BinaryIO

from stdb_formats.batching import BATCH_BYTES, NeedsWhole

_MAGIC, _PREFIX = 8, 4  # bytes before the header's size, and of any size
_ENVELOPE, _COUNT, _NODE_SIZE = 1, 8, 9  # fields of the header, a FlatBuffers table
_USUAL_NODE_SIZE, _NODE_BYTES = 16, 40


class Header:
    """The start of a file, up to its index."""

    def __init__(self, file: BinaryIO) -> None:
        self.data = bytearray(file.read(_MAGIC + _PREFIX))
        self.data += file.read(int.from_bytes(self.data[_MAGIC:], "little"))

    def _number(self, code: str, position: int) -> int:
        return struct.unpack_from(f"<{code}", self.data, position)[0]

    def _place(self, field: int) -> int | None:
        """Find a field, unless it has its default and is left out."""
        table = _MAGIC + _PREFIX + self._number("I", _MAGIC + _PREFIX)
        slots = table - self._number("i", table)
        slot = 4 + 2 * field
        offset = self._number("H", slots + slot) if slot < self._number("H", slots) else 0
        return table + offset if offset else None

    @property
    def count(self) -> int:
        """The number of features; 0 if it is not known."""
        return 0 if (place := self._place(_COUNT)) is None else self._number("Q", place)

    @count.setter
    def count(self, count: int) -> None:
        if (place := self._place(_COUNT)) is not None:
            struct.pack_into("<Q", self.data, place, count)

    @property
    def envelope(self) -> memoryview | None:
        """West, south, east and north, which may be changed in place."""
        if (place := self._place(_ENVELOPE)) is None:
            return None
        start = place + self._number("I", place) + _PREFIX
        return memoryview(self.data)[start : start + 32]

    @property
    def index_size(self) -> int:
        """Count the bytes of the packed R-tree that follows."""
        place, level = self._place(_NODE_SIZE), self.count
        width = _USUAL_NODE_SIZE if place is None else self._number("H", place)
        if not (width and level):
            return 0
        nodes = level
        while True:
            level = -(-level // max(width, 2))
            nodes += level
            if level == 1:
                return nodes * _NODE_BYTES


def small_files(file: BinaryIO, rows: int) -> Iterator[bytes]:
    """Cut a file into files of at most ``rows`` features. An index is blank, since none is used."""
    try:
        header = Header(file)
        left = header.count
        file.seek(header.index_size, 1)
    except (struct.error, OSError, ValueError, OverflowError) as error:
        raise NeedsWhole("its header is damaged") from error
    if not left:
        raise NeedsWhole("it does not say how many features it has")
    while left:
        features, count = bytearray(), 0
        while count < min(rows, left) and len(features) < BATCH_BYTES:
            prefix = file.read(_PREFIX)
            body = file.read(size := int.from_bytes(prefix, "little"))
            if not size or len(body) < size:
                raise NeedsWhole("it is cut short")
            features += prefix + body
            count += 1
        header.count, left = count, left - count
        yield b"".join([header.data, bytes(header.index_size), features])
