"""The records of a .shp file as shapes, all records of a type at once."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from stdb_formats.errors import StdbError
from stdb_formats.shapefile.layout import (
    BOX_END,
    NO_DATA,
    RANGE,
    SHAPE_TYPES,
    Bytes,
    Family,
    Floats,
    Integers,
    Mask,
    Patch,
    Shapes,
    at_every_byte,
    offsets_of,
    runs,
)
from stdb_formats.shapefile.paths import Paths, gather
from stdb_formats.shapefile.records import Records
from stdb_formats.shapefile.rings import Repairs, polygon_shapes


class _Batch(NamedTuple):
    """Records of one type."""

    shp: Bytes
    starts: Integers
    ends: Integers
    rows: Integers
    label: str

    def require(self, sound: Mask) -> None:
        if not sound.all():
            raise StdbError(
                f"{self.label} is cut short or damaged at shape {self.rows[sound.argmin()] + 1:,}"
            )

    def integers(self, positions: Integers) -> Integers:
        return at_every_byte(self.shp, "<i4")[positions].astype(np.int64)

    def count_at(self, offset: int) -> Integers:
        self.require(self.starts + offset + 4 <= self.ends)
        counts = self.integers(self.starts + offset)
        self.require(counts >= 0)
        return counts


def read_shapes(shp: Bytes, records: Records, rows: Integers, label: str) -> Shapes:
    """Decode the records at ``rows``, and note what had to be repaired."""
    shapes = np.full(len(records.starts), None, dtype=object)
    codes = at_every_byte(shp, "<i4")[records.starts[rows]]
    repairs = Repairs()
    for code in set(codes.tolist()) - {Family.NULL}:
        chosen = rows[codes == code]
        batch = _Batch(shp, records.starts[chosen], records.ends[chosen], chosen, label)
        family, axes = SHAPE_TYPES[code]
        shapes[chosen] = _decode(batch, family, axes, repairs)
    repairs.announce(label)
    return shapes[rows]


def _decode(batch: _Batch, family: Family, axes: str, repairs: Repairs) -> Shapes:
    count = len(batch.rows)
    if family is Family.POINT:
        paths = _vertices(batch, batch.starts + 4, np.ones(count, np.int64), axes, gap=0)
        plan = paths.vertices[:, :2]
        placed = (np.isfinite(plan) & (plan > NO_DATA)).all(axis=1)
        return np.where(placed, paths.points(), np.array(None))
    if family is Family.MULTIPOINT:
        paths = _vertices(batch, batch.starts + BOX_END + 4, batch.count_at(BOX_END), axes)
        paths, shapes = _finite(paths, repairs), np.full(count, None, dtype=object)
        rows = np.repeat(paths.rows, paths.counts)
        return (
            shapely.multipoints(paths.points(), indices=rows, out=shapes) if rows.size else shapes
        )

    parts, tables = batch.count_at(BOX_END), batch.starts + BOX_END + 8
    table_size = parts * (8 if family is Family.MULTIPATCH else 4)
    paths = _vertices(batch, tables + table_size, batch.count_at(BOX_END + 4), axes)
    paths = _finite(_split(batch, paths, parts, batch.integers(runs(tables, parts, 4))), repairs)
    if family is Family.MULTIPATCH:
        return patch_shapes(paths, batch.integers(runs(tables + 4 * parts, parts, 4)), count)
    paths = paths.select(paths.counts > 0)
    if not paths.counts.size:
        return np.full(count, None, dtype=object)
    if family is Family.POLYGON:
        return polygon_shapes(paths, count, repairs)
    repairs.add("one-point line", (paths.counts == 1).sum())
    lines = paths.closed(paths.counts == 1).lines()
    return gather(lines, paths.rows, count, shapely.multilinestrings)


def _vertices(
    batch: _Batch, positions: Integers, counts: Integers, axes: str, gap: int = RANGE
) -> Paths:
    """Read each record as one path: its x and y at ``positions``, then a block per other axis."""
    ends = positions + 16 * counts
    batch.require(ends <= batch.ends)
    pairs = at_every_byte(batch.shp, "<c16")[runs(positions, counts, 16)]
    columns = {"xy": pairs.view("<f8").reshape(-1, 2)}
    for axis in axes[2:]:
        positions, ends = ends + gap, ends + gap + 8 * counts
        present = (ends <= batch.ends) | (counts == 0)
        if axis == "z":
            batch.require(present)
        values = _block(batch.shp, positions, counts, present)
        if axis == "z" or not np.isnan(values).all():
            columns[axis] = values
    vertices = columns["xy"] if len(columns) == 1 else np.column_stack(list(columns.values()))
    return Paths("".join(columns), vertices, counts, np.arange(len(counts)))


def _block(shp: Bytes, positions: Integers, counts: Integers, present: Mask) -> Floats:
    values = np.full(counts.sum(), np.nan)
    stored = at_every_byte(shp, "<f8")[runs(positions[present], counts[present], 8)]
    values[np.repeat(present, counts)] = np.where(stored < NO_DATA, np.nan, stored)
    return values


def _split(batch: _Batch, whole: Paths, parts: Integers, firsts: Integers) -> Paths:
    """Cut each record's vertices into its parts, which start at ``firsts``."""
    rows, offsets = np.repeat(whole.rows, parts), offsets_of(whole.counts)
    counts = np.diff(offsets[rows] + firsts, append=offsets[-1])
    covered = np.bincount(rows, np.abs(counts), minlength=len(parts))
    batch.require(covered == whole.counts)
    return replace(whole, counts=counts, rows=rows)


def _finite(paths: Paths, repairs: Repairs) -> Paths:
    """Drop the vertices that are nowhere."""
    if np.isfinite(paths.vertices[:, :2]).all():
        return paths
    finite = np.isfinite(paths.vertices[:, :2]).all(axis=1)
    repairs.add("missing coordinate", (~finite).sum())
    counts = np.diff(np.append(0, finite.cumsum())[offsets_of(paths.counts)])
    return replace(paths, vertices=paths.vertices[finite], counts=counts)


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
