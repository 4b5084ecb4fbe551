"""The corners of a planar tuple, found exactly and rounded once."""

from collections.abc import Sequence
from fractions import Fraction
from typing import TypeAlias

from formats.errors import StdbError
from stdb.relations.tuples import Linear

_HalfPlane: TypeAlias = tuple[int, int, int]  # a·x + b·y <= c
_Point: TypeAlias = tuple[Fraction, Fraction]


def corners(constraints: Sequence[Linear], x: str, y: str) -> list[tuple[float, float]]:
    """List a bounded tuple's corners, in no order; none if it is empty.

    Constraints on other variables are passed over.
    """
    sides, strict = [], []
    for terms, operator, bound in constraints:
        coefficients = dict(terms)
        side = coefficients.pop(x, 0), coefficients.pop(y, 0), bound
        if not coefficients:
            sides.append(side)
            if operator == "=":
                sides.append((-side[0], -side[1], -bound))
            elif operator == "<":
                strict.append(side)
    try:
        if len(sides) == 3 and (triangle := _triangle(*sides)):
            return triangle
        points = _ends_of_sides(sides)
        if any(all(a * p + b * q >= c for p, q in points) for a, b, c in strict):
            return []
        return [(float(p), float(q)) for p, q in sorted(points)]
    except OverflowError:
        raise StdbError("a tuple has a corner beyond the range of floating point") from None


def _triangle(*sides: _HalfPlane) -> list[tuple[float, float]] | None:
    """Intersect three half-planes, if they make a triangle with some area."""
    (a1, b1, c1), (a2, b2, c2), (a3, b3, c3) = sides
    d3, d1, d2 = a1 * b2 - a2 * b1, a2 * b3 - a3 * b2, a3 * b1 - a1 * b3
    sign = 1 if d3 > 0 else -1
    if min(sign * d1, sign * d2, sign * d3, sign * (c1 * d1 + c2 * d2 + c3 * d3)) <= 0:
        return None
    return [  # Python divides integers with one correct rounding; adding 0 clears a minus zero
        ((c1 * b2 - c2 * b1) / d3 + 0, (a1 * c2 - a2 * c1) / d3 + 0),
        ((c2 * b3 - c3 * b2) / d1 + 0, (a2 * c3 - a3 * c2) / d1 + 0),
        ((c3 * b1 - c1 * b3) / d2 + 0, (a3 * c1 - a1 * c3) / d2 + 0),
    ]


def _ends_of_sides(sides: list[_HalfPlane]) -> set[_Point]:
    if any(c < 0 for a, b, c in sides if not (a or b)):
        return set()
    sides = [(a, b, c) for a, b, c in sides if a or b]
    ends = [_ends(side, sides) for side in sides]
    if not sides or None in ends:
        raise StdbError("an unbounded tuple has no shape; --to regions with --bbox cuts it")
    return {point for pair in ends for point in pair or ()}


def _ends(side: _HalfPlane, sides: list[_HalfPlane]) -> list[_Point] | None:
    """Cut a side's line by every half-plane; None if what is left has no end.

    The point at s along the line is (a·c - b·s, b·c + a·s) / (a² + b²).
    """
    a, b, c = side
    norm = a * a + b * b
    lower, upper = (-1, 0), (1, 0)  # s as a numerator and a denominator, infinite at first
    for p, q, r in sides:
        rate, room = a * q - b * p, r * norm - c * (a * p + b * q)  # rate · s <= room
        if rate > 0 and room * upper[1] < upper[0] * rate:
            upper = room, rate
        elif rate < 0 and -room * lower[1] > lower[0] * -rate:
            lower = -room, -rate
        elif not rate and room < 0:
            return []
    if not (lower[1] and upper[1]):
        return None
    if lower[0] * upper[1] > upper[0] * lower[1]:
        return []
    return [
        (Fraction(a * c * d - b * n, norm * d), Fraction(b * c * d + a * n, norm * d))
        for n, d in (lower, upper)
    ]
