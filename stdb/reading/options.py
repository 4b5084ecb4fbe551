"""The options of reading."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self, TypedDict

import numpy as np

from stdb.geometry.arrays import Bounds
from stdb.reading.address import Location
from stdb.relations.base import Relation
from stdb.relations.frame import crs_text
from stdb_formats.dates.zones import find_zone
from stdb_formats.errors import UsageError, check_choice
from stdb_formats.quantities import NONDETECT_SHARES, Notation
from stdb_formats.records import Decoding

FLAGS = {
    "x": "--x-col",
    "y": "--y-col",
    "z": "--z-col",
    "t": "--t-col",
    "id": "--id-col",
    "value": "--value",
    "group": "--group",
}


class ReadingOptions(TypedDict, total=False):
    """The keywords of `Reading` in the forms that a user may give, for editors."""

    x_col: str | None
    y_col: str | None
    z_col: str | None
    t_col: str | None
    id_col: str | None
    value: str | None
    group: str | None
    src_crs: Any
    dst_crs: Any
    format: str | None
    delimiter: str | None
    encoding: str | None
    decimal: str | None
    nodata: str | float | Sequence[str | float] | None
    nondetect: str | None
    date_format: str | None
    timezone: str | None
    where: str | None
    bbox: str | Sequence[float] | None
    table: Any
    key: str | None


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What the user says about a source. Each field is spelled like its flag."""

    x_col: str | None = None
    y_col: str | None = None
    z_col: str | None = None
    t_col: str | None = None
    id_col: str | None = None
    value: str | None = None
    group: str | None = None
    src_crs: str | None = None
    dst_crs: str | None = None
    format: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    nodata: tuple[str, ...] = ()
    nondetect: str | None = None
    date_format: str | None = None
    timezone: str | None = None
    where: str | None = None
    bbox: Bounds | None = None
    table: Location | Relation | None = None
    key: str | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """Check options, and put each in its one form."""
        known = [field.name for field in fields(cls)]
        given = {name: value for name, value in options.items() if value is not None}
        for name, value in given.items():
            if name not in known:
                raise UsageError(f"{name!r} is not an option of reading: {', '.join(known)}")
            if name in _FORMS:
                given[name] = _FORMS[name](value)
            elif name != "table" and not isinstance(value, str):
                raise UsageError(f"{name} must be text, not {value!r:.60}")
        if given.get("decimal") not in (None, ".", ","):
            raise UsageError(f"--decimal is . or , not {given['decimal']!r}")
        check_choice("--nondetect", given.get("nondetect"), NONDETECT_SHARES)
        if "key" in given and "table" not in given:
            raise UsageError("--key joins a time table, so it needs --table FILE")
        return cls(**given)

    @property
    def named(self) -> dict[str, str]:
        """The column that a flag names for each role."""
        names = self.x_col, self.y_col, self.z_col, self.t_col, self.id_col, self.value, self.group
        named = {role: name for role, name in zip(FLAGS, names, strict=True) if name is not None}
        return {role: name for role, name in named.items() if role != "t" or not self.timeless}

    @property
    def timeless(self) -> bool:
        """Whether --t-col says to ignore time."""
        return self.t_col in ("none", "None", "NONE")

    @property
    def notation(self) -> Notation:
        """How to read a value that is text."""
        return Notation(self.nondetect, self.decimal, self.nodata)

    def decoding(self, layer: str | None) -> Decoding:
        """Return what a format needs to know."""
        return Decoding(
            layer, self.encoding, self.date_format, self.decimal, self.nodata, self.delimiter
        )


def _markers(values: Any) -> tuple[str, ...]:
    return tuple(str(value).strip() for value in ([values] if np.ndim(values) == 0 else values))


def _zone(zone: Any) -> str:
    if find_zone(name := str(zone)) is None:
        raise UsageError(
            f"--timezone is a name such as Europe/Paris or an offset such as +07:00, not {name!r}"
        )
    return name


def _delimiter(value: Any) -> str:
    mark = {"\\t": "\t", "tab": "\t", "space": " "}.get(str(value).lower(), str(value))
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise UsageError(f"--delimiter is one sign, tab or space, not {value!r:.60}")
    return mark


def _box(values: Any) -> Bounds:
    try:
        west, south, east, north = map(
            float, values.split(",") if isinstance(values, str) else values
        )
    except (TypeError, ValueError):
        raise UsageError(f"--bbox is four numbers W,S,E,N, not {values!r:.60}") from None
    if south > north or not all(map(math.isfinite, (west, south, east, north))):
        raise UsageError(f"--bbox {west},{south},{east},{north} is not a box: give W,S,E,N")
    return west, south, east, north


_FORMS: dict[str, Callable[[Any], Any]] = {
    "src_crs": crs_text,
    "dst_crs": crs_text,
    "delimiter": _delimiter,
    "nodata": _markers,
    "timezone": _zone,
    "bbox": _box,
}
