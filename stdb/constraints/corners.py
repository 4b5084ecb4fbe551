"""The corners of a planar tuple, found exactly and rounded once."""

from collections.abc import Sequence

from stdb.constraints.tuples import Linear
from stdb.geometry.polytopes import Row, opposite, polytope, triangle_corners
from stdb_formats.errors import StdbError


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
    exact = triangle_corners(*faces) if len(faces) == 3 else []
    exact = exact or _polygon(faces, strict)
    try:  # Python divides integers with one correct rounding; adding 0 clears a minus zero
        return [(east / weight + 0, north / weight + 0) for east, north, weight in exact]
    except OverflowError:
        raise StdbError("a tuple has a corner beyond the range of floating point") from None


def _polygon(faces: list[Row], strict: int) -> list[Row]:
    polygon = polytope(faces, 2, strict)
    if polygon is None:
        return []
    if not polygon.bounded:
        raise StdbError("an unbounded tuple has no shape; --to regions with --bbox cuts it")
    return [corner for corner, _ in polygon.corners]
