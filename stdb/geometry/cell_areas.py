"""The area that triangles have in each cell of a raster, and totals weighted by it.

By Green's theorem, an edge adds or takes away all the area to its west: a part of each cell that
it crosses, and the whole width of the cells before it in that row. One running sum along each row
then gives every cell, so the work is the length of the edges plus the number of cells.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from stdb.geometry.areas import Density
from stdb.geometry.arrays import Floats
from stdb.geometry.kernels import inlined, kernel
from stdb.geometry.tolerances import ON_BOUNDARY, ON_CELL_EDGE


def cell_areas(
    triangles: Floats, worth: Floats, x: Floats, y: Floats, density: Density, whole: float
) -> Floats:
    """Measure triangles that do not overlap, by row and column, between rising edges x and y.

    The area of each counts ``worth`` times. ``whole`` is the total of the shape that they belong
    to, and tells what is mere rounding.
    """
    areas, heights = np.zeros((2, len(y) - 1, len(x)))
    coefficients = np.array(density.coefficients)
    rule = (coefficients, density.middle, density.reach, *_gauss(len(coefficients) // 2 + 1))
    _add_edges(triangles, worth, x, y, rule, areas, heights)
    _sum_rows(x, y, rule, worth.max(), whole, areas, heights)
    return areas[:, :-1]


_Rule = tuple[Floats, float, float, Floats, Floats]  # a density's parts, then nodes and weights


@cache
def _gauss(count: int) -> tuple[Floats, Floats]:
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@kernel
def _moments(rule: _Rule, start: float, end: float) -> tuple[float, float]:
    """Integrate the density between two y: alone, and times the share of the way to the second."""
    coefficients, middle, reach, nodes, weights = rule
    plain = leaning = 0.0
    for node in range(len(nodes)):
        at, density = (start + nodes[node] * (end - start) - middle) / reach, 0.0
        for power in range(len(coefficients) - 1, -1, -1):
            density = density * at + coefficients[power]
        plain += weights[node] * density
        leaning += weights[node] * density * nodes[node]
    return plain * abs(end - start), leaning * abs(end - start)


@inlined
def _cell_of(edges: Floats, at: float) -> int:
    """Return -1 before the first edge, and the number of cells from the last one on."""
    low, high = 0, len(edges)
    while low < high:
        middle = (low + high) // 2
        if edges[middle] <= at:
            low = middle + 1
        else:
            high = middle
    return low - 1


@kernel
def _add_edges(
    triangles: Floats,
    worth: Floats,
    x: Floats,
    y: Floats,
    rule: _Rule,
    areas: Floats,
    heights: Floats,
) -> None:
    for number in range(len(triangles)):
        corners = triangles[number]
        ax, ay = corners[1, 0] - corners[0, 0], corners[1, 1] - corners[0, 1]
        bx, by = corners[2, 0] - corners[0, 0], corners[2, 1] - corners[0, 1]
        turn = worth[number] if ax * by > ay * bx else -worth[number]
        for corner in range(3):
            x0, y0 = corners[corner, 0], corners[corner, 1]
            x1, y1 = corners[(corner + 1) % 3, 0], corners[(corner + 1) % 3, 1]
            sign = turn
            if y1 < y0:  # always northward, so that an edge of two triangles cancels
                x0, y0, x1, y1, sign = x1, y1, x0, y0, -turn
            row = max(_cell_of(y, y0), 0)
            while y0 < y1 and row < len(y) - 1 and y[row] < y1:
                south, north = max(y0, y[row]), min(y1, y[row + 1])
                first = x0 + (x1 - x0) * ((south - y0) / (y1 - y0))
                last = x0 + (x1 - x0) * ((north - y0) / (y1 - y0))
                _add_in_row(first, south, last, north, sign, x, rule, areas[row], heights[row])
                row += 1


@kernel
def _add_in_row(
    x0: float,
    y0: float,
    x1: float,
    y1: float,
    sign: float,
    x: Floats,
    rule: _Rule,
    areas: Floats,
    heights: Floats,
) -> None:
    if x1 < x0:
        x0, y0, x1, y1 = x1, y1, x0, y0
    column, west, start = _cell_of(x, x0), x0, y0
    while True:
        ends = column == len(x) - 1 or x1 <= x[column + 1]
        east = x1 if ends else x[column + 1]
        end = y1 if ends else y0 + (y1 - y0) * ((east - x0) / (x1 - x0))
        if column >= 0:
            height, leaning = _moments(rule, start, end)
            heights[column] += sign * height
            areas[column] += sign * ((west - x[column]) * height + (east - west) * leaning)
        if ends:
            return
        column, west, start = column + 1, east, end


@kernel
def _sum_rows(
    x: Floats, y: Floats, rule: _Rule, worth: float, whole: float, areas: Floats, heights: Floats
) -> None:
    for row in range(len(y) - 1):
        height, full = 0.0, _moments(rule, y[row], y[row + 1])[0]
        for column in range(len(x) - 2, -1, -1):
            height += heights[row, column + 1]
            width = x[column + 1] - x[column]
            area = areas[row, column] + height * width
            # Rounding lets a shape that only borders a cell reach into it.
            real = area > min(ON_BOUNDARY * worth * full * width, ON_CELL_EDGE * whole)
            areas[row, column] = area if real else 0.0


@kernel
def add_cells(areas: Floats, first: Floats, last: Floats, above: float, totals: Floats) -> None:
    """Add to a row of totals per layer: area, integral, area above a value, least and greatest.

    Each is the mean over a time in which the cells go evenly from ``first`` to ``last``.
    """
    for layer in range(len(first)):
        covered = integral = beyond = 0.0
        least, greatest = totals[layer, 3], totals[layer, 4]
        for row in range(areas.shape[0]):
            for column in range(areas.shape[1]):
                area = areas[row, column]
                start, end = first[layer, row, column], last[layer, row, column]
                if area == 0 or np.isnan(start + end):
                    continue
                low, high = min(start, end), max(start, end)
                covered += area
                integral += area * (low + high) / 2
                least, greatest = min(least, low), max(greatest, high)
                if high > above:
                    beyond += area if low >= above else area * (high - above) / (high - low)
        totals[layer, 0] += covered
        totals[layer, 1] += integral
        totals[layer, 2] += beyond
        totals[layer, 3], totals[layer, 4] = least, greatest
