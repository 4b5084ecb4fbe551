"""Shapes as exact linear tuples, and back.

A coordinate counts as its shortest decimal form. Edges are then exact, so they meet again in the
very vertices that they were made from.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import shapely
from numpy.typing import NDArray

from stdb.constraints.pieces import planar_corners
from stdb.constraints.tuple_columns import column_tuples
from stdb.constraints.tuples import Linear, linear
from stdb.geometry.arrays import Booleans, Floats, Shapes
from stdb.geometry.triangulation import assemble, dissect
from stdb_formats.mlpq.decimals import Decimals, narrowed, powers_of_ten
from stdb_formats.mlpq.linear_columns import AT_MOST, EQUAL, LinearColumns
from stdb_formats.mlpq.printer import float_decimal

Tuple: TypeAlias = tuple[Linear, ...]
_Side: TypeAlias = tuple[int, int, int]  # (a, b, c) bounds ax + by by c
_Corner: TypeAlias = tuple[int, int, int]  # (x, y, w) is (x / w, y / w), in lowest terms

_BLOCK = 4096  # cells


def shape_tuples(shapes: Shapes, x: str = "x", y: str = "y") -> list[list[Tuple]]:
    """List, for each shape, a tuple per triangle, segment and point of its plan view.

    An invalid polygon gives the area that it encloses. A null or empty shape gives no tuple.
    """
    tuples: list[list[Tuple]] = [[] for _ in range(len(shapes))]
    for cells, owners in dissect(shapes):
        for start in range(0, len(cells), _BLOCK):
            block = slice(start, start + _BLOCK)
            columns, kept = cell_columns(cells[block])
            made = column_tuples((x, y), columns)
            for owner, cell in zip(owners[block][kept].tolist(), made, strict=True):
                tuples[owner].append(cell)
    return tuples


def cell_columns(cells: Floats) -> tuple[LinearColumns, Booleans]:
    """Make tuples in x and y of the triangles, segments or points in an array (cells, corners, 2).

    The second result marks the cells that have one. The corners of a triangle can be in line as
    decimals though not as floats; its neighbours cover it.
    """
    corners, places = _decimals(cells)
    kept = np.ones(len(cells), bool)
    if cells.shape[1] == 3:
        u, v = (corners[:, 1:] - corners[:, :1]).astype(object).transpose(1, 2, 0)
        turns = u[0] * v[1] - u[1] * v[0]
        corners, kept = (
            np.where((turns < 0)[:, None, None], corners[:, [0, 2, 1]], corners),
            turns != 0,
        )
        through = corners[kept]
        normals, operators = _normals(through, through[:, [1, 2, 0]]), [AT_MOST] * 3
    elif cells.shape[1] == 2:
        run = corners[:, 1] - corners[:, 0]
        # The ends are cut along the longer way, which survives rounding better.
        along = np.eye(2, dtype=np.int64)[(abs(run[:, 1]) > abs(run[:, 0])).astype(np.intp)]
        backwards = (run * along).sum(axis=1) < 0
        through = np.where(backwards[:, None, None], corners[:, [1, 1, 0]], corners[:, [0, 0, 1]])
        normals = np.stack([_normals(corners[:, 0], corners[:, 1]), -along, along], axis=1)
        operators = [EQUAL, AT_MOST, AT_MOST]
    else:
        through, operators = corners[:, [0, 0]], [EQUAL, EQUAL]
        normals = np.broadcast_to(np.eye(2, dtype=np.int64), through.shape)
    (a, b), (x, y) = normals.reshape(-1, 2).T, through.reshape(-1, 2).T.astype(object)
    numbers = Decimals.of(a), Decimals.of(b), Decimals.of(a * x + b * y, places)
    return LinearColumns.uniform(operators, numbers), kept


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
        held = held_corners(piece)
        lost = [short_of(*held[corner]) for corner in held if corner in taken]
        taken.update(held)
        return (*piece, *lost)

    return [[trimmed(tuple(map(opened, piece))) for piece in shape] for shape in pieces]


def held_corners(piece: Tuple) -> dict[_Corner, tuple[_Side, _Side]]:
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


def short_of(first: _Side, second: _Side) -> Linear:
    """Return the constraint that takes away only the corner of two sides."""
    a, b, c = (one + other for one, other in zip(first, second, strict=True))
    return linear({"x": a, "y": b}, "<", c)


def _decimals(numbers: Floats) -> tuple[NDArray[Any], int]:
    """Spell numbers as ``digits / 10**places``: in machine integers, if those can hold them."""
    distinct, index = np.unique(numbers, return_inverse=True)
    texts = list(map(repr, distinct.tolist()))
    if "e" in "".join(texts):
        texts = [float_decimal(number) for number in distinct.tolist()]
    spelled = np.array(texts, np.bytes_)
    points = np.strings.find(spelled, b".")
    places = np.where(points < 0, 0, np.strings.str_len(spelled) - points - 1)
    digits = np.array(list(map(int, " ".join(texts).replace(".", "").split())), object)
    most = int(places.max(initial=0))
    return narrowed(digits * powers_of_ten(most - places))[index.reshape(numbers.shape)], most


def _normals(starts: NDArray[Any], ends: NDArray[Any]) -> NDArray[Any]:
    """Point to the right of each edge, in lowest terms."""
    a, b = ends[..., 1] - starts[..., 1], starts[..., 0] - ends[..., 0]
    factors = np.gcd(a, b)
    return np.stack([a // factors, b // factors], axis=-1)
