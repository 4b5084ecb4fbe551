"""The exact side of a point relative to a face or a sphere, in up to four dimensions.

Coordinates are integers below 2⁵⁰ held in floats, so their differences are exact. A determinant
is first taken in floating point, and again in long integers if rounding could have set its sign.
"""

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.kernels import kernel, wide

SPHERE = -1  # in place of a face: compare with the sphere through all of a cell's corners

# Bounds the rounding of a determinant, as a share of the product of its columns' largest
# entries: at most 5! terms, each rounded fewer than 32 times.
_ROUNDING = 120 * 32 * 2.0**-53

# Long integers are arrays of signed digits, least first. Products of digits sum within 64 bits.
_BITS = 26
_BASE = 1 << _BITS
_ENTRY_DIGITS = 5
_DIGITS = 14


@kernel
def side(
    points: Floats,
    lifts: Floats,
    simplices: Integers,
    cell: int,
    face: int,
    point: int,
    matrix: Floats,
) -> int:
    """Return 1 if a point is inside a face or the `SPHERE` of a cell, -1 if outside, 0 if on it.

    The cell is positively oriented, and face i is opposite its corner i. ``lifts`` raise the
    points above the paraboloid. ``matrix`` is 5 × 5 scratch space.
    """
    dimensions = points.shape[1]
    size, tallest = wide(0), 0.0
    for corner in range(dimensions + 1):
        if corner != face:
            vertex = simplices[cell, corner]
            square = 0.0
            for axis in range(dimensions):
                step = points[vertex, axis] - points[point, axis]
                matrix[size, axis] = step
                square += step * step
            matrix[size, dimensions] = square + (lifts[vertex] - lifts[point])
            tallest = max(tallest, square + lifts[vertex] + lifts[point])
            size += 1
    doubt = _ROUNDING * tallest if face == SPHERE else _ROUNDING
    for axis in range(dimensions):
        largest = 0.0
        for row in range(size):
            largest = max(largest, abs(matrix[row, axis]))
        doubt *= largest
    if doubt == 0.0:
        return 0
    value = _determinant(matrix, size)
    if abs(value) <= doubt:
        value = _leading_digit(matrix, size, lifts, simplices, cell, point)
    parity = 1 - 2 * ((dimensions if face == SPHERE else face) & 1)
    return parity * ((value > 0) - (value < 0))


@kernel
def _determinant(m: Floats, size: int) -> float:
    """Expand the leading block by minors, each named by its rows."""
    if size == 1:
        return m[0, 0]
    m01 = m[0, 0] * m[1, 1] - m[1, 0] * m[0, 1]
    if size == 2:
        return m01
    m02 = m[0, 0] * m[2, 1] - m[2, 0] * m[0, 1]
    m12 = m[1, 0] * m[2, 1] - m[2, 0] * m[1, 1]
    m012 = m12 * m[0, 2] - m02 * m[1, 2] + m01 * m[2, 2]
    if size == 3:
        return m012
    m03 = m[0, 0] * m[3, 1] - m[3, 0] * m[0, 1]
    m13 = m[1, 0] * m[3, 1] - m[3, 0] * m[1, 1]
    m23 = m[2, 0] * m[3, 1] - m[3, 0] * m[2, 1]
    m013 = m13 * m[0, 2] - m03 * m[1, 2] + m01 * m[3, 2]
    m023 = m23 * m[0, 2] - m03 * m[2, 2] + m02 * m[3, 2]
    m123 = m23 * m[1, 2] - m13 * m[2, 2] + m12 * m[3, 2]
    m0123 = m012 * m[3, 3] - m013 * m[2, 3] + m023 * m[1, 3] - m123 * m[0, 3]
    if size == 4:
        return m0123
    m04 = m[0, 0] * m[4, 1] - m[4, 0] * m[0, 1]
    m14 = m[1, 0] * m[4, 1] - m[4, 0] * m[1, 1]
    m24 = m[2, 0] * m[4, 1] - m[4, 0] * m[2, 1]
    m34 = m[3, 0] * m[4, 1] - m[4, 0] * m[3, 1]
    m014 = m14 * m[0, 2] - m04 * m[1, 2] + m01 * m[4, 2]
    m024 = m24 * m[0, 2] - m04 * m[2, 2] + m02 * m[4, 2]
    m034 = m34 * m[0, 2] - m04 * m[3, 2] + m03 * m[4, 2]
    m124 = m24 * m[1, 2] - m14 * m[2, 2] + m12 * m[4, 2]
    m134 = m34 * m[1, 2] - m14 * m[3, 2] + m13 * m[4, 2]
    m234 = m34 * m[2, 2] - m24 * m[3, 2] + m23 * m[4, 2]
    m0124 = m012 * m[4, 3] - m014 * m[2, 3] + m024 * m[1, 3] - m124 * m[0, 3]
    m0134 = m013 * m[4, 3] - m014 * m[3, 3] + m034 * m[1, 3] - m134 * m[0, 3]
    m0234 = m023 * m[4, 3] - m024 * m[3, 3] + m034 * m[2, 3] - m234 * m[0, 3]
    m1234 = m123 * m[4, 3] - m124 * m[3, 3] + m134 * m[2, 3] - m234 * m[1, 3]
    return m0123 * m[4, 4] - m0124 * m[3, 4] + m0134 * m[2, 4] - m0234 * m[1, 4] + m1234 * m[0, 4]


@kernel
def _leading_digit(
    matrix: Floats, size: int, lifts: Floats, simplices: Integers, cell: int, point: int
) -> float:
    """Return a number with the sign of the exact determinant."""
    dimensions = simplices.shape[1] - 1
    entries = np.zeros((size * 5, _DIGITS), np.int64)
    for row in range(size):
        height = row * 5 + dimensions
        for axis in range(dimensions):
            step = int(matrix[row, axis])
            low, high = step & (_BASE - 1), step >> _BITS
            entries[row * 5 + axis, 0], entries[row * 5 + axis, 1] = low, high
            entries[height, 0] += low * low
            entries[height, 1] += 2 * low * high
            entries[height, 2] += high * high
        if size > dimensions:
            own, other = lifts[simplices[cell, row]], lifts[point]
            for digit in range(_ENTRY_DIGITS):
                entries[height, digit] += int(own % _BASE) - int(other % _BASE)
                own, other = own // _BASE, other // _BASE
            _carry(entries, height)

    # A minor takes the rows in a bit mask, and as many leading columns.
    minors = np.zeros((1 << size, _DIGITS), np.int64)
    minors[0, 0] = 1
    for rows in range(1, 1 << size):
        column = -1
        for row in range(size):
            column += rows >> row & 1
        sign = 1 - 2 * (column & 1)
        for row in range(size):
            if rows >> row & 1:
                for i in range(_ENTRY_DIGITS if column == dimensions else 2):
                    factor = sign * entries[row * 5 + column, i]
                    for j in range(2 * column + 1):
                        minors[rows, i + j] += factor * minors[rows ^ (1 << row), j]
                sign = -sign
        _carry(minors, rows)
    for digit in range(_DIGITS - 1, -1, -1):
        if minors[-1, digit]:
            return float(minors[-1, digit])
    return 0.0


@kernel
def _carry(numbers: Integers, row: int) -> None:
    """Bring each digit within half the base, so that the leading one gives the sign."""
    for digit in range(_DIGITS - 1):
        over = (numbers[row, digit] + _BASE // 2) >> _BITS
        numbers[row, digit] -= over << _BITS
        numbers[row, digit + 1] += over
