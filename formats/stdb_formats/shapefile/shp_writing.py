"""Shapes as the bytes of a .shp file and its index."""

import os
import struct
from dataclasses import dataclass, replace
from typing import BinaryIO, NamedTuple, Self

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
    Floats,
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


class ShapeType(NamedTuple):
    """What all the shapes of a file have in common."""

    family: Family
    dimension: int
    axes: str

    @property
    def code(self) -> int:
        if self.family is Family.MULTIPATCH:
            return self.family
        return self.family + {"xy": 0, "xyz": 10, "xyzm": 10, "xym": 20}[self.axes]


class Parts(NamedTuple):
    """The points, lines and polygons that some shapes consist of."""

    shapes: Shapes
    parts: Shapes
    rows: Integers
    dimensions: Integers

    @classmethod
    def of(cls, shapes: Shapes) -> Self:
        parts, rows = single_parts(shapes)
        return cls(shapes, parts, rows, shapely.get_dimensions(parts))

    def of_dimension(self, dimension: int) -> tuple[Shapes, Integers]:
        chosen = self.dimensions == dimension
        return self.parts[chosen], self.rows[chosen]


class Census:
    """What the shapes so far are like, which settles the type of their file."""

    def __init__(self) -> None:
        self.users = [0, 0, 0]  # the rows that have points, lines and polygons
        self.axes: list[set[str]] = [set(), set(), set()]
        self.multipoints = self.surfaces = False

    def add(self, given: Parts) -> None:
        for dimension in range(3):
            parts, rows = given.of_dimension(dimension)
            self.users[dimension] += int((np.diff(rows, prepend=-1) > 0).sum())
            raised = shapely.has_z(parts)
            if raised.any():
                self.axes[dimension].add("z")
            if shapely.has_m(parts).any():
                self.axes[dimension].add("m")
            if dimension == 0:
                self.multipoints |= bool((shapely.get_type_id(given.shapes[rows]) > 0).any())
            if dimension == 2 and raised.any() and not self.surfaces:
                rings, _ = _rings(parts[raised], rows[raised], "xyz")
                self.surfaces = _has_surfaces(given.shapes[np.unique(rows[raised])], rings)

    def shape_type(self, family_if_empty: Family) -> ShapeType:
        """Choose the points, the lines or the polygons: whichever the most rows have."""
        if not any(self.users):
            return ShapeType(family_if_empty, 0, "xy")
        dimension = max(range(3), key=lambda each: (self.users[each], each))
        family = _FAMILIES[dimension]
        if family is Family.POINT and self.multipoints:
            family = Family.MULTIPOINT
        elif family is Family.POLYGON and self.surfaces:
            family = Family.MULTIPATCH
        return ShapeType(family, dimension, "xy" + "".join(sorted(self.axes[dimension])[::-1]))

    def report(self, kind: ShapeType) -> None:
        """Say what a file of this type cannot hold."""
        for dimension, count in enumerate(self.users):
            if count and dimension != kind.dimension:
                lose(
                    f"the {_NOUNS[dimension]}s of {counted(count, 'row')} are left out, "
                    f"since a shapefile of {_NOUNS[kind.dimension]}s holds no other shapes"
                )
        if kind.family is Family.MULTIPATCH:
            note("the polygons are faces of 3-D surfaces, so they are written as MultiPatch")


class ShpWriter:
    """Adds records to a .shp and its .shx, and writes their headers last."""

    def __init__(self, shp: BinaryIO, shx: BinaryIO, kind: ShapeType) -> None:
        self.shp, self.shx, self.kind = shp, shx, kind
        self.extent = np.full((2, 4), np.nan)  # the least and the greatest x, y, z and m
        for file in (shp, shx):
            if not file.seek(0, os.SEEK_END):
                file.write(bytes(FILE_HEADER))

    def add(self, outlines: "Outlines") -> None:
        before = (self.shx.tell() - FILE_HEADER) // RECORD_HEADER
        records, index = outlines.encode(before, self.shp.tell())
        self.shp.write(records)
        self.shx.write(index)
        self.cover(outlines.paths.vertices, self.kind.axes)

    def cover(self, vertices: Floats, axes: str) -> None:
        """Widen the extent that the headers will give."""
        for axis, values in zip(axes, vertices.T, strict=True):
            bounds = self.extent[:, "xyzm".index(axis)]
            bounds[0] = np.fmin.reduce(values, initial=bounds[0])
            bounds[1] = np.fmax.reduce(values, initial=bounds[1])

    def finish(self) -> None:
        (west, east), (south, north), z, m = np.where(np.isnan(self.extent), 0, self.extent).T
        extent = struct.pack("<2i8d", _VERSION, self.kind.code, west, south, east, north, *z, *m)
        for file in (self.shp, self.shx):
            words = file.tell() // 2
            file.seek(0)
            file.write(FILE_CODE + struct.pack(">20xi", words) + extent)


@dataclass(frozen=True, eq=False)
class Outlines:
    """Shapes as paths of one family, ready to be measured and written."""

    family: Family
    code: int  # the shape type
    count: int  # of rows
    paths: Paths
    shells: Mask  # which paths begin a polygon

    @classmethod
    def of(cls, given: Parts, kind: ShapeType) -> Self:
        """Take the parts that a file of this type holds."""
        parts, rows = given.of_dimension(kind.dimension)
        if kind.dimension == 2 and rows.size:
            paths, shells = _rings(parts, rows, kind.axes)
            if kind.family is not Family.MULTIPATCH:
                paths = paths.reversed(np.where(shells, 1, -1) * paths.areas() > 0)
        else:
            paths, shells = Paths.of(parts, rows, kind.axes), np.ones(len(rows), dtype=bool)
        return cls(kind.family, kind.code, len(given.shapes), _without_gaps(paths), shells)

    @property
    def size(self) -> int:
        """The bytes that the records will take."""
        return int((self._lengths() + RECORD_HEADER).sum())

    def encode(self, before: int, start: int) -> tuple[Bytes, Bytes]:
        """Return the records and their index, to follow so many others, at the byte ``start``."""
        lengths = self._lengths()
        positions = offsets_of(lengths + RECORD_HEADER)
        shp = bytearray(int(positions[-1]))
        positions = positions[:-1]
        at_every_byte(shp, ">i4")[positions] = before + np.arange(1, self.count + 1)
        at_every_byte(shp, ">i4")[positions + 4] = lengths // 2
        if self.paths.counts.size:
            self._fill(shp, positions + RECORD_HEADER)
        return shp, (np.column_stack([start + positions, lengths]) // 2).astype(">i4").tobytes()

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
        pairs = np.ascontiguousarray(self.paths.vertices[:, :2]).view(np.complex128)[:, 0]
        at_every_byte(shp, "<c16")[runs(positions, counts, 16)] = pairs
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
