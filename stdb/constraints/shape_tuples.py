"""Shapes as exact linear tuples, and back.

A coordinate counts as its shortest decimal form. Edges are then exact, so they meet again in the
very vertices that they were made from.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import TypeAlias

import numpy as np
import shapely

from stdb.constraints.pieces import planar_corners
from stdb.constraints.tuples import Linear, linear
from stdb.geometry.arrays import Floats, Integers, Shapes
from stdb.geometry.triangulation import assemble, dissect

Tuple: TypeAlias = tuple[Linear, ...]
_Vertex: TypeAlias = tuple[int, int]  # coordinates times a power of ten
_Side: TypeAlias = tuple[int, int, int]  # (a, b, c) bounds ax + by by c
_Corner: TypeAlias = tuple[int, int, int]  # (x, y, w) is (x / w, y / w), in lowest terms


def shape_tuples(shapes: Shapes, x: str = "x", y: str = "y") -> list[list[Tuple]]:
    """List, for each shape, a tuple per triangle, segment and point of its plan view.

    An invalid polygon gives the area that it encloses. A null or empty shape gives no tuple.
    """
    tuples: list[list[Tuple]] = [[] for _ in range(len(shapes))]
    for cells, owners in dissect(shapes):
        for owner, cell in zip(owners.tolist(), cell_tuples(cells, x, y), strict=True):
            # Corners can be in line as decimals though not as floats; the neighbours cover that.
            if cells.shape[1] < 3 or cell[0].operator != "=":
                tuples[owner].append(cell)
    return tuples


def cell_tuples(cells: Floats, x: str = "x", y: str = "y") -> list[Tuple]:
    """Make a tuple of each triangle, segment or point in an array (cells, corners, 2)."""
    if y < x:  # terms go in the order of their names
        cells, x, y = cells[..., ::-1], y, x
    digits, places, index = _decimals(cells)
    tuples = []
    for cell in index.reshape(len(cells), 2 * cells.shape[1]).tolist():
        most = max([places[i] for i in cell])
        whole = [digits[i] * 10 ** (most - places[i]) for i in cell]
        vertices = list(zip(whole[::2], whole[1::2], strict=True))
        tuples.append(_simplex(vertices, 10**most, x, y))
    return tuples


def tuples_shape(
    tuples: Iterable[Sequence[Linear]], x: str = "x", y: str = "y"
) -> shapely.Geometry:
    """Unite bounded tuples in x and y, with their boundaries. Other variables are not looked at."""
    return assemble([planar_corners(each, x, y) for each in tuples])


def without_shared_sides(pieces: list[list[Tuple]]) -> list[list[Tuple]]:
    """Give each side that two pieces of a tiling share to the one west or else south of it.

    That settles the inner corners too. One on the tiling's outline goes to the first that has it.
    """
    sides = {side for shape in pieces for piece in shape for side in piece}

    def opened(side: Linear) -> Linear:
        terms, operator, bound = side
        facing = Linear(tuple([(name, -a) for name, a in terms]), operator, -bound)
        return Linear(terms, "<", bound) if terms[0][1] < 0 and facing in sides else side

    taken: set[_Corner] = set()

    def trimmed(piece: Tuple) -> Tuple:
        held = _held_corners(piece)
        lost = [_short_of(*held[corner]) for corner in held if corner in taken]
        taken.update(held)
        return (*piece, *lost)

    return [[trimmed(tuple(map(opened, piece))) for piece in shape] for shape in pieces]


def _held_corners(piece: Tuple) -> dict[_Corner, tuple[_Side, _Side]]:
    """Find the corners that belong to a piece, each with two sides that meet there."""
    closed: list[_Side] = []
    others: list[_Side] = []
    for terms, operator, bound in piece:
        named = dict(terms)
        (closed if operator == "<=" else others).append(
            (named.get("x", 0), named.get("y", 0), bound)
        )
    held = {}
    for (a, b, c), (d, e, f) in itertools.combinations(closed, 2):
        x, y, w = c * e - b * f, a * f - c * d, a * e - b * d
        if w:
            factor = math.gcd(x, y, w) * (1 if w > 0 else -1)
            x, y, w = x // factor, y // factor, w // factor
            if all(p * x + q * y <= r * w for p, q, r in closed) and all(
                p * x + q * y < r * w for p, q, r in others
            ):
                held[x, y, w] = (a, b, c), (d, e, f)
    return held


def _short_of(first: _Side, second: _Side) -> Linear:
    """Return the constraint that takes away only the corner of two sides."""
    a, b, c = (one + other for one, other in zip(first, second, strict=True))
    return linear({"x": a, "y": b}, "<", c)


def _decimals(numbers: Floats) -> tuple[list[int], list[int], Integers]:
    """Spell each distinct number as ``digits / 10**places``, and say which each number is."""
    distinct, index = np.unique(numbers, return_inverse=True)
    digits, places = [], []
    for text in map(repr, distinct.tolist()):
        whole, _, decimals = (f"{Decimal(text):f}" if "e" in text else text).partition(".")
        digits.append(int(whole + decimals))
        places.append(len(decimals))
    return digits, places, index


def _simplex(vertices: list[_Vertex], scale: int, x: str, y: str) -> Tuple:
    if len(vertices) == 3:
        p, q, r = vertices
        turn = (q[0] - p[0]) * (r[1] - p[1]) - (q[1] - p[1]) * (r[0] - p[0])
        if turn:
            q, r = (q, r) if turn > 0 else (r, q)
            return _left(p, q, scale, x, y), _left(q, r, scale, x, y), _left(r, p, scale, x, y)
    p, q = min(vertices), max(vertices)
    if p == q:
        return linear({x: scale}, "=", p[0]), linear({y: scale}, "=", p[1])
    edge = _left(p, q, scale, x, y)
    axis = int(abs(q[1] - p[1]) > abs(q[0] - p[0]))  # the longer way survives rounding better
    along, (low, high) = {(x, y)[axis]: scale}, sorted((p[axis], q[axis]))
    line = linear(dict(edge.terms), "=", edge.bound)
    return line, linear(along, ">=", low), linear(along, "<=", high)


def _left(start: _Vertex, end: _Vertex, scale: int, x: str, y: str) -> Linear:
    """The half-plane to the left of an edge: what `linear` would give, in a third of its time."""
    a, b = end[1] - start[1], start[0] - end[0]
    c = a * start[0] + b * start[1]
    factor = math.gcd(math.gcd(a, b) * scale, c)
    across, up = (x, a * scale // factor), (y, b * scale // factor)
    return Linear((across, up) if a and b else (across if a else up,), "<=", c // factor)
