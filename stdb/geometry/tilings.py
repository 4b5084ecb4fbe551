"""Polygons from the triangles that tile them, by cancelling the edges that two triangles share.

With all triangles turned the same way, what is left of their edges winds around a point as often
as triangles cover it. So if those edges are the rings of a valid polygon, it is their union.
"""

import numpy as np
import shapely

from stdb.geometry.arrays import Floats, Integers, Shapes
from stdb.geometry.ragged import grouped, offsets_of
from stdb.geometry.tolerances import ON_BOUNDARY

_BLOCK = 8192  # triangles whose edges are sorted within the processor's cache


def tiled_polygons(triangles: Floats, owners: Integers, count: int) -> Shapes:
    """Unite each owner's triangles; None unless they meet edge to edge, and no rings touch."""
    shapes = np.full(count, None, dtype=object)
    for rows in grouped(offsets_of(np.bincount(owners))[owners] // _BLOCK):
        first, last = owners[rows].min(), owners[rows].max()
        shapes[first : last + 1] = _tiled(triangles[rows], owners[rows] - first, last + 1 - first)
    return shapes


@np.errstate(all="ignore")
def _tiled(triangles: Floats, owners: Integers, count: int) -> Shapes:
    shapes = np.full(count, None, dtype=object)
    u, v = (triangles[:, 1:] - triangles[:, :1]).transpose(1, 2, 0)
    turns = u[0] * v[1] - u[1] * v[0]
    places, owner_of, corners = _vertices(triangles, owners)
    corners[turns > 0] = corners[turns > 0, ::-1]  # clockwise, as GEOS leaves a shell
    starts, ends = _unshared(corners.ravel(), corners[:, [1, 2, 0]].ravel(), len(places))

    irregular = np.zeros(count, bool)
    irregular[owners[~(np.abs(turns) > 0)]] = True
    irregular[owner_of[np.bincount(starts, minlength=len(places)) > 1]] = True
    regular = ~irregular[owner_of[starts]]
    if not regular.any():
        return shapes
    path, ring = _cycles(starts[regular], ends[regular], len(places))
    rings = shapely.linearrings(places[path], indices=ring)
    ring_owners = owner_of[path[np.flatnonzero(np.diff(ring, prepend=-1))]]

    counts = np.bincount(ring_owners, minlength=count)
    alone = counts[ring_owners] == 1
    shapes[ring_owners[alone]] = shapely.polygons(rings[alone])
    if not alone.all():
        several = counts > 1
        shapely.geometrycollections(rings[~alone], indices=ring_owners[~alone], out=shapes)
        try:
            shapes[several] = shapely.build_area(shapes[several])
        except shapely.errors.GEOSException:  # rings cross
            shapes[several] = None
        shells = np.bincount(ring_owners[~shapely.is_ccw(rings)], minlength=count)
        areas = np.bincount(owners, np.abs(turns) / 2, minlength=count)
        # Nesting alone made the holes, which the way that the rings turn has to confirm.
        confirmed = shapely.get_num_geometries(shapes) == shells
        confirmed &= np.abs(shapely.area(shapes) - areas) <= ON_BOUNDARY * areas
        confirmed &= shapely.get_num_coordinates(shapes) == counts + np.bincount(
            owner_of[path], minlength=count
        )
        shapes[several & ~confirmed] = None
    shapes[~shapely.is_valid(shapes)] = None
    return shapes


def _vertices(triangles: Floats, owners: Integers) -> tuple[Floats, Integers, Integers]:
    """Return each owner's distinct corners, in order, their owners, and those of each triangle."""
    points, owners = triangles.reshape(-1, 2), owners.repeat(3)
    place = _ranks(_ranks(points[:, 0]) * len(points) + _ranks(points[:, 1]))
    corners = _ranks(owners * len(points) + place)
    example = np.empty(corners.max(initial=-1) + 1, np.int64)
    example[corners] = np.arange(len(corners))
    return points[example] + 0.0, owners[example], corners.reshape(-1, 3)


def _ranks(keys: Floats | Integers) -> Integers:
    return np.unique(keys, return_inverse=True)[1]


def _unshared(starts: Integers, ends: Integers, count: int) -> tuple[Integers, Integers]:
    """Cancel each edge against one that runs the other way."""
    keys = np.minimum(starts, ends) * count + np.maximum(starts, ends)
    keys, edge = np.unique(keys, return_inverse=True)
    net = np.bincount(edge, np.sign(ends - starts), len(keys)).astype(np.int64)
    (low, high), rising = np.divmod(keys.repeat(np.abs(net)), count), net.repeat(np.abs(net)) > 0
    return np.where(rising, low, high), np.where(rising, high, low)


def _cycles(starts: Integers, ends: Integers, count: int) -> tuple[Integers, Integers]:
    """Follow edges of which one leaves each vertex. List the vertices in turn, and their rings."""
    successors = np.arange(count)
    successors[starts] = ends
    # Each round doubles how far a vertex has looked ahead for the least vertex of its ring.
    least, steps, ahead = np.arange(count), np.zeros(count, np.int64), successors
    for doubling in range(count.bit_length()):
        if not (better := least[ahead] < least).any():
            break
        least, steps = (
            np.minimum(least, least[ahead]),
            np.where(better, steps[ahead] + 2**doubling, steps),
        )
        ahead = ahead[ahead]
    path = starts[np.argsort(least[starts] * count - steps[starts])]
    return path, np.cumsum(np.diff(least[path], prepend=-1) != 0) - 1
