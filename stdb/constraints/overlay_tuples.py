"""The tuples of an overlay, bounded by the very edges of the shapes that it was made from.

Where two edges cross, an overlay rounds the corner, and so tilts both by a hair. A point on either
would then be in or out by chance.
"""

import itertools

import numpy as np
import shapely

from stdb.constraints.elimination import simplified
from stdb.constraints.shape_tuples import Tuple, held_corners, short_of
from stdb.constraints.tuples import Linear, exact, linear
from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.tolerances import ESTIMATE, SLIVER
from stdb.geometry.triangulation import dissect
from stdb_formats.shapes import single_parts


class _Edges:
    """The edges of some polygons."""

    def __init__(self, shapes: shapely.Geometry | None) -> None:
        polygons, _ = single_parts(np.array([shapes]))
        self._segments, _ = dissect(shapely.get_rings(polygons))[1]
        self._tree = shapely.STRtree(shapely.linestrings(self._segments))

    def at(self, corners: Floats) -> dict[int, Integers]:
        """Map each edge that some corners lie on to those corners."""
        reach = SLIVER * np.abs(corners).max()
        corner, edge = self._tree.query(shapely.points(corners), "dwithin", reach)
        return {each: corner[edge == each] for each in np.unique(edge).tolist()}

    def side(self, edge: int, operator: str, corners: Floats) -> Linear:
        """Return the half-plane beside an edge that holds the middle of some corners."""
        points = (*self._segments[edge], corners.mean(axis=0))
        (x, y), (u, v), (p, q) = (map(exact, point.tolist()) for point in points)
        a, b = v - y, x - u
        sign = 1 if a * (p - x) + b * (q - y) < 0 else -1
        return linear({"x": sign * a, "y": sign * b}, operator, sign * (a * x + b * y))


def bounded_exactly(
    pieces: list[Tuple], wholes: shapely.Geometry | None, holes: shapely.Geometry | None
) -> list[Tuple]:
    """Give triangles the edges of the ``wholes`` that they lie in, and not those of ``holes``."""
    corners = {place: own for place, own in enumerate(map(_corners, pieces)) if len(own) == 3}
    points = np.array([*corners.values()]).reshape(-1, 2)
    is_rounded = ~np.isin(points @ [1, 1j], shapely.get_coordinates(wholes) @ [1, 1j])
    shapely.prepare(holes)
    reach = SLIVER * np.abs(points).max(initial=0)
    is_doubtful = is_rounded | shapely.dwithin(holes, shapely.points(points), reach)
    if not is_doubtful.any():
        return pieces
    outer, inner = _Edges(wholes), _Edges(holes)
    mended: list[Tuple | None] = [*pieces]
    for place in itertools.compress(corners, is_doubtful.reshape(-1, 3).any(axis=1)):
        mended[place] = _opened(_aligned(pieces[place], outer), inner)
    return list(filter(None, mended))


def _corners(piece: Tuple) -> Floats:
    is_area = all(side.operator == "<=" for side in piece)
    return np.array([(x / w, y / w) for x, y, w in held_corners(piece) if is_area])


def _aligned(triangle: Tuple, edges: _Edges) -> Tuple:
    """Replace each side that runs along an edge by that edge."""
    corners, sides = _corners(triangle), list(triangle)
    for edge, on in edges.at(corners).items():
        if len(on) == 2:
            # The corners come as those of sides 0 and 1, of 0 and 2, and of 1 and 2.
            sides[on.sum() - 1] = edges.side(edge, "<=", corners)
    moved = _corners(tuple(sides))
    # The corners of a needle can slide far along its sides.
    is_same = len(moved) == 3 and np.abs(moved - corners).max() <= ESTIMATE * np.abs(corners).max()
    return tuple(sides) if is_same else triangle


def _opened(triangle: Tuple, edges: _Edges) -> Tuple | None:
    """Take away the sides and the corners that lie on edges."""
    corners = _corners(triangle)
    if not (found := edges.at(corners)):
        return triangle
    meeting = list(held_corners(triangle).values())
    lost = [short_of(*meeting[each]) for each in np.unique(np.concatenate([*found.values()]))]
    lost += [edges.side(edge, "<", corners) for edge, on in found.items() if len(on) == 2]
    return simplified([*triangle, *lost])
