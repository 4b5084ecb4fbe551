"""Doing slow work once for values that repeat, as sites and times do in a long table."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from formats.columns import Column


def factorise(column: Column) -> tuple[Column, NDArray[np.intp]]:
    """Return fewer values, and each row's position among them.

    This finds, in linear time, runs of one value and a cycle that fills the column. Where there
    is neither, every row is its own value.
    """
    rows = len(column)
    if rows < 2:
        return column, np.arange(rows)
    keys = _keys(column)
    changed = np.append(True, keys[1:] != keys[:-1])
    if np.count_nonzero(changed) <= rows // 2:
        starts = np.flatnonzero(changed)
        return column[starts], np.repeat(np.arange(len(starts)), np.diff(starts, append=rows))
    period = int(np.argmax(keys[1:] == keys[:1])) + 1
    if period <= rows // 2 and np.array_equal(keys[period:], keys[:-period]):
        return column[:period], np.tile(np.arange(period), -(-rows // period))[:rows]
    return column, np.arange(rows)


def _keys(column: Column) -> Column:
    """View a column so that equal keys are the same value: NaN is NaN, and -0.0 is not 0.0."""
    if isinstance(column, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(column), np.array(None), column.data)
    return column.view(np.int64) if column.dtype.kind in "fM" and column.itemsize == 8 else column


def once_each(convert: Callable[[Column], Column], column: Column) -> Column:
    """Apply a conversion of each row on its own, leaving out the repeats that are quick to find."""
    values, positions = factorise(column)
    converted = convert(values)
    return converted if len(values) == len(column) else converted[positions]
