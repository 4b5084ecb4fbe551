"""What the readers of batches share.

A format that need not be read whole has ``read_batches(path, decoding, rows)``, which yields at
least one layer, and perhaps ``count_rows(path)``. One that need not be written whole has
``write_batches(layers, path)``.

Code that gives rows their meaning may be handed a batch for the whole. Where it compares rows with
each other, it asks through `count_distinct`, or says `needs_whole`.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from numpy.typing import NDArray

from stdb_formats.columns import Column, joint_codes, to_floats

BATCH_BYTES = 2**24  # of a file, at which a batch ends even if it has few rows

_KEPT_HASHES = 2**20  # a count is exact up to this, and within about 0.1% beyond
_MIXERS = 0xBF58476D1CE4E5B9, 0x94D049BB133111EB  # of SplitMix64

_whole: ContextVar["WholeCounts | None"] = ContextVar("whole", default=None)


class NeedsWhole(Exception):
    """Why part of the rows will not do, and all must be in memory."""


def needs_whole(reason: str) -> None:
    """Say that what follows needs all the rows. It does nothing unless they come in batches."""
    if _whole.get() is not None:
        raise NeedsWhole(reason)


def count_distinct(subject: Hashable, columns: Sequence[Column]) -> int:
    """Count the distinct rows of some columns: for a batch, those of its whole source if known."""
    if (whole := _whole.get()) is not None:
        return whole.count(subject, columns)
    return int(joint_codes(columns, len(columns[0])).max(initial=0))


class WholeCounts:
    """Counts distinct rows over the batches of a source, by the least of their hashes."""

    def __init__(self) -> None:
        self._known: dict[Hashable, int] = {}
        self._hashes: dict[Hashable, NDArray[np.uint64]] = {}
        self._asked: Counter[Hashable] = Counter()

    @contextmanager
    def answering(self) -> Iterator[None]:
        """Serve the block's calls of `count_distinct`, and make it heed `needs_whole`."""
        token = _whole.set(self)
        try:
            yield
        finally:
            _whole.reset(token)

    @property
    def pending(self) -> bool:
        """Whether some answer was that of a batch alone."""
        return bool(self._hashes)

    def heard_from(self, batches: int) -> bool:
        """Whether each of so many batches has asked each question, and so added its rows."""
        return all(times == batches for times in self._asked.values())

    def count(self, subject: Hashable, columns: Sequence[Column]) -> int:
        if subject in self._known:
            return self._known[subject]
        self._asked[subject] += 1
        own = _distinct(_hashed(columns))
        least = self._hashes.get(subject, own)
        self._hashes[subject] = _distinct(np.concatenate([least, own]))[:_KEPT_HASHES]
        return len(own)

    def settle(self) -> None:
        """Answer from here on for all the batches, each of which has been counted."""
        for subject, least in self._hashes.items():
            share = float(least[-1]) / 2**64 if len(least) == _KEPT_HASHES else 1
            self._known[subject] = round(len(least) / share)
        self._hashes.clear()


def _distinct(hashes: NDArray[np.uint64]) -> NDArray[np.uint64]:
    hashes = np.sort(hashes, kind="stable")  # which merges sorted runs in one pass
    return np.concatenate([hashes[:1], hashes[1:][hashes[1:] != hashes[:-1]]])


def _hashed(columns: Sequence[Column]) -> NDArray[np.uint64]:
    hashes = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        if column.dtype == object:
            hashes ^= np.array(list(map(hash, column.tolist())), np.int64).view(np.uint64)
        else:
            values = to_floats(column) + 0.0  # which makes -0 plain 0
            hashes ^= np.where(np.isnan(values), np.nan, values).view(np.uint64)
        for mixer in _MIXERS:
            hashes = (hashes ^ hashes >> 31) * mixer
        hashes ^= hashes >> 31
    return hashes
