"""Lists of unequal lengths, held end to end in one array."""

from collections.abc import Iterable, Sized

import numpy as np

from stdb.geometry.arrays import Floats, Integers


def offsets_of(counts: Integers) -> Integers:
    """Return where each list starts, given their lengths, and lastly where they all end."""
    return np.append(0, np.cumsum(counts, dtype=np.int64))


def owners_of(lists: Iterable[Sized]) -> Integers:
    """Give each item of some lists the position of its list."""
    counts = np.fromiter(map(len, lists), np.int64)
    return np.repeat(np.arange(len(counts)), counts)


def spread(counts: Integers) -> tuple[Integers, Integers]:
    """Repeat each position as often as its count, and number the repeats from 0."""
    item = np.repeat(np.arange(len(counts)), counts)
    return item, np.arange(len(item)) - offsets_of(counts)[item]


def run_starts(keys: Integers) -> Integers:
    """Find where each run of equal keys starts. No key may be negative."""
    return np.flatnonzero(np.diff(keys, prepend=-1))


def grouped(keys: Integers | Floats) -> list[Integers]:
    """List the positions that hold each distinct key, in the order of the keys."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []


def listed_by(keys: Integers, items: Integers, count: int) -> tuple[Integers, Integers]:
    """Return where the items of each key start (and lastly end), and the items in that order."""
    starts = offsets_of(np.bincount(keys, minlength=count))
    return starts, items[np.argsort(keys, kind="stable")]
