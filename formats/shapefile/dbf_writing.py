"""Columns as dBase fields, each sized from its data so that every value reads back the same."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from formats.columns import Column, column_type, nulls, to_text
from formats.notes import counted, lose
from formats.shapefile.dbf import Field

_NAME_BYTES, _TEXT_BYTES = 10, 254
_WIDEST_INTEGER = 18  # GDAL takes a wider field for a real
_WIDEST_FIXED_POINT = 40  # past this, exponents are shorter
_EXPONENT_DECIMALS = 15


class Spelled(NamedTuple):
    """A column's declaration and cells."""

    letter: str
    width: int
    decimals: int
    cells: Sequence[bytes]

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
            return Spelled("L", 1, 0, np.where(nulls(column), b"?", letters).tolist())
        case "date":
            days = np.datetime_as_string(column).tolist()
            cells = [b"0" * 8 if day == "NaT" else day.replace("-", "").encode() for day in days]
            return Spelled("D", 8, 0, cells)
        case "text":
            return _texts(name, column.tolist())
    return _texts(name, to_text(column))


def _numbers(texts: list[str], decimals: int) -> Spelled:
    width = max([decimals + 2 if decimals else 1, *map(len, texts)])
    return Spelled("N", width, decimals, [text.rjust(width).encode() for text in texts])


def _integers(name: str, column: Column) -> Spelled:
    texts = ["" if value is None else str(value) for value in column.tolist()]
    spelled = _numbers(texts, 0)
    if spelled.width > _WIDEST_INTEGER:
        count = sum(len(text) > _WIDEST_INTEGER for text in texts)
        lose(
            f"{name!r} has {counted(count, 'integer')} so long that other programs round the column"
        )
    return spelled


def _reals(name: str, column: Column) -> Spelled:
    """Spell the shortest decimals that give the same doubles, in fixed point if that fits."""
    if infinite := int(np.isinf(column).sum()):
        lose(f"{name!r} has {counted(infinite, 'infinite value')}, written as null")
    finite = np.isfinite(column).tolist()
    texts = [repr(value) if ok else "" for value, ok in zip(column.tolist(), finite, strict=True)]
    fixed = [np.format_float_positional(float(t), trim="0") if "e" in t else t for t in texts]
    points = [text.find(".") for text in fixed]
    decimals = max([1, *(len(text) - at - 1 for text, at in zip(fixed, points, strict=True))])
    if max(points, default=0) + 1 + decimals > _WIDEST_FIXED_POINT:
        return _numbers(texts, _EXPONENT_DECIMALS)
    padded = [t and t.ljust(at + 1 + decimals, "0") for t, at in zip(fixed, points, strict=True)]
    return _numbers(padded, decimals)


def _texts(name: str, values: list[str | None]) -> Spelled:
    whole = {text: text.encode(errors="replace") for text in set(values) if text is not None}
    faults = {
        f"cut to {_TEXT_BYTES} bytes": {t for t, cell in whole.items() if len(cell) > _TEXT_BYTES},
        "empty, and will read as null": whole.keys() & {""},
        "padded with spaces or NULs, which are dropped": {
            text for text in whole if text != text.strip(" ") or "\0" in text
        },
    }
    for fault, texts in faults.items():
        if texts:
            count = sum(value in texts for value in values)
            lose(f"{counted(count, 'value')} of {name!r} {'is' if count == 1 else 'are'} {fault}")
    cells = {None: b""} | {text: _cut(cell, _TEXT_BYTES) for text, cell in whole.items()}
    return Spelled("C", max(1, *map(len, cells.values())), 0, [cells[text] for text in values])
