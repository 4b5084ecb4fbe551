"""Doing slow work once for values that repeat, as sites and times do in a long table."""

import numpy as np
from numpy.typing import NDArray

from stdb_formats.columns import Column

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, as in Knuth's hashing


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


def representatives(words: Column) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Pick rows of fixed-width bytes that stand for all, and give each row's position among them.

    This is a hash table without probing, so it takes linear time, and values that collide are
    picked more than once. The width must be a multiple of eight.
    """
    rows = np.arange(len(words))
    lanes = words.view(np.uint64).reshape(len(words), words.itemsize // 8).T
    hashes = np.zeros(len(words), np.uint64)
    for lane in lanes:
        hashes ^= hashes >> np.uint64(29)
        hashes += lane
        hashes *= _GOLDEN
    bits = (2 * len(words) + 1).bit_length()
    slots = (hashes >> np.uint64(64 - bits)).astype(np.intp)
    table = np.empty(2**bits, np.intp)
    table[slots[::-1]] = rows[::-1]  # so that the first of equal rows is picked
    chosen = table[slots]
    same = np.logical_and.reduce([lane[chosen] == lane for lane in lanes])
    chosen = np.where(same, chosen, rows)
    picked = chosen == rows
    return np.flatnonzero(picked), (np.cumsum(picked) - 1)[chosen]
