"""The kernel that cuts Voronoi cells out of a box, one bisector at a time.

A corner is a row of x, y and the two sites, inner and outer, of the side that leaves it
anticlockwise. A side of the box has sites of -1.
"""

import math

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.kernels import inlined, kernel

_X, _Y, _INNER, _OUTER = range(4)


@kernel
def cut_cells(
    sites: Floats,
    places: Floats,
    aspect: float,
    reach: Floats,
    members: Integers,
    starts: Integers,
    neighbours: Integers,
    tolerance: float,
) -> tuple[Floats, Integers, Integers]:
    """Cut, for each row of ``members``, the cell that is nearer to them than to their neighbours.

    ``places`` are the ``sites`` with x times ``aspect``, centred in a box of half-sides ``reach``.
    Returns the corners as x, y, x, y..., their count per cell, and as cell, site, cell, site...
    the outer sites that touch each cell, which are those that can be the next nearest in it.
    """
    order, most = members.shape[1], 0
    for site in range(len(sites)):
        most = max(most, starts[site + 1] - starts[site])
    ring = np.empty((5 + order * min(order * most, len(sites)), 4))
    spare = np.empty((len(ring), 4))
    sides = np.empty(len(ring))
    rivals = np.empty(len(sites), np.int64)
    met_in = np.zeros(len(sites), np.int64)  # the last cell, from 1, to have looked at each site
    counts = np.zeros(len(members), np.int64)
    corners, touching = [0.0], [0]

    for cell in range(len(members)):
        inner = members[cell]
        for site in inner:
            met_in[site] = cell + 1
        count, met = _start_with_box(ring, reach), 0
        for rank in range(most):
            for site in inner:
                if starts[site] + rank >= starts[site + 1] or count == 0:
                    continue
                rival = neighbours[starts[site] + rank]
                if met_in[rival] != cell + 1:
                    met_in[rival], rivals[met], met = cell + 1, rival, met + 1
                    for member in inner:
                        if _measure_sides(ring, count, sites, places, aspect, member, rival, sides):
                            count = _cut(ring, count, sides, member, rival, spare, tolerance)
            if count == 0 or met + order == len(sites):
                break
        counts[cell] = count
        for corner in range(count):
            x, y = _settled(ring, count, corner, sites, places, aspect, tolerance)
            corners.append(x)
            corners.append(y)
            sides[corner] = (_radius(ring, corner, places, inner) + tolerance) ** 2
        for position in range(met):
            for corner in range(count):
                if _squared_distance(ring, corner, places, rivals[position]) <= sides[corner]:
                    touching.append(cell)
                    touching.append(rivals[position])
                    break
    return np.array(corners)[1:], counts, np.array(touching)[1:]


@inlined
def _start_with_box(ring: Floats, reach: Floats) -> int:
    for corner in range(4):
        ring[corner, _X] = reach[0] if corner == 1 or corner == 2 else -reach[0]
        ring[corner, _Y] = reach[1] if corner >= 2 else -reach[1]
        ring[corner, _INNER] = ring[corner, _OUTER] = -1
    return 4


@inlined
def _measure_sides(
    ring: Floats,
    count: int,
    sites: Floats,
    places: Floats,
    aspect: float,
    inner: int,
    outer: int,
    sides: Floats,
) -> bool:
    """Find how far each corner is beyond the bisector of two sites, and say whether any is."""
    # The difference of the given coordinates is exact for sites that nearly coincide.
    dx, dy = (sites[outer, 0] - sites[inner, 0]) * aspect, sites[outer, 1] - sites[inner, 1]
    x, y = (places[inner, 0] + places[outer, 0]) / 2, (places[inner, 1] + places[outer, 1]) / 2
    beyond = False
    for corner in range(count):
        sides[corner] = (ring[corner, _X] - x) * dx + (ring[corner, _Y] - y) * dy
        beyond |= sides[corner] > 0
    return beyond


