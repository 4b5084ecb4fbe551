"""Whether a point is in a shape, and which shapes hold it: polygons, lines and points.

A point that misses a boundary only by rounding is on it.
A grid lists the shapes near each point, and each shape lists its segments by horizontal band.
"""

import math
from typing import NamedTuple

import numpy as np
import shapely

from stdb.geometry.arrays import Floats, Integers, Shapes, margined_boxes
from stdb.geometry.kernels import in_parallel, inlined, kernel
from stdb.geometry.ragged import listed_by, offsets_of, spread
from stdb_formats.shapes import single_parts

OUTSIDE, ON_EDGE, INSIDE = 0, 1, 2

_ENTRIES_PER_SHAPE = 32  # at most, on average; the grid is made coarser until this holds


class ShapeIndex(NamedTuple):
    """The arrays that are searched."""

    margins: Floats  # of each shape
    boxes: Floats  # west, south, east and north of each shape, widened by its margin
    extent: Floats  # the same of them all
    side: int  # of the grid, in squares
    square_starts: Integers
    square_shapes: Integers
    first_bands: Integers  # of each shape
    band_starts: Integers
    band_segments: Integers
    segments: Floats  # x and y of both ends; a point is a segment of no length
    windings: Integers  # 1 or -1 as the inside is left or right of a segment; 0 if it has none


def index_shapes(shapes: Shapes) -> ShapeIndex:
    """Index shapes. One that is missing or empty holds no point."""
    boxes, margins = margined_boxes(shapes)
    lower = np.fmin.reduce(boxes[:, :2], initial=np.inf)
    extent = np.append(lower, np.fmax.reduce(boxes[:, 2:], initial=-np.inf))
    segments, owner, windings = _segments(shapes)
    bands = _bands(segments, owner, boxes, margins)
    return ShapeIndex(margins, boxes, extent, *_grid(boxes, extent), *bands, segments, windings)


def sides(index: ShapeIndex, shapes: Integers, x: Floats, y: Floats) -> Integers:
    """Say whether each point is `OUTSIDE`, `ON_EDGE` or `INSIDE` of the shape given for it."""
    found, points = np.empty(len(shapes), np.int64), np.column_stack([x, y]).astype(np.float64)
    in_parallel(_sides, len(shapes), index, shapes.astype(np.int64), points, found)
    return found


def holders(index: ShapeIndex, x: Floats, y: Floats) -> tuple[Integers, Integers, Integers]:
    """Return every pair of a point and a shape that holds it, in order, and its side."""
    west, south, east, north = index.extent
    near = np.flatnonzero((west <= x) & (x <= east) & (south <= y) & (y <= north))
    squares = _slots((y[near] - south) / (north - south), index.side) * index.side
    squares += _slots((x[near] - west) / (east - west), index.side)
    item, step = spread(np.diff(index.square_starts)[squares])
    point, shape = near[item], index.square_shapes[index.square_starts[squares[item]] + step]
    side = sides(index, shape, x[point], y[point])
    held = side != OUTSIDE
    return point[held], shape[held], side[held]


def locate(index: ShapeIndex, points: Floats, lifetimes: Floats) -> Integers:
    """Find the first shape that holds each row of x, y and t, boundary included, or -1.

    ``lifetimes`` has the first and last time of each shape.
    """
    found = np.empty(len(points), np.int64)
    in_parallel(_locate, len(points), index, points, lifetimes, found)
    return found


def _segments(shapes: Shapes) -> tuple[Floats, Integers, Integers]:
    parts, owner = single_parts(shapes)
    rings, polygon = shapely.get_rings(parts, return_index=True)
    others = np.flatnonzero(shapely.get_dimensions(parts) < 2)
    paths, owner = np.append(rings, parts[others]), owner[np.append(polygon, others)]
    vertices, path = shapely.get_coordinates(paths, return_index=True)
    # A path's last vertex is paired with itself, which also serves a lone point.
    following = np.arange(len(path)) + (np.diff(path, append=-1) == 0)
    windings, is_shell = np.zeros(len(paths), np.int64), np.diff(polygon, prepend=-1) != 0
    windings[: len(rings)] = np.where(shapely.is_ccw(rings) == is_shell, 1, -1)
    return np.hstack([vertices, vertices[following]]), owner[path], windings[path]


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
    segments: Floats, owner: Integers, boxes: Floats, margins: Floats
) -> tuple[Integers, Integers, Integers]:
    ends = np.sort(segments[:, 1::2], axis=1) + margins[owner, None] * [-1, 1]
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
            lasts = lifetimes[shape, 0] <= t <= lifetimes[shape, 1]
            if lasts and _in_box(boxes, shape, x, y) and _side(index, shape, x, y) != OUTSIDE:
                found[point] = shape
                break


@kernel
def _sides(
    start: int, stop: int, index: ShapeIndex, shapes: Integers, points: Floats, found: Integers
) -> None:
    for row in range(start, stop):
        shape, x, y = shapes[row], points[row, 0], points[row, 1]
        found[row] = _side(index, shape, x, y) if _in_box(index.boxes, shape, x, y) else OUTSIDE


@inlined
def _in_box(boxes: Floats, shape: int, x: float, y: float) -> bool:
    return boxes[shape, 0] <= x <= boxes[shape, 2] and boxes[shape, 1] <= y <= boxes[shape, 3]


@inlined
def _slot(value: float, lower: float, upper: float, count: int) -> int:
    return min(int((value - lower) / (upper - lower) * count), count - 1)


@kernel
def _side(index: ShapeIndex, shape: int, x: float, y: float) -> int:
    """Place a point of a shape's box: near a segment, or else by how the rings wind round it."""
    segments, first = index.segments, index.first_bands[shape]
    count = index.first_bands[shape + 1] - first
    band = first + _slot(y, index.boxes[shape, 1], index.boxes[shape, 3], count)
    winding = 0
    for entry in range(index.band_starts[band], index.band_starts[band + 1]):
        segment = index.band_segments[entry]
        ax, ay = segments[segment, 0] - x, segments[segment, 1] - y
        bx, by = segments[segment, 2] - x, segments[segment, 3] - y
        dx, dy = bx - ax, by - ay
        squared, along = dx * dx + dy * dy, -(ax * dx + ay * dy)
        share = min(along / squared, 1.0) if along > 0 else 0.0
        if (ax + share * dx) ** 2 + (ay + share * dy) ** 2 <= index.margins[shape] ** 2:
            return ON_EDGE
        if (ay > 0) != (by > 0) and (ax * dy > ay * dx) == (dy > 0):
            winding += index.windings[segment] if dy > 0 else -index.windings[segment]
    return INSIDE if winding else OUTSIDE
