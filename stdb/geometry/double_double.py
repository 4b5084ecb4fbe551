"""Arithmetic to about 30 digits on arrays, which knows when that is not enough.

A number is the sum of two floats (Dekker, 1971). Beside it goes the size that it would have if no
terms had cancelled, which bounds its error. What that leaves in doubt is for exact integers.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Self

import numpy as np

from stdb.geometry.arrays import Booleans, Floats, Integers
from stdb.geometry.polytopes import cofactors

_SPLITTER = 2.0**27 + 1
# The error relative to the size: a thousand roundings of 2**-106, where a 5 by 5 determinant of
# six-limb decimals has a few hundred.
_ERROR = 2.0**-96
_RANGE = 1e50  # a product of five numbers within this, and its error, stay normal floats
_MOST_POWER = 200


@dataclass(frozen=True, eq=False, slots=True)
class DoubleDouble:
    """Numbers ``high + low``, where ``high`` is that sum rounded."""

    high: Floats
    low: Floats
    size: Floats

    @classmethod
    def of(cls, integers: Integers, exponents: Integers) -> Self:
        """Take ``integers * 10**exponents``."""
        high = integers.astype(np.float64)
        low = (integers - high.astype(np.int64)).astype(np.float64)
        power, rest = _powers_of_ten().take(exponents + _MOST_POWER, axis=1, mode="clip")
        return cls(high, low, np.abs(high)) * cls(power, rest, power)

    def __getitem__(self, index: slice) -> Self:
        return type(self)(self.high[index], self.low[index], self.size[index])

    def __neg__(self) -> Self:
        return type(self)(-self.high, -self.low, self.size)

    def __add__(self, other: Self) -> Self:
        total, lost = _two_sum(self.high, other.high)
        return type(self)(*_two_sum(total, lost + (self.low + other.low)), self.size + other.size)

    def __sub__(self, other: Self) -> Self:
        return self + -other

    def __mul__(self, other: Self) -> Self:
        product = self.high * other.high
        (a, b), (c, d) = _halves(self.high), _halves(other.high)
        lost = a * c - product + a * d + b * c + b * d
        lost += self.high * other.low + self.low * other.high
        high = product + lost
        return type(self)(high, lost - (high - product), self.size * other.size)

    @property
    def signed(self) -> Booleans:
        """Mark the numbers that are far enough from zero for their signs to be sure."""
        return np.abs(self.high) > 4 * _ERROR * self.size

    def over(self, other: Self) -> tuple[Floats, Booleans]:
        """Divide by `signed` numbers, and mark the quotients that surely are the nearest floats."""
        rough = self.high / other.high
        rest = self - other * type(self)(rough, np.zeros_like(rough), np.abs(rough))
        high, low = _two_sum(rough, rest.high / other.high)
        error = 2 * _ERROR * rest.size / np.abs(other.high)
        return high + 0.0, (high + (low + error) == high) & (high + (low - error) == high)


@np.errstate(all="ignore")
def rounded_corners(faces: list[list[DoubleDouble]]) -> tuple[Floats, Booleans]:
    """Do what `polytopes.simplex_corners` does, for a matrix whose entries are arrays.

    The second result marks the simplices that surely exist and have just these nearest floats.
    """
    (corners,) = cofactors(np.array([faces], dtype=object))
    height = (np.array(faces[0], dtype=object) * corners[0]).sum()
    sure = height.signed
    for number in (number for face in faces for number in face):
        sure &= (number.size == 0) | ((number.size > 1 / _RANGE) & (number.size < _RANGE))
    points = np.empty((len(sure), len(faces), len(faces) - 1))
    for corner, (*coordinates, weight) in enumerate(corners):
        sure &= weight.signed & ((weight.high > 0) != (height.high > 0))
        for axis, coordinate in enumerate(coordinates):
            points[:, corner, axis], nearest = coordinate.over(weight)
            sure &= nearest
    return points, sure


def _two_sum(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Return the rounded sum, and exactly what rounding lost."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _halves(a: Floats) -> tuple[Floats, Floats]:
    """Split floats into two of 26 bits, whose products are exact."""
    scaled = _SPLITTER * a
    upper = scaled - (scaled - a)
    return upper, a - upper


@cache
def _powers_of_ten() -> Floats:
    powers = [Fraction(10) ** k for k in range(-_MOST_POWER, _MOST_POWER + 1)]
    return np.array([[float(p) for p in powers], [float(p - Fraction(float(p))) for p in powers]])
