"""Columns as dBase fields, each sized from its data so that every value reads back the same."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stdb_formats.columns import Column, column_type, nulls, to_text
from stdb_formats.notes import counted, lose
from stdb_formats.shapefile.dbf import Cells, Field

_NAME_BYTES, _TEXT_BYTES = 10, 254
_WIDEST_INTEGER = 18  # GDAL takes a wider field for a real
_WIDEST_FIXED_POINT = 40  # past this, exponents are shorter
_EXPONENT_DECIMALS = 15


class Spelled(NamedTuple):
    """A column's declaration and cells."""

    letter: str
    width: int
    decimals: int
    cells: Cells | list[bytes]  # texts stay unpadded until the table is known to fit

    def field(self, name: str) -> Field:
        return Field(name.encode(), self.letter, self.width, self.decimals)


def short_names(names: Iterable[str]) -> dict[str, str]:
    """Give each column a name of ten bytes that is distinct in any case. Names that fit stay."""
    names = list(names)
    short: dict[str, str] = {}
    taken: set[str] = set()
    for name in sorted(names, key=lambda name: _field_name(name) != name):
        candidate, number = _field_name(name), 0
        while candidate.casefold() in taken:
            number += 1
            candidate = _field_name(name, f"_{number}")
        short[name] = candidate
        taken.add(candidate.casefold())
    return {name: short[name] for name in names}


def _field_name(name: str, suffix: str = "") -> str:
    printable = "".join(c if c.isprintable() else "_" for c in name).strip() or "field"
    return _cut(printable.encode(), _NAME_BYTES - len(suffix)).decode().rstrip() + suffix


def _cut(text: bytes, size: int) -> bytes:
    """Shorten UTF-8 to whole characters."""
    return text if len(text) <= size else text[:size].decode(errors="ignore").encode()


def spell(name: str, column: Column) -> Spelled:
    """Choose the field for a column, and report what it cannot hold."""
    match column_type(column):
        case "integer":
            return _integers(name, column)
        case "real":
            return _reals(name, column)
        case "boolean":
            letters = np.where(np.ma.getdata(column), b"T", b"F")
            return Spelled("L", 1, 0, np.where(nulls(column), b"?", letters))
        case "date":
            characters = column.astype("S16").view("S1").reshape(-1, 16)
            digits = characters[:, [0, 1, 2, 3, 5, 6, 8, 9]].ravel().view("S8")
            return Spelled("D", 8, 0, np.where(nulls(column), b"00000000", digits))
        case "text":
            return _texts(name, column.tolist())
    return _texts(name, to_text(column))


def _numbers(texts: Cells, decimals: int) -> Spelled:
    width = int(np.strings.str_len(texts).max(initial=decimals + 2 if decimals else 1))
    return Spelled("N", width, decimals, np.strings.rjust(texts, width) if texts.size else texts)


def _integers(name: str, column: Column) -> Spelled:
    texts = np.where(nulls(column), b"", np.ma.getdata(column).astype("S20"))
    if count := int((np.strings.str_len(texts) > _WIDEST_INTEGER).sum()):
        lose(f"{name!r} has {counted(count, 'integer')} so long that other programs round them")
    return _numbers(texts, 0)


def _reals(name: str, column: Column) -> Spelled:
    """Spell the shortest decimals that give the same doubles, in fixed point if that fits."""
    if infinite := int(np.isinf(column).sum()):
        lose(f"{name!r} has {counted(infinite, 'infinite value')}, written as null")
    finite = np.isfinite(column)
    texts = np.where(finite, np.array(list(map(repr, column.tolist())), "S24"), b"")
    fixed = texts.astype(f"S{_WIDEST_FIXED_POINT + 1}")  # what this cuts is too wide anyway
    exponents = np.strings.find(texts, b"e") >= 0
    fixed[exponents] = [np.format_float_positional(each, trim="0") for each in column[exponents]]
    lengths = np.strings.str_len(fixed)
    fractions = lengths - 1 - np.strings.find(fixed, b".")
    decimals = int(fractions.max(initial=1))
    widths = np.where(finite, lengths - fractions + decimals, 0)
    if not widths.any() or widths.max() > _WIDEST_FIXED_POINT:
        return _numbers(texts, _EXPONENT_DECIMALS)
    return _numbers(np.strings.ljust(fixed, widths, b"0"), decimals)


def _texts(name: str, values: list[str | None]) -> Spelled:
    cells = [text.encode(errors="replace") if text else b"" for text in values]
    width = max(map(len, cells), default=0)
    if width > _TEXT_BYTES:
        _lose_values(sum(len(c) > _TEXT_BYTES for c in cells), name, f"cut to {_TEXT_BYTES} bytes")
        cells = [_cut(cell, _TEXT_BYTES) for cell in cells]
    _lose_values(values.count(""), name, "empty, and will read as null")
    padded = [text for text in values if text and (text != text.strip(" ") or "\0" in text)]
    _lose_values(len(padded), name, "padded with spaces or NULs, which are dropped")
    return Spelled("C", min(max(width, 1), _TEXT_BYTES), 0, cells)


def _lose_values(count: int, name: str, fault: str) -> None:
    if count:
        lose(f"{counted(count, 'value')} of {name!r} {'is' if count == 1 else 'are'} {fault}")
