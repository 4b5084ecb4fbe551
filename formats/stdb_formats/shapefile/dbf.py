"""The dBase file as a header and fields of raw cells."""

import datetime as dt
import struct
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stdb_formats.errors import StdbError
from stdb_formats.shapefile.layout import Bytes, Mask

Cells: TypeAlias = NDArray[np.bytes_]

_HEADER = struct.Struct("<4BIHH17xB2x")  # version, date, rows, header and row size, language
_DESCRIPTOR = struct.Struct("<11sc4xBB14x")  # name, type, width, decimals
_DBASE_III = 3
_END_OF_HEADER, _END_OF_FILE, _DELETED = b"\r", b"\x1a", ord("*")


class Field(NamedTuple):
    """A column as the header declares it."""

    name: bytes
    letter: str  # C for text, N or F for a number, D for a date, L for a boolean...
    width: int
    decimals: int = 0

    @property
    def declaration(self) -> str:
        return f"{self.letter}({self.width},{self.decimals})"


class Dbf(NamedTuple):
    """A table whose cells are not yet decoded."""

    fields: list[Field]
    cells: list[Cells]  # of each field
    deleted: Mask
    language: int  # a code for the encoding, or 0


def parse_dbf(data: Bytes, label: str) -> Dbf:
    """Split a file into fields. Sizes in the header lead, whatever bytes end or pad its parts."""
    *_, count, start, row_size, language = _HEADER.unpack(data[:32].ljust(32, b"\0"))
    fields = _fields(data[_HEADER.size : start], row_size)
    needed = 1 + sum(field.width for field in fields)
    if not _HEADER.size <= start <= len(data) or (fields and needed > row_size):
        raise StdbError(f"{label} is not a dBase table, or its header is damaged")
    if row_size == 0 or (not fields and start + count * row_size > len(data)):
        return Dbf([], [], np.zeros(0, dtype=bool), language)
    if (present := (len(data) - start) // row_size) < count:
        raise StdbError(f"{label} is cut short: it holds {present:,} of its {count:,} rows")

    rows = np.frombuffer(data, np.uint8, count * row_size, start).reshape(count, row_size)
    cells, position = [], 1
    for field in fields:
        block = rows[:, position : position + field.width]
        cells.append(block.view(f"S{field.width}")[:, 0] if field.width else np.zeros(count, "S1"))
        position += field.width
    return Dbf(fields, cells, rows[:, 0] == _DELETED, language)


def _fields(header: Bytes, row_size: int) -> list[Field]:
    fields = []
    whole = len(header) - len(header) % _DESCRIPTOR.size
    for name, letter, width, decimals in _DESCRIPTOR.iter_unpack(header[:whole]):
        if name[:1] in (_END_OF_HEADER, b"\n") or letter == b"\0":
            break
        name = name.partition(b"\0")[0].strip()
        fields.append(Field(name, letter.decode("latin-1").upper(), width, decimals))
    # Clipper and FoxPro keep the high byte of a long text's width where the decimals belong.
    wide = [
        Field(field.name, "C", field.width + 256 * field.decimals) if field.letter == "C" else field
        for field in fields
    ]
    return wide if 1 + sum(field.width for field in wide) == row_size else fields


def dbf_size(fields: Sequence[Field], count: int) -> int:
    """Count the bytes of a table."""
    return _header_size(fields) + count * _row_size(fields) + len(_END_OF_FILE)


def encode_dbf(
    fields: Sequence[Field], cells: Sequence[Cells | list[bytes]], count: int
) -> bytearray:
    """Join fields into a file. A cell shorter than its field is padded with spaces."""
    start, row_size, today = _header_size(fields), _row_size(fields), dt.date.today()
    header = _HEADER.pack(
        _DBASE_III, today.year - 1900, today.month, today.day, count, start, row_size, 0
    )
    for name, letter, width, decimals in fields:
        header += _DESCRIPTOR.pack(name, letter.encode(), width, decimals)

    data = bytearray(dbf_size(fields, count))
    data[:start], data[-1:] = header + _END_OF_HEADER, _END_OF_FILE
    rows = np.frombuffer(data, np.uint8, count * row_size, start).reshape(count, row_size)
    rows[:, 0], position = ord(" "), 1
    for field, column in zip(fields, cells, strict=True):
        block = np.array(column, f"S{field.width}").view(np.uint8).reshape(count, field.width)
        block[block == 0] = ord(" ")
        rows[:, position : position + field.width] = block
        position += field.width
    return data


def _header_size(fields: Sequence[Field]) -> int:
    return _HEADER.size + _DESCRIPTOR.size * len(fields) + len(_END_OF_HEADER)


def _row_size(fields: Sequence[Field]) -> int:
    return 1 + sum(field.width for field in fields)
