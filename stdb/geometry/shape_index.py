"""Finding the shape at a point, among polygons, lines and points that may last only a while.

A grid lists the shapes near each point, and each shape lists its segments by horizontal band.
"""

import math
from typing import NamedTuple

import numpy as np
import shapely

from stdb.geometry.arrays import Booleans, Floats, Integers, Shapes
from stdb.geometry.kernels import in_parallel, inlined, kernel
from stdb.geometry.ragged import listed_by, offsets_of, spread
from stdb.geometry.tolerances import ON_BOUNDARY
from stdb_formats.shapes import single_parts

_ENTRIES_PER_SHAPE = 32  # at most, on average; the grid is made coarser until this holds


class ShapeIndex(NamedTuple):
    """The arrays that `locate` searches."""

    tolerance: float
    boxes: Floats  # west, south, east and north of each shape, widened by the tolerance
    extent: Floats  # the same of them all
    side: int  # of the grid, in squares
    square_starts: Integers
    square_shapes: Integers
    first_bands: Integers  # of each shape
    band_starts: Integers
    band_segments: Integers
    segments: Floats  # x and y of both ends; a point is a segment of no length
    encloses: Booleans  # whether each segment is part of a ring


def index_shapes(shapes: Shapes) -> ShapeIndex:
    """Index shapes, of which at least one must be neither missing nor empty."""
    boxes = shapely.bounds(shapes)
    extent = np.append(np.nanmin(boxes[:, :2], axis=0), np.nanmax(boxes[:, 2:], axis=0))
    size = float((extent[2:] - extent[:2]).max())
    tolerance = max(ON_BOUNDARY * (size or 1.0), 2 * float(np.spacing(np.abs(extent).max())))
    margin = tolerance * np.array([-1.0, -1.0, 1.0, 1.0])
    boxes, extent = boxes + margin, extent + margin
    segments, owner, encloses = _segments(shapes)
    bands = _bands(segments, owner, boxes, tolerance)
    return ShapeIndex(tolerance, boxes, extent, *_grid(boxes, extent), *bands, segments, encloses)


def locate(index: ShapeIndex, points: Floats, lifetimes: Floats) -> Integers:
    """Find the first shape that holds each row of x, y and t, boundary included, or -1.

    ``lifetimes`` has the first and last time of each shape.
    """
    found = np.empty(len(points), np.int64)
    in_parallel(_locate, len(points), index, points, lifetimes, found)
    return found


def _segments(shapes: Shapes) -> tuple[Floats, Integers, Booleans]:
    parts, owner = single_parts(shapes)
    rings, polygon = shapely.get_rings(parts, return_index=True)
    others = np.flatnonzero(shapely.get_dimensions(parts) < 2)
    paths, owner = np.append(rings, parts[others]), owner[np.append(polygon, others)]
    vertices, path = shapely.get_coordinates(paths, return_index=True)
    # A path's last vertex is paired with itself, which also serves a lone point.
    following = np.arange(len(path)) + (np.diff(path, append=-1) == 0)
    return np.hstack([vertices, vertices[following]]), owner[path], path < len(rings)


def _grid(boxes: Floats, extent: Floats) -> tuple[int, Integers, Integers]:
    shape = np.flatnonzero(~np.isnan(boxes[:, 0]))
    shares = (boxes[shape].reshape(-1, 2, 2) - extent[:2]) / (extent[2:] - extent[:2])
    side = 4 * math.isqrt(len(shape))
    while True:
        first, last = np.moveaxis(_slots(shares, side), 1, 0)
        widths, heights = (last - first + 1).T
        if (widths * heights).sum() <= _ENTRIES_PER_SHAPE * len(shape):
            break
        side //= 2
    item, step = spread(widths * heights)
    rows, columns = np.divmod(step, widths[item])
    squares = (first[item, 1] + rows) * side + first[item, 0] + columns
    return side, *listed_by(squares, shape[item], side * side)


def _bands(
    segments: Floats, owner: Integers, boxes: Floats, tolerance: float
) -> tuple[Integers, Integers, Integers]:
    ends = np.sort(segments[:, 1::2], axis=1) + np.array([-tolerance, tolerance])
    shares = (ends - boxes[owner, 1:2]) / (boxes[owner, 3:] - boxes[owner, 1:2])
    # So many bands that each segment is listed about twice.
    crossings = np.bincount(owner, shares[:, 1] - shares[:, 0], len(boxes))
    counts = 1 + (np.bincount(owner, minlength=len(boxes)) / (1 + crossings)).astype(np.int64)
    first_bands = offsets_of(counts)
    first, last = _slots(shares, counts[owner, None]).T
    segment, step = spread(last - first + 1)
    bands = (first_bands[owner] + first)[segment] + step
    return first_bands, *listed_by(bands, segment, first_bands[-1])


def _slots(shares: Floats, count: int | Integers) -> Integers:
    return np.clip((shares * count).astype(np.int64), 0, count - 1)


@kernel
def _locate(
    start: int, stop: int, index: ShapeIndex, points: Floats, lifetimes: Floats, found: Integers
) -> None:
    boxes, side = index.boxes, index.side
    west, south, east, north = index.extent[0], index.extent[1], index.extent[2], index.extent[3]
    for point in range(start, stop):
        x, y, t = points[point, 0], points[point, 1], points[point, 2]
        found[point] = -1
        if not (west <= x <= east and south <= y <= north):
            continue
        square = _slot(y, south, north, side) * side + _slot(x, west, east, side)
        for entry in range(index.square_starts[square], index.square_starts[square + 1]):
            shape = index.square_shapes[entry]
            if (
                lifetimes[shape, 0] <= t <= lifetimes[shape, 1]
                and boxes[shape, 0] <= x <= boxes[shape, 2]
                and boxes[shape, 1] <= y <= boxes[shape, 3]
                and _holds(index, shape, x, y)
            ):
                found[point] = shape
                break


@inlined
def _slot(value: float, lower: float, upper: float, count: int) -> int:
    return min(int((value - lower) / (upper - lower) * count), count - 1)


@kernel
def _holds(index: ShapeIndex, shape: int, x: float, y: float) -> bool:
    """Whether a point is near a segment, or a ray from it crosses rings an odd number of times."""
    segments, first = index.segments, index.first_bands[shape]
    count = index.first_bands[shape + 1] - first
    band = first + _slot(y, index.boxes[shape, 1], index.boxes[shape, 3], count)
    inside = False
    for entry in range(index.band_starts[band], index.band_starts[band + 1]):
        segment = index.band_segments[entry]
        ax, ay = segments[segment, 0] - x, segments[segment, 1] - y
        bx, by = segments[segment, 2] - x, segments[segment, 3] - y
        dx, dy = bx - ax, by - ay
        squared, along = dx * dx + dy * dy, -(ax * dx + ay * dy)
        share = min(along / squared, 1.0) if along > 0 else 0.0
        if (ax + share * dx) ** 2 + (ay + share * dy) ** 2 <= index.tolerance**2:
            return True
        if index.encloses[segment] and (ay > 0) != (by > 0) and (ax * dy > ay * dx) == (dy > 0):
            inside = not inside
    return inside
