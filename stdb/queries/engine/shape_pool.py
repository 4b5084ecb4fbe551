"""Shapes that rows refer to by position."""

from functools import cached_property

import numpy as np
import shapely

from stdb.geometry.arrays import Booleans, Floats, Integers, Shapes
from stdb.geometry.tolerances import SLIVER

AREAS = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)

_CORNERS = ((-1, -1), (-1, 1), (1, -1), (1, 1))


class ShapePool:
    """Valid, closed shapes in the plane.

    Shapes with the same number in ``tilings`` share out an area: a point on the boundary of
    several belongs to the first.
    """

    def __init__(self, shapes: Shapes, tilings: Integers | None = None) -> None:
        self.shapes, self.tilings = shapes, tilings

    @cached_property
    def margins(self) -> Floats:
        """How far rounding can put a point of each shape's boundary outside it."""
        return SLIVER * np.abs(shapely.bounds(self.shapes)).max(axis=1)

    @cached_property
    def boxes(self) -> Floats:
        """West, south, east and north of each shape, with its margin."""
        return shapely.bounds(self.shapes) + self.margins[:, None] * [-1, -1, 1, 1]

    @cached_property
    def sizes(self) -> Integers:
        """The number of vertices of each shape."""
        return shapely.get_num_coordinates(self.shapes)

    def hold(self, positions: Integers, x: Floats, y: Floats) -> Booleans:
        """Mark the points that belong to their shapes."""
        held = self._reach(positions, x, y)
        if self.tilings is None:
            return held
        rows = np.flatnonzero(held)
        rows = rows[~self._around(positions[rows], x[rows], y[rows]).all(axis=0)]
        if rows.size:
            tree = shapely.STRtree(shapely.box(*self.boxes.T))
            near, other = tree.query(shapely.points(x[rows], y[rows]))
            rows, own = rows[near], positions[rows[near]]
            rival = (other < own) & (self.tilings[other] == self.tilings[own])
            rows, other = rows[rival], other[rival]
            held[rows[self._reach(other, x[rows], y[rows])]] = False
        return held

    def _reach(self, positions: Integers, x: Floats, y: Floats) -> Booleans:
        """Mark the points that are in their shapes but for rounding."""
        shapely.prepare(self.shapes[np.unique(positions)])
        held = shapely.intersects_xy(self.shapes[positions], x, y)
        west, south, east, north = self.boxes[positions].T
        near = ~held & (west <= x) & (x <= east) & (south <= y) & (y <= north)
        rows = np.flatnonzero(near & self._solid[positions])
        held[rows] = self._around(positions[rows], x[rows], y[rows]).any(axis=0)
        rows = np.flatnonzero(near & ~self._solid[positions])
        places, shapes = shapely.points(x[rows], y[rows]), positions[rows]
        held[rows] = shapely.dwithin(self.shapes[shapes], places, self.margins[shapes])
        return held

    def _around(self, positions: Integers, x: Floats, y: Floats) -> Booleans:
        """Test the corners of the margin round each point, far quicker than finding distances."""
        shapes, step = self.shapes[positions], self.margins[positions]
        return np.array(
            [shapely.intersects_xy(shapes, x + i * step, y + j * step) for i, j in _CORNERS]
        )

    @cached_property
    def _solid(self) -> Booleans:
        return np.isin(shapely.get_type_id(self.shapes), AREAS)
