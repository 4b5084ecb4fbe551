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
Block: TypeAlias = NDArray[np.uint8]  # the bytes of a field, by row

_HEADER = struct.Struct("<4BIHH17xB2x")  # version, date, rows, header and row size, language
_DESCRIPTOR = struct.Struct("<11sc4xBBB13x")  # name, type, width, decimals, flags
_DESCRIPTOR_7, _HEADER_7 = struct.Struct("<32scBB13x"), 68  # dBase 7 has longer ones
_DBASE_III, _DBASE_7, _LEVEL = 3, 4, 0b111
_END_OF_HEADER, END_OF_FILE, _DELETED = b"\r", b"\x1a", ord("*")
_NULL_FLAGS = "0"  # the type of Visual FoxPro's hidden field, which has a bit for each that...
_NULLABLE, _VARYING = 0b10, "VQ"  # has this flag, and before that for each of these types


class Field(NamedTuple):
    """A column as the header declares it."""

    name: bytes
    letter: str  # C for text, N or F for a number, D for a date, L for a boolean...
    width: int
    decimals: int = 0
    flags: int = 0

    @property
    def declaration(self) -> str:
        return f"{self.letter}({self.width},{self.decimals})"


class Header(NamedTuple):
    """What precedes the rows."""

    fields: list[Field]
    rows: int
    start: int  # the byte at which the rows do
    row_size: int
    language: int  # a code for the encoding, or 0
    level_7: bool


class Dbf(NamedTuple):
    """A table whose cells are not yet decoded."""

    fields: list[Field]
    cells: list[Cells]  # of each field
    nulls: list[Mask]  # of each field, where the cells themselves do not show it
    deleted: Mask
    language: int


def parse_header(data: Bytes, label: str) -> Header:
    """Read the start of a file. Its sizes lead, whatever bytes end or pad its parts."""
    version, *_, count, start, row_size, language = _HEADER.unpack(data[:32].ljust(32, b"\0"))
    fields = _fields(data[_HEADER_7:start], _DESCRIPTOR_7, row_size)
    level_7 = version & _LEVEL == _DBASE_7 and row_size_of(fields) == row_size
    if not level_7:
        fields = _fields(data[_HEADER.size : start], _DESCRIPTOR, row_size)
    sound = row_size_of(fields) <= row_size if fields else version & _LEVEL != _DBASE_7
    if not (_HEADER.size <= start <= len(data) and sound):
        raise StdbError(f"{label} is not a dBase table, or its header is damaged")
    return Header(fields, count, start, row_size, language, level_7)


