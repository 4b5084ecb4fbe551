"""Shapes as the bytes of a .shp file and its index."""

import struct
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import shapely
from shapely import GeometryType

from stdb_formats.notes import counted, lose, note
from stdb_formats.shapefile.layout import (
    BOX_END,
    FILE_CODE,
    FILE_HEADER,
    RANGE,
    RECORD_HEADER,
    Bytes,
    Family,
    Integers,
    Mask,
    Patch,
    Shapes,
    at_every_byte,
    offsets_of,
    runs,
)
from stdb_formats.shapefile.paths import Paths
from stdb_formats.shapes import single_parts

_VERSION = 1000
_NO_MEASURE = -np.finfo(np.float64).max
_FAMILIES = (Family.POINT, Family.LINE, Family.POLYGON)  # by dimension
_NOUNS = ("point", "line", "polygon")


@dataclass(frozen=True, eq=False)
class Outlines:
    """A layer's shapes as paths of one family, ready to be measured and written."""

    family: Family
    count: int  # of rows
    paths: Paths
    shells: Mask  # which paths begin a polygon

    @classmethod
    def of(cls, shapes: Shapes, family_if_empty: Family) -> Self:
        """Take the shapes apart, and report what a shapefile cannot hold of them."""
        parts, rows = single_parts(shapes)
        dimension, parts, rows = _commonest_dimension(parts, rows)
        axes = "xyz" if shapely.has_z(parts).any() else "xy"
        if shapely.has_m(parts).any():
            axes += "m"
        family = _FAMILIES[dimension] if rows.size else family_if_empty
        if dimension == 2:
            paths, shells = _rings(parts, rows, axes)
            if "z" in axes and _has_surfaces(shapes, paths):
                note("the polygons are faces of 3-D surfaces, so they are written as MultiPatch")
                family = Family.MULTIPATCH
            else:
                paths = paths.reversed(np.where(shells, 1, -1) * paths.areas() > 0)
        else:
            paths, shells = Paths.of(parts, rows, axes), np.ones(len(rows), dtype=bool)
        if family is Family.POINT and (shapely.get_type_id(shapes[rows]) > 0).any():
            family = Family.MULTIPOINT
        return cls(family, len(shapes), _without_gaps(paths), shells)

    @property
    def code(self) -> int:
        """The shape type."""
        if self.family is Family.MULTIPATCH:
            return self.family
        return self.family + {"xy": 0, "xyz": 10, "xyzm": 10, "xym": 20}[self.paths.axes]

    @property
    def size(self) -> int:
        """The bytes that the .shp file will have."""
        return FILE_HEADER + int((self._lengths() + RECORD_HEADER).sum())

    def encode(self) -> tuple[Bytes, Bytes]:
        """Return the .shp and the .shx."""
        lengths = self._lengths()
        positions = FILE_HEADER + offsets_of(lengths + RECORD_HEADER)
        shp = bytearray(int(positions[-1]))
        positions = positions[:-1]
        at_every_byte(shp, ">i4")[positions] = np.arange(1, self.count + 1)
        at_every_byte(shp, ">i4")[positions + 4] = lengths // 2
        if self.paths.counts.size:
            self._fill(shp, positions + RECORD_HEADER)
        shp[:FILE_HEADER] = self._header(len(shp))
        index = (np.column_stack([positions, lengths]) // 2).astype(">i4").tobytes()
        return shp, self._header(FILE_HEADER + len(index)) + index

    def _totals(self) -> tuple[Integers, Integers]:
        """Count the parts and the vertices of each row."""
        rows = self.paths.rows
        vertices = np.bincount(rows, self.paths.counts, minlength=self.count).astype(np.int64)
        return np.bincount(rows, minlength=self.count), vertices

    def _prefix(self, parts: Integers) -> Integers:
        """Count the bytes of each record before its first vertex."""
        if self.family in (Family.POINT, Family.MULTIPOINT):
            return np.full_like(parts, 4 if self.family is Family.POINT else BOX_END + 4)
        return BOX_END + 8 + parts * (8 if self.family is Family.MULTIPATCH else 4)

    def _lengths(self) -> Integers:
        parts, vertices = self._totals()
        blocks, gap = len(self.paths.axes) - 2, 0 if self.family is Family.POINT else RANGE
        lengths = self._prefix(parts) + 16 * vertices + blocks * (gap + 8 * vertices)
        return np.where(parts > 0, lengths, 4)

    def _fill(self, shp: bytearray, starts: Integers) -> None:
        """Write the content of the records that have a shape."""
        integers, doubles = at_every_byte(shp, "<i4"), at_every_byte(shp, "<f8")
        parts, counts = self._totals()
        starts, parts, counts = starts[parts > 0], parts[parts > 0], counts[parts > 0]
        firsts, boxed = offsets_of(counts)[:-1], self.family is not Family.POINT
        integers[starts] = self.code
        if self.family is Family.MULTIPOINT:
            integers[starts + BOX_END] = counts
        elif boxed:
            tables = starts + BOX_END + 8
            integers[tables - 8], integers[tables - 4] = parts, counts
            integers[runs(tables, parts, 4)] = self.paths.starts - np.repeat(firsts, parts)
            if self.family is Family.MULTIPATCH:
                kinds = np.where(self.shells, Patch.OUTER_RING, Patch.INNER_RING)
                integers[runs(tables + 4 * parts, parts, 4)] = kinds

        positions, columns = starts + self._prefix(parts), self.paths.vertices.T
        places = runs(positions, counts, 16)
        doubles[places], doubles[8:][places] = columns[:2]
        ranges = [(starts + 4, starts + 20), (starts + 12, starts + 28)]
        positions = positions + 16 * counts
        for values in columns[2:]:
            ranges.append((positions, positions + 8))
            positions = positions + RANGE * boxed
            doubles[runs(positions, counts, 8)] = np.nan_to_num(values, nan=_NO_MEASURE)
            positions = positions + 8 * counts
        for values, bounds in zip(columns, ranges if boxed else (), strict=False):
            for extreme, place in zip((np.fmin, np.fmax), bounds, strict=True):
                doubles[place] = np.nan_to_num(extreme.reduceat(values, firsts), nan=_NO_MEASURE)

    def _header(self, size: int) -> bytes:
        ranges = dict.fromkeys("xyzm", (0.0, 0.0))
        for axis, values in zip(self.paths.axes, self.paths.vertices.T, strict=True):
            if values.size and not np.isnan(least := np.fmin.reduce(values)):
                ranges[axis] = least, np.fmax.reduce(values)
        (west, east), (south, north), z, m = ranges.values()
        extent = struct.pack("<2i8d", _VERSION, self.code, west, south, east, north, *z, *m)
        return FILE_CODE + struct.pack(">20xi", size // 2) + extent


def _commonest_dimension(parts: Shapes, rows: Integers) -> tuple[int, Shapes, Integers]:
    """Keep the points, the lines or the polygons: whichever the most rows have."""
    dimensions = shapely.get_dimensions(parts)
    users = [int((np.diff(rows[dimensions == d], prepend=-1) > 0).sum()) for d in range(3)]
    kept = max(range(3), key=lambda d: (users[d], d)) if rows.size else 0
    for dimension, count in enumerate(users):
        if count and dimension != kept:
            lose(
                f"the {_NOUNS[dimension]}s of {counted(count, 'row')} are left out, "
                f"since a shapefile of {_NOUNS[kept]}s holds no other shapes"
            )
    return kept, parts[dimensions == kept], rows[dimensions == kept]


def _rings(polygons: Shapes, rows: Integers, axes: str) -> tuple[Paths, Mask]:
    """Return the rings and mark the shells. Only polygons with holes need taking apart."""
    holes = shapely.get_num_interior_rings(polygons)
    rings = np.repeat(polygons, holes + 1)
    rings[np.repeat(holes > 0, holes + 1)] = shapely.get_rings(polygons[holes > 0])
    shells = np.zeros(len(rings), dtype=bool)
    shells[offsets_of(holes + 1)[:-1]] = True
    paths = Paths.of(rings, np.repeat(rows, holes + 1), axes)
    return paths.select(paths.counts > 0), shells[paths.counts > 0]


def _has_surfaces(shapes: Shapes, rings: Paths) -> bool:
    """Whether there are walls, or sound faces that meet or overlap in plan."""
    if rings.upright().any():
        return True
    several = shapes[shapely.get_type_id(shapes) == GeometryType.MULTIPOLYGON]
    invalid = several[~shapely.is_valid(several)]
    return any(shapely.is_valid(shapely.get_parts(shape)).all() for shape in invalid)


def _without_gaps(paths: Paths) -> Paths:
    """Give a Z to the vertices that lack one: the format has no null for it."""
    if "z" not in paths.axes or not (missing := np.isnan(paths.vertices[:, 2])).any():
        return paths
    lose(f"{counted(int(missing.sum()), 'vertex', 'vertices')} with no Z got Z = 0")
    vertices = paths.vertices.copy()
    vertices[missing, 2] = 0
    return replace(paths, vertices=vertices)
