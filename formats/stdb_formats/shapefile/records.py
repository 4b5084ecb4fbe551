"""Finding the records of a .shp file, with or without its index."""

import struct
from typing import NamedTuple

import numpy as np

from stdb_formats.errors import StdbError
from stdb_formats.notes import note
from stdb_formats.shapefile.layout import (
    FILE_CODE,
    FILE_HEADER,
    RECORD_HEADER,
    SHAPE_TYPES,
    Bytes,
    Integers,
    at_every_byte,
)

_SMALLEST_CONTENT = 4  # a null shape holds only its type


class Records(NamedTuple):
    """The bytes that each shape's content spans."""

    starts: Integers
    ends: Integers


def find_records(shp: Bytes, shx: Bytes | None, label: str) -> Records:
    """Locate the shapes. The index leads, since an editor may leave old records in the .shp."""
    if len(shp) < FILE_HEADER or shp[:4] != FILE_CODE:
        raise StdbError(f"{label} is not a shapefile: it lacks a shapefile's header")
    if shx is not None and (indexed := by_index(shp, shx)) is not None:
        return indexed
    walked = _walked(shp, label)
    if shx is not None:
        note(f"{label}: the .shx index does not fit, so the shapes are read in their stored order")
    return walked


def declared_size(data: Bytes) -> int:
    return 2 * int.from_bytes(data[24:28], "big")


def by_index(shp: Bytes, shx: Bytes) -> Records | None:
    """Follow the index, unless it is damaged or belongs to another file."""
    if shx[:4] != FILE_CODE or not FILE_HEADER <= declared_size(shx) <= len(shx):
        return None
    count = (declared_size(shx) - FILE_HEADER) // RECORD_HEADER
    entries = np.frombuffer(shx, ">u4", 2 * count, FILE_HEADER).astype(np.int64) * 2
    starts = entries[::2] + RECORD_HEADER
    if not count or starts.min() <= FILE_HEADER or starts.max() + _SMALLEST_CONTENT > len(shp):
        return None if len(shp) > FILE_HEADER or count else Records(starts, starts)
    stated, indexed = 2 * at_every_byte(shp, ">u4")[starts - 4].astype(np.int64), entries[1::2]
    # Some writers count the record's header in one of the two lengths.
    agree = np.abs(stated - indexed) <= RECORD_HEADER
    known = np.isin(at_every_byte(shp, "<i4")[starts], list(SHAPE_TYPES))
    if not known.all() or agree.mean() < 0.5:
        return None
    ends = np.minimum(starts + np.where(agree, np.minimum(stated, indexed), indexed), len(shp))
    left_out = ends.max() < declared_size(shp) and _record_at(shp, ends.max()) == count + 1
    return None if left_out else Records(starts, ends)


def _record_at(shp: Bytes, position: int) -> int | None:
    """Return the number of the record that starts here, if a whole one does."""
    start = position + RECORD_HEADER
    if start + _SMALLEST_CONTENT > len(shp):
        return None
    number, words = struct.unpack_from(">ii", shp, position)
    (kind,) = struct.unpack_from("<i", shp, start)
    fits = _SMALLEST_CONTENT <= 2 * words <= len(shp) - start
    return number if fits and kind in SHAPE_TYPES else None


def _walked(shp: Bytes, label: str) -> Records:
    """Step from each record to the next, over any slack bytes."""
    spans: list[tuple[int, int]] = []
    position, previous = FILE_HEADER, 0
    while position < len(shp):
        number = _record_at(shp, position)
        if number != previous + 1:
            if position >= declared_size(shp) > FILE_HEADER:
                break
            if number is None:
                if (found := _search(shp, position, previous + 1)) is None:
                    break
                position, number = found, previous + 1
        start = position + RECORD_HEADER
        position, previous = start + 2 * int.from_bytes(shp[start - 4 : start], "big"), number
        spans.append((start, position))

    rest = shp[position : declared_size(shp)]
    if position < declared_size(shp) > len(shp) or _begins_record(rest, previous + 1):
        raise StdbError(f"{label} is cut short or damaged at shape {len(spans) + 1:,}")
    return Records(*np.array(spans, dtype=np.int64).reshape(-1, 2).T)


def _begins_record(rest: Bytes, number: int) -> bool:
    """Tell what is left of a record from slack."""
    return len(rest) > RECORD_HEADER and rest.startswith(number.to_bytes(4, "big", signed=True))


def _search(shp: Bytes, position: int, number: int) -> int | None:
    """Find the record with this number, if slack and not damage lies at ``position``."""
    mark = number.to_bytes(4, "big", signed=True)
    if shp.startswith(mark, position):
        return None
    while (position := shp.find(mark, position + 1)) >= 0:
        if _record_at(shp, position) is not None:
            return position
    return None
