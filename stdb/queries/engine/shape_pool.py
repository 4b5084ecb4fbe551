"""Shapes that rows refer to by position."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import shapely

from stdb.geometry.arrays import Booleans, Floats, Integers, Shapes, margined_boxes

if TYPE_CHECKING:
    from stdb.geometry.shape_index import ShapeIndex

AREAS = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)


class ShapePool:
    """Valid, closed shapes in the plane.

    Shapes with the same number in ``tilings`` share out an area: a point on the boundary of
    several belongs to the first. Shapes that an overlay made have a row of ``origins``: the shapes
    that were intersected, and the closed ones that were taken away.
    """

    def __init__(
        self, shapes: Shapes, tilings: Integers | None = None, origins: Shapes | None = None
    ) -> None:
        self.shapes, self.tilings, self.origins = shapes, tilings, origins

    @cached_property
    def boxes(self) -> Floats:
        """West, south, east and north of each shape, with its margin."""
        return margined_boxes(self.shapes)[0]

    @cached_property
    def sizes(self) -> Integers:
        """The number of vertices of each shape."""
        return shapely.get_num_coordinates(self.shapes)

    def hold(self, positions: Integers, x: Floats, y: Floats) -> Booleans:
        """Mark the points that belong to their shapes."""
        from stdb.geometry.shape_index import ON_EDGE, OUTSIDE, holders, sides

        side = sides(self._index, positions, x, y)
        if self.tilings is not None:
            rows = np.flatnonzero(side == ON_EDGE)
            near, other, _ = holders(self._index, x[rows], y[rows])
            rows, own = rows[near], positions[rows[near]]
            side[rows[(other < own) & (self.tilings[other] == self.tilings[own])]] = OUTSIDE
        return np.asarray(side != OUTSIDE)

    @cached_property
    def _index(self) -> "ShapeIndex":
        from stdb.geometry.shape_index import index_shapes

        return index_shapes(self.shapes)
