"""The mean and the extremes of a surface in zones, by the kernels of `zonal`."""

import functools
import itertools

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.geometry.tolerances import ESTIMATE
from stdb.queries.aggregation.measures import EXACT_TUPLES
from stdb.queries.engine.blocks import Block
from stdb.queries.engine.conditions import Inside
from stdb.queries.engine.polygon_conditions import first_shapes
from stdb.queries.engine.projection import EXACT_VERTICES, reduced, vertex_count
from stdb.queries.engine.solids import Part, Solid, solid_of
from stdb.queries.values.vectors import Vector
from stdb_formats.notes import quietly

_LAYERS = 16  # parts that are integrated together, and so share the clipping of like cells
_INSTANT = 1e-100  # the duration of a slice, which thus counts only where no interval does


class ZoneTotals:
    """What a variable adds up to in each row of a block, found once for all its aggregates."""

    def __init__(self, block: Block, groups: list[str], name: str) -> None:
        self.block, self._groups, self._name = reduced(block, [*groups, name]), groups, name
        solid = solid_of(self.block)
        self._solid = solid if solid and name in solid.names else None

    def extremes(self, sign: int) -> Block | None:
        """Give each row its maximum (``sign`` 1) or minimum; None if best done exactly."""
        block, solid = self.block, self._solid
        if solid is None or not any(isinstance(each, Inside) for each in block.conditions):
            return None
        is_large = block.size > EXACT_TUPLES
        if solid.sweep:
            is_large |= len(solid.mesh.simplices) > EXACT_TUPLES
            is_large |= vertex_count(block, block.conditions) > EXACT_VERTICES
        if not is_large or self._totals is None:
            return None
        rows, (_, _, least, greatest) = self._totals
        values = Vector.from_estimates(greatest if sign > 0 else least, ESTIMATE)
        return rows.binding(self._name, values)

    def means(self) -> tuple[Block, Vector] | None:
        """Return the groups and their means over area, and over time if that has a range."""
        is_bulk = self._solid and (self._solid.sweep or self.block.size > EXACT_TUPLES)
        if not is_bulk or self._totals is None:
            return None
        rows, (sizes, integrals, _, _) = self._totals
        ranks = rows.ranks(self._groups)
        with np.errstate(invalid="ignore"):
            means = np.bincount(ranks, integrals) / np.bincount(ranks, sizes)
        first = np.unique(ranks, return_index=True)[1]
        return rows.take(first), Vector.from_estimates(means, ESTIMATE)

    @functools.cached_property
    def _totals(self) -> tuple[Block, Floats] | None:
        """The rows that have values, then their sizes, integrals, least and greatest values."""
        assert self._solid is not None
        return _totals(self.block, self._solid, self._solid.names.index(self._name))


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
            for part, own in zip(parts, zones.totals(layers, None, contacts=True), strict=True):
                sums = weight * own.covered, weight * own.integral
                totals[:, part.rows] = *sums, own.least, own.greatest
    valued = totals[2] <= totals[3]
    return found.rows.take(valued), totals[:, valued]
