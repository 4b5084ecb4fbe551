"""The corners of convex polytopes, found exactly from their faces.

Everything is a row of integers in homogeneous coordinates. The face ``(a, b, c)`` is the half-plane
``ax + by + c <= 0``. The corner ``(x, y, w)`` is the point ``(x / w, y / w)``, or a direction
without end if ``w`` is 0. Two polytopes that share a corner thus round it to the same floats.
"""

import functools
import itertools
import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stdb.geometry.arrays import Booleans
from stdb_formats.errors import StdbError

Row: TypeAlias = tuple[int, ...]
Exact: TypeAlias = NDArray[np.object_]  # Python's integers, which never overflow


class Polytope(NamedTuple):
    """A convex set that is not empty, in Motzkin's double description.

    It may be unbounded, or flat. Sets of faces are bit masks, and face 0 is ``w >= 0``.
    """

    faces: tuple[Row, ...]
    strict: int  # the faces that are not part of it
    corners: list[tuple[Row, int]]  # each with the faces through it
    lines: list[Row]  # directions along which it has no end either way

    def cut(self, face: Row, strict: bool = False) -> "Polytope | None":
        """Keep the part on the inner side of a face; None if there is none."""
        if not any(face[:-1]):
            return self if face[-1] < 0 or not (face[-1] or strict) else None
        bit = 1 << len(self.faces)
        line = next((line for line in self.lines if dot(face, line)), None)
        if line is None:
            corners, lines = self._cut_corners(face, bit), self.lines
        else:
            corners, lines = self._cut_line(face, bit, line)
        part = Polytope((*self.faces, face), self.strict | bit * strict, corners, lines)
        if not any(corner[-1] for corner, _ in corners):
            return None
        return None if part.strict and part.strict & part._containing_faces else part

    def _cut_line(self, face: Row, bit: int, line: Row) -> tuple[list[tuple[Row, int]], list[Row]]:
        """Halve a line, after sliding everything else along it onto the face."""
        inward = opposite(line) if dot(face, line) > 0 else line
        depth = dot(face, inward)
        corners = [
            (_crossing(inward, depth, corner, dot(face, corner)), through | bit)
            for corner, through in self.corners
        ]
        lines = [_crossing(inward, depth, o, dot(face, o)) for o in self.lines if o is not line]
        return [*corners, (inward, bit - 1)], lines

    def _cut_corners(self, face: Row, bit: int) -> list[tuple[Row, int]]:
        """Replace the corners beyond a face by the points where their edges cross it."""
        kept = []
        inside: list[tuple[Row, int, int]] = []
        outside: list[tuple[Row, int, int]] = []
        for corner, through in self.corners:
            height = dot(face, corner)
            if height <= 0:
                kept.append((corner, through if height else through | bit))
            if height:
                (inside if height < 0 else outside).append((corner, through, height))
        fewest = len(face) - len(self.lines) - 2
        for (near, mine, depth), (far, theirs, height) in itertools.product(inside, outside):
            # Two corners span an edge if no third lies on all the faces that they share.
            shared = mine & theirs
            if (
                shared.bit_count() >= fewest
                and sum(through & shared == shared for _, through in self.corners) == 2
            ):
                kept.append((_crossing(near, depth, far, height), shared | bit))
        return kept

    @property
    def _containing_faces(self) -> int:
        return functools.reduce(operator.and_, (through for _, through in self.corners))

    @property
    def flat(self) -> bool:
        """Whether it lacks a dimension of its space."""
        return bool(self._containing_faces)

    @property
    def bounded(self) -> bool:
        return not self.lines and all(corner[-1] for corner, _ in self.corners)

    def extent(self, axis: int) -> tuple[float, float]:
        """Return the least and greatest coordinate along an axis."""
        if any(line[axis] for line in self.lines):
            return -math.inf, math.inf
        reached = [quotient(corner[axis], corner[-1]) for corner, _ in self.corners if corner[-1]]
        for corner, _ in self.corners:
            if corner[axis] and not corner[-1]:
                reached.append(math.inf if corner[axis] > 0 else -math.inf)
        return min(reached), max(reached)

    def without(self, faces: Sequence[Row]) -> list["Polytope"]:
        """Split what lies outside another polytope into convex parts, none of them flat."""
        parts, rest = [], self
        for face in faces:
            inner = rest.cut(face)
            if inner is None or inner.flat:
                return [self]
            outer = rest.cut(opposite(face), strict=True)
            if outer is not None:
                parts.append(outer)
                rest = inner
        return parts

    def simplices(self) -> list[list[Row]]:
        """Triangulate a bounded polytope. A flat one gives simplices of its own dimension."""
        on_face = {
            sum(1 << i for i, (_, through) in enumerate(self.corners) if through >> face & 1)
            for face in range(len(self.faces))
        }
        everything = (1 << len(self.corners)) - 1
        return [[self.corners[i][0] for i in simplex] for simplex in _pulled(everything, on_face)]


