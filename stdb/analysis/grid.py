"""A field sampled at the centres of square cells."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Unpack

import numpy as np

from stdb.analysis.clip import Clip, clip_of
from stdb.analysis.periods import Periods
from stdb.analysis.places import check_latitudes
from stdb.analysis.probabilities import Numbers, Odds, asked_odds, field_for
from stdb.analysis.results import check_level, checked_bounds
from stdb.analysis.statistics import Stat, check_error
from stdb.analysis.sweep import BLOCK, sweep, time_blocks
from stdb.analysis.terrain import Level, names_raster, on_terrain
from stdb.geometry.arrays import Bounds, Floats
from stdb.geometry.tolerances import ON_CELL_EDGE, STEP_ROUNDING
from stdb.interpolation.fields import Source
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import FieldOptions
from stdb.relations.base import Relation
from stdb.relations.field import Domain, Estimates, Field
from stdb.relations.frame import Frame
from stdb.relations.gridded import Gridded
from stdb.relations.raster_field import RasterField
from stdb.relations.times import choose_times, decode_times
from stdb_formats import rasters
from stdb_formats.columns import Column
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.limits import check_limit
from stdb_formats.notes import note, progress
from stdb_formats.raster_files.base import choose_variable
from stdb_formats.raster_files.views import held_raster

_BAND_CELLS = BLOCK // 8  # in the rows that are evaluated together, at every time


class Tile(NamedTuple):
    """Consecutive rows at one level and consecutive times."""

    time: int  # the positions of the first time,
    level: int  # of the level
    row: int  # and of the first row
    layers: Sequence[Floats]  # by time, row and column: values and any errors, or statistics


@dataclass(frozen=True, eq=False, repr=False)
class Grid(Gridded):
    """North-up cells and their values, which are computed when first used or as they are written.

    `values` and `errors` are indexed by time and z, if the source has those, then row and column.
    """

    x: Floats  # the centres of the columns, west to east
    y: Floats  # the centres of the rows, north to south
    z: Floats | None  # the levels, if the source has a z axis
    res: float  # the width of a cell
    bounds: Bounds  # the outer edges of the cells
    _source: Field | Samples  # samples, for discrete natural neighbours
    _times: Floats | None
    _scheduler: Any
    _odds: Odds = ()
    _z_name: str = "z"
    _periods: Periods | None = None  # if so, the times are their starts
    _clip: Clip | None = None
    _height: float | None = None  # of a cell that is not square

    @property
    def name(self) -> str:
        """The name of the value."""
        return self._source.domain.name

    @property
    def crs(self) -> str | None:
        """The CRS of x and y; None when unknown."""
        return self._source.domain.frame.crs

    @property
    def frame(self) -> Frame:
        """The CRS and the sort of time."""
        return self._source.domain.frame

    @property
    def time(self) -> Column | None:
        """The times, as dates or numbers."""
        return None if self._times is None else decode_times(self._times, self._source.domain.frame)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `values`."""
        return tuple(
            len(axis) for axis in (self._times, self.z, self.y, self.x) if axis is not None
        )

    @property
    def values(self) -> Floats:
        """The estimates, NaN where there is none; with statistics, the first of them."""
        return self._whole[0]

    @property
    def errors(self) -> Floats | None:
        """Their errors, for a method that has them."""
        return self._whole[1] if has_errors(self) else None

    def to_xarray(self) -> Any:
        """Return a Dataset of every layer, ``q05`` and the like too, with a CF `crs`."""
        return rasters.to_dataset(to_raster(self), self._layers())

    def as_field(self, value: str | None = None) -> Field:
        raster = to_raster(self)
        name = choose_variable("the grid", raster.variables, value or raster.variables[0], None)
        layers = dict(zip(raster.variables, self._layers(), strict=True))
        return RasterField(held_raster(raster, layers, name), dated=True)

    def _layers(self) -> Iterator[Floats]:
        # A generator, so that a missing xarray is reported before any cell is computed.
        yield from _variables(self, self._whole)

    def __repr__(self) -> str:
        return f"<Grid {self.name}: {' × '.join(map(str, self.shape))}>"

    @cached_property
    def _whole(self) -> list[Floats]:
        counts = [1 if axis is None else len(axis) for axis in (self._times, self.z)]
        layers = np.empty((len(_layer_names(self)), *counts, len(self.y), len(self.x)))
        for time, level, row, found in tiles(self):
            steps, rows, _ = found[0].shape
            layers[:, time : time + steps, level, row : row + rows] = found
        return list(layers.reshape(-1, *self.shape))


