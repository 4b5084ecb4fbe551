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


class Size(NamedTuple):
    """The room that some values need."""

    letter: str
    width: int  # of the longest, as it is spelled
    whole: int = 0  # of a real in fixed point: the characters up to the point, and the point
    decimals: int = 0

    def holding(self, other: "Size") -> "Size":
        """Return the room that these values and others of their type need together."""
        return Size(self.letter, *map(max, self[1:], other[1:]))

    @property
    def fixed_point(self) -> bool:
        return self.whole > 0 and self.whole + self.decimals <= _WIDEST_FIXED_POINT

    def field(self, name: str) -> Field:
        if self.fixed_point:
            return Field(name.encode(), "N", self.whole + self.decimals, self.decimals)
        if self.decimals:
            width = max(self.width, _EXPONENT_DECIMALS + 2)
            return Field(name.encode(), "N", width, _EXPONENT_DECIMALS)
        return Field(name.encode(), self.letter, max(self.width, 1))

    def aligned(self, cells: Cells | list[bytes]) -> Cells | list[bytes]:
        """Pad numbers to fill their field."""
        if self.letter != "N" or not len(cells):
            return cells
        texts = np.asarray(cells)
        if self.fixed_point:
            texts = _in_fixed_point(texts)
            widths = np.strings.find(texts, b".") + 1 + self.decimals
            texts = np.strings.ljust(texts, np.where(texts == b"", 0, widths), b"0")
        return np.strings.rjust(texts, self.field("").width)


class Spelled(NamedTuple):
    """A column's cells, unpadded until all of its values are known."""

    size: Size
    cells: Cells | list[bytes]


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
    """Spell a column, and report what it cannot hold."""
    match column_type(column):
        case "integer":
            return _integers(name, column)
        case "real":
            return _reals(name, column)
        case "boolean":
            letters = np.where(np.ma.getdata(column), b"T", b"F")
            return Spelled(Size("L", 1), np.where(nulls(column), b"?", letters))
        case "date":
            months = column.astype("datetime64[M]")
            year, month = np.divmod(months.astype(np.int64), 12)
            number = 10_000 * (year + 1970) + 100 * (month + 1) + (column - months).astype(int) + 1
            figures = number[:, None] // 10 ** np.arange(7, -1, -1) % 10 + ord("0")
            digits = figures.astype(np.uint8).view("S8")[:, 0]
            return Spelled(Size("D", 8), np.where(nulls(column), b"00000000", digits))
        case "text":
            return _texts(name, column.tolist())
    return _texts(name, to_text(column))


def _widest(texts: Cells) -> int:
    return int(np.strings.str_len(texts).max(initial=0))


def _integers(name: str, column: Column) -> Spelled:
    texts = np.where(nulls(column), b"", np.ma.getdata(column).astype("S20"))
    if count := int((np.strings.str_len(texts) > _WIDEST_INTEGER).sum()):
        lose(f"{name!r} has {counted(count, 'integer')} so long that other programs round them")
    return Spelled(Size("N", _widest(texts)), texts)


def _reals(name: str, column: Column) -> Spelled:
    """Spell the shortest decimals that give the same doubles, in fixed point if that fits."""
    if infinite := int(np.isinf(column).sum()):
        lose(f"{name!r} has {counted(infinite, 'infinite value')}, written as null")
    texts = np.where(np.isfinite(column), np.array(list(map(repr, column.tolist())), "S24"), b"")
    fixed = _in_fixed_point(texts)
    lengths, wholes = np.strings.str_len(fixed), np.strings.find(fixed, b".") + 1
    whole, decimals = int(wholes.max(initial=0)), int((lengths - wholes).max(initial=1))
    return Spelled(Size("N", _widest(texts), whole, decimals), texts)


def _in_fixed_point(texts: Cells) -> Cells:
    if not (exponents := np.strings.find(texts, b"e") >= 0).any():
        return texts
    fixed = texts.astype(f"S{_WIDEST_FIXED_POINT + 1}")  # what this cuts is too wide anyway
    fixed[exponents] = [np.format_float_positional(float(t), trim="0") for t in texts[exponents]]
    return fixed


def _texts(name: str, values: list[str | None]) -> Spelled:
    # One long text is encoded and searched much faster than many short ones.
    joined = "\0".join([text or "" for text in values]).encode(errors="replace")
    cells = joined.split(b"\0")
    if has_nul := len(cells) != len(values):
        cells = [text.encode(errors="replace") if text else b"" for text in values]
    width = max(map(len, cells), default=0)
    if width > _TEXT_BYTES:
        _lose_values(sum(len(c) > _TEXT_BYTES for c in cells), name, f"cut to {_TEXT_BYTES} bytes")
        cells = [_cut(cell, _TEXT_BYTES) for cell in cells]
    _lose_values(values.count(""), name, "empty, and will read as null")
    if has_nul or b" \0" in joined or b"\0 " in joined or joined != joined.strip(b" "):
        padded = [text for text in values if text and (text != text.strip(" ") or "\0" in text)]
        _lose_values(len(padded), name, "padded with spaces or NULs, which are dropped")
    return Spelled(Size("C", min(width, _TEXT_BYTES)), cells)


def _lose_values(count: int, name: str, fault: str) -> None:
    if count:
        values = counted(count, f"value of {name!r} is", f"values of {name!r} are")
        lose(f"{values} {fault}")