def polytope(faces: Sequence[Row], dimensions: int, strict: int = 0) -> Polytope | None:
    """Intersect half-spaces, of which ``strict`` marks the open ones; None if nothing is left."""
    *axes, origin = (
        tuple([int(i == j) for j in range(dimensions + 1)]) for i in range(dimensions + 1)
    )
    part: Polytope | None = Polytope((opposite(origin),), 0, [(origin, 0)], axes)
    for position, face in enumerate(faces):
        part = part and part.cut(face, bool(strict >> position & 1))
    return part


def dot(first: Row, second: Row) -> int:
    """Multiply two rows, as far as the shorter goes."""
    return sum(map(operator.mul, first, second))


def quotient(above: Any, below: Any) -> Any:
    """Divide integers, or arrays of them, into the nearest floats."""
    try:
        result = above / below + 0  # so that -0.0 is 0.0
    except OverflowError:
        raise StdbError("a tuple reaches beyond the range of floating point") from None
    return result.astype(np.float64) if isinstance(result, np.ndarray) else result


def opposite(row: Row) -> Row:
    """Turn a face or a direction round."""
    return tuple([-number for number in row])


def _crossing(inside: Row, depth: int, other: Row, height: int) -> Row:
    row = [height * a - depth * b for a, b in zip(inside, other, strict=True)]
    factor = math.gcd(*row)
    return tuple([number // factor for number in row])


def _pulled(corners: int, on_face: set[int]) -> Iterator[list[int]]:
    """Join a face's last corner to the simplices of each of its facets that lacks it."""
    apex = corners.bit_length() - 1
    if corners.bit_count() <= 3:
        yield [i for i in range(apex + 1) if corners >> i & 1]
        return
    sides = {corners & face for face in on_face} - {corners, 0}
    for side in sorted(sides):
        if not side >> apex and not any(side & other == side != other for other in sides):
            for simplex in _pulled(side, sides):
                yield [*simplex, apex]


def simplex_corners(faces: Exact) -> tuple[Exact, Booleans]:
    """Find the corners of many simplices at once, from (n, d + 1, d + 1) faces.

    The second result marks the sets of faces that do enclose a simplex.
    """
    corners = cofactors(faces)
    heights = (faces[:, 0] * corners[:, 0]).sum(axis=1)  # of any corner over the face opposite
    corners[heights > 0] *= -1
    return corners, (heights != 0) & (corners[..., -1] > 0).all(axis=1)


def triangle_corners(first: Row, second: Row, third: Row) -> list[Row]:
    """Do what `simplex_corners` does for one triangle, with no arrays. Other faces give none."""
    # A corner's weight may come out negative, which division cancels.
    (a1, b1, c1), (a2, b2, c2), (a3, b3, c3) = first, second, third
    d3, d1, d2 = a1 * b2 - a2 * b1, a2 * b3 - a3 * b2, a3 * b1 - a1 * b3
    sign = 1 if d3 > 0 else -1
    if min(sign * d1, sign * d2, sign * d3, -sign * (c1 * d1 + c2 * d2 + c3 * d3)) <= 0:
        return []
    return [
        (b1 * c2 - b2 * c1, c1 * a2 - c2 * a1, d3),
        (b2 * c3 - b3 * c2, c2 * a3 - c3 * a2, d1),
        (b3 * c1 - b1 * c3, c3 * a1 - c1 * a3, d2),
    ]


def cofactors(matrices: NDArray[Any]) -> NDArray[Any]:
    """Compute the cofactors of many small matrices with no division, so exactly for integers."""
    size = matrices.shape[-1]
    minor, result = _Minors(matrices), np.empty_like(matrices)
    others = [tuple(other for other in range(size) if other != i) for i in range(size)]
    for i, j in itertools.product(range(size), repeat=2):
        value = minor[others[i], others[j]]
        result[:, i, j] = -value if (i + j) % 2 else value
    return result


def determinants(matrices: NDArray[Any]) -> NDArray[Any]:
    """Compute the determinants of many small matrices with no division."""
    everything = tuple(range(matrices.shape[-1]))
    return _Minors(matrices)[everything, everything]


class _Minors(dict[tuple[Row, Row], Any]):
    """Laplace's expansion of the minor in given rows and columns, each worked out once."""

    def __init__(self, matrices: NDArray[Any]) -> None:
        self.matrices = matrices

    def __missing__(self, key: tuple[Row, Row]) -> Any:
        rows, columns = key
        if len(rows) <= 1:
            return self.matrices[:, rows[0], columns[0]] if rows else 1
        total = self.matrices[:, rows[0], columns[0]] * self[rows[1:], columns[1:]]
        for k in range(1, len(columns)):
            rest = self[rows[1:], columns[:k] + columns[k + 1 :]]
            term = self.matrices[:, rows[0], columns[k]] * rest
            total = total - term if k % 2 else total + term
        self[key] = total
        return total
