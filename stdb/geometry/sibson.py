"""Sibson's natural-neighbour weights in the plane.

A place inserted among the sites would take some area from the Voronoi cell of each neighbour.
That area is summed edge by edge about the midpoint of the place and the neighbour, which lies on
the one edge that is then not needed. Coordinates are relative to the place throughout.
"""

import numpy as np

from stdb.geometry.arrays import Booleans, Floats, Integers
from stdb.geometry.kernels import in_parallel, kernel
from stdb.geometry.mesh import Mesh
from stdb.geometry.mesh.removal import linear_removal
from stdb.geometry.ragged import offsets_of
from stdb.geometry.stencil import Stencil
from stdb.geometry.tolerances import SAME_VERTEX

# A place's cavity has a row per triangle whose circle holds the place: the cell, the rank of each
# corner among the place's neighbours, and whether each face is shared with another such triangle.
_CELL, _RANKS, _SHARED, _COLUMNS = 0, 1, 4, 7


def sibson_stencil(mesh: Mesh, places: Floats) -> Stencil:
    """Weigh the vertices of a Delaunay mesh. On its hull the weights are linear."""
    if mesh.dimensions < 2:
        return mesh.stencil(places)
    places = np.require(places, np.float64, ["C", "W"])
    asked = mesh.points, mesh.simplices, mesh.neighbours, places, *mesh.locate(places)
    counts = np.zeros(len(places), np.int64)
    in_parallel(_count_neighbours, len(places), *asked, counts)
    starts = offsets_of(counts)
    stencil = Stencil(starts, np.empty(starts[-1], np.int32), np.zeros(starts[-1]))
    in_parallel(_steal_areas, len(places), *asked, *stencil)
    return stencil


def sibson_removal(mesh: Mesh) -> Stencil:
    """Weigh each vertex's neighbours as if it were removed. A corner of the hull gets NaN."""
    stencil = linear_removal(mesh, np.zeros(len(mesh.points)))  # which stands on the hull
    if mesh.dimensions == 2:
        cells, faces = np.nonzero(mesh.neighbours < 0)
        inner = np.ones(len(mesh.points), bool)
        inner[mesh.simplices[cells, faces - 1]] = False
        in_parallel(_share_out, len(inner), mesh.points, inner, *stencil)
    return stencil


@kernel
def _count_neighbours(
    start: int,
    stop: int,
    points: Floats,
    simplices: Integers,
    neighbours: Integers,
    places: Floats,
    cells: Integers,
    linear: Floats,
    counts: Integers,
) -> None:
    cavity = np.empty((len(simplices), _COLUMNS), np.int64)
    for place in range(start, stop):
        if cells[place] >= 0:
            counts[place] = 3
            if not _is_linear(neighbours, cells[place], linear, place):
                px, py = places[place, 0], places[place, 1]
                counts[place] = (
                    _dig(points, simplices, neighbours, cells[place], px, py, cavity) + 2
                )


@kernel
def _steal_areas(
    start: int,
    stop: int,
    points: Floats,
    simplices: Integers,
    neighbours: Integers,
    places: Floats,
    cells: Integers,
    linear: Floats,
    starts: Integers,
    sites: Integers,
    weights: Floats,
) -> None:
    cavity = np.empty((len(simplices), _COLUMNS), np.int64)
    x, y = np.empty(3), np.empty(3)
    for place in range(start, stop):
        root, first, px, py = cells[place], starts[place], places[place, 0], places[place, 1]
        if root < 0:
            continue
        if _is_linear(neighbours, root, linear, place):
            for corner in range(3):
                sites[first + corner] = simplices[root, corner]
                weights[first + corner] = linear[place, corner]
            continue
        for row in range(_dig(points, simplices, neighbours, root, px, py, cavity)):
            for corner in range(3):
                site = simplices[cavity[row, _CELL], corner]
                sites[first + cavity[row, _RANKS + corner]] = site
                x[corner], y[corner] = points[site, 0] - px, points[site, 1] - py
            cx, cy = _circumcentre(x[1] - x[0], y[1] - y[0], x[2] - x[0], y[2] - y[0])
            for face in range(3):
                a, b = (face + 1) % 3, (face + 2) % 3
                # Two triangles split the Voronoi edge between them at any point of its line.
                ex, ey = (x[a] + x[b]) / 2, (y[a] + y[b]) / 2
                if not cavity[row, _SHARED + face]:
                    ex, ey = _circumcentre(x[a], y[a], x[b], y[b])
                edge = ex, ey, cx + x[0], cy + y[0]
                weights[first + cavity[row, _RANKS + a]] += _swept(x[a], y[a], *edge)
                weights[first + cavity[row, _RANKS + b]] -= _swept(x[b], y[b], *edge)
        if not _normalise(weights, first, starts[place + 1]):  # rounding, among sites very close
            for slot in range(first, starts[place + 1]):
                weights[slot] = linear[place, slot - first] if slot < first + 3 else 0.0