def grid(
    source: Source,
    *,
    res: float,
    bounds: Sequence[float] | None = None,
    clip: Relation | None = None,
    time: Any = None,
    step: float | str | None = None,
    period: float | str | None = None,
    stat: Stat = None,
    z: Level | Sequence[float] | None = None,
    error: bool = False,
    quantile: Numbers = None,
    exceed: Numbers = None,
    discrete: bool = False,
    scheduler: Any = None,
    **method: Unpack[FieldOptions],
) -> Grid:
    """Sample a source on cells ``res`` wide, whose centres lie half a cell inside ``bounds``.

    The bounds default to the data's, widened to multiples of ``res``. ``discrete`` chooses the
    raster form of natural neighbours. ``z`` is levels, or a raster of heights. Each ``quantile``
    adds a layer such as ``q05``, and each ``exceed`` one such as ``exceed_35``. With ``period``,
    each time is a period's mean, or has a layer per ``stat``. ``scheduler`` is a
    Dask address or client. ``error`` gives errors to a method that has none.
    Only cells whose centres are in the polygons of ``clip`` get values, and it gives the bounds.

    >>> import stdb
    >>> points = stdb.PointRelation(x=[0, 4, 0, 4], y=[0, 0, 4, 4], v=[0, 8, 0, 8])
    >>> stdb.grid(points, res=2, method="nearest").values.tolist()
    [[0.0, 8.0], [0.0, 8.0]]
    """
    if np.ndim(res) or not 0 < res < math.inf:
        raise UsageError(f"--res must be one positive number, not {res}")
    odds = asked_odds(quantile, exceed)
    check_error(error, stat)
    made: Field | Samples
    if discrete and (odds or names_raster(z)):
        raise UsageError("--discrete takes no --quantile, no --exceed and no raster as --z")
    if discrete:
        from stdb.interpolation.discrete import discrete_samples

        if scheduler is not None:
            raise UsageError("--discrete works on one whole raster, so not with --scheduler")
        made = discrete_samples(source, method)
    else:
        made, z = on_terrain(field_for(odds, source, method, error=error), z)
        made.check_covariates(())
    periods = None
    if isinstance(made, Field):
        periods = Periods.plan(made, time, step, period, stat, odds)
    elif period is not None or stat:
        raise UsageError("--discrete takes no --period and no --stat")
    domain = made.domain
    times = periods.starts if periods else choose_times(domain.frame, domain.times, time, step)
    levels = _levels(made.domain, z)

    area = None if clip is None else clip_of(clip, domain.frame, domain.bounds)
    sides = _default_bounds(domain, area, res) if bounds is None else bounds
    west, south, east, north = checked_bounds(sides, "--bounds", wraps=made.domain.frame.geographic)
    if bounds is not None:
        check_latitudes(made.domain, np.array([south, north]), "--bounds", slack=res)
    if isinstance(made, Field) and not periods:
        made.note_outages(times)
    layers = math.prod(len(axis) for axis in (times, levels) if axis is not None)
    check_limit("cells", layers * ((east - west) / res) * ((north - south) / res), f"--res {res:g}")
    columns, rows = (_cells(length, res) for length in (east - west, north - south))
    edges = west, north - rows * res, west + columns * res, north
    if not np.allclose(edges, (west, south, east, north), rtol=0, atol=res * ON_CELL_EDGE):
        note(f"whole cells reach east to {edges[2]:.10g} and south to {edges[1]:.10g}")
    x, y = west + (np.arange(columns) + 0.5) * res, north - (np.arange(rows) + 0.5) * res
    z_name = (source.roles.z if isinstance(source, Relation) else None) or "z"
    return Grid(
        x, y, levels, float(res), edges, made, times, scheduler, odds, z_name, periods, area
    )


def _levels(domain: Domain, z: Any) -> Floats | None:
    if "z" not in domain.axes:
        if z is not None:
            raise StdbError(f"{domain.name} has no z axis for --z; --z-col adds one")
        return None
    check_level(domain, z)
    return np.atleast_1d(np.asarray(z, dtype=np.float64))


def _default_bounds(domain: Domain, clip: Clip | None, res: float) -> list[float]:
    if (box := (clip or domain).bounds) is None:
        raise StdbError(f"{domain.name} has no bounds of its own: give --bounds W,S,E,N")
    west, south, east, north = box
    if domain.frame.geographic and res > max(east - west, north - south):
        note(f"--res {res:g} is in degrees, and wider than the data; for metres, add a --dst-crs")
    check_limit("cells", (east - west + north - south) / res, f"--res {res:g}")
    west, south = (math.floor(side / res + STEP_ROUNDING) for side in (west, south))
    east, north = (math.ceil(side / res - STEP_ROUNDING) for side in (east, north))
    sides = west, south, max(east, west + 1), max(north, south + 1)
    return [float(f"{side * res:.15g}") for side in sides]  # 0.3, not 0.300...04


