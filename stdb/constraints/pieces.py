"""Constraint tuples as geometry: a convex piece of space, and the values that it fixes there."""

import functools
import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from stdb.constraints.elimination import cancelled, eliminate, simplified
from stdb.constraints.expressions import variables
from stdb.constraints.tuples import Conjunction, Linear, exact
from stdb.geometry.arrays import Booleans, Floats, Integers
from stdb.geometry.polytopes import (
    Exact,
    Polytope,
    Row,
    opposite,
    polytope,
    quotient,
    simplex_corners,
    triangle_corners,
)
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.syntax import Comparison, Number, Operation, Variable

_BLOCK = 20_000  # pieces whose exact corners are held at a time


class Piece(NamedTuple):
    """A tuple seen along some of its variables, the axes."""

    faces: tuple[Row, ...]  # an equality is two
    strict: int  # a bit for each face that is left out
    # The variables that are linear in the axes: (a, b, c, d) is (ax + by + c) / d.
    values: Mapping[str, Row]
    labels: tuple[tuple[str, str | None], ...] = ()
    # What is not linear, which makes the faces only an enclosure.
    curved: tuple[Comparison, ...] = ()

    def polytope(self, dimensions: int) -> Polytope | None:
        """Find the corners; None if the piece is empty."""
        return polytope(self.faces, dimensions, self.strict)

    def at(self, axis: int, coordinate: Fraction) -> "Piece | None":
        """Take the cross-section at a coordinate, which has one axis fewer."""
        above, below = coordinate.as_integer_ratio()

        def fixed(row: Row) -> Row:
            *others, constant = (number * below for number in row[:axis] + row[axis + 1 :])
            return *others, constant + row[axis] * above

        faces = ((fixed(face), self.strict >> i & 1) for i, face in enumerate(self.faces))
        values = {name: (*fixed(row[:-1]), row[-1] * below) for name, row in self.values.items()}
        return _assembled(faces, values, self.labels, self.curved)


def _box_faces(lower: Iterable[float], upper: Iterable[float]) -> list[Row]:
    """List the finite sides of a box."""
    limits = list(zip(lower, upper, strict=True))
    faces = []
    for axis, ends in enumerate(limits):
        for sign, end in zip((-1, 1), ends, strict=True):
            if math.isfinite(end):
                above, below = exact(end).as_integer_ratio()
                normal = (sign * below * (other == axis) for other in range(len(limits)))
                faces.append((*normal, -sign * above))
    return faces


def as_piece(conjunction: Conjunction, axes: Sequence[str]) -> Piece | None:
    """Project a tuple onto the axes, exactly. None means that it is plainly empty."""
    if any(name in axes for name, _ in conjunction.labels):
        return None
    column = {name: position for position, name in enumerate(axes)}
    faces, others = _sorted_out(conjunction.linear, column)
    values, rest = _solved(others, column)
    implied, free = _sorted_out(rest, column)
    faces += implied
    tests: Iterable[Linear] = ()
    if free:
        # Inequalities may pin a variable down too, which `simplified` states as an equality.
        if (stated := simplified(conjunction.linear)) is None:
            return None
        values, free = _solved(_sorted_out(stated, column)[1], column)
        loose = {name for each in free for name, _ in each.terms} - set(axes)
        faces = _sorted_out(eliminate(stated, loose | set(values)) or (), column)[0]
        if conjunction.curved:
            needed = {name for each in free if each.operator == "=" for name, _ in each.terms}
            tests = eliminate(free, loose - needed.union(*map(variables, conjunction.curved))) or ()
    curved = (*conjunction.curved, *map(_comparison, tests))
    return _assembled(faces, values, conjunction.labels, curved)


