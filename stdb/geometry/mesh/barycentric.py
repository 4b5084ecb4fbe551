"""Barycentric coordinates, which are the linear shape functions of a simplex.

A cell's *frame* has its first corner in row 0, and the gradient of corner i's weight in row i.
Measuring from a corner keeps the weights precise however far the cell is from the origin.
"""

from typing import TypeAlias

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.kernels import in_parallel, inlined, kernel

# A number per axis. A kernel that takes a tuple is compiled for its length, and unrolls its loops.
Vector: TypeAlias = Floats | tuple[float, ...]


def cell_frames(points: Floats, simplices: Integers) -> Floats:
    """Return the frame of each cell; that of a flat cell is not finite."""
    frames = np.empty((*simplices.shape, points.shape[1]))
    in_parallel(fill_frames, len(simplices), points, simplices, frames)
    return frames


@kernel
def fill_frames(start: int, stop: int, points: Floats, simplices: Integers, frames: Floats) -> None:
    """Invert the edges of each cell, by Gauss-Jordan elimination."""
    size = points.shape[1]
    rows = np.empty((size, 2 * size))
    for cell in range(start, stop):
        for axis in range(size):
            frames[cell, 0, axis] = origin = points[simplices[cell, 0], axis]
            for edge in range(size):
                rows[edge, axis] = points[simplices[cell, edge + 1], axis] - origin
                rows[edge, size + axis] = edge == axis
        for axis in range(size):
            pivot = axis
            for row in range(axis + 1, size):
                pivot = row if abs(rows[row, axis]) > abs(rows[pivot, axis]) else pivot
            divisor = rows[pivot, axis]
            for column in range(axis, 2 * size):
                scaled = rows[pivot, column] / divisor
                rows[pivot, column] = rows[axis, column]
                rows[axis, column] = scaled
            for row in range(size):
                if row != axis:
                    factor = rows[row, axis]
                    for column in range(axis, 2 * size):
                        rows[row, column] -= factor * rows[axis, column]
        for edge in range(size):
            for axis in range(size):
                frames[cell, edge + 1, axis] = rows[axis, size + edge]


@inlined
def weigh(
    frames: Floats, cell: int, points: Floats, point: int, shift: Vector, weights: Floats
) -> None:
    """Fill in the weights of a cell's corners at a point, moved by ``shift``."""
    row, rest = np.uint64(cell), 1.0  # an unsigned index is never counted from the end
    for corner in range(1, len(shift) + 1):
        weight = 0.0
        for axis in range(len(shift)):
            offset = points[np.uint64(point), axis] - frames[row, 0, axis] + shift[axis]
            weight += frames[row, corner, axis] * offset
        weights[corner] = weight
        rest -= weight
    weights[0] = rest


@kernel
def leeway(frames: Floats, cell: int, corner: int, slack: Floats) -> float:
    """Return how much a corner's weight can change over the ``slack`` of each axis."""
    change = 0.0
    for axis in range(frames.shape[2]):
        slope = frames[cell, corner, axis]
        if corner == 0:
            slope = 0.0
            for other in range(1, frames.shape[1]):
                slope += frames[cell, other, axis]
        change += abs(slope) * slack[axis]
    return change
