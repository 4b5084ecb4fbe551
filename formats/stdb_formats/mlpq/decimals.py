"""Columns of exact decimal numbers of any length, read from digits and spelled in bulk."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

LIMB_DIGITS = 16
LARGEST_INTEGER = 2**31 - 1  # MLPQ passes integers through 32 bits

_BASE = 10**LIMB_DIGITS
_POWERS = 10 ** np.arange(LIMB_DIGITS)
# By how many of a word's last bytes are digits, the bits that hold their values.
_DIGIT_BITS = np.array([0x0F0F0F0F0F0F0F0F >> 8 * n << 8 * n for n in range(8, -1, -1)], np.uint64)


@dataclass(frozen=True, eq=False)
class Decimals:
    """Each number is ``sign * sum(limb[k] * 10**(16 * k)) / 10**places``."""

    signs: NDArray[np.int8]  # 0 for zero
    limbs: NDArray[np.int64]  # (limbs, numbers)
    places: NDArray[np.int16]

    @classmethod
    def of(cls, digits: NDArray[Any], places: Any = 0) -> Self:
        """Take ``digits / 10**places``, from machine integers or Python's."""
        signs, rest = np.sign(digits).astype(np.int8), np.abs(digits)
        limbs: list[NDArray[np.int64]] = []
        while not limbs or rest.any():
            rest = narrowed(rest)
            limbs.append((rest % _BASE).astype(np.int64))
            rest = rest // _BASE
        return cls(signs, np.array(limbs), np.broadcast_to(places, len(signs)).astype(np.int16))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Put columns end to end."""
        most = max(len(part.limbs) for part in parts)
        return cls(
            np.concatenate([part.signs for part in parts]),
            np.hstack(
                [np.pad(part.limbs, ((0, most - len(part.limbs)), (0, 0))) for part in parts]
            ),
            np.concatenate([part.places for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.signs)

    def __getitem__(self, rows: NDArray[np.intp]) -> Self:
        return type(self)(self.signs[rows], self.limbs.take(rows, axis=1), self.places[rows])

    def changes(self) -> NDArray[np.bool_]:
        """Mark the first number, and each that is not spelled as the one before."""
        return np.asarray(np.diff([self.signs, self.places, *self.limbs], prepend=-2).any(axis=0))

    def magnitudes(self) -> NDArray[np.int64]:
        """Count the digits before the point: 1 for 5, and -1 for 0.05. Not for zeros."""
        lengths = np.zeros(len(self), np.int64)
        for k, limb in enumerate(self.limbs):
            own = np.searchsorted(_POWERS, limb, "right")
            lengths = np.where(own > 0, LIMB_DIGITS * k + own, lengths)
        return lengths - self.places

    def scaled(self, places: NDArray[Any]) -> NDArray[np.object_]:
        """Multiply by ``10**places``, which must make them whole, into Python's integers."""
        digits = (self.limbs[-1] * self.signs).astype(object)
        for limb in self.limbs[-2::-1]:
            digits = digits * _BASE + limb * self.signs
        return digits * powers_of_ten(places - self.places)

    def spelled(self) -> list[NDArray[np.bytes_]]:
        """Spell each size as MLPQ reads it: the whole part, the point if any, and the decimals."""
        groups = [limb // 10**k % 10_000 for limb in self.limbs[::-1] for k in (12, 8, 4, 0)]
        digits = _four_digits()[np.column_stack(groups)].view(np.uint8)
        before = int(self.magnitudes().max(initial=1))
        after = int(self.places.max(initial=1))
        # Pad with zeros, so that each number has a window with its point in the same column.
        starts = digits.shape[1] - self.places.astype(np.intp) - before
        left, right = -starts.min(initial=0), after - self.places.min(initial=after)
        padded = np.pad(digits, ((0, 0), (left, right)), constant_values=ord("0"))
        windows = sliding_window_view(padded, before + after, axis=1)
        aligned = windows[np.arange(len(self)), starts + left]
        whole = np.strings.lstrip(_strings(aligned[:, :before]), b"0")
        fraction = np.strings.rstrip(_strings(aligned[:, before:]), b"0")
        lengths, largest = np.strings.str_len(whole), b"%d" % LARGEST_INTEGER
        whole[lengths == 0] = b"0"
        large = (lengths > len(largest)) | ((lengths == len(largest)) & (whole > largest))
        fraction[large & (fraction == b"")] = b"0"
        return [whole, np.where(fraction == b"", b"", b"."), fraction]


def read_limbs(text: bytes, ends: NDArray[np.intp], lengths: NDArray[np.intp]) -> NDArray[np.int64]:
    """Read the runs of digits that end at some offsets, eight digits at a time."""
    words = np.ndarray(len(text) + 1, "<u8", bytes(8) + text, strides=1)  # each ends at its index
    longest = int(lengths.max(initial=1))
    limbs = np.zeros((-(-longest // LIMB_DIGITS), len(ends)), np.int64)
    for skipped in range(0, longest, 8):
        word = words[np.maximum(ends - skipped, 0)] & _DIGIT_BITS.take(
            lengths - skipped, mode="clip"
        )
        # Join neighbours into pairs of digits, those into fours, and those into eights.
        word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FF
        word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFF
        word = (word * 10_000 + (word >> 32)) & 0xFFFFFFFF
        limbs[skipped // LIMB_DIGITS] += word.astype(np.int64) * 10 ** (skipped % LIMB_DIGITS)
    return limbs


def powers_of_ten(exponents: NDArray[Any]) -> NDArray[np.object_]:
    """Raise ten to powers that are not negative, as Python's integers."""
    return np.array([10**k for k in range(exponents.max(initial=0) + 1)], object)[exponents]


def narrowed(integers: NDArray[Any]) -> NDArray[Any]:
    """Return machine integers if even their differences fit, and else Python's as they are."""
    try:
        narrow = integers.astype(np.int64, copy=False)
    except OverflowError:
        return integers
    return narrow if -(2**62) < narrow.min(initial=0) <= narrow.max(initial=0) < 2**62 else integers


@cache
def _four_digits() -> NDArray[np.bytes_]:
    digits = np.arange(10_000)[:, None] // _POWERS[3::-1] % 10 + ord("0")
    return _strings(digits.astype(np.uint8))


def _strings(characters: NDArray[np.uint8]) -> NDArray[np.bytes_]:
    return np.ascontiguousarray(characters).view(f"S{characters.shape[1]}")[:, 0]
