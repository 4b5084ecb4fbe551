"""Delaunay simplices in one to four dimensions, by inserting a point at a time.

This is the algorithm of Bowyer and Watson, with exact predicates. Qhull decides in floating
point: it drops samples that are close together, and makes flat cells of fixed stations.

Each face of the hull is joined to a vertex at infinity, so that every cell has all its neighbours.
"""

import numpy as np

from stdb.geometry.arrays import Booleans, Floats, Integers
from stdb.geometry.kernels import kernel, wide
from stdb.geometry.mesh.predicates import SPHERE, side
from stdb.geometry.ordering import rank_hashes, z_order

_LATTICE_BITS = 50
_INFINITY = -1
_UNUSED = -2
_CELLS_PER_POINT = (0, 1, 2, 7, 32)  # by dimension; only a first guess at the room needed


def delaunay(points: Floats, lifts: Floats, seed: Integers) -> tuple[Integers, Integers]:
    """Return the simplices and their neighbours: the lower hull of the heights |p|² + lift.

    ``seed`` is any simplex that is not flat.
    """
    count, dimensions = points.shape
    order = _insertion_order(points, seed)
    lattice, lifts = on_lattice(points[order], lifts[order])
    simplices, neighbours = _first_cells(lattice[: dimensions + 1])
    inserted, room = dimensions + 1, _CELLS_PER_POINT[dimensions] * count + 64
    while inserted < count:
        more = np.full((room, dimensions + 1), _UNUSED, np.int32)
        simplices, neighbours = np.vstack([simplices, more]), np.vstack([neighbours, more])
        free = np.flatnonzero(simplices[:, 0] == _UNUSED)[::-1]
        unused, cavity, marks = np.zeros((3, len(simplices)), np.int32)
        unused[: len(free)] = free
        scratch = unused, cavity, marks, np.empty((5, 5))
        inserted = _insert(lattice, lifts, simplices, neighbours, inserted, len(free), *scratch)
        room = len(simplices) // 2
    simplices, neighbours = keep_cells(simplices, neighbours, simplices.min(axis=1) >= 0)
    return order.astype(np.int32)[simplices], neighbours


def on_lattice(points: Floats, lifts: Floats) -> tuple[Floats, Floats]:
    """Scale and round points and their lifts to the integers that the predicates take."""
    unit = 2.0 ** (_LATTICE_BITS - np.frexp(np.ptp(points, axis=0).max())[1])
    return np.rint((points - points.min(axis=0)) * unit), np.rint(lifts * unit * unit)


def keep_cells(
    simplices: Integers, neighbours: Integers, kept: Booleans
) -> tuple[Integers, Integers]:
    """Drop the other cells; faces that they shared become boundary."""
    renumbered = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1).astype(np.int32)
    return simplices[kept], renumbered[neighbours[kept]]


def _insertion_order(points: Floats, seed: Integers) -> Integers:
    """Take ever larger scattered rounds, each along a curve: small cavities and short walks."""
    rounds = np.frexp(rank_hashes(len(points)))[1] // 2
    along = z_order(points)
    order = along[np.argsort(rounds[along], kind="stable")]
    return np.concatenate([seed, order[~np.isin(order, seed)]])


def _first_cells(corners: Floats) -> tuple[Integers, Integers]:
    """Make a positively oriented simplex, and an infinite cell on each of its faces."""
    first = np.arange(len(corners), dtype=np.int32)
    if np.linalg.det(corners[1:] - corners[0]) < 0:
        first[:2] = 1, 0
    outer = np.where(first == np.arange(len(first))[:, None], _INFINITY, first)
    outer[:, :2] = outer[:, 1::-1].copy()
    simplices = np.vstack([first, outer]).astype(np.int32)
    return simplices, simplices + 1  # the cell without vertex v is v + 1