def _cells(length: float, res: float) -> int:
    return max(1, math.ceil(length / res - ON_CELL_EDGE))


def has_errors(grid: Grid) -> bool:
    """Whether a grid has errors, without computing them."""
    return not _statistics(grid) and (isinstance(grid._source, Samples) or grid._source.has_error)


def _statistics(grid: Grid) -> tuple[str, ...]:
    return tuple(each.name for each in grid._periods.asked) if grid._periods else ()


def _layer_names(grid: Grid) -> tuple[str, ...]:
    return _statistics(grid) or (grid.name, f"{grid.name}_error")[: 1 + has_errors(grid)]


def to_raster(grid: Grid) -> rasters.Raster:
    """Describe a grid as formats take it. Its cells are computed as they are asked for."""
    patches = (
        rasters.Patch(variable, time, level, row, values)
        for time, level, row, layers in tiles(grid)
        for variable, values in enumerate(_variables(grid, layers))
    )
    variables = _layer_names(grid) + tuple(each.name for each in grid._odds)
    west, _, _, north = grid.bounds
    transform = west, grid.res, 0.0, north, 0.0, -(grid._height or grid.res)
    return rasters.Raster(
        variables, grid.x, grid.y, grid.z, grid.time, transform, grid.crs, patches, grid._z_name
    )


def _variables(grid: Grid, layers: Sequence[Floats]) -> Iterator[Floats]:
    yield from layers
    if isinstance(grid._source, Field):
        yield from (each.of(grid._source, Estimates(*layers)) for each in grid._odds)


def tiles(grid: Grid) -> Iterator[Tile]:
    """Compute a grid a tile at a time."""
    source, empty = grid._source, True
    fill = _discrete_tiles(grid, source) if isinstance(source, Samples) else _tiles(grid, source)
    for tile in fill:
        if grid._clip is not None:
            inside = grid._clip.holds(grid.x, grid.y[tile.row :][: tile.layers[0].shape[1], None])
            tile = tile._replace(layers=[np.where(inside, each, np.nan) for each in tile.layers])
        empty = empty and all(np.isnan(layer).all() for layer in tile.layers)
        yield tile
    if empty:
        extent = f"({source.domain.spell_extent()}){' or --clip' if grid._clip else ''}"
        note(f"no cell got an estimate, being outside the data {extent}")


def _tiles(grid: Grid, field: Field) -> Iterator[Tile]:
    height = max(1, _BAND_CELLS // len(grid.x))
    levels = range(1 if grid.z is None else len(grid.z))
    bands = [(level, row) for level in levels for row in range(0, len(grid.y), height)]
    if (periods := grid._periods) is not None:
        names = _statistics(grid) or ("mean", "error")[: 1 + field.has_error]
        for level, row in progress(bands, "gridding", len(bands)):
            places = _centres(grid, level, grid.y[row:][:height])
            for time, found in enumerate(periods.at_places(field, places, grid._scheduler)):
                yield Tile(time, level, row, [found[n].reshape(1, -1, len(grid.x)) for n in names])
        periods.note_partial()
        return
    blocks = (
        block
        for level, row in bands
        for block in time_blocks(_centres(grid, level, grid.y[row:][:height]), grid._times)
    )
    results = sweep(field, blocks, grid._scheduler)
    count = 1 if grid._times is None else len(grid._times)
    done = 0  # layers of bands
    for values, errors in progress(results, "gridding", math.ceil(math.prod(grid.shape) / BLOCK)):
        band, time = divmod(done, count)
        layers = (values,) if errors is None else (values, errors)
        yield Tile(
            time, *bands[band], [each.reshape(len(each), -1, len(grid.x)) for each in layers]
        )
        done += len(values)


def _centres(grid: Grid, level: int, y: Floats) -> Floats:
    axes = np.meshgrid(grid.x, y, *([] if grid.z is None else [grid.z[level]]))
    return np.column_stack([axis.ravel() for axis in axes])


def _discrete_tiles(grid: Grid, samples: Samples) -> Iterator[Tile]:
    from stdb.interpolation.discrete import discrete_grid

    axes = [axis for axis in (grid.x, grid.y, grid.z) if axis is not None]
    times = [None] if grid._times is None else grid._times.tolist()
    for number, time in enumerate(progress(times, "gridding", len(times))):
        layers = np.array(discrete_grid(samples, axes, time, res=grid.res))
        for level, pair in enumerate(layers.reshape(2, -1, 1, *grid.shape[-2:]).swapaxes(0, 1)):
            yield Tile(number, level, 0, list(pair))
