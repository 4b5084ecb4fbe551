"""The cells of a raster as a surface of triangles."""

import numpy as np

from stdb.geometry.arrays import Floats


def cell_triangles(x: Floats, y: Floats, cells: Floats) -> Floats:
    """Cover exactly the cells that are not NaN, with triangles of x, y and a value.

    ``x`` and ``y`` list edges and centres in turn. Each edge of a cell gives a triangle to each of
    its two ends, from the centres on either side, or from one centre and the edge's middle. A
    corner has the mean of the cells around it.
    """
    padded = np.pad(cells, 1, constant_values=np.nan)
    around = np.array([padded[:-1, :-1], padded[:-1, 1:], padded[1:, :-1], padded[1:, 1:]])
    with np.errstate(invalid="ignore"):
        # Counted from one of them, so that the mean of equal values is that value.
        least = np.fmin.reduce(around)
        corners = least + np.nansum(around - least, axis=0) / np.isfinite(around).sum(axis=0)
    eastward = _across_columns(x, y, padded[1:-1], corners)
    northward = _across_columns(y, x, padded.T[1:-1], corners.T)[..., [1, 0, 2]]
    return np.concatenate([eastward, northward[:, ::-1]])


def _across_columns(x: Floats, y: Floats, padded: Floats, corners: Floats) -> Floats:
    row, edge = np.nonzero(np.isfinite(padded[:, :-1]) | np.isfinite(padded[:, 1:]))
    left, right = padded[row, edge], padded[row, edge + 1]
    middle = y[2 * row + 1]
    west = x[2 * edge - np.isfinite(left)], middle, np.where(np.isnan(left), right, left)
    east = x[2 * edge + np.isfinite(right)], middle, np.where(np.isnan(right), left, right)
    south = x[2 * edge], y[2 * row], corners[row, edge]
    north = x[2 * edge], y[2 * row + 2], corners[row + 1, edge]
    return (
        np.array([[west, east, north], [east, west, south]]).transpose(3, 0, 1, 2).reshape(-1, 3, 3)
    )
