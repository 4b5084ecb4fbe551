"""Sibson's natural-neighbour weights in the plane.

A place inserted among the sites would take some area from the Voronoi cell of each neighbour.
That area is summed edge by edge about the midpoint of the place and the neighbour, which lies on
the one edge that is then not needed. Coordinates are relative to the place throughout.
"""

import numpy as np

from stdb.geometry.arrays import Booleans, Floats, Integers
from stdb.geometry.kernels import in_parallel, kernel
from stdb.geometry.mesh import Mesh
from stdb.geometry.removal import linear_removal
from stdb.geometry.stencil import Stencil
from stdb.geometry.tolerances import SAME_VERTEX

_CELL, _PARENT, _SLOTS = 0, 1, 2  # columns of the queue; each corner has its slot in the stencil


def sibson_stencil(mesh: Mesh, places: Floats) -> Stencil:
    """Weigh the vertices of a Delaunay mesh. On its hull the weights are linear."""
    if mesh.dimensions < 2:
        return mesh.stencil(places)
    places = np.require(places, np.float64, ["C", "W"])
    asked = mesh.points, mesh.simplices, mesh.neighbours, places, *mesh.locate(places)
    starts = np.zeros(len(places) + 1, np.int64)
    in_parallel(_insert, len(places), *asked, starts, np.empty(0, np.int32), np.empty(0))
    np.cumsum(starts, out=starts)
    stencil = Stencil(starts, np.empty(starts[-1], np.int32), np.empty(starts[-1]))
    if starts[-1]:
        in_parallel(_insert, len(places), *asked, *stencil)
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
def _insert(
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
    """Visit the triangles whose circles hold each place, and fill in its stencil.

    With no room in ``sites``, only count each place's neighbours, into ``starts``.
    """
    queue = np.empty((len(simplices), 5), np.int64)
    x, y, centre = np.empty(3), np.empty(3), np.empty(2)
    for place in range(start, stop):
        root, first = cells[place], starts[place]
        if root < 0:
            continue
        queue[0, _CELL], queue[0, _PARENT] = root, -2
        degenerate = False  # on a site or the hull, where the place's Voronoi cell has no area
        for corner in range(3):
            queue[0, _SLOTS + corner] = first + corner
            degenerate |= linear[place, corner] > 1 - SAME_VERTEX
            degenerate |= linear[place, corner] < SAME_VERTEX and neighbours[root, corner] < 0
            if len(sites):
                sites[first + corner] = simplices[root, corner]
                weights[first + corner] = 0.0
        visited, size = 0, 1
        while visited < size and not degenerate:
            cell = queue[visited, _CELL]
            for corner in range(3):
                x[corner] = points[simplices[cell, corner], 0] - places[place, 0]
                y[corner] = points[simplices[cell, corner], 1] - places[place, 1]
            if len(sites):
                cx, cy = _circumcentre(x[1] - x[0], y[1] - y[0], x[2] - x[0], y[2] - y[0])
                centre[0], centre[1] = cx + x[0], cy + y[0]
            for face in range(3):
                a, b, other = (face + 1) % 3, (face + 2) % 3, neighbours[cell, face]
                shared = other == queue[visited, _PARENT]
                if other >= 0 and not shared and size < len(queue):
                    far = (neighbours[other, 1] == cell) + 2 * (neighbours[other, 2] == cell)
                    site = simplices[other, far]
                    fx, fy = points[site, 0] - places[place, 0], points[site, 1] - places[place, 1]
                    shared = _encircles(x[a], y[a], fx, fy, x[b], y[b])
                    if shared:
                        slot = first + size + 2
                        queue[size, _CELL], queue[size, _PARENT] = other, cell
                        queue[size, _SLOTS + far] = slot
                        queue[size, _SLOTS + (far + 1) % 3] = queue[visited, _SLOTS + b]
                        queue[size, _SLOTS + (far + 2) % 3] = queue[visited, _SLOTS + a]
                        size += 1
                        if len(sites):
                            sites[slot], weights[slot] = site, 0.0
                if len(sites):
                    # Two triangles split the Voronoi edge between them at any point of its line.
                    ex, ey = (x[a] + x[b]) / 2, (y[a] + y[b]) / 2
                    if not shared:
                        ex, ey = _circumcentre(x[a], y[a], x[b], y[b])
                    edge = ex, ey, centre[0], centre[1]
                    weights[queue[visited, _SLOTS + a]] += _swept(x[a], y[a], *edge)
                    weights[queue[visited, _SLOTS + b]] -= _swept(x[b], y[b], *edge)
            visited += 1
        if not len(sites):
            starts[place + 1] = size + 2
        elif not _normalise(weights, first, starts[place + 1]):
            for slot in range(first, starts[place + 1]):
                weights[slot] = linear[place, slot - first] if slot < first + 3 else 0.0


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
def _encircles(ax: float, ay: float, bx: float, by: float, cx: float, cy: float) -> bool:
    """Whether the origin is inside the circle through a, b and c, which turn left."""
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
