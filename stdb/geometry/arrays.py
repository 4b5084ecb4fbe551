"""The array types that stdb passes around, and the extent of points."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stdb.geometry.tolerances import ROUNDING, SLIVER

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.signedinteger[Any]]
Booleans: TypeAlias = NDArray[np.bool_]
Shapes: TypeAlias = NDArray[np.object_]  # Shapely geometries, None for a row without one
Bounds: TypeAlias = tuple[float, float, float, float]  # west, south, east, north

EVERYWHERE: Bounds = (-np.inf, -np.inf, np.inf, np.inf)


def finite_bounds(lower: Floats, upper: Floats) -> Bounds | None:
    """Take the x and y of the ends of a box; None if any is infinite or NaN."""
    west, south, east, north = sides = [*lower[:2].tolist(), *upper[:2].tolist()]
    return (west, south, east, north) if np.isfinite(sides).all() else None


def resolution(points: Floats, share: float) -> Floats:
    """Return a share of the extent along each axis, plus the rounding of its coordinates."""
    lower, upper = points.min(axis=0), points.max(axis=0)
    return share * (upper - lower) + ROUNDING * np.maximum(-lower, upper)


def margined_boxes(shapes: Shapes) -> tuple[Floats, Floats]:
    """Return boxes that allow for rounding, and how far it can put a point off each shape."""
    import shapely

    boxes = shapely.bounds(shapes)
    margins = SLIVER * np.abs(boxes).max(axis=1) + np.finfo(float).tiny
    return boxes + margins[:, None] * [-1, -1, 1, 1], margins