def _sorted_out(
    constraints: Iterable[Linear], column: Mapping[str, int]
) -> tuple[list[tuple[Row, int]], list[Linear]]:
    """Turn the constraints on the axes alone into faces, each strict or not; keep the others."""
    faces, others = [], []
    zeros = [0] * len(column)
    for constraint in constraints:
        terms, operator, bound = constraint
        row = [*zeros, -bound]
        for name, coefficient in terms:
            if name not in column:
                others.append(constraint)
                break
            row[column[name]] = coefficient
        else:
            faces.append((tuple(row), int(operator == "<")))
            if operator == "=":
                faces.append((opposite(faces[-1][0]), 0))
    return faces, others


def _solved(
    constraints: list[Linear], column: Mapping[str, int]
) -> tuple[dict[str, Row], list[Linear]]:
    """Solve for the variables that are not axes, by Gauss and Jordan; return what is left too."""
    rows, pivots = list(constraints), {}
    for i in range(len(rows)):
        name = next((name for name, _ in rows[i].terms if name not in column), None)
        if name is not None and rows[i].operator == "=":
            pivots[i] = name
            rows = [row if j == i else cancelled(row, rows[i], name) for j, row in enumerate(rows)]
    values, free = {}, []
    for i, row in enumerate(rows):
        terms = dict(row.terms)
        if i in pivots and len(terms.keys() - column) == 1:
            values[pivots[i]] = (*(-terms.get(a, 0) for a in column), row.bound, terms[pivots[i]])
        else:
            free.append(row)
    return values, free


def _assembled(
    faces: Iterable[tuple[Row, int]],
    values: Mapping[str, Row],
    labels: tuple[tuple[str, str | None], ...],
    curved: tuple[Comparison, ...],
) -> Piece | None:
    kept: list[Row] = []
    strict = 0
    for face, is_strict in faces:
        if any(face[:-1]):
            strict |= is_strict << len(kept)
            kept.append(face)
        elif face[-1] + is_strict > 0:
            return None
    return Piece(tuple(kept), strict, values, labels, curved)


def _comparison(constraint: Linear) -> Comparison:
    terms = (Operation("*", (Number(Fraction(a)), Variable(name))) for name, a in constraint.terms)
    total = Operation("+", (Number(Fraction(0)), *terms))
    return Comparison(total, constraint.operator, Number(Fraction(constraint.bound)))


def plain_simplices(pieces: Sequence[Piece], dimensions: int) -> tuple[Booleans, Exact]:
    """Mark the pieces that are simplices with no face to spare, and find their corners in bulk."""
    size = dimensions + 1
    marked = np.array([len(piece.faces) == size for piece in pieces], dtype=bool)
    faces = np.array([piece.faces for piece in pieces if len(piece.faces) == size], dtype=object)
    corners, enclosed = simplex_corners(faces.reshape(-1, size, size))
    marked[marked] = enclosed
    return marked, corners[enclosed]


def rounded(corners: Exact) -> Floats:
    """Turn homogeneous corners into the nearest floats."""
    return quotient(corners[..., :-1], corners[..., -1:])


class LazyPieces(Sequence[Piece]):
    """Pieces that are made only when they are looked at."""

    @abstractmethod
    def select(self, rows: Integers) -> Self:
        """Keep the pieces at some positions, without making them."""


