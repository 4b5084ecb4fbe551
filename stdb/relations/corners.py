"""The corners of a planar tuple, found exactly and rounded once."""

from collections.abc import Sequence

from formats.errors import StdbError
from stdb.geometry.polytopes import Row, opposite, polytope
from stdb.relations.tuples import Linear


def corners(constraints: Sequence[Linear], x: str, y: str) -> list[tuple[float, float]]:
    """List a bounded tuple's corners, in no order; none if it is empty.

    Constraints on other variables are passed over.
    """
    faces: list[Row] = []
    strict = 0
    for terms, operator, bound in constraints:
        coefficients = dict(terms)
        face = coefficients.pop(x, 0), coefficients.pop(y, 0), -bound
        if not coefficients:
            strict |= (operator == "<") << len(faces)
            faces += [face, opposite(face)] if operator == "=" else [face]
    exact = (len(faces) == 3 and _triangle(*faces)) or _polygon(faces, strict)
    try:  # Python divides integers with one correct rounding; adding 0 clears a minus zero
        return [(east / weight + 0, north / weight + 0) for east, north, weight in exact]
    except OverflowError:
        raise StdbError("a tuple has a corner beyond the range of floating point") from None


def _triangle(*faces: Row) -> list[Row]:
    """Intersect three half-planes that make a triangle, far faster than by clipping."""
    (a1, b1, c1), (a2, b2, c2), (a3, b3, c3) = faces
    d3, d1, d2 = a1 * b2 - a2 * b1, a2 * b3 - a3 * b2, a3 * b1 - a1 * b3
    sign = 1 if d3 > 0 else -1
    if min(sign * d1, sign * d2, sign * d3, -sign * (c1 * d1 + c2 * d2 + c3 * d3)) <= 0:
        return []
    return [
        (b1 * c2 - b2 * c1, c1 * a2 - c2 * a1, d3),
        (b2 * c3 - b3 * c2, c2 * a3 - c3 * a2, d1),
        (b3 * c1 - b1 * c3, c3 * a1 - c1 * a3, d2),
    ]


def _polygon(faces: list[Row], strict: int) -> list[Row]:
    polygon = polytope(faces, 2, strict)
    if polygon is None:
        return []
    if not polygon.bounded:
        raise StdbError("an unbounded tuple has no shape; --to regions with --bbox cuts it")
    return [corner for corner, _ in polygon.corners]