def parse_dbf(data: Bytes, label: str) -> Dbf:
    """Split a file into fields."""
    fields, count, start, row_size, language, level_7 = parse_header(data, label)
    if row_size == 0 or (not fields and start + count * row_size > len(data)):
        return Dbf([], [], [], np.zeros(0, dtype=bool), language)
    if (present := (len(data) - start) // row_size) < count:
        raise StdbError(f"{label} is cut short: it holds {present:,} of its {count:,} rows")

    rows = np.frombuffer(data, np.uint8, count * row_size, start).reshape(count, row_size)
    blocks = np.split(rows, np.cumsum([1, *(field.width for field in fields)]), axis=1)[1:-1]
    pairs = list(zip(fields, blocks, strict=True))
    shown = [_from_level_7(*pair, label) for pair in pairs] if level_7 else _from_foxpro(pairs)
    return Dbf(
        [field for field, _, _ in shown],
        [b.view(f"S{f.width}")[:, 0] if f.width else np.zeros(count, "S1") for f, b, _ in shown],
        [missing for _, _, missing in shown],
        rows[:, 0] == _DELETED,
        language,
    )


def _from_foxpro(pairs: list[tuple[Field, Block]]) -> list[tuple[Field, Block, Mask]]:
    """Apply the hidden field, if there is one, that marks nulls and texts with a length."""
    hidden = [block for field, block in pairs if field.letter == _NULL_FLAGS]
    bits = iter(np.unpackbits(hidden[0], axis=1, bitorder="little").T > 0 if hidden else ())
    shown = []
    for field, block in pairs:
        unset = np.zeros(len(block), dtype=bool)
        if field.letter in _VARYING and field.width:
            lengths = np.where(next(bits, unset), block[:, -1], field.width)
            block = block * (np.arange(field.width) < lengths[:, None])
        if field.letter != _NULL_FLAGS:
            shown.append((field, block, next(bits, unset) if field.flags & _NULLABLE else unset))
    return shown


def _from_level_7(field: Field, block: Block, label: str) -> tuple[Field, Block, Mask]:
    """Respell dBase 7's numbers, whose bytes sort as their values do, as FoxPro's."""
    if field.letter == "@":
        raise StdbError(
            f"{label} is a dBase 7 table with a timestamp, {field.name.decode('latin-1')!r}, "
            "which stdb cannot read; save it as dBase IV or CSV"
        )
    if (field.letter, field.width) not in (("I", 4), ("+", 4), ("O", 8)):
        memo = field._replace(letter="M") if field.letter == "B" else field
        return memo, block, np.zeros(len(block), dtype=bool)
    plain = block[:, ::-1].copy()
    plain[:, -1] ^= 0x80
    if field.letter == "O":
        negative = block[:, 0] < 0x80
        plain[negative] = ~block[negative, ::-1]
    return field._replace(letter="B" if field.letter == "O" else "I"), plain, block.max(axis=1) == 0


def _fields(header: Bytes, descriptor: struct.Struct, row_size: int) -> list[Field]:
    fields = []
    whole = len(header) - len(header) % descriptor.size
    for name, letter, *sizes in descriptor.iter_unpack(header[:whole]):
        if name[:1] in (_END_OF_HEADER, b"\n") or letter == b"\0":
            break
        name = name.partition(b"\0")[0].strip()
        fields.append(Field(name, letter.decode("latin-1").upper(), *sizes))
    # Clipper and FoxPro keep the high byte of a long text's width where the decimals belong.
    wide = [
        f._replace(width=f.width + 256 * f.decimals, decimals=0) if f.letter == "C" else f
        for f in fields
    ]
    return wide if 1 + sum(field.width for field in wide) == row_size else fields


def dbf_size(fields: Sequence[Field], count: int) -> int:
    """Count the bytes of a table."""
    return _header_size(fields) + count * row_size_of(fields) + len(END_OF_FILE)


def encode_header(fields: Sequence[Field], count: int, language: int = 0) -> bytes:
    """Spell what precedes the rows."""
    start, row_size, today = _header_size(fields), row_size_of(fields), dt.date.today()
    header = _HEADER.pack(
        _DBASE_III, today.year - 1900, today.month, today.day, count, start, row_size, language
    )
    for field in fields:
        header += _DESCRIPTOR.pack(
            field.name, field.letter.encode(), field.width, field.decimals, 0
        )
    return header + _END_OF_HEADER


def with_count(header: Bytes, count: int) -> bytes:
    """Make a header say that so many rows follow."""
    return bytes(header[:4] + count.to_bytes(4, "little") + header[8:])


def encode_rows(
    fields: Sequence[Field],
    cells: Sequence[Cells | list[bytes]],
    count: int,
    deleted: Mask | bool = False,
) -> bytes:
    """Join fields into rows. A cell shorter than its field is padded with spaces."""
    rows = np.empty((count, row_size_of(fields)), np.uint8)
    rows[:, 0], position = np.where(deleted, _DELETED, ord(" ")), 1
    for field, column in zip(fields, cells, strict=True):
        block = np.array(column, f"S{field.width}").view(np.uint8).reshape(count, field.width)
        block[block == 0] = ord(" ")
        rows[:, position : position + field.width] = block
        position += field.width
    return rows.tobytes()


def _header_size(fields: Sequence[Field]) -> int:
    return _HEADER.size + _DESCRIPTOR.size * len(fields) + len(_END_OF_HEADER)


def row_size_of(fields: Sequence[Field]) -> int:
    return 1 + sum(field.width for field in fields)