class Pieces(NamedTuple):
    """The tuples of a relation that are not empty, along its x, y, z and t, with their boxes."""

    pieces: Sequence[Piece]
    lower: Floats
    upper: Floats

    def select(self, marked: Booleans | Sequence[bool]) -> Self:
        """Keep the marked pieces."""
        rows = np.flatnonzero(marked)
        return type(self)(self._at(rows), self.lower[rows], self.upper[rows])

    def _at(self, rows: Integers) -> Sequence[Piece]:
        if isinstance(self.pieces, LazyPieces):
            return self.pieces.select(rows)
        return [self.pieces[i] for i in rows]

    def cut(
        self, fixed: Mapping[int, float], lower: Sequence[float], upper: Sequence[float]
    ) -> list[Piece]:
        """Take the cross-sections at some coordinates, by axis, within a box of the other axes."""
        free = [axis for axis in range(self.lower.shape[1]) if axis not in fixed]
        ends = np.empty((2, self.lower.shape[1]))
        ends[:, free], ends[:, list(fixed)] = (lower, upper), list(fixed.values())
        rows = np.flatnonzero(((self.lower <= ends[1]) & (ends[0] <= self.upper)).all(axis=1))
        sticking_out = (self.lower[rows] < ends[0]) | (ends[1] < self.upper[rows])
        crossing = sticking_out[:, free].any(axis=1)
        sides = _box_faces(lower, upper)
        coordinates = [(axis, exact(fixed[axis])) for axis in sorted(fixed, reverse=True)]
        found = []
        piece: Piece | None
        for piece, crosses in zip(self._at(rows), crossing.tolist(), strict=True):
            for axis, coordinate in coordinates:
                piece = piece and piece.at(axis, coordinate)
            if piece:
                found.append(piece._replace(faces=(*piece.faces, *sides)) if crosses else piece)
        return found


def tuple_pieces(tuples: Iterable[Conjunction], axes: Sequence[str]) -> Pieces:
    """Project tuples onto the axes, and leave out the empty ones."""
    pieces = [piece for each in tuples if (piece := as_piece(each, axes))]
    boxes = np.empty((len(pieces), len(axes), 2))
    for start in range(0, len(pieces), _BLOCK):
        boxes[start : start + _BLOCK] = _boxes(pieces[start : start + _BLOCK], len(axes))
    empty = np.asarray(np.isnan(boxes).any(axis=(1, 2)))
    return Pieces(pieces, boxes[..., 0], boxes[..., 1]).select(~empty)


def _boxes(pieces: list[Piece], dimensions: int) -> Floats:
    """Find the ends of each piece along each axis; NaN for an empty one."""
    boxes = np.empty((len(pieces), dimensions, 2))
    plain, corners = plain_simplices(pieces, dimensions)
    points = rounded(corners)
    boxes[plain] = np.stack([points.min(axis=1), points.max(axis=1)], axis=-1)

    @functools.cache
    def box(faces: tuple[Row, ...], strict: int, dimensions: int) -> list[tuple[float, float]]:
        found = polytope(faces, dimensions, strict)
        return [found.extent(i) if found else (math.nan, math.nan) for i in range(dimensions)]

    for i in np.flatnonzero(~plain):
        faces, strict = pieces[i][:2]
        base = tuple([(*face[:-2], face[-1]) for face in faces if not face[-2]])
        caps = tuple([face[-2:] for face in faces if not any(face[:-2])])
        if not strict and len(base) + len(caps) == len(faces):
            # A shape that stands still comes again in each interval of time.
            boxes[i] = box(base, 0, dimensions - 1) + box(caps, 0, 1)
        else:
            boxes[i] = box(faces, strict, dimensions)
    return boxes


def planar_corners(constraints: Sequence[Linear], x: str, y: str) -> list[tuple[float, float]]:
    """List a bounded tuple's corners in the plane, each rounded once; none if it is empty.

    Constraints on other variables are passed over.
    """
    sides, _ = _sorted_out(constraints, {x: 0, y: 1})
    faces = [face for face, _ in sides]
    found = triangle_corners(*faces) if len(faces) == 3 else []
    if not found:
        strict = sum(is_strict << i for i, (_, is_strict) in enumerate(sides))
        if (polygon := polytope(faces, 2, strict)) is None:
            return []
        if not polygon.bounded:
            raise StdbError("an unbounded tuple has no shape; --to regions with --bbox cuts it")
        found = [corner for corner, _ in polygon.corners]
    try:  # Python divides integers with one correct rounding; adding 0 clears a minus zero
        return [(east / weight + 0, north / weight + 0) for east, north, weight in found]
    except OverflowError:
        raise StdbError("a tuple has a corner beyond the range of floating point") from None
