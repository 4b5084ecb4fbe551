"""The layout of .shp and .shx files, after the ESRI Shapefile Technical Description (1998)."""

from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Shapes: TypeAlias = NDArray[np.object_]
Bytes: TypeAlias = bytes | bytearray

FILE_CODE = (9994).to_bytes(4, "big")
FILE_HEADER = 100  # bytes
RECORD_HEADER = 8  # a record's number and length; also the size of an entry in the .shx
BOX_END = 36  # where a record's counts start, after its type and its box
RANGE = 16  # the least and greatest Z or M, which precede the values
NO_DATA = -1e38  # anything smaller is missing


class Family(IntEnum):
    """The shape types, without the tens that add Z or M."""

    NULL = 0
    POINT = 1
    LINE = 3
    POLYGON = 5
    MULTIPOINT = 8
    MULTIPATCH = 31


class Patch(IntEnum):
    """The kinds of part in a MultiPatch."""

    STRIP = 0
    FAN = 1
    OUTER_RING = 2
    INNER_RING = 3
    FIRST_RING = 4
    RING = 5


# Each type's family and axes. M is optional in a record of any type that has it.
SHAPE_TYPES = {0: (Family.NULL, "xy"), 31: (Family.MULTIPATCH, "xyzm")} | {
    family + tens: (family, axes)
    for family in (Family.POINT, Family.LINE, Family.POLYGON, Family.MULTIPOINT)
    for tens, axes in ((0, "xy"), (10, "xyzm"), (20, "xym"))
}


def at_every_byte(data: Bytes, dtype: str) -> NDArray[Any]:
    """View ``data`` so that item i is the number that starts at byte i, aligned or not."""
    count = max(len(data) - np.dtype(dtype).itemsize + 1, 0)
    return np.ndarray(count, dtype, data, strides=(1,))


def offsets_of(counts: Integers) -> Integers:
    """Return where each of some consecutive runs starts, and where the last ends."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def runs(starts: Integers, counts: Integers, step: int = 1) -> Integers:
    """Join the ranges that begin at ``starts`` and have ``counts`` items ``step`` apart."""
    offsets = offsets_of(counts)
    items = np.arange(0, offsets[-1] * step, step)
    items += np.repeat(starts - offsets[:-1] * step, counts)
    return items
