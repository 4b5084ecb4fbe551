"""Unions and differences of shapes that neither lose nor invent area.

GEOS overlays in floating point, which keeps the vertices as they are but can drop or fill a face
where edges nearly coincide. On a grid it is robust, and moves each vertex by a hair. So the first
result is kept if it is valid and its area is borne out, and otherwise the second.
"""

import numpy as np
import shapely

from stdb.geometry.arrays import Booleans, Floats, Shapes
from stdb.geometry.tolerances import OVERLAY_GRID, SLIVER
from stdb_formats.shapes import single_parts


def union_of(shapes: Shapes | list[shapely.Geometry]) -> shapely.Geometry:
    """Unite shapes of any dimensions."""
    shapes = np.asarray(shapes, dtype=object)
    union = shapely.union_all(shapes)
    total = np.nansum(shapely.area(shapes))
    if not total or len(shapes) < 2:
        return union
    grid = _grid(shapes)
    slack = grid * np.nansum(shapely.length(shapes))
    if union.is_valid and abs(union.area - total) <= slack:  # they tile it
        return union
    areas, thin = _by_dimension(shapes)
    rounded = shapely.union_all(
        _by_dimension(shapely.set_precision(areas, grid))[0], grid_size=grid
    )
    if union.is_valid and abs(union.area - rounded.area) <= slack:
        return union
    return shapely.union_all([shapely.set_precision(rounded, 0), *thin])


def differences_of(shapes: Shapes, holes: Shapes) -> Shapes:
    """Take from each polygon, line or point its hole."""
    left: Shapes = shapely.difference(shapes, holes)
    rows = np.flatnonzero((shapely.area(shapes) > 0) & (shapely.area(holes) > 0))
    if not rows.size:
        return left
    grid = _grid(np.concatenate([shapes[rows], holes[rows]]))
    solid = [_areas_of(each[rows]) for each in (shapes, holes)]
    rounded = shapely.difference(*solid, grid_size=grid)
    slack = grid * (shapely.length(shapes[rows]) + shapely.length(holes[rows]))
    wrong = ~_agree(left[rows], shapely.area(rounded), slack)
    left[rows[wrong]] = shapely.set_precision(rounded[wrong], 0)
    return left


def without_slivers(shapes: Shapes) -> Shapes:
    """Make shapes valid, without the holes and the further parts that only rounding has left.

    Which way such a ring runs is a matter of chance, so a shapefile could not tell hole from shell.
    """
    shapes = shapes.copy()
    for row in np.flatnonzero(shapely.area(shapes) > 0):
        areas, thin = _by_dimension(shapes[row : row + 1])
        rings, owners = shapely.get_rings(areas, return_index=True)
        margin = SLIVER * np.abs(shapes[row].bounds).max()
        real = shapely.area(shapely.polygons(rings)) > margin * shapely.length(rings)
        real &= real[np.searchsorted(owners, owners)]  # the holes go with their shell
        if real.any() and not real.all():
            owners = np.unique(owners[real], return_inverse=True)[1]
            kept = shapely.polygons(rings[real], indices=owners)
            area = kept[0] if len(kept) == 1 else shapely.multipolygons(kept)
            shapes[row] = shapely.geometrycollections([*kept, *thin]) if thin.size else area
        if not shapes[row].is_valid:
            shapes[row] = shapely.make_valid(shapes[row], method="structure", keep_collapsed=False)
    return shapes


def _agree(shapes: Shapes, areas: Floats, slack: Floats) -> Booleans:
    return np.asarray(shapely.is_valid(shapes) & (np.abs(shapely.area(shapes) - areas) <= slack))


def _grid(shapes: Shapes) -> float:
    """Return a power of two, so that the grid's nodes are floats."""
    return float(2.0 ** np.ceil(np.log2(OVERLAY_GRID * np.abs(shapely.total_bounds(shapes)).max())))


def _by_dimension(shapes: Shapes) -> tuple[Shapes, Shapes]:
    """Return the polygons among some shapes, then their lines and points."""
    parts, _ = single_parts(shapes)
    is_area = shapely.get_dimensions(parts) == 2
    return parts[is_area], parts[~is_area]


def _areas_of(shapes: Shapes) -> Shapes:
    """Strip collections to their polygons, since an overlay on a grid takes nothing mixed."""
    areas = shapes.copy()
    for row in np.flatnonzero(
        shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    ):
        areas[row] = union_of(_by_dimension(shapes[row : row + 1])[0])
    return areas
