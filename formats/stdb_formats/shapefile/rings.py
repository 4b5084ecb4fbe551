"""Polygons from a shapefile's rings, repaired where the file breaks the rules.

A shell should run clockwise and be followed by its holes, which run the other way. All records
are built on that reading at once. Only those that come out invalid are looked at one by one, so a
valid polygon keeps every vertex.
"""

import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from stdb_formats.notes import counted, note
from stdb_formats.shapefile.layout import Floats, Integers, Mask, Shapes, offsets_of
from stdb_formats.shapefile.paths import Paths, gather

_SHAPES_PER_THREAD = 5_000


class Repairs:
    """Counts faults by their kind."""

    def __init__(self) -> None:
        self.faults: Counter[str] = Counter()

    def add(self, fault: str, count: Any = 1) -> None:
        self.faults[fault] += int(count)

    def announce(self, label: str) -> None:
        if faults := [counted(count, fault) for fault, count in (+self.faults).items()]:
            note(f"{label}: repaired {', '.join(faults)}")


def polygon_shapes(given: Paths, count: int, repairs: Repairs) -> Shapes:
    """Return the polygon or multipolygon of each of ``count`` rows."""
    rings = given.closed(given.open(2))
    repairs.add("unclosed ring", (rings.counts > given.counts).sum())
    repairs.add("collapsed ring", (rings.counts < 4).sum())
    rings = rings.select(rings.counts >= 4)
    if not rings.counts.size:
        return np.full(count, None, dtype=object)

    areas = rings.areas()
    solid = np.isin(rings.rows, rings.rows[rings.upright()])  # the faces of a building, say
    shells = (areas <= 0) | rings.leading | solid
    shapes = gather(rings.polygons(shells), rings.rows[shells], count, shapely.multipolygons)
    sound = np.zeros(count, dtype=bool)
    sound[rings.rows[rings.star_shaped()]] = True
    sound &= np.bincount(rings.rows, minlength=count) == 1
    sound[~sound] = _valid(shapes[~sound])
    suspect = ~sound[rings.rows] & ~solid
    repairs.add("reversed ring", (shells & (areas > 0) & ~suspect & ~solid).sum())

    rings, areas = rings.select(suspect), areas[suspect]
    rows, counts = np.unique(rings.rows, return_counts=True)
    outlines = rings.polygons(np.ones(len(areas), dtype=bool)) if rows.size else shapes[:0]
    for row, start, end in zip(rows, offsets_of(counts), np.cumsum(counts), strict=False):
        try:
            with np.errstate(all="ignore"):
                shapes[row] = _repaired(outlines[start:end], areas[start:end], repairs)
        except shapely.errors.GEOSException as error:
            note(f"an invalid polygon is kept as it is, since it cannot be repaired ({error})")
    return shapes


def _valid(shapes: Shapes) -> Mask:
    """Check validity, which costs more than all the rest of reading, on every core."""
    blocks = np.array_split(shapes, len(shapes) // _SHAPES_PER_THREAD + 1)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return np.concatenate(list(pool.map(shapely.is_valid, blocks)))


def _repaired(outlines: Shapes, areas: Floats, repairs: Repairs) -> Any:
    """Rebuild one shape from the way its rings nest. ``outlines`` are the rings, filled."""
    simple = shapely.is_valid(outlines)
    filled = outlines.copy()
    filled[~simple] = _made_valid(outlines[~simple])
    flat = shapely.is_empty(filled)
    if flat.all():  # nothing would be left of it
        return outlines[0] if len(outlines) == 1 else shapely.multipolygons(outlines)
    repairs.add("collapsed ring", flat.sum())
    repairs.add("self-crossing ring", (~simple & ~flat).sum())
    outlines, filled, areas, simple = (each[~flat] for each in (outlines, filled, areas, simple))

    owners = _owners(filled, clockwise=areas < 0)
    shells = owners == np.arange(len(owners))
    latest_shell = np.maximum.accumulate(np.where(shells, owners, -1))
    repairs.add("reversed ring", (simple & (shells != (areas < 0))).sum())
    repairs.add("misplaced hole", (owners != latest_shell).sum())

    order = np.lexsort((~shells, owners))
    polygons = shapely.polygons(
        shapely.get_exterior_ring(outlines[order]), indices=np.cumsum(shells[order]) - 1
    )
    shape = polygons[0] if len(polygons) == 1 else shapely.multipolygons(polygons)
    if shape.is_valid:
        return shape
    repairs.add("overlap", simple.all())
    mended = _made_valid(shape)
    return shape if mended.is_empty else _with_measures(mended, shape)


def _owners(filled: Shapes, clockwise: Mask) -> Integers:
    """Give each ring the shell that it is a hole of, or itself if it is a shell."""
    sizes = shapely.area(filled)
    outer, inner = shapely.STRtree(filled).query(filled, "intersects")
    outer, inner = outer[sizes[outer] > sizes[inner]], inner[sizes[outer] > sizes[inner]]
    shapely.prepare(filled)
    within = shapely.covers(filled[outer], filled[inner])
    # A ring that runs like a hole and lies mostly in a shell is a hole that pokes out.
    poking = ~within & clockwise[outer] & ~clockwise[inner]
    shared = shapely.area(shapely.intersection(filled[outer[poking]], filled[inner[poking]]))
    within[poking] = shared > sizes[inner[poking]] / 2

    outer, inner = outer[within], inner[within]
    largest_first = np.argsort(-sizes[outer], kind="stable")
    tightest = dict(zip(inner[largest_first].tolist(), outer[largest_first].tolist(), strict=True))
    owners = np.arange(len(filled))
    for ring in sorted(tightest, key=lambda ring: -sizes[ring]):
        if owners[tightest[ring]] == tightest[ring]:  # inside a hole, a ring is an island
            owners[ring] = tightest[ring]
    return owners


def _made_valid(shapes: Any) -> Any:
    return shapely.make_valid(shapes, method="structure", keep_collapsed=False)


def _with_measures(mended: Any, original: Any) -> Any:
    """Put back the M values that GEOS drops as it mends a shape."""
    if not original.has_m:
        return mended
    known = {(x, y): m for x, y, m in shapely.get_coordinates(original, include_m=True).tolist()}
    rings, polygons = shapely.get_rings(shapely.get_parts(mended), return_index=True)
    paths = Paths.of(rings, polygons, "xyzm" if original.has_z else "xym")
    vertices = [[*v[:-1], known.get((v[0], v[1]), v[-1])] for v in paths.vertices.tolist()]
    parts = replace(paths, vertices=np.array(vertices)).polygons(paths.leading)
    return parts[0] if len(parts) == 1 else shapely.multipolygons(parts)
