"""Exact arithmetic on whole columns of rational numbers.

Numerators and denominators are int64 for as long as they fit, as those of measurements do, and
Python integers after that. An array of one element stands for the same number in every row.
"""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stdb.constraints.elimination import quotient
from stdb.constraints.tuples import Rational
from stdb.geometry.arrays import Booleans, Floats, Integers
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.tokens import MOST_DIGITS

Whole: TypeAlias = NDArray[Any]

_ROOM = 2**62  # two numbers below this can be added in int64
_EXACT_FLOATS = 2**53
UNIQUE_DECIMALS = 1e15  # no two decimals of up to 15 digits are the same float
_MOST_BITS = int(MOST_DIGITS * math.log2(10))
_quotients = np.frompyfunc(quotient, 2, 1)


@dataclass(frozen=True, eq=False, slots=True)
class Ratios:
    """``above / below`` in each row that is not ``null``. Denominators are positive."""

    above: Whole
    below: Whole
    null: Booleans

    @classmethod
    def of(cls, number: Rational) -> Self:
        """Make a constant."""
        return cls(wholes([number.numerator]), wholes([number.denominator]), np.zeros(1, bool))

    @classmethod
    def from_decimals(cls, numbers: Floats) -> Self:
        """Read floats as their shortest decimal forms."""
        null = ~np.isfinite(numbers)
        numbers = np.where(null, 0.0, numbers)
        largest = float(np.abs(numbers).max(initial=0.0))
        for places in (0, 1, 2, 3, 4, 6, 9, 12, 15):
            scale = 10**places
            if largest * scale >= UNIQUE_DECIMALS:
                break
            scaled = np.rint(numbers * scale)
            if (scaled / scale == numbers).all():
                return cls(scaled.astype(np.int64), np.array([scale]), null)
        distinct, rows = np.unique(numbers, return_inverse=True)
        pairs = np.array([Decimal(repr(n)).as_integer_ratio() for n in distinct.tolist()], object)
        return cls(pairs[rows, 0], pairs[rows, 1], null)

    def __add__(self, other: "Ratios") -> "Ratios":
        common = np.gcd(self.below, other.below) if self.below.size == other.below.size == 1 else 1
        own, others = other.below // common, self.below // common
        above = _times(self.above, own) + _times(other.above, others)
        return Ratios(above, _times(self.below, own), self.null | other.null)

    def __neg__(self) -> "Ratios":
        return Ratios(-self.above, self.below, self.null)

    def __abs__(self) -> "Ratios":
        return Ratios(np.abs(self.above), self.below, self.null)

    def __sub__(self, other: "Ratios") -> "Ratios":
        return self + -other

    def __mul__(self, other: "Ratios") -> "Ratios":
        above, below = _times(self.above, other.above), _times(self.below, other.below)
        return Ratios(above, below, self.null | other.null)

    def __truediv__(self, other: "Ratios") -> "Ratios":
        """Divide; by zero, the quotient is null."""
        zero = other.above == 0
        above = np.where(other.above < 0, -other.below, other.below)
        return self * Ratios(above, np.abs(np.where(zero, 1, other.above)), other.null | zero)

    def __pow__(self, exponent: int) -> "Ratios":
        if exponent <= 0:
            one = Ratios(np.ones(1, np.int64), np.ones(1, np.int64), self.null)
            return one / self**-exponent if exponent else one
        _check_bits(exponent * (max(_largest(self.above), _largest(self.below)).bit_length() - 1))
        power = self
        for bit in bin(exponent)[3:]:
            power = power * power * self if bit == "1" else power * power
        return power

    def floor(self) -> "Ratios":
        """Round down to whole numbers."""
        return Ratios(self.above // self.below, np.ones(1, np.int64), self.null)

    def signs(self) -> Floats:
        """Return -1, 0 or 1 for each row, and NaN for null."""
        return np.where(self.null, np.nan, (self.above > 0).astype(np.float64) - (self.above < 0))

    def floats(self) -> Floats:
        """Return the nearest floats, and NaN for null."""
        above, below = self.above, self.below
        if max(_largest(above), _largest(below)) >= _EXACT_FLOATS:
            quotients = _quotients(above.astype(object), below.astype(object))
        else:
            quotients = above / below
        return np.where(self.null, np.nan, quotients.astype(np.float64))

    def sums(self, order: Integers, starts: Integers) -> "Ratios | None":
        """Add up the runs of rows that begin at ``starts`` of ``order``. Null counts as zero.

        None means that the rows have no common denominator of a reasonable size.
        """
        common = 1
        for below in set(self.below.tolist()):
            common = math.lcm(common, below)
            if common.bit_length() > _MOST_BITS:
                return None
        above = _times(np.where(self.null, 0, self.above), wholes([common]) // self.below)
        if _largest(above) * len(order) >= _ROOM:
            above = above.astype(object)
        totals = np.add.reduceat(above[order], starts)
        return Ratios(totals, wholes([common]), np.zeros(len(starts), bool))


def wholes(numbers: list[int]) -> Whole:
    """Make an array of integers of any size."""
    return np.array(numbers, np.int64 if max(map(abs, numbers), default=0) < _ROOM else object)


def _largest(numbers: Whole) -> int:
    return abs(numbers.item()) if numbers.size == 1 else int(np.abs(numbers).max(initial=0))


def _times(first: Whole, second: Whole) -> Whole:
    largest = _largest(first) * _largest(second)
    if largest < _ROOM:
        return first * second
    _check_bits(largest.bit_length())
    return first.astype(object) * second.astype(object)


def _check_bits(bits: int) -> None:
    if bits > 4 * _MOST_BITS:  # products are not reduced until the end of an expression
        raise StdbError(f"this makes a number of more than {MOST_DIGITS:,} digits")
