"""A raster as a field: bilinear between the centres of its cells, and linear between its times."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.tolerances import ON_CELL_EDGE
from stdb.relations.field import Domain, Field
from stdb.relations.frame import Frame, crs_text, project_or_inf, same_crs
from stdb.relations.times import read_times
from stdb_formats.errors import StdbError
from stdb_formats.longitudes import TURN
from stdb_formats.raster_files.base import Axis, RasterFile

_TILE = 512  # cells along the side of a window
_TILES_KEPT = 32


class _Between(NamedTuple):
    """Where coordinates are along an axis."""

    first: Integers  # the centre at or before each
    share: Floats  # of the way to the next centre; NaN outside the raster


class RasterField(Field):
    """Reads only the windows that hold the points asked for.

    A point in a cell with no data has no value. Beside such a cell, the others share its weight.
    """

    def __init__(self, file: RasterFile) -> None:
        self.file = file
        times, kind = (np.empty(0), None) if file.times is None else read_times(file.times)
        self._layers = np.argsort(times, kind="stable")
        times = _as_days(times[self._layers]) if kind == "calendar" else times[self._layers]
        if (np.diff(times) == 0).any():
            raise StdbError(f"{file.label} has several layers for one time")
        if len(times) < 2:  # one layer holds at all times
            times, kind, self._layers = np.empty(0), None, np.zeros(1, np.int64)
        spans = [file.x.edges, file.y.edges, *([times] if kind else [])]
        lower, upper = (np.array([span[end] for span in spans]) for end in (0, -1))
        axes = tuple("xyt"[: len(spans)])
        self.domain = Domain(file.name, Frame(crs_text(file.crs), kind), axes, lower, upper, times)
        slack = (file.x.edges[1] - file.x.edges[0]) / 2
        self._closed = self.domain.frame.geographic and abs(upper[0] - lower[0] - TURN) < slack

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_tile"}

    def under(self, points: Floats, domain: Domain) -> Floats:
        """Read the raster at points of another domain. If either has no CRS, they share one."""
        own, frame = self.domain.frame, domain.frame
        x, y = points[:, 0], points[:, 1]
        if own.crs and frame.crs and not same_crs(own.crs, frame.crs):
            x, y = project_or_inf(x, y, frame.crs, own.crs)
        if own.time is None:
            return self.evaluate(np.column_stack([x, y]))
        if "t" not in domain.axes or frame.time != own.time:
            theirs = f"{frame.time} time" if "t" in domain.axes else "none"
            raise StdbError(
                f"{self.file.label} varies in {own.time} time, but {domain.name} has {theirs}"
            )
        return self.evaluate(np.column_stack([x, y, points[:, len(domain.axes) - 1]]))

    def evaluate(self, points: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            columns, rows = self._columns(points[:, 0]), _between(self.file.y, points[:, 1])
        if not self.times.size:
            return self._bilinear(np.zeros(len(points), np.int64), rows, columns)
        layers, share = _between(Axis.around(self.times), points[:, 2])
        values = (1 - share) * self._bilinear(layers, rows, columns)
        later = np.flatnonzero(share > 0)
        rows, columns = (_Between(each.first[later], each.share[later]) for each in (rows, columns))
        values[later] += share[later] * self._bilinear(layers[later] + 1, rows, columns)
        return values

    def _columns(self, x: Floats) -> _Between:
        axis = self.file.x
        if self._closed:  # round the globe, the first column follows the last
            centres = np.append(axis.centres, axis.centres[0] + TURN)
            first, share = _between(Axis.around(centres), centres[0] + (x - centres[0]) % TURN)
            return _Between(first % len(axis), share)
        if self.domain.frame.geographic:
            x = self.domain.unwrapped(x[:, None])[:, 0]
        return _between(axis, x)

    def _bilinear(self, layers: Integers, rows: _Between, columns: _Between) -> Floats:
        values = np.full(len(layers), np.nan)
        inside = np.flatnonzero(np.isfinite(rows.share + columns.share))
        if not inside.size:
            return values
        shape = len(self._layers), len(self.file.y) // _TILE + 1, len(self.file.x) // _TILE + 1
        tiles = layers[inside], rows.first[inside] // _TILE, columns.first[inside] // _TILE
        keys = np.ravel_multi_index(tiles, shape)
        order = np.argsort(keys, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            cells, at = self._tile(*(int(each[group[0]]) for each in tiles)), inside[group]
            row, column = rows.first[at] % _TILE, columns.first[at] % _TILE
            corners = np.array([cells[row + up, column + on] for up in (0, 1) for on in (0, 1)])
            values[at] = _blend(corners, rows.share[at], columns.share[at])
        return values

    @functools.cached_property
    def _tile(self) -> Callable[[int, int, int], Floats]:
        return functools.lru_cache(_TILES_KEPT)(self._read_tile)

    def _read_tile(self, layer: int, row: int, column: int) -> Floats:
        """Read a window with the row and column after it. At the border, the last ones repeat."""
        layer = int(self._layers[layer])
        rows, columns = (slice(each * _TILE, (each + 1) * _TILE + 1) for each in (row, column))
        cells = self.file.read(layer, rows, columns)
        if self._closed and columns.stop > len(self.file.x):
            cells = np.hstack([cells, self.file.read(layer, rows, slice(0, 1))])
        return np.pad(cells, (0, 1), mode="edge")


def _between(axis: Axis, coordinates: Floats) -> _Between:
    slack = ON_CELL_EDGE * (axis.edges[1] - axis.edges[0])
    inside = (axis.edges[0] - slack <= coordinates) & (coordinates <= axis.edges[-1] + slack)
    positions = np.interp(np.where(inside, coordinates, 0), axis.centres, np.arange(len(axis)))
    first = np.floor(positions + ON_CELL_EDGE)
    share = np.where(positions - first < ON_CELL_EDGE, 0.0, positions - first)
    return _Between(first.astype(np.int64), np.where(inside, share, np.nan))


def _blend(corners: Floats, up: Floats, on: Floats) -> Floats:
    weights = np.array([(1 - up) * (1 - on), (1 - up) * on, up * (1 - on), up * on])
    missing = np.isnan(corners)
    if not missing.any():
        return np.einsum("ij,ij->j", weights, corners)
    known = np.where(missing, 0.0, weights)
    in_a_known_cell = known.max(axis=0) >= weights.max(axis=0)
    total = np.where(in_a_known_cell, known.sum(axis=0), np.nan)
    return np.einsum("ij,ij->j", known, np.nan_to_num(corners)) / total


def _as_days(times: Floats) -> Floats:
    """Date layers that are all stamped at noon by their day, as tables of daily values are."""
    return np.floor(times) if (times % 1 == 0.5).all() else times