@kernel
def _is_linear(neighbours: Integers, cell: int, linear: Floats, place: int) -> bool:
    """Whether a place is on a site or the hull, where it has no Voronoi cell of finite area."""
    found = False
    for corner in range(3):
        weight = linear[place, corner]
        found |= (weight > 1 - SAME_VERTEX) | (
            (weight < SAME_VERTEX) & (neighbours[cell, corner] < 0)
        )
    return found


@kernel
def _dig(
    points: Floats,
    simplices: Integers,
    neighbours: Integers,
    root: int,
    x: float,
    y: float,
    cavity: Integers,
) -> int:
    """Fill in the cavity of a place in the cell ``root``, and count its triangles.

    They form a tree, so each brings one new neighbour.
    """
    cavity[0, _CELL] = root
    for corner in range(3):
        cavity[0, _RANKS + corner], cavity[0, _SHARED + corner] = corner, False
    row, size = 0, 1
    while row < size:
        cell = cavity[row, _CELL]
        for face in range(3):
            other = neighbours[cell, face]
            if other < 0 or cavity[row, _SHARED + face] or size == len(cavity):
                continue
            far = (neighbours[other, 1] == cell) + 2 * (neighbours[other, 2] == cell)
            if _encircles(
                points, simplices[other, 0], simplices[other, 1], simplices[other, 2], x, y
            ):
                cavity[size, _CELL], cavity[row, _SHARED + face] = other, True
                for turn in range(3):
                    corner = (far + turn) % 3
                    rank = cavity[row, _RANKS + (face + 3 - turn) % 3] if turn else size + 2
                    cavity[size, _RANKS + corner], cavity[size, _SHARED + corner] = rank, turn == 0
                size += 1
        row += 1
    return size


@kernel
def _share_out(
    start: int,
    stop: int,
    points: Floats,
    inner: Booleans,
    starts: Integers,
    sites: Integers,
    weights: Floats,
) -> None:
    """Divide the Voronoi cell of each inner vertex among its neighbours, along their bisectors."""
    for vertex in range(start, stop):
        if not inner[vertex]:
            continue
        first, last = starts[vertex], starts[vertex + 1]
        x, y = np.zeros(last - first + 1), np.zeros(last - first + 1)  # lastly the vertex
        for i in range(last - first):
            x[i] = points[sites[first + i], 0] - points[vertex, 0]
            y[i] = points[sites[first + i], 1] - points[vertex, 1]
            weights[first + i] = 0.0
        for a in range(last - first):
            for b in range(a):
                # Their bisector is m + s·d. Keep the s nearer to them than to the other
                # neighbours, but nearer still to the vertex.
                mx, my, dx, dy = (x[a] + x[b]) / 2, (y[a] + y[b]) / 2, y[a] - y[b], x[b] - x[a]
                low, high = -np.inf, np.inf
                for c in range(len(x)):
                    if c != a and c != b and low < high:
                        sign = -1.0 if c == len(x) - 1 else 1.0
                        rate = sign * 2 * (dx * (x[c] - x[a]) + dy * (y[c] - y[a]))
                        room = sign * (
                            (x[c] - x[a]) * (x[c] - x[b]) + (y[c] - y[a]) * (y[c] - y[b])
                        )
                        if rate < 0:
                            low = max(low, room / rate)
                        elif rate > 0 or room < 0:
                            high = min(high, room / abs(rate))
                if low < high:
                    edge = mx + low * dx, my + low * dy, mx + high * dx, my + high * dy
                    weights[first + a] += _swept(x[a], y[a], *edge)
                    weights[first + b] -= _swept(x[b], y[b], *edge)
        _normalise(weights, first, last)


@kernel
def _circumcentre(ax: float, ay: float, bx: float, by: float) -> tuple[float, float]:
    """Return the centre of the circle through the origin, a and b."""
    a2, b2, scale = ax * ax + ay * ay, bx * bx + by * by, 0.5 / (ax * by - ay * bx)
    return (a2 * by - b2 * ay) * scale, (b2 * ax - a2 * bx) * scale


@kernel
def _encircles(points: Floats, a: int, b: int, c: int, x: float, y: float) -> bool:
    """Whether a place is inside the circle through three points that turn left."""
    ax, bx, cx = points[a, 0] - x, points[b, 0] - x, points[c, 0] - x
    ay, by, cy = points[a, 1] - y, points[b, 1] - y, points[c, 1] - y
    return (
        (ax * ax + ay * ay) * (bx * cy - by * cx)
        + (bx * bx + by * by) * (cx * ay - cy * ax)
        + (cx * cx + cy * cy) * (ax * by - ay * bx)
    ) > 0


@kernel
def _swept(x: float, y: float, ax: float, ay: float, bx: float, by: float) -> float:
    """Return twice the area that the edge from a to b sweeps about the midpoint of a site."""
    return (ax - x / 2) * (by - y / 2) - (ay - y / 2) * (bx - x / 2)


@kernel
def _normalise(areas: Floats, first: int, last: int) -> bool:
    """Turn areas into shares, and say whether they had a sum to share."""
    total = 0.0
    for slot in range(first, last):
        total += areas[slot]
    for slot in range(first, last):
        areas[slot] /= total
    return 0.0 < total < np.inf
