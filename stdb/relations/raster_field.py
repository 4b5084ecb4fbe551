"""A raster as a field: bilinear between the centres of its cells, linear between its layers."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stdb.geometry.arrays import Bounds, Floats, Integers
from stdb.geometry.cell_triangles import cell_triangles
from stdb.geometry.tolerances import ON_CELL_EDGE
from stdb.relations.field import Domain, Estimates, Field, Interval, RasterCells
from stdb.relations.frame import Frame, crs_text, project_or_inf, same_crs
from stdb.relations.times import read_times
from stdb_formats.errors import StdbError
from stdb_formats.limits import check_limit
from stdb_formats.longitudes import TURN, TURNS
from stdb_formats.raster_files.base import Axis, RasterFile

_TILE = 512  # cells along the side of a window
_TILES_KEPT = 32
_LONE_STEP = 1e-3  # stands in for the step of a single time, which a file holds rounded


class _Between(NamedTuple):
    """Where coordinates are along an axis."""

    first: Integers  # the centre at or before each
    share: Floats  # of the way to the next centre; NaN outside the raster


class _Stack:
    """The times or the levels of a raster's layers, between which it is linear."""

    def __init__(self, positions: Floats, label: str, noun: str, *, reaching: bool) -> None:
        self._order = np.argsort(positions, kind="stable")
        self.positions = ends = positions[self._order]
        if not (np.diff(ends) > 0).all():
            raise StdbError(f"{label} has several layers for one {noun}")
        if reaching and len(ends) > 1:  # half a step beyond the first and the last
            ends = Axis.around(ends).edges
        self.axis = Axis(self.positions, ends[[0, -1]], False)

    def around(self, coordinates: Floats) -> list[tuple[Integers, Floats]]:
        """Return the layers before and after each coordinate, and their weights; NaN outside."""
        gaps = np.diff(self.positions)
        first, share = _between(self.axis, coordinates, gaps.min() if gaps.size else _LONE_STEP)
        return [(self._order[first], 1 - share), (self._order[first + (share > 0)], share)]


