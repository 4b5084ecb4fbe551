"""Areas and integrals, in the plane or on an ellipsoid.

Edges are straight in the stored coordinates. In longitude and latitude, area then has a density
that depends on the latitude alone.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, legendre

from stdb.geometry.arrays import Floats, Shapes
from stdb.geometry.polytopes import determinants
from stdb.geometry.tolerances import SAME_VERTEX

_HIGHEST_DEGREE = 24  # fits the density from pole to pole
_EDGE_NODES = 12  # of Gauss's rule, which integrates it along an edge as long


class Ellipsoid(NamedTuple):
    """An ellipsoid of revolution, in metres, and the unit of longitude and latitude on it."""

    equatorial: float
    polar: float
    degrees: float = 1.0  # in one unit: 0.9 for grads

    def density(self, latitudes: Floats) -> Floats:
        """Return the square metres in a square unit."""
        angles = np.radians(latitudes * self.degrees)
        squashed = 1 - (self.polar / self.equatorial) ** 2
        stretch = np.cos(angles) / (1 - squashed * np.sin(angles) ** 2) ** 2
        return math.radians(self.polar * self.degrees) ** 2 * stretch


WGS84_ELLIPSOID = Ellipsoid(6_378_137.0, 6_378_137.0 * (1 - 1 / 298.257223563))


class Density(NamedTuple):
    """Area per unit of x times y, as a polynomial in ``(y - middle) / reach``."""

    coefficients: tuple[float, ...] = (1.0,)
    middle: float = 0.0
    reach: float = 1.0


def density_between(south: float, north: float, ellipsoid: Ellipsoid | None) -> Density:
    """Fit the density over a range of y. With no ellipsoid it is that of the plane."""
    if ellipsoid is None:
        return Density()
    middle, reach = (south + north) / 2, (north - south) / 2 or 1.0
    series = Chebyshev.interpolate(lambda u: ellipsoid.density(middle + reach * u), _HIGHEST_DEGREE)
    series = series.trim(SAME_VERTEX * np.abs(series.coef).max())
    return Density(tuple(series.convert(kind=Polynomial).coef), middle, reach)


def volumes(simplices: Floats) -> Floats:
    """Return the plain length, area or volume of simplices, whose leading channels span them."""
    dimensions = simplices.shape[1] - 1
    edges = simplices[:, 1:, :dimensions] - simplices[:, :1, :dimensions]
    return np.abs(determinants(edges)) / math.factorial(dimensions)


def corner_weights(simplices: Floats, density: Density) -> Floats:
    """Return what the value at each corner counts for in the integral over a simplex.

    The weights add up to its area or volume. In d dimensions, the mean over a simplex of y^k times
    a corner's barycentric coordinate is k! d! / (k + d + 1)! times the sum of all products of k
    of the corners' y, with that corner listed twice.
    """
    count, corners, _ = simplices.shape
    means = np.full((corners, count), density.coefficients[0] / corners)
    if len(density.coefficients) > 1:
        y = (np.ascontiguousarray(simplices[..., 1].T) - density.middle) / density.reach
        leading, doubled = np.ones_like(y), np.ones_like(y)
        for k, coefficient in enumerate(density.coefficients[1:], start=1):
            leading *= y
            for corner in range(1, corners):
                leading[corner] += leading[corner - 1]
            doubled *= y
            doubled += leading[-1]
            means += doubled * (coefficient / corners / math.comb(k + corners, k))
    return (means * volumes(simplices)).T


def shape_areas(shapes: Shapes, ellipsoid: Ellipsoid | None) -> Floats:
    """Return the area of each shape; NaN for a missing one."""
    import shapely

    from stdb_formats.shapes import single_parts

    if ellipsoid is None:
        return shapely.area(shapes)
    polygons, shape_of = single_parts(shapes)
    rings, polygon_of = shapely.get_rings(polygons, return_index=True)
    points, ring_of = shapely.get_coordinates(rings, return_index=True)
    points[:, 0] -= points[np.searchsorted(ring_of, ring_of), 0]
    joined = ring_of[:-1] == ring_of[1:]
    start, step = points[:-1][joined], np.diff(points, axis=0)[joined]
    swept = np.zeros(len(start))  # Green's theorem: the integral of x · density dy round a ring
    for node, weight in zip(*legendre.leggauss(_EDGE_NODES), strict=True):
        x, y = (start + step * (node + 1) / 2).T
        swept += weight / 2 * x * ellipsoid.density(y) * step[:, 1]
    enclosed = np.abs(np.bincount(ring_of[1:][joined], swept, len(rings)))
    enclosed[np.diff(polygon_of, prepend=-1) == 0] *= -1  # holes
    areas = np.bincount(shape_of[polygon_of], enclosed, len(shapes))
    return np.where(shapely.is_missing(shapes), np.nan, areas)
