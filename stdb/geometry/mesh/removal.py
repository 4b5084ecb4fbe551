"""The shape functions at each vertex of a Delaunay mesh, were that vertex removed.

Removing a vertex changes only the cells around it, and the cells that fill the hole have its
neighbours as corners. The one that holds the vertex is found by wrapping the lifted neighbours
from below, a cell at a time, towards it.
"""

import numpy as np

from stdb.geometry.arrays import Floats, Integers, resolution
from stdb.geometry.kernels import in_parallel, kernel, wide
from stdb.geometry.mesh import Mesh
from stdb.geometry.mesh.barycentric import fill_frames, leeway, weigh
from stdb.geometry.mesh.delaunay import on_lattice
from stdb.geometry.mesh.predicates import SPHERE, side
from stdb.geometry.stencil import Stencil
from stdb.geometry.tolerances import FLAT

_MOST_PIVOTS = 1000


def linear_removal(mesh: Mesh, lifts: Floats) -> Stencil:
    """Weigh each vertex's neighbours. One outside the hull of the others has no estimate.

    ``lifts`` are those that the mesh was made with.
    """
    starts, adjacent = mesh.edges()
    weights = np.full(len(adjacent), np.nan)
    if mesh.dimensions:
        points = mesh.spanned_points()
        incident = np.zeros((len(points), mesh.dimensions + 1), np.int32)
        incident[mesh.simplices] = mesh.simplices[:, None]
        tables = (
            points,
            *on_lattice(points, lifts),
            resolution(points, FLAT),
            incident,
            starts,
            adjacent,
        )
        in_parallel(_wrap, len(points), *tables, weights, grain=256)
    return Stencil(starts, adjacent, weights)


@kernel
def _wrap(
    start: int,
    stop: int,
    points: Floats,
    lattice: Floats,
    lifts: Floats,
    slack: Floats,
    bases: Integers,
    starts: Integers,
    adjacent: Integers,
    shares: Floats,
) -> None:
    """Pivot each vertex's basis, at first a cell of its own, until it holds the vertex."""
    corners = bases.shape[1]
    frame, no_shift = np.empty((1, corners, corners - 1)), np.zeros(corners - 1)
    weights, matrix, only = np.empty(corners), np.empty((5, 5)), wide(0)
    for vertex in range(start, stop):
        neighbours = adjacent[starts[vertex] : starts[vertex + 1]]
        leaving, towards = wide(0), wide(1)  # first the vertex leaves, for one on its side
        for corner in range(corners):
            leaving = corner if bases[vertex, corner] == vertex else leaving
        for _ in range(_MOST_PIVOTS):
            if not _pivot(lattice, lifts, bases, vertex, leaving, towards, neighbours, matrix):
                break
            fill_frames(only, only + 1, points, bases[vertex:], frame)
            weigh(frame, only, points, vertex, no_shift, weights)
            worst, flat = 0.0, False
            for corner in range(corners):
                allowed = leeway(frame, only, corner, slack)
                flat |= not allowed < 1.0  # only rounding made this cell, on the hull
                if weights[corner] + allowed < worst:
                    leaving, towards, worst = corner, -1, weights[corner] + allowed
            if worst == 0.0 and not flat:
                for i in range(len(neighbours)):
                    shares[starts[vertex] + i] = 0.0
                    for corner in range(corners):
                        if neighbours[i] == bases[vertex, corner]:
                            shares[starts[vertex] + i] = weights[corner]
            if worst == 0.0 or flat:
                break


@kernel
def _pivot(
    points: Floats,
    lifts: Floats,
    bases: Integers,
    basis: int,
    face: int,
    towards: int,
    candidates: Integers,
    matrix: Floats,
) -> bool:
    """Turn a basis into the Delaunay cell on one side of a face, if any candidate is there."""
    found = False
    for candidate in candidates:
        point = wide(candidate)
        if side(points, lifts, bases, basis, face, point, matrix) == towards and (
            not found or side(points, lifts, bases, basis, wide(SPHERE), point, matrix) == towards
        ):
            bases[basis, face], found = point, True
    if towards < 0:  # restore the orientation
        bases[basis, 0], bases[basis, 1] = bases[basis, 1], bases[basis, 0]
    return found
