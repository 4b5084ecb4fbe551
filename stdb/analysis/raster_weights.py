"""``--weights RASTER``: the amount in each cell, shared among zones by the area that they hold."""

import numpy as np
import shapely

from stdb.analysis.measure import ellipsoid_of
from stdb.analysis.raster_totals import Overlay
from stdb.analysis.weights import Weights
from stdb.analysis.zones import Zones
from stdb.geometry.areas import shape_areas
from stdb.geometry.arrays import Floats
from stdb.relations.field import Field
from stdb.relations.frame import Frame, project, same_crs
from stdb.relations.regions import RegionRelation
from stdb.relations.reproject import zones_in_crs
from stdb_formats.errors import StdbError
from stdb_formats.notes import quietly


def raster_weights(raster: Field, zones: RegionRelation) -> Weights:
    """Put each zone's share of each cell at the cell's centre, in the CRS of the zones."""
    domain, cells = raster.domain, raster.exact_raster()
    assert cells is not None
    if len(raster.times) > 1 or "z" in domain.axes:
        raise StdbError(
            f"--weights takes one weight per cell, but {domain.name} has several times or levels"
        )
    moved = zones_in_crs(zones, domain.frame.crs)
    with quietly():  # shares of a cell are true however the projection distorts areas
        overlay = Overlay(cells, Zones(moved, domain))
    x, y = ((edges[:-1] + edges[1:]) / 2 for edges in (cells.x, cells.y))
    widths, heights = np.diff(cells.x), _row_areas(cells.y, domain.frame)
    found = []
    for window in overlay.windows():
        values = cells.read(raster.times.tolist(), window.rows, window.columns)
        for zone, rows, columns, areas in overlay.areas(window):
            own = np.where(areas > 0, values[rows, columns], 0.0)
            if (own < 0).any():
                raise StdbError(
                    f"weights cannot be negative, but {domain.name} is {np.nanmin(own):g} in a "
                    "zone; if that means no data, gdal_edit -a_nodata says so in the file"
                )
            row, column = held = np.nonzero(own > 0)
            row, column = (
                row + window.rows.start + rows.start,
                column + window.columns.start + columns.start,
            )
            amounts = own[held] * areas[held] / (heights[row] * widths[column])
            found.append((x[column], y[row], np.full(len(row), zone), amounts))
    if not any(len(amounts) for *_, amounts in found):
        raise StdbError(f"no weight of {domain.name} lies in {zones.name}; check the CRS of both")
    x, y, owners, amounts = map(np.concatenate, zip(*found, strict=True))
    if zones.crs and domain.frame.crs and not same_crs(zones.crs, domain.frame.crs):
        x, y = project(x, y, domain.frame.crs, zones.crs)
    return Weights(None, np.column_stack([x, y]), owners, amounts)


def _row_areas(edges: Floats, frame: Frame) -> Floats:
    """Measure each row of cells, per unit of its width."""
    if (ellipsoid := ellipsoid_of(frame)) is None:
        return np.diff(edges)
    edges = edges.clip(-90 / frame.degrees, 90 / frame.degrees)
    return shape_areas(shapely.box(0, edges[:-1], 1, edges[1:]), ellipsoid)
