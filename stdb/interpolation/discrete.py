"""Discrete natural neighbours on a raster, with their error-distance field (Etherington, 2020)."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.discrete_sibson import DiscreteVoronoi
from stdb.geometry.tolerances import EVEN_STEPS, ON_CELL_EDGE, STEP_ROUNDING
from stdb.interpolation.samples import Samples, gather_samples
from stdb.interpolation.settings import Method
from stdb.relations.field import Domain, Estimates, Field
from stdb.relations.multipoints import as_stations
from stdb.relations.points import PointRelation
from stdb_formats.errors import UsageError
from stdb_formats.limits import check_limit
from stdb_formats.longitudes import turns_towards
from stdb_formats.notes import flag, note

_CELLS_ACROSS = {2: 128, 3: 48}  # the longer side unless told, by the dimensions of space


def check_discrete(method: Method) -> None:
    """Refuse a method that has no raster form, and the options that the form does not take."""
    if not method.entry.discrete:
        raise UsageError("--discrete needs points and --method natural")
    method.check()
    for name in ("transform", "floor", "ceiling", "circular"):
        if getattr(method, name) not in (None, "none"):
            raise UsageError(f"--discrete takes no {flag(name)}")


def discrete_samples(source: Any, options: Mapping[str, Any]) -> Samples:
    """Check a source and the options of its field, and gather its samples."""
    source = as_stations(source)
    if not isinstance(source, PointRelation):
        raise UsageError("--discrete needs points and --method natural")
    check_discrete(Method(**{name: options[name] for name in options.keys() - {"value"}}))
    return gather_samples(source.with_value(options.get("value")))[0]


class DiscreteField(Field):
    """The value of the cell that a point is in. Cells cover the samples, and ``also`` a domain."""

    error_kind = "distance"

    def __init__(self, samples: Samples, res: float | None, also: Domain | None = None) -> None:
        self.samples, self.domain = samples, samples.domain
        scale, also = samples.space_scale, also or samples.domain
        space = len(scale)
        lower = np.minimum(self.domain.lower, also.lower)[:space]
        upper = np.maximum(self.domain.upper, also.upper)[:space]
        if res is None:
            longer = ((upper - lower) * np.append([1, 1], scale[2:] / scale[1])).max() or 1.0
            res = float(f"{longer / _CELLS_ACROSS[space]:.2g}")
            note(f"the cells of --discrete are {res:g} wide; --res sets that")
        if not 0 < res < math.inf:
            raise UsageError(f"--res must be one positive number, not {res}")
        self.res = res
        steps = np.array([res, res, res * scale[1] / scale[-1]])[:space]
        first = np.floor(lower / steps + STEP_ROUNDING)
        counts = np.maximum(np.ceil(upper / steps - STEP_ROUNDING) - first, 1)
        check_limit("lattice", counts.prod(), f"--res {res:g}")
        self._first, self._counts, self._steps = first, counts.astype(np.int64), steps

    @property
    def settings(self) -> dict[str, Any]:
        approach = {"approach": "reduction"} if self.samples.timed else {}
        return {"method": "natural", **approach, "discrete": True, "res": self.res}

    def evaluate(self, points: Floats) -> Floats:
        return self.evaluate_with_error(points).values

    def evaluate_with_error(self, points: Floats) -> Estimates:
        sides = zip(self._first, self._counts, self._steps, strict=True)
        axes = [(first + np.arange(count) + 0.5) * step for first, count, step in sides]
        axes[1] = axes[1][::-1]  # north up, as in a grid, since ties go by the order of the cells
        places = self.domain.unwrapped(points)[:, : len(axes)] / self._steps - self._first
        inside = (np.abs(places - self._counts / 2) <= self._counts / 2 + ON_CELL_EDGE).all(axis=1)
        places[:, 1] = self._counts[1] - places[:, 1]
        times = points[:, -1] if self.samples.timed else np.zeros(len(points))
        layers = np.full((2, len(points)), np.nan)
        for time in np.unique(times[inside & np.isfinite(times)]):
            rows = np.flatnonzero(inside & (times == time))
            cells = np.minimum((places[rows] + ON_CELL_EDGE).astype(np.int64), self._counts - 1)
            raster = np.array(discrete_grid(self.samples, axes, time, res=self.res))
            layers[:, rows] = raster[:, *cells.T[::-1]]
        return Estimates(*layers)


def discrete_grid(
    samples: Samples, axes: Sequence[Floats], time: float | None = None, *, res: float | None = None
) -> Estimates:
    """Estimate at evenly spaced centres along x, y[, z]. The result is indexed by [z,] y, x.

    Timed samples are reduced to ``time``. ``res`` is the width of a cell, which an axis with a
    single centre cannot tell; a single level is as thick as a row is high.
    """
    sites, values = samples.sites.copy(), samples.values
    shape = tuple(len(axis) for axis in reversed(axes))
    if samples.timed:
        values = samples.time_series.table(np.array([time], np.float64))[0]
        sites, values = sites[~np.isnan(values)], values[~np.isnan(values)]
    if not len(values):
        return Estimates(*np.full((2, *shape), np.nan))
    if samples.frame.geographic:
        middle = (sites[:, 0].min() + sites[:, 0].max()) / 2
        sites[:, 0] += turns_towards(middle, axes[0].mean())

    steps = _steps(axes, samples.space_scale, res)
    positions = (sites - [axis[0] for axis in axes]) / steps
    lower = np.minimum(positions.min(axis=0), 0)
    size = np.prod(np.maximum(positions.max(axis=0) + 1, shape[::-1]) - lower)
    check_limit("lattice", size, "--discrete needs cells over every sample")
    # From here on there are three axes, in the order of a raster: level, row, column.
    flat = 3 - len(axes)
    cells = np.pad(_cells(positions)[:, ::-1], ((0, 0), (flat, 0)))
    spacing = np.pad(np.abs(steps * samples.space_scale)[::-1], (flat, 0), mode="edge")
    counts = (1,) * flat + shape
    return Estimates(*_on_lattice(cells, values, counts, spacing / spacing[-1]).reshape(2, *shape))


def _steps(axes: Sequence[Floats], scale: Floats, res: float | None) -> Floats:
    """Return the signed distance between centres along each axis."""
    steps = np.array([(axis[-1] - axis[0]) / max(len(axis) - 1, 1) for axis in axes])
    for name, axis, step in zip("xyz", axes, steps, strict=False):
        uneven = np.abs(np.diff(axis) - step) > abs(step) * EVEN_STEPS
        if len(axis) > 1 and (not step or uneven.any()):
            raise UsageError(f"--discrete needs evenly spaced values of {name}")
    if res is not None:
        steps[:2] = np.copysign(res, steps[:2])
    width = res or np.abs(steps[:2]).max()
    if not width:
        raise UsageError("a raster of one cell needs its width, res")
    single = np.array([width, -width, width * scale[1]])[: len(axes)]
    return np.where([len(axis) > 1 for axis in axes], steps, single)


def _cells(positions: Floats) -> Integers:
    """Round to cells. A sample on an edge goes to the later cell, if any sample reaches into it."""
    first = np.floor(positions.min(axis=0) + 0.5 + ON_CELL_EDGE)
    last = np.maximum(np.floor(positions.max(axis=0) + 0.5 - ON_CELL_EDGE), first)
    return np.minimum(np.floor(positions + 0.5 + ON_CELL_EDGE), last).astype(np.int64)


def _on_lattice(
    cells: Integers, values: Floats, counts: tuple[int, ...], spacing: Floats
) -> Floats:
    """Return the values and errors in the window from cell 0 that has ``counts`` cells."""
    corner = np.minimum(cells.min(axis=0), 0)
    shape = tuple(np.maximum(cells.max(axis=0) + 1, counts) - corner)
    filled, owners = np.unique(np.ravel_multi_index((cells - corner).T, shape), return_inverse=True)
    means = np.bincount(owners, values) / np.bincount(owners)
    data = np.column_stack(np.unravel_index(filled, shape))

    voronoi = DiscreteVoronoi(shape, spacing, data)
    places = data * spacing
    rates = np.abs(means - voronoi.others.apply(means)) / voronoi.others.distances(places, places)
    layers = voronoi.interpolate(-corner, counts, np.array([means, rates]))
    layers[1] *= layers[2]
    shown = ((data + corner >= 0) & (data + corner < counts)).all(axis=1)
    at_data = tuple((data + corner)[shown].T)
    layers[0][at_data], layers[1][at_data] = means[shown], 0.0
    return layers[:2]