@kernel
def _cut(
    ring: Floats, count: int, sides: Floats, inner: int, outer: int, spare: Floats, tolerance: float
) -> int:
    """Cut off the corners beyond a bisector, and count those left: none for a mere point.

    Only the run around the farthest corner goes, so rounding cannot split the ring.
    """
    farthest = 0
    for corner in range(count):
        if sides[corner] > sides[farthest]:
            farthest = corner
    first = last = farthest  # of the corners that stay
    while sides[first] > 0:
        first = first + 1 if first + 1 < count else 0
        if first == farthest:
            return 0
    while sides[last] > 0:
        last = last - 1 if last else count - 1
    kept = (last - first) % count + 1
    for corner in range(kept):
        for column in range(4):
            spare[corner, column] = ring[(first + corner) % count, column]

    after, before = (last + 1) % count, (first - 1) % count
    leaving = sides[last] / (sides[last] - sides[after])
    entering = sides[first] / (sides[first] - sides[before])
    for axis in range(2):
        spare[kept, axis] = ring[last, axis] + leaving * (ring[after, axis] - ring[last, axis])
        step = entering * (ring[before, axis] - ring[first, axis])
        spare[kept + 1, axis] = ring[first, axis] + step
    spare[kept, _INNER], spare[kept, _OUTER] = inner, outer
    spare[kept + 1, _INNER], spare[kept + 1, _OUTER] = ring[before, _INNER], ring[before, _OUTER]

    size = 0.0
    for corner in range(kept + 2):
        for column in range(4):
            ring[corner, column] = spare[corner, column]
        size += abs(ring[corner, _X] - ring[0, _X]) + abs(ring[corner, _Y] - ring[0, _Y])
    return kept + 2 if size > tolerance / 8 else 0


@inlined
def _squared_distance(ring: Floats, corner: int, places: Floats, site: int) -> float:
    return (ring[corner, _X] - places[site, 0]) ** 2 + (ring[corner, _Y] - places[site, 1]) ** 2


@inlined
def _radius(ring: Floats, corner: int, places: Floats, inner: Integers) -> float:
    squared = 0.0
    for site in inner:
        squared = max(squared, _squared_distance(ring, corner, places, site))
    return math.sqrt(squared)


@kernel
def _settled(
    ring: Floats,
    count: int,
    corner: int,
    sites: Floats,
    places: Floats,
    aspect: float,
    tolerance: float,
) -> tuple[float, float]:
    """Recompute a corner from its three sites alone, so that its cells all get the same bits."""
    before, after = (corner - 1) % count, (corner + 1) % count
    x, y = ring[corner, _X], ring[corner, _Y]
    a, b = int(ring[corner, _INNER]), int(ring[corner, _OUTER])
    inner, outer = int(ring[before, _INNER]), int(ring[before, _OUTER])
    if min(a, inner) < 0 or (a == inner) == (b == outer):
        return x, y
    c = outer if a == inner else inner
    low, high = min(a, min(b, c)), max(a, max(b, c))
    new_x, new_y = _circumcentre(sites, places, aspect, low, a + b + c - low - high, high)
    # Between sides that are all but parallel the corner can slide far, but not past the next.
    room = min(
        math.hypot(ring[before, _X] - x, ring[before, _Y] - y),
        math.hypot(ring[after, _X] - x, ring[after, _Y] - y),
    )
    return (new_x, new_y) if math.hypot(new_x - x, new_y - y) < tolerance + room / 2 else (x, y)


@inlined
def _circumcentre(
    sites: Floats, places: Floats, aspect: float, a: int, b: int, c: int
) -> tuple[float, float]:
    for _ in range(3):  # measuring from an end of the shortest side loses the fewest digits
        ux, uy = (sites[b, 0] - sites[a, 0]) * aspect, sites[b, 1] - sites[a, 1]
        vx, vy = (sites[c, 0] - sites[a, 0]) * aspect, sites[c, 1] - sites[a, 1]
        u, v, base = ux * ux + uy * uy, vx * vx + vy * vy, a
        if (ux - vx) ** 2 + (uy - vy) ** 2 >= min(u, v):
            break
        a, b, c = b, c, a
    scale = 2 * (ux * vy - uy * vx)
    return places[base, 0] + (vy * u - uy * v) / scale, places[base, 1] + (ux * v - vx * u) / scale
