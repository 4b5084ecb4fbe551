"""The shape functions at each vertex of a Delaunay mesh, were that vertex removed.

Removing a vertex changes only the cells around it, and the cells that fill the hole have its
neighbours as corners. The one that holds the vertex is found by wrapping the lifted neighbours
from below, a cell at a time (the dual simplex method).
"""

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.barycentric import fill_frames, leeway, weigh
from stdb.geometry.kernels import in_parallel, kernel
from stdb.geometry.mesh import Mesh, resolution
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
        tables = points, lifts, resolution(points, FLAT), incident, starts, adjacent
        in_parallel(_wrap, len(points), *tables, weights, grain=256)
    return Stencil(starts, adjacent, weights)


@kernel
def _wrap(
    start: int,
    stop: int,
    points: Floats,
    lifts: Floats,
    slack: Floats,
    bases: Integers,
    starts: Integers,
    adjacent: Integers,
    shares: Floats,
) -> None:
    """Pivot each vertex's basis, at first a cell of its own, until it holds the vertex."""
    corners = bases.shape[1]
    frame, no_shift = np.empty((1, corners, corners - 1)), np.zeros(corners)
    weights, heights = np.empty(corners), np.empty(corners)
    for vertex in range(start, stop):
        for _ in range(_MOST_PIVOTS if starts[vertex + 1] > starts[vertex] else 0):
            fill_frames(np.int64(0), np.int64(1), points, bases[vertex:], frame)
            weigh(frame, 0, points, vertex, no_shift, weights)
            # The vertex itself leaves first, then any corner whose face the vertex is beyond.
            leaving, worst = -1, 0.0
            for corner in range(corners):
                heights[corner] = _height(points, lifts, bases[vertex, corner], vertex)
                margin = weights[corner] + leeway(frame, 0, corner, slack)
                margin = -np.inf if bases[vertex, corner] == vertex else margin
                if margin < worst:
                    leaving, worst = corner, margin
            if leaving < 0:
                for entry in range(starts[vertex], starts[vertex + 1]):
                    shares[entry] = 0.0
                    for corner in range(corners):
                        if adjacent[entry] == bases[vertex, corner]:
                            shares[entry] = weights[corner]
                break
            towards = 1.0 if bases[vertex, leaving] == vertex else -1.0
            entering, lowest, thinnest = -1, np.inf, leeway(frame, 0, leaving, slack)
            for entry in range(starts[vertex], starts[vertex + 1]):
                other = np.int64(adjacent[entry])
                weigh(frame, 0, points, other, no_shift, weights)
                rise, run = _height(points, lifts, other, vertex), towards * weights[leaving]
                for corner in range(corners):
                    rise -= weights[corner] * heights[corner]
                if run > thinnest and rise / run < lowest:
                    entering, lowest = other, rise / run
            if entering < 0:
                break
            bases[vertex, leaving] = entering


@kernel
def _height(points: Floats, lifts: Floats, point: int, origin: int) -> float:
    height = lifts[point]
    for axis in range(points.shape[1]):
        height += (points[point, axis] - points[origin, axis]) ** 2
    return height
