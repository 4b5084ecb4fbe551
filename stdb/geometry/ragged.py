"""Lists of unequal lengths, held end to end in one array."""

import numpy as np

from stdb.geometry.arrays import Integers


def spread(counts: Integers) -> tuple[Integers, Integers]:
    """Repeat each position as often as its count, and number the repeats from 0."""
    item = np.repeat(np.arange(len(counts)), counts)
    return item, np.arange(len(item)) - (np.cumsum(counts) - counts)[item]


def listed_by(keys: Integers, items: Integers, count: int) -> tuple[Integers, Integers]:
    """Return where the items of each key start (and lastly end), and the items in that order."""
    starts = np.append(0, np.cumsum(np.bincount(keys, minlength=count)))
    return starts, items[np.argsort(keys, kind="stable")]
