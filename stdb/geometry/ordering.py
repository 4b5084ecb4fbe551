"""Orders that are the same on every machine and in every release."""

import numpy as np

from stdb.geometry.arrays import Floats, Integers

_LAST_STEP = 2**15 - 1  # along each axis of a Z curve: the bits of four axes fit in one integer


def rank_hashes(count: int) -> Floats:
    """Hash each rank below ``count`` into [0, 1), by SplitMix64."""
    bits = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return ((bits ^ bits >> np.uint64(31)) >> np.uint64(11)) * 2.0**-53


def z_order(points: Floats) -> Integers:
    """Order points along a Z curve, so that most follow a near one. NaN counts as least."""
    count, dimensions = points.shape
    octets = np.arange(256)  # each is spread out, to make room for the bits of the other axes
    spread = sum((octets >> bit & 1) << bit * dimensions for bit in range(8))
    codes = np.zeros(count, np.int64)
    for axis, column in enumerate(points.T):
        known = np.isfinite(column)
        lower = column.min(where=known, initial=np.inf)
        upper = column.max(where=known, initial=-np.inf)
        if upper > lower:
            offsets = np.where(known, column, lower) - lower
            steps = (offsets * (_LAST_STEP / (upper - lower))).astype(int)
            low, high = np.take(spread, steps & 255), np.take(spread, steps >> 8)
            codes |= (low | high << 8 * dimensions) << axis
    return np.argsort(codes, kind="stable")