@kernel
def _insert(
    points: Floats,
    lifts: Floats,
    simplices: Integers,
    neighbours: Integers,
    start: int,
    spare: int,
    unused: Integers,
    cavity: Integers,
    marks: Integers,
    matrix: Floats,
) -> int:
    """Insert points from ``start`` until the cells run out, and return the next to insert.

    A cell's mark is the point whose cavity holds it, or minus the point that spared it.
    """
    corners = simplices.shape[1]
    cell = wide(0)
    while simplices[cell, 0] == _UNUSED:
        cell += 1
    for point in range(start, len(points)):
        cell = _walk(points, lifts, simplices, neighbours, cell, point, matrix)
        if not _conflicts(points, lifts, simplices, neighbours, cell, point, matrix):
            continue  # it coincides with a vertex
        cavity[0], marks[cell] = cell, point
        size, searched, faces = wide(1), 0, 0
        while searched < size:
            for face in range(corners):
                other = wide(neighbours[cavity[searched], face])
                if abs(marks[other]) != point:
                    marks[other] = -point
                    if _conflicts(points, lifts, simplices, neighbours, other, point, matrix):
                        cavity[size], marks[other] = other, point
                        size += 1
                faces += marks[other] != point
            searched += 1
        if faces > spare:
            return point
        _refill(simplices, neighbours, point, cavity, size, unused, spare, marks)
        spare -= faces
        cell = wide(unused[spare])
        for i in range(size):
            simplices[cavity[i], 0] = _UNUSED
            unused[spare + i] = cavity[i]
        spare += size
    return len(points)


@kernel
def _position(rows: Integers, row: int, wanted: int) -> int:
    """Find a number in a row; -1 if it is not there."""
    found = -1
    for column in range(rows.shape[1]):
        found = column if rows[row, column] == wanted else found
    return found


@kernel
def _walk(
    points: Floats,
    lifts: Floats,
    simplices: Integers,
    neighbours: Integers,
    cell: int,
    point: int,
    matrix: Floats,
) -> int:
    """Find the cell that holds a point, or an infinite cell whose face it is beyond."""
    outward = _position(simplices, cell, wide(_INFINITY))
    if outward >= 0:
        cell = wide(neighbours[cell, outward])
    previous, face = cell, wide(0)
    while face < simplices.shape[1]:
        other = wide(neighbours[cell, face])
        if other == previous or side(points, lifts, simplices, cell, face, point, matrix) >= 0:
            face += 1
        elif _position(simplices, other, wide(_INFINITY)) >= 0:
            return other
        else:
            previous, cell, face = cell, other, wide(0)
    return cell


@kernel
def _conflicts(
    points: Floats,
    lifts: Floats,
    simplices: Integers,
    neighbours: Integers,
    cell: int,
    point: int,
    matrix: Floats,
) -> bool:
    """Whether a point is in a cell's sphere. That of an infinite cell is a half-space."""
    face = _position(simplices, cell, wide(_INFINITY))  # which is SPHERE for a finite cell
    inside = side(points, lifts, simplices, cell, face, point, matrix)
    if inside == 0 and face != SPHERE:  # in the plane of the hull: the cell beneath decides
        beneath = wide(neighbours[cell, face])
        inside = side(points, lifts, simplices, beneath, wide(SPHERE), point, matrix)
    return inside > 0


@kernel
def _refill(
    simplices: Integers,
    neighbours: Integers,
    point: int,
    cavity: Integers,
    size: int,
    unused: Integers,
    spare: int,
    marks: Integers,
) -> None:
    """Join a point to each face of its cavity, with cells from the top of ``unused``."""
    corners = simplices.shape[1]
    for i in range(size):
        old = wide(cavity[i])
        for face in range(corners):
            outer = wide(neighbours[old, face])
            if marks[outer] != point:
                spare -= 1
                new = unused[spare]
                for corner in range(corners):
                    simplices[new, corner], neighbours[new, corner] = simplices[old, corner], -1
                simplices[new, face], neighbours[new, face] = point, outer
                neighbours[outer, _position(neighbours, outer, old)] = new
                neighbours[old, face] = new
    # Two new cells are neighbours if they share a ridge: turn about it through the old cells.
    for i in range(size):
        old = wide(cavity[i])
        for face in range(corners):
            new = neighbours[old, face]
            if marks[new] == point:
                continue
            for corner in range(corners):
                if neighbours[new, corner] >= 0:
                    continue
                cell, ahead, behind = old, corner, face
                while marks[neighbours[cell, ahead]] == point:
                    following = wide(neighbours[cell, ahead])
                    ahead = _position(simplices, following, wide(simplices[cell, behind]))
                    behind = _position(neighbours, following, cell)
                    cell = following
                twin = neighbours[cell, ahead]
                neighbours[new, corner], neighbours[twin, behind] = twin, new
