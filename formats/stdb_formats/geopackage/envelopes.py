"""The header of a geometry's blob, and the SQL functions that R-tree triggers ask of it."""

import math
import sqlite3
import struct
from functools import lru_cache, partial

LITTLE_ENDIAN, XY, EMPTY = 0b1, 0b10, 0b10000  # the header's flags
HEADER_SIZES = (8, 40, 56, 56, 72)  # by the kind of envelope

_POINT = b"\1\1\0\0\0"  # how the commonest WKB with no envelope begins


def header_size(blob: bytes) -> int:
    """Count the bytes before the WKB."""
    return HEADER_SIZES[blob[3] >> 1 & 7]


@lru_cache(maxsize=1)  # a trigger asks five times in a row
def envelope(blob: bytes) -> tuple[float, ...]:
    """Return min x, max x, min y and max y, which are NaN for an empty shape."""
    start = HEADER_SIZES[0]
    if blob[3] & EMPTY:
        return (math.nan,) * 4
    if header_size(blob) > start:
        return struct.unpack_from("<4d" if blob[3] & LITTLE_ENDIAN else ">4d", blob, start)
    if blob.startswith(_POINT, start):
        x, y = struct.unpack_from("<2d", blob, start + len(_POINT))
        return x, x, y, y
    import shapely

    west, south, east, north = shapely.from_wkb(blob[start:], on_invalid="fix").bounds
    return west, east, south, north


def add_functions(connection: sqlite3.Connection) -> None:
    """Give a connection the SQL functions that the triggers call."""
    for side, name in enumerate(("ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY")):
        connection.create_function(name, 1, partial(_side, side), deterministic=True)
    connection.create_function("ST_IsEmpty", 1, _is_empty, deterministic=True)
    connection.create_function("ST_SRID", 1, _srs_id, deterministic=True)


def _side(side: int, blob: bytes | None) -> float | None:
    return None if blob is None else envelope(blob)[side]


def _is_empty(blob: bytes | None) -> bool | None:
    return None if blob is None else math.isnan(envelope(blob)[0])


def _srs_id(blob: bytes | None) -> int | None:
    if blob is None:
        return None
    return int.from_bytes(blob[4:8], "little" if blob[3] & LITTLE_ENDIAN else "big", signed=True)
