"""Runs of vertices: the form between a shapefile's records and Shapely's shapes."""

import struct
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
import shapely

from stdb_formats.shapefile.layout import Floats, Integers, Mask, Shapes, offsets_of, runs

_WKB_POINT, _WKB_LINE, _WKB_POLYGON = 1, 2, 3
_WKB_AXES = {"xyz": 1000, "xym": 2000, "xyzm": 3000}
_CLEAR_TURN = 1e-12  # a share of a cross product's terms, well past their rounding
_count = struct.Struct("<I").pack


@dataclass(frozen=True, eq=False)
class Paths:
    """Lines, rings or groups of points, in the order of the rows that they belong to."""

    axes: str  # "xy", "xyz", "xym" or "xyzm"
    vertices: Floats  # a column per axis
    counts: Integers  # of each path's vertices
    rows: Integers

    @classmethod
    def of(cls, shapes: Shapes, rows: Integers, axes: str) -> Self:
        """Make a path of each shape. An axis that a shape lacks is NaN."""
        vertices = shapely.get_coordinates(shapes, include_z="z" in axes, include_m="m" in axes)
        return cls(axes, vertices, shapely.get_num_coordinates(shapes).astype(np.int64), rows)

    @property
    def starts(self) -> Integers:
        """The position of each path's first vertex."""
        return offsets_of(self.counts)[:-1]

    @property
    def leading(self) -> Mask:
        """Mark the first path of each row."""
        return np.diff(self.rows, prepend=-1) != 0

    def select(self, paths: Mask | Integers) -> Self:
        """Keep some paths."""
        if paths.dtype == bool and paths.all():
            return self
        counts = self.counts[paths]
        vertices = self.vertices[runs(self.starts[paths], counts)]
        return replace(self, vertices=vertices, counts=counts, rows=self.rows[paths])

    def open(self, axes: int) -> Mask:
        """Mark the paths that do not end where they start, along the first few axes."""
        firsts, lasts = self.vertices[self.starts], self.vertices[self.starts + self.counts - 1]
        return (firsts != lasts)[:, :axes].any(axis=1)

    def closed(self, paths: Mask) -> Self:
        """Repeat the first vertex at the end of some paths."""
        if not paths.any():
            return self
        starts = self.starts[paths]
        vertices = np.insert(self.vertices, starts + self.counts[paths], self.vertices[starts], 0)
        return replace(self, vertices=vertices, counts=self.counts + paths)

    def reversed(self, paths: Mask) -> Self:
        """Turn some paths around."""
        if not paths.any():
            return self
        starts, counts = self.starts[paths], self.counts[paths]
        order = np.arange(len(self.vertices))
        order[runs(starts, counts)] = runs(starts + counts - 1, counts, -1)
        return replace(self, vertices=self.vertices.take(order, axis=0))

    def areas(self) -> Floats:
        """Return the area of each closed ring in plan, negative if it runs clockwise."""
        starts = self.starts
        # From each ring's first vertex, so that small rings far from the origin keep their digits,
        # and the step from one ring to the next adds nothing.
        x, y = (axis - np.repeat(axis[starts], self.counts) for axis in self.vertices.T[:2])
        with np.errstate(over="ignore", invalid="ignore"):
            return np.add.reduceat(x[:-1] * y[1:] - x[1:] * y[:-1], starts) / 2

    def star_shaped(self) -> Mask:
        """Mark the closed rings that go once around their centres, clockwise at every step.

        Such a ring cannot touch itself. Most buildings, parcels and cells are such rings.
        """
        starts, counts = self.starts, self.counts
        with np.errstate(over="ignore", invalid="ignore"):
            x, y = (
                axis - np.repeat(np.add.reduceat(axis, starts) / counts, counts)
                for axis in self.vertices.T[:2]
            )
            ahead, behind = x[1:] * y[:-1], x[:-1] * y[1:]
            clockwise = ahead - behind > _CLEAR_TURN * np.abs(ahead)
        rising = (y[:-1] <= 0) & (y[1:] > 0)
        clockwise[starts[1:] - 1], rising[starts[1:] - 1] = True, False  # from ring to ring
        turns = np.add.reduceat(rising, starts, dtype=np.int64)
        return np.logical_and.reduceat(clockwise, starts) & (turns == 1)

    def upright(self) -> Mask:
        """Mark the rings that have a height but no area in plan, such as walls."""
        if "z" not in self.axes:
            return np.zeros(len(self.counts), dtype=bool)
        z, starts = self.vertices[:, 2], self.starts
        rises = np.maximum.reduceat(z, starts) > np.minimum.reduceat(z, starts)
        return rises & (self.areas() == 0)

    def points(self) -> Shapes:
        """Make a point of each vertex."""
        if "m" not in self.axes:
            return shapely.points(self.vertices)
        return self._from_wkb(_WKB_POINT, [row.tobytes() for row in self.vertices.astype("<f8")])

    def lines(self) -> Shapes:
        """Make a line of each path."""
        if "m" in self.axes:
            return self._from_wkb(_WKB_LINE, self._wkb_paths())
        kind = shapely.GeometryType.LINESTRING
        return shapely.from_ragged_array(kind, self.vertices, (offsets_of(self.counts),))

    def polygons(self, shells: Mask) -> Shapes:
        """Make a polygon of each marked ring, with the unmarked rings after it as holes."""
        firsts = np.append(np.flatnonzero(shells), len(shells))
        if "m" in self.axes or ("z" in self.axes and self.open(3).any()):
            rings = self._wkb_paths()
            bodies = [_count(b - a) + b"".join(rings[a:b]) for a, b in pairwise(firsts.tolist())]
            return self._from_wkb(_WKB_POLYGON, bodies)
        kind = shapely.GeometryType.POLYGON
        return shapely.from_ragged_array(kind, self.vertices, (offsets_of(self.counts), firsts))

    def _wkb_paths(self) -> list[bytes]:
        vertices, spans = self.vertices.astype("<f8"), pairwise(offsets_of(self.counts).tolist())
        return [_count(end - start) + vertices[start:end].tobytes() for start, end in spans]

    def _from_wkb(self, kind: int, bodies: list[bytes]) -> Shapes:
        """Only from WKB does Shapely take M, or a ring whose ends differ in Z."""
        head = b"\1" + _count(kind + _WKB_AXES[self.axes])
        return shapely.from_wkb(np.array([head + body for body in bodies], dtype=object))


def gather(parts: Shapes, rows: Integers, count: int, collect: Callable[..., Shapes]) -> Shapes:
    """Give each of ``count`` rows None, its one part, or its parts as ``collect`` joins them."""
    shapes = np.full(count, None, dtype=object)
    alone = np.bincount(rows, minlength=count)[rows] == 1
    shapes[rows[alone]] = parts[alone]
    if not alone.all():
        collect(parts[~alone], indices=rows[~alone], out=shapes)
    return shapes
