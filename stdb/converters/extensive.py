"""``--extensive``: counts that keep their total when they move to other zones.

This is areal weighting (Goodchild and Lam 1980), or with weights dasymetric mapping.
"""

from collections.abc import Sequence

import numpy as np

from stdb.analysis.raster_weights import raster_weights
from stdb.analysis.weights import membership, overlaps, zone_weights
from stdb.geometry.arrays import Floats, Integers, Shapes
from stdb.geometry.tolerances import ON_BOUNDARY
from stdb.geometry.triangulation import repaired
from stdb.interpolation.fields import interpolate
from stdb.relations.base import Relation
from stdb.relations.gridded import Gridded
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, TimeTable
from stdb.relations.roles import find_column
from stdb.relations.times import held_times
from stdb_formats.columns import to_floats
from stdb_formats.errors import UsageError
from stdb_formats.notes import note, quietly


def with_totals(
    means: RegionRelation,
    source: PointRelation | RegionRelation,
    extensive: str | Sequence[str],
    weights: Relation | Gridded | None,
    weight_col: str | None,
) -> RegionRelation:
    """Put each zone's share of some counts of the source in the place of their means."""
    if weights is None and weight_col is not None:
        raise UsageError("--weight-col needs --weights")
    if weights is not None and isinstance(source, PointRelation):
        raise UsageError("--weights shares out the counts of regions; a point's goes to its zone")
    table, totals = means.table, {}
    zone = np.arange(len(means)) if table is None else table.region
    times = None if table is None else held_times(table.columns[str(means.roles.t)], means.frame)
    for given in [extensive] if isinstance(extensive, str) else extensive:
        name = find_column(given, source.attributes, option="--extensive", where=source.name)
        counts = source.with_value(name).measured()
        if isinstance(counts, PointRelation):
            totals[name] = _of_points(counts, means, zone, times)
        else:
            totals[name] = _of_regions(counts, means, zone, times, weights, weight_col)
    if table is None:
        return means.replace(columns=means.columns | totals)
    return means.replace(table=TimeTable(table.region, table.columns | totals))


def _of_points(
    points: PointRelation, zones: RegionRelation, zone: Integers, times: Floats | None
) -> Floats:
    x, y = points.coordinates("x"), points.coordinates("y")
    t = np.zeros(len(points)) if times is None else points.coordinates("t")
    counts = to_floats(points.columns[points.value_name()])
    rows = np.flatnonzero(np.isfinite(x + y + t + counts))
    row, holder = membership(x[rows], y[rows], zones.shapes, zones.frame.geographic)
    keys = np.append(zone + 1j * (0 if times is None else times), holder + 1j * t[rows[row]])
    wanted, found = np.split(np.unique(keys, return_inverse=True)[1], [len(zone)])
    return np.bincount(found, counts[rows[row]], len(keys))[wanted].astype(np.float64)


def _of_regions(
    regions: RegionRelation,
    zones: RegionRelation,
    zone: Integers,
    times: Floats | None,
    weights: Relation | Gridded | None,
    weight_col: str | None,
) -> Floats:
    from scipy.sparse import csr_array

    cells = interpolate(regions).exact_regions()
    assert cells is not None
    parts, region, holder, share = overlaps(cells.shapes, zones)
    if weights is not None:
        whole = _weighed(cells.shapes, zones, weights, weight_col)[region]
        with quietly():
            within = _weighed(parts, zones, weights, weight_col)
        # A point on a border may go to the part of another region, so no shares exceed the whole.
        whole = np.maximum(whole, np.bincount(region, within)[region])
        share = np.divide(within, whole, out=share, where=whole > 0)
    shares = csr_array((share, (holder, region)), (len(zones), len(cells.shapes)))
    distinct, step = np.unique(np.zeros(len(zone)) if times is None else times, return_inverse=True)
    counts = cells.table(None if times is None else distinct).T
    known, sizes = ~np.isnan(counts), np.nansum(np.abs(counts), axis=1)
    lost = sizes @ (1 - shares.sum(axis=0)).clip(min=0)
    if lost > ON_BOUNDARY * sizes.sum():
        note(f"{100 * lost / sizes.sum():.3g}% of {regions.value_name()!r} lies in no zone")
    meeting = csr_array((np.ones(len(share)), (holder, region)), shares.shape)
    return np.where(meeting @ known > 0, shares @ np.nan_to_num(counts), np.nan)[zone, step]


def _weighed(
    shapes: Shapes, like: RegionRelation, weights: Relation | Gridded, column: str | None
) -> Floats:
    regions = like.replace(shapes=repaired(shapes), columns={}, table=None)
    if isinstance(weights, Gridded):
        return raster_weights(weights.as_field(column), regions).totals(len(shapes))
    return zone_weights(weights, column, regions).totals(len(shapes))
