"""Longitudes, in degrees, and shapes that reach the 180th meridian.

Shapely is imported where it is needed, since work on points alone starts faster without it.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Shapes: TypeAlias = NDArray[np.object_]

TURN, HALF_TURN = 360.0, 180.0
TURNS = (0.0, -TURN, TURN)  # added to a longitude, each names the same meridian

OPEN_SEA = 90.0  # degrees of longitude with no site, past which data is not global
_BULK = 0.75  # share of the sites that keep their longitudes, on whichever side they are


def turns_towards(longitudes: Floats | float, centre: Floats | float) -> Floats:
    """Return the whole turns, in degrees, that bring longitudes nearest to ``centre``."""
    return np.asarray(TURN * np.round((centre - longitudes) / TURN))


def wrap_longitudes(longitudes: Floats, centre: Floats | float) -> Floats:
    """Shift longitudes by whole turns to within half a turn of ``centre``."""
    return longitudes + turns_towards(longitudes, centre)


def east_of(west: float, east: float) -> float:
    """Return the east side of a box, which runs past 180 if it is given below the west."""
    return east + TURN if east < west else east


def unwrap_sites(longitudes: Floats) -> Floats:
    """Put the seam in the widest gap between the sites, unless they go round the globe."""
    around = np.unique(longitudes % TURN)
    gaps = np.diff(around, append=around[0] + TURN)
    if gaps.max() <= max(OPEN_SEA, TURN + 1 - np.ptp(longitudes)):
        return longitudes
    centre = (around[gaps.argmax()] + gaps.max() / 2 + HALF_TURN) % TURN
    # A site in Guam moves west of -180, rather than all of North America east of 180.
    western = wrap_longitudes(longitudes, centre - TURN)
    is_western = np.mean(western == longitudes) > _BULK
    return western if is_western else wrap_longitudes(longitudes, centre)


def shifted(shapes: Any, shift: Callable[[Floats], Floats]) -> Any:
    """Change the longitudes of a shape, or of an array of them. Z is kept."""
    import shapely

    vertices = shapely.get_coordinates(shapes, include_z=True)
    vertices[:, 0] = shift(vertices[:, 0])
    return shapely.set_coordinates(np.array(shapes, dtype=object), vertices)


def at_every_turn(shapes: Shapes) -> Shapes:
    """Return shapes, then copies a turn to the west and to the east."""
    west, east = shifted(shapes, lambda x: x - TURN), shifted(shapes, lambda x: x + TURN)
    return np.concatenate([shapes, west, east])


def cut_around(shape: Any, centre: float) -> Shapes:
    """Cut a valid shape on the meridian opposite ``centre``, and bring the pieces to its side."""
    import shapely

    window = shapely.box(centre - HALF_TURN, -HALF_TURN, centre + HALF_TURN, HALF_TURN)
    return np.asarray(shapely.intersection(at_every_turn(np.array([shape])), window))


def torn(
    projected: Shapes, shapes: Shapes, unproject: Callable[[Floats, Floats], tuple[Floats, Floats]]
) -> NDArray[np.int64]:
    """Find the ``shapes`` that came from ``projected`` ones with an edge across the 180th meridian.

    The middle of such an edge is not between its ends, as that of a long edge on a world map is.
    Each shape found is whole again in longitudes from 0 to 360.
    """
    import shapely

    from stdb_formats.shapes import single_parts

    wide = np.flatnonzero(_widths(shapes) > HALF_TURN)
    wide = wide[_widths(shifted(shapes[wide], lambda x: x % TURN)) < HALF_TURN]
    parts, owner = single_parts(shapes[wide])
    vertices, part = shapely.get_coordinates(parts, return_index=True)
    before, x = shapely.get_coordinates(projected[wide]), vertices[:, 0]
    jumps = np.flatnonzero((np.abs(np.diff(x)) > HALF_TURN) & (np.diff(part) == 0))
    middles, _ = unproject(*(before[jumps] + before[jumps + 1]).T / 2)
    across = (middles - x[jumps]) * (middles - x[jumps + 1]) >= 0
    return wide[np.unique(owner[part[jumps[across]]])]


def centroids(shapes: Shapes, *, geographic: bool) -> Shapes:
    """Return centroids. On the globe, a shape's parts count on the side of its largest one."""
    import shapely

    from stdb_formats.shapes import single_parts

    points: Shapes = shapely.centroid(shapes)
    wide = np.flatnonzero(geographic & (_widths(shapes) > HALF_TURN))
    if wide.size:
        parts, owner = single_parts(shapes[wide])
        by_size = np.lexsort((-shapely.length(parts), -shapely.area(parts), owner))
        largest, middles = by_size[np.searchsorted(owner, owner)], _middles(parts)
        turns = turns_towards(middles, middles[largest]).repeat(shapely.get_num_coordinates(parts))
        joined = shapely.geometrycollections(shifted(parts, lambda x: x + turns), indices=owner)
        home = _middles(shapes[wide])
        points[wide] = shifted(shapely.centroid(joined), lambda x: wrap_longitudes(x, home))
    return points


def _widths(shapes: Shapes) -> Floats:
    import shapely

    return np.asarray(np.ptp(shapely.bounds(shapes)[:, ::2], axis=1))


def _middles(shapes: Shapes) -> Floats:
    import shapely

    return np.asarray(shapely.bounds(shapes)[:, ::2].mean(axis=1))
