"""MultiPatch surfaces as polygons."""

from dataclasses import replace

import numpy as np
import shapely

from stdb_formats.shapefile.layout import Integers, Mask, Patch, Shapes, runs
from stdb_formats.shapefile.paths import Paths, gather


def patch_shapes(parts: Paths, kinds: Integers, count: int) -> Shapes:
    """Make a polygon of each face. Faces overlap in plan and walls have no area: none is mended."""
    kinds, parts = kinds[parts.counts >= 3], parts.select(parts.counts >= 3)
    if not kinds.size:
        return np.full(count, None, dtype=object)
    meshed = np.isin(kinds, (Patch.STRIP, Patch.FAN))
    rings_per_part = np.where(meshed, parts.counts - 2, 1)
    part = np.repeat(np.arange(len(kinds)), rings_per_part)
    step = runs(np.zeros_like(rings_per_part), rings_per_part)

    counts = np.where(meshed[part], 3, parts.counts[part])
    order = runs(parts.starts[part] + step, counts)
    firsts = np.cumsum(counts) - counts
    fanned = kinds[part] == Patch.FAN
    order[firsts[fanned]] = parts.starts[part[fanned]]
    rings = replace(parts, vertices=parts.vertices[order], counts=counts, rows=parts.rows[part])

    shells = ~_holes(kinds, parts)[part]
    polygons = rings.closed((counts == 3) | rings.open(3)).polygons(shells)
    return gather(polygons, rings.rows[shells], count, shapely.multipolygons)


def _holes(kinds: Integers, parts: Paths) -> Mask:
    """An inner ring is a hole after an outer ring, and a plain ring is one after a first ring."""
    opens = ~np.isin(kinds, (Patch.INNER_RING, Patch.RING)) | parts.leading
    opener = kinds[np.maximum.accumulate(np.where(opens, np.arange(len(kinds)), 0))]
    inner = (kinds == Patch.INNER_RING) & (opener >= Patch.OUTER_RING)
    return ~opens & (inner | (opener == Patch.FIRST_RING))
