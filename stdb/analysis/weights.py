"""``--weights``: how much of an amount, such as population, lies where in each zone."""

from typing import NamedTuple

import numpy as np
import shapely

from stdb.analysis.measure import ellipsoid_of
from stdb.geometry.areas import shape_areas
from stdb.geometry.arrays import Floats, Integers, Shapes
from stdb.geometry.ragged import offsets_of, spread
from stdb.geometry.shape_index import INSIDE, holders, index_shapes
from stdb.geometry.tolerances import FLAT, ON_BOUNDARY
from stdb.geometry.triangulation import repaired
from stdb.relations.base import Relation, unexpected
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation
from stdb.relations.reproject import in_crs, zones_in_crs
from stdb.relations.roles import find_column
from stdb_formats.columns import to_floats
from stdb_formats.errors import StdbError
from stdb_formats.longitudes import TURNS
from stdb_formats.notes import counted, listed, note


class Weights(NamedTuple):
    """Amounts, each in one zone: spread evenly over ``parts``, or if there are none at places."""

    parts: Shapes | None
    places: Floats
    zone: Integers
    amount: Floats

    def totals(self, zones: int) -> Floats:
        """Add up the amounts in each zone."""
        return np.bincount(self.zone, self.amount, zones).astype(np.float64)


class Overlaps(NamedTuple):
    """What regions have in common with zones, and the share of its region's area that each is."""

    parts: Shapes
    region: Integers
    zone: Integers
    share: Floats


def zone_weights(weights: Relation, column: str | None, zones: RegionRelation) -> Weights:
    """Share out a column of points or regions among zones, in the CRS of the zones."""
    if not isinstance(weights, Relation):
        raise unexpected(weights, "the weights as a relation")
    if not isinstance(weights, PointRelation | RegionRelation):
        raise StdbError(f"--weights needs points or regions, but {weights.name} has neither")
    amounts = _amounts(weights, column)
    rows = np.flatnonzero(amounts > 0)
    if isinstance(weights, PointRelation):
        points = in_crs(weights, zones.crs, what="the weights")
        x, y = points.coordinates("x"), points.coordinates("y")
        rows = rows[np.isfinite(x + y)[rows]]
        row, zone = membership(x[rows], y[rows], repaired(zones.shapes), zones.frame.geographic)
        found = Weights(None, np.column_stack([x, y])[rows[row]], zone, amounts[rows[row]])
        inside = amounts[rows[np.unique(row)]].sum()
    else:
        shapes = zones_in_crs(weights, zones.crs, "the weights").shapes
        parts, row, zone, share = overlaps(shapes[rows], zones)
        found = Weights(parts, np.empty((0, 2)), zone, amounts[rows[row]] * share)
        inside = amounts[rows] @ np.bincount(row, share, len(rows)).clip(max=1)
    if not found.zone.size:
        raise StdbError(f"no weight of {weights.name} lies in {zones.name}; check the CRS of both")
    if (outside := 1 - inside / amounts[rows].sum()) > ON_BOUNDARY:
        note(f"{100 * outside:.3g}% of the weight of {weights.name} lies in no zone")
    return found


def _amounts(weights: PointRelation | RegionRelation, column: str | None) -> Floats:
    if len(weights.times) > 1:
        raise StdbError(
            f"--weights takes one weight per place, but {weights.name} has "
            f"{len(weights.times):,} times; stdb convert --where keeps one of them"
        )
    if column is None:
        if len(candidates := weights.value_candidates()) != 1:
            names = listed(candidates or list(weights.attributes), 20)
            raise StdbError(f"{weights.name}: choose with --weight-col among {names}")
        column = candidates[0]
        note(f"taking {column!r} as the weight; --weight-col names another column")
    column = find_column(column, weights.attributes, option="--weight-col", where=weights.name)
    weights = weights.with_value(column).measured()
    if isinstance(weights, RegionRelation) and weights.table and column in weights.table.columns:
        amounts = np.full(len(weights), np.nan)
        amounts[weights.table.region] = to_floats(weights.table.columns[column])
    else:
        amounts = to_floats(weights.columns[column])
    if (wrong := np.flatnonzero((amounts < 0) | np.isinf(amounts))).size:
        raise StdbError(
            f"weights cannot be negative or infinite, but {column!r} is {amounts[wrong[0]]:g} "
            f"in row {wrong[0] + 1:,} of {weights.name}"
        )
    if missing := int(np.isnan(amounts).sum()):
        note(f"left out {counted(missing, 'row')} of {weights.name} with no {column!r}")
    if not (amounts > 0).any():
        raise StdbError(f"{weights.name} has no {column!r} above 0 to weigh by")
    return amounts


def overlaps(regions: Shapes, zones: RegionRelation) -> Overlaps:
    """Lay regions over zones in the same CRS. Those that only touch have nothing in common."""
    regions, outlines = repaired(regions), repaired(zones.shapes)
    zone, region = shapely.STRtree(regions).query(outlines, "intersects")
    shapely.prepare(outlines)
    parts = regions[region]
    cut = ~shapely.covers(outlines[zone], parts)
    parts[cut] = shapely.intersection(parts[cut], outlines[zone[cut]])
    ellipsoid = ellipsoid_of(zones.frame)
    with np.errstate(invalid="ignore"):
        share = shape_areas(parts, ellipsoid) / shape_areas(regions, ellipsoid)[region]
    real = share > FLAT
    return Overlaps(parts[real], region[real], zone[real], share[real])


def membership(x: Floats, y: Floats, shapes: Shapes, geographic: bool) -> tuple[Integers, Integers]:
    """Pair rows with zones: all that a row is inside of, or else the first whose edge it is on."""
    places, site_of = np.unique(x + 1j * y, return_inverse=True)
    turns = np.array(TURNS if geographic else [0.0])
    x, y = (places.real + turns[:, None]).ravel(), np.tile(places.imag, len(turns))
    site, zone, side = holders(index_shapes(shapes), x, y)
    site, inside = site % max(len(places), 1), side == INSIDE
    order = np.lexsort((zone, ~inside, site))
    order = order[inside[order] | (np.diff(site[order], prepend=-1) != 0)]
    counts = np.bincount(site[order], minlength=len(places))
    row, step = spread(counts[site_of])
    return row, zone[order][offsets_of(counts)[site_of[row]] + step]
