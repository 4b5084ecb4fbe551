"""The length, area or volume of a union of tuples."""

import math
from collections.abc import Sequence

import numpy as np

from stdb.constraints.pieces import as_piece
from stdb.constraints.tuples import Conjunction
from stdb.geometry.areas import (
    WGS84_ELLIPSOID,
    Ellipsoid,
    corner_weights,
    density_between,
    shape_areas,
)
from stdb.geometry.polytopes import determinants, quotient
from stdb.relations.tuple_simplices import Cells, disjoint, dissected, overlaps
from stdb_formats.errors import StdbError

FEW_OVERLAPS = 500  # more pairs of polygons than this are united in floating point

_FIXED_POINT = 1 << 320  # exact volumes are added up to this many binary places


def measure(
    tuples: Sequence[Conjunction], variables: Sequence[str], *, geographic: bool = False
) -> float:
    """Measure what tuples cover along one, two or more variables, counting overlaps once.

    Other variables are projected away, and a set without end measures infinity. If
    ``geographic``, the first two are longitude and latitude, and count in square metres.
    """
    if any(each.curved for each in tuples):
        raise StdbError(
            "an area or a volume needs linear tuples, and these are curved; "
            "stdb convert --to constraints --max-error E makes linear ones"
        )
    dimensions = len(variables)
    ellipsoid = WGS84_ELLIPSOID if geographic and dimensions > 1 else None
    pieces = [piece for each in tuples if (piece := as_piece(each, variables))]
    cells, _, unbounded = dissected(pieces, dimensions)
    if unbounded:
        return math.inf
    pairs = overlaps(cells)
    if dimensions == 2 and len(pairs) > FEW_OVERLAPS:
        tangled = np.isin(cells.owner, pairs)
        apart = _total(cells.select(np.flatnonzero(~tangled)), ellipsoid)
        return apart + _united_area(cells.select(np.flatnonzero(tangled)), ellipsoid)
    return _total(disjoint(pieces, cells, pairs), ellipsoid)


def _total(cells: Cells, ellipsoid: Ellipsoid | None) -> float:
    if ellipsoid is not None and cells.owner.size:
        points = cells.points
        south, north = points[..., 1].min(), points[..., 1].max()
        if south < -90.0 or north > 90.0:
            raise StdbError(
                f"latitudes from {south:g} to {north:g} have no area on the Earth; "
                "longitude comes first, then latitude"
            )
        return float(corner_weights(points, density_between(south, north, ellipsoid)).sum())
    weights = cells.corners[..., -1].prod(axis=1)
    total = sum(np.abs(determinants(cells.corners)) * _FIXED_POINT // weights)
    return quotient(total, _FIXED_POINT * math.factorial(cells.corners.shape[1] - 1))


def _united_area(cells: Cells, ellipsoid: Ellipsoid | None) -> float:
    import shapely

    union = shapely.union_all(shapely.polygons(cells.points))
    return float(shape_areas(np.array([union]), ellipsoid)[0])
