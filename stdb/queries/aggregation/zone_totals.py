"""The mean and the extremes of a surface in zones, by the kernels of `zonal`."""

import functools
import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stdb.geometry.arrays import Floats, Shapes
from stdb.geometry.tolerances import ESTIMATE
from stdb.queries.aggregation.measures import EXACT_TUPLES
from stdb.queries.engine.blocks import Block, concatenated
from stdb.queries.engine.conditions import Inside
from stdb.queries.engine.extents import extents
from stdb.queries.engine.polygon_conditions import first_shapes
from stdb.queries.engine.projection import EXACT_VERTICES, reduced, vertex_count
from stdb.queries.engine.solids import Part, Solid, null_rows, solid_of
from stdb.queries.values.vectors import Vector
from stdb_formats.errors import StdbError
from stdb_formats.notes import quietly

if TYPE_CHECKING:
    from stdb.analysis.zones import Totals

_LAYERS = 16  # parts that are integrated together, and so share the clipping of like cells
_INSTANT = 1e-100  # the duration of a slice, which thus counts only where no interval does


class ZoneTotals:
    """What a variable adds up to in each row of a block, found once for all its aggregates."""

    def __init__(self, block: Block, groups: list[str], name: str) -> None:
        self.block, self._name = reduced(block, [*groups, name]), name
        solid = solid_of(self.block)
        self.solid = solid if solid and name in solid.names else None

    def extremes(self, sign: int) -> Block | None:
        """Give each row its maximum (``sign`` 1) or minimum; None if best done exactly."""
        block, solid = self.block, self.solid
        if solid is None or not any(isinstance(each, Inside) for each in block.conditions):
            return None
        is_large = block.size > EXACT_TUPLES
        if solid.sweep:
            is_large |= len(solid.mesh.simplices) > EXACT_TUPLES
            is_large |= vertex_count(block, block.conditions) > EXACT_VERTICES
        if not is_large or self.totals is None:
            return None
        rows, (_, _, least, greatest) = self.totals
        values = Vector.from_estimates(greatest if sign > 0 else least, ESTIMATE)
        return rows.binding(self._name, values)

    @functools.cached_property
    def totals(self) -> tuple[Block, Floats] | None:
        """The rows that have values, then their sizes, integrals, least and greatest values."""
        assert self.solid is not None
        return _totals(self.block, self.solid, self.solid.names.index(self._name))


def zone_means(zoned: list[ZoneTotals], groups: Sequence[str]) -> tuple[Block, Vector] | None:
    """Return the groups and their means over area, and over time if that has a range."""
    solids = [each.solid for each in zoned if each.solid]
    is_swept = any(solid.sweep for solid in solids)
    if not is_swept and (len(solids) < len(zoned) or zoned[0].block.size <= EXACT_TUPLES):
        return None
    is_apart = len(zoned) == 1 or _are_apart(zoned)
    found = [each.totals for each in zoned if is_apart and each.totals]
    if len(found) < len(zoned):
        if not is_swept:
            return None
        raise StdbError(
            "avg over a range of time needs polygons, and intervals that do not overlap; "
            "give the surface one time, or ask for each interval alone"
        )
    rows = concatenated([rows for rows, _ in found], groups)
    sizes, integrals, least, greatest = np.hstack([totals for _, totals in found])
    ranks = rows.ranks(groups)
    first = np.unique(ranks, return_index=True)[1]
    low, high = least[first], greatest[first]
    np.fmin.at(low, ranks, least)
    np.fmax.at(high, ranks, greatest)
    with np.errstate(invalid="ignore"):
        means = np.bincount(ranks, integrals) / np.bincount(ranks, sizes)
    # A single value is its own mean, even where it is only touched.
    return rows.take(first), Vector.from_estimates(np.where(low == high, low, means), ESTIMATE)


def _are_apart(zoned: list[ZoneTotals]) -> bool:
    """Whether each block has a range of time to itself."""
    spans = []
    for each in zoned:
        sweep = each.solid.sweep if each.solid else None
        if sweep is None or (ends := extents(each.block, sweep)) is None:
            return False
        spans.append(
            (
                np.fmin.reduce(ends[:, 0], initial=np.inf),
                np.fmax.reduce(ends[:, 1], initial=-np.inf),
            )
        )
    return all(one[1] <= other[0] for one, other in itertools.pairwise(sorted(spans)))


def _totals(block: Block, solid: Solid, channel: int) -> tuple[Block, Floats] | None:
    import shapely

    from stdb.analysis.zones import Zones
    from stdb.queries.engine.shape_pool import AREAS
    from stdb.relations.regions import RegionRelation

    found = first_shapes(block, *solid.names[:2])
    assert found is not None and solid.mesh.bounds is not None
    shapes = np.where(
        shapely.is_missing(found.shapes), shapely.box(*solid.mesh.bounds), found.shapes
    )
    if not (np.isin(shapely.get_type_id(shapes), AREAS) & (shapely.area(shapes) > 0)).all():
        return None

    def layout(part: Part) -> tuple[list[int], int]:
        return [*map(id, shapes[part.rows])], part.simplices.shape[1]

    totals = np.full((4, len(shapes)), np.nan)
    filled = (part for part in solid.parts(found.rows) if len(part.simplices))
    for (_, corners), alike in itertools.groupby(filled, layout):
        zones = None
        weight = _INSTANT if solid.sweep and corners == 3 else 1.0
        while parts := list(itertools.islice(alike, _LAYERS)):
            if zones is None:
                regions = RegionRelation(shapes=shapes[parts[0].rows], columns={})
                with quietly():
                    zones = Zones(regions, solid.mesh.domain)
            layers = [part.simplices[..., [*range(corners - 1), channel]] for part in parts]
            results = zones.totals(layers, None, contacts=True)
            for part, layer, own in zip(parts, layers, results, strict=True):
                _count_contacts(layer, shapes[part.rows], own)
                sums = weight * own.covered, weight * own.integral
                totals[:, part.rows] = *sums, own.least, own.greatest
    valued = totals[2] <= totals[3]
    totals[:, null_rows(found.rows, solid.definitions)] = [[0.0], [0.0], [np.nan], [np.nan]]
    return found.rows.take(valued), totals[:, valued]


def _count_contacts(simplices: Floats, zones: Shapes, totals: "Totals") -> None:
    """Let collapsed simplices count for the extremes; they can slip between a zone's triangles."""
    import shapely

    repeats = (simplices[:, :, None] == simplices[:, None]).all(axis=3).sum(axis=(1, 2))
    corners = simplices[repeats > simplices.shape[1]].reshape(-1, simplices.shape[2])
    zone, corner = shapely.STRtree(shapely.points(corners[:, :2])).query(zones, "intersects")
    np.minimum.at(totals.least, zone, corners[corner, -1])
    np.maximum.at(totals.greatest, zone, corners[corner, -1])
