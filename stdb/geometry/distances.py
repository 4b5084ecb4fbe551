"""Distances in space and time, on a plane or on a sphere.

A *position* has five coordinates: three that place it on the plane or the sphere, its height, and
its time. An axis that the data lacks is 0. The *curvature* is 1 / (2R)² on a sphere of radius R,
and 0 on a plane.
"""

import math
from typing import Any, TypeAlias

from stdb.geometry.arrays import Floats
from stdb.geometry.kernels import kernel

Position: TypeAlias = tuple[float, float, float, float, float]
HEIGHT, TIME, WIDTH = 3, 4, 5

_SERIES_HOLDS = 2.5e-3  # below this the series for asin² is exact to rounding: 640 km on the Earth


@kernel
def position(positions: Floats, row: Any) -> Position:
    """Read a row into registers."""
    a, b, c = positions[row, 0], positions[row, 1], positions[row, 2]
    return a, b, c, positions[row, HEIGHT], positions[row, TIME]


@kernel
def squared_gaps(this: Position, that: Position) -> tuple[float, float]:
    """Return the squared chord between two positions, and their squared gap in height and time."""
    chord = (this[0] - that[0]) ** 2 + (this[1] - that[1]) ** 2 + (this[2] - that[2]) ** 2
    return chord, (this[HEIGHT] - that[HEIGHT]) ** 2 + (this[TIME] - that[TIME]) ** 2


@kernel
def squared_arc(squared_chord: float, curvature: float) -> float:
    """Return the squared length of the great circle over a chord."""
    x = squared_chord * curvature
    if x < _SERIES_HOLDS:
        return squared_chord * (1 + x * (1 / 3 + x * (8 / 45 + x * (4 / 35 + x * (128 / 1575)))))
    return math.asin(math.sqrt(min(x, 1.0))) ** 2 / curvature
