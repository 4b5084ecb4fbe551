"""Areas and the means over them, on the ellipsoid of a CRS, and the measure of tuples."""

import math
from collections.abc import Sequence

import numpy as np

from stdb.constraints.pieces import as_piece
from stdb.constraints.tuples import Conjunction
from stdb.geometry.areas import (
    WGS84_ELLIPSOID,
    Density,
    Ellipsoid,
    corner_weights,
    density_between,
    shape_areas,
)
from stdb.geometry.arrays import Bounds, Floats, Integers
from stdb.geometry.polytopes import determinants, quotient
from stdb.geometry.tolerances import PAST_POLE
from stdb.relations.frame import WGS84, Frame, parse_crs
from stdb.relations.tuple_simplices import Cells, disjoint, dissected, overlaps
from stdb_formats.errors import StdbError
from stdb_formats.notes import note
from stdb_formats.transformations import areal_scale, crs_label

FEW_OVERLAPS = 500  # more pairs of polygons than this are united in floating point

_MOST_DISTORTION = 0.05  # of areas, before a note is due
_FIXED_POINT = 1 << 320  # exact volumes are added up to this many binary places


def ellipsoid_of(frame: Frame) -> Ellipsoid | None:
    """Return the ellipsoid on which a frame's areas lie; None if they are plane."""
    if frame.crs is None or not frame.geographic:
        return None
    if frame.crs == WGS84 or (shape := parse_crs(frame.crs).ellipsoid) is None:
        return WGS84_ELLIPSOID
    return Ellipsoid(shape.semi_major_metre, shape.semi_minor_metre, frame.degrees)


def note_distorted_areas(frame: Frame, bounds: Bounds | None) -> None:
    """Say if areas, which are measured on the plane of a projection, are far from the true ones."""
    if frame.crs is None or frame.geographic or bounds is None:
        return
    scale = areal_scale((bounds[0] + bounds[2]) / 2, (bounds[1] + bounds[3]) / 2, frame.crs)
    if abs(scale - 1) > _MOST_DISTORTION:
        note(
            f"areas are measured in {crs_label(frame.crs)}, which makes them {scale:.3g} times "
            "their true size here; --dst-crs EPSG:4326 or an equal-area CRS gives true ones"
        )


def density_under(simplices: Floats, ellipsoid: Ellipsoid | None) -> Density:
    """Fit the density of area where some simplices lie, which must be between the poles."""
    if ellipsoid is None or not len(simplices):
        return Density()
    south, north = float(simplices[..., 1].min()), float(simplices[..., 1].max())
    if max(-south, north) * ellipsoid.degrees > 90.0 + PAST_POLE:
        raise StdbError(
            f"y = {max(south, north, key=abs):g} is no latitude, so it has no area on the Earth; "
            "longitude comes first, and stdb convert --src-crs gives shapes their own CRS"
        )
    return density_between(south, north, ellipsoid)


def area_means(
    triangles: Floats, group: Integers, count: int, ellipsoid: Ellipsoid | None
) -> Floats:
    """Average over each group of triangles, whose corners are x, y and a value; NaN if none."""
    weights = corner_weights(triangles, density_under(triangles, ellipsoid))
    totals = np.bincount(group, (weights * triangles[..., 2]).sum(axis=1), count)
    with np.errstate(invalid="ignore"):
        return totals / np.bincount(group, weights.sum(axis=1), count)


def measure(
    tuples: Sequence[Conjunction],
    variables: Sequence[str],
    *,
    geographic: bool = False,
    ellipsoid: Ellipsoid | None = WGS84_ELLIPSOID,
) -> float:
    """Measure what tuples cover along one, two or more variables, counting overlaps once.

    Other variables are projected away, and a set without end measures infinity. If
    ``geographic``, the first two are longitude and latitude, and count in m² of the ellipsoid.
    """
    if any(each.curved for each in tuples):
        raise StdbError(
            "an area or a volume needs linear tuples, and these are curved; "
            "stdb convert --to constraints --max-error E makes linear ones"
        )
    dimensions = len(variables)
    ellipsoid = ellipsoid if geographic and dimensions > 1 else None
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
        return float(corner_weights(cells.points, density_under(cells.points, ellipsoid)).sum())
    weights = cells.corners[..., -1].prod(axis=1)
    total = sum(np.abs(determinants(cells.corners)) * _FIXED_POINT // weights)
    return quotient(total, _FIXED_POINT * math.factorial(cells.corners.shape[1] - 1))


def _united_area(cells: Cells, ellipsoid: Ellipsoid | None) -> float:
    import shapely

    from stdb.geometry.set_operations import union_of

    union = union_of(shapely.polygons(cells.points))
    return float(shape_areas(np.array([union]), ellipsoid)[0])