class RasterField(Field):
    """Reads only the windows that hold the points asked for.

    A point in a cell with no data has no value. Beside such a cell, the others share its weight.
    A single level holds at all heights, and a single time at all times unless it is ``dated``.
    """

    def __init__(self, file: RasterFile, *, dated: bool = False) -> None:
        self.file, self._stacks, kind = file, {}, None
        if file.levels is not None and len(file.levels) > 1:
            self._stacks["z"] = _Stack(file.levels, file.label, "level", reaching=False)
        times = np.empty(0)
        if file.times is not None and (dated or len(file.times) > 1):
            times, kind = read_times(file.times)
            self._stacks["t"] = _Stack(times, file.label, "time", reaching=True)
        spans = [file.x.edges, file.y.edges, *(each.positions for each in self._stacks.values())]
        lower, upper = (np.array([span[end] for span in spans]) for end in (0, -1))
        frame, axes = Frame(crs_text(file.crs), kind), ("x", "y", *self._stacks)
        self.domain = Domain(file.name, frame, axes, lower, upper, np.sort(times))
        slack = (file.x.edges[1] - file.x.edges[0]) / 2
        self._closed = frame.geographic and abs(upper[0] - lower[0] - TURN) < slack
        self._errors = None
        if file.errors is not None:  # a file does not say whether they are standard errors
            errors = replace(file.errors, crs=file.crs, times=file.times)
            self._errors, self.error_kind = RasterField(errors, dated=dated), "distance"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_tile"}

    def under(self, points: Floats, domain: Domain) -> Floats:
        """Read the raster at points of another domain. If either has no CRS, they share one."""
        own, frame = self.domain.frame, domain.frame
        if "z" in self.domain.axes:
            raise StdbError(f"{self.file.label} has several levels, where one is needed")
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
        values = np.zeros(len(points))
        for layers, weights in self._layers(points):
            used = slice(None) if weights.all() else np.flatnonzero(weights)
            where = (_Between(each.first[used], each.share[used]) for each in (rows, columns))
            values[used] += weights[used] * self._bilinear(layers[used], *where)
        return values

    def evaluate_with_error(self, points: Floats) -> Estimates:
        values = self.evaluate(points)
        if self._errors is None:
            return Estimates(values)
        return Estimates(values, np.where(np.isnan(values), np.nan, self._errors.evaluate(points)))

    def exact_raster(self) -> RasterCells:
        reach = self._stacks["t"].axis.edges if "t" in self._stacks else self.times
        knots = np.union1d(self.times, reach)
        return RasterCells(self.file.x.edges, self.file.y.edges, knots, self._window)

    def exact_slice(
        self, fixed: Sequence[float], bounds: Bounds | None = None, during: Interval | None = None
    ) -> Floats | None:
        """Join the centres and corners of the cells, at which triangles have its values."""
        if during is not None:
            return None
        x, y, geographic = self.file.x, self.file.y, self.domain.frame.geographic
        west, south, east, north = bounds or (-np.inf, -np.inf, np.inf, np.inf)
        parts = [np.empty((0, 3, 3))]
        for turn in TURNS if bounds and geographic else [0.0]:
            rows, columns = y.meeting(south, north), x.meeting(west + turn, east + turn)
            if rows is None or columns is None:
                continue
            rows, columns = _widened(rows, y), _widened(columns, x)
            across, up = x.part(columns), y.part(rows)
            subject = f"{self.file.label}, in triangles (--bbox takes a part of it)"
            check_limit("tuples", len(across) * len(up), subject)
            cells = self._window(fixed, rows, columns)
            parts.append(cell_triangles(_halves(across) - turn, _halves(up), cells))
        triangles = np.concatenate(parts)
        if geographic:  # a row that is centred on a pole ends there
            pole = 90 / self.domain.frame.degrees
            triangles[..., 1] = triangles[..., 1].clip(-pole, pole)
        return triangles

    def _layers(self, points: Floats) -> list[tuple[Integers, Floats]]:
        """List the layers around each point's level and time, with their weights."""
        found = [(np.zeros(len(points), np.int64), np.ones(len(points)))]
        stride = 1
        for column, stack in enumerate(self._stacks.values(), start=2):
            found = [
                (layers + stride * step, weights * share)
                for step, share in stack.around(points[:, column])
                for layers, weights in found
            ]
            stride *= len(stack.positions)
        return found

    def _window(self, fixed: Sequence[float], rows: slice, columns: slice) -> Floats:
        around = self._layers(np.array([[0.0, 0.0, *fixed]]))
        if np.isnan(around[0][1]).any():
            return np.full((rows.stop - rows.start, columns.stop - columns.start), np.nan)
        (weight, cells), *others = (
            (weight, self.file.read(int(layer), rows, columns))
            for (layer,), (weight,) in around
            if weight
        )
        return sum((each * more for each, more in others), weight * cells) if others else cells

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
        shape = layers.max() + 1, len(self.file.y) // _TILE + 1, len(self.file.x) // _TILE + 1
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
        rows, columns = (slice(each * _TILE, (each + 1) * _TILE + 1) for each in (row, column))
        cells = self.file.read(layer, rows, columns)
        if self._closed and columns.stop > len(self.file.x):
            cells = np.hstack([cells, self.file.read(layer, rows, slice(0, 1))])
        return np.pad(cells, (0, 1), mode="edge")


def _between(axis: Axis, coordinates: Floats, step: float | None = None) -> _Between:
    slack = ON_CELL_EDGE * (step or axis.edges[1] - axis.edges[0])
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


def _widened(cells: slice, axis: Axis) -> slice:
    return slice(max(cells.start - 1, 0), min(cells.stop + 1, len(axis)))


def _halves(axis: Axis) -> Floats:
    """List the edges, with the centres between them."""
    return np.insert(axis.edges, np.arange(1, len(axis) + 1), axis.centres)
