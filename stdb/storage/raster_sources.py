"""A GeoTIFF or a gridded NetCDF file as a `Grid`."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from stdb.analysis.grid import Grid
from stdb.geometry.arrays import Floats
from stdb.reading.address import Address, Location
from stdb.reading.options import Reading
from stdb.relations.frame import Frame, crs_text, same_crs
from stdb.relations.raster_field import RasterField
from stdb.relations.times import read_times
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.limits import check_limit
from stdb_formats.longitudes import TURNS, east_of
from stdb_formats.notes import flag, note
from stdb_formats.raster_files import RasterFile, open_raster, variable_names
from stdb_formats.raster_files.views import part_of

_APPLICABLE = {"value", "src_crs", "dst_crs", "format", "nodata", "bbox"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _FileGrid(Grid):
    """Its cells are read when first used, and as a source only in the windows that are needed."""

    _field: RasterField
    _open: Callable[[str], RasterField]  # another variable of the file

    def as_field(self, value: str | None = None) -> RasterField:
        return self._field if value is None else self._open(value)

    @cached_property
    def _whole(self) -> list[Floats]:
        check_limit("cells", np.prod(self.shape, dtype=float), self._field.file.label)
        files = list(filter(None, (self._field.file, self._field.file.errors)))
        layers = np.empty((len(files), *self.shape))
        for cells, file in zip(layers, files, strict=True):
            for number, layer in enumerate(cells.reshape(-1, *self.shape[-2:])):
                layer[::-1] = file.read(number)
        return list(layers)


def read_grid(source: Location, reading: Reading) -> Grid:
    """Describe one variable of a raster, as the options of reading ask."""
    path, name = Address.parse(source)
    for option in fields(reading):
        applies = option.name in _APPLICABLE or (option.name == "t_col" and reading.timeless)
        if not applies and getattr(reading, option.name) not in (None, ()):
            raise UsageError(f"{flag(option.name)} applies to rows, but {path} is a raster")
    if name and reading.value and name != reading.value:
        raise UsageError(f"{source} names its variable already, so it takes no --value")
    field = _opened(path, reading, name or reading.value)
    file, bounds = field.file, field.bounds
    assert bounds is not None
    return _FileGrid(
        x=file.x.centres,
        y=file.y.centres[::-1],
        z=file.levels,
        res=(bounds[2] - bounds[0]) / len(file.x),
        bounds=bounds,
        _source=field,
        _times=None if file.times is None else read_times(file.times)[0],
        _scheduler=None,
        _height=(bounds[3] - bounds[1]) / len(file.y),
        _field=field,
        _open=partial(_opened, path, reading),
    )


def read_grids(source: Location, reading: Reading) -> list[Grid]:
    """Describe the variable that is named, or else each one that is not the errors of another."""
    path, name = Address.parse(source)
    if name or reading.value:
        return [read_grid(source, reading)]
    names, grids, problems = variable_names(path), [], []
    errors = {f"{each}_error" for each in names}
    for each in names:
        try:
            grids += [] if each in errors else [read_grid(f"{path}:{each}", reading)]
        except StdbError as error:
            problems.append(error)
    if not grids:
        raise problems[0]
    for problem in problems:
        note(problem.args[0])
    return grids


def _opened(path: Path, reading: Reading, name: str | None) -> RasterField:
    file = open_raster(path if name is None else f"{path}:{name}")
    frame = Frame(reading.src_crs or crs_text(file.crs))
    if reading.dst_crs and not same_crs(reading.dst_crs, frame.crs):
        raise UsageError(
            f"--dst-crs cannot move the cells of {path}; zones and places in any CRS are brought "
            "to it, and gdalwarp reprojects it"
        )
    if reading.timeless and file.times is not None and len(file.times) > 1:
        raise UsageError(f"{path} has {len(file.times):,} times, so --t-col none cannot apply")
    file = replace(file, crs=frame.crs, times=None if reading.timeless else file.times)
    if reading.bbox or reading.nodata:
        file = part_of(file, *_window(file, reading, frame), _markers(reading))
    return RasterField(file, dated=True)


def _markers(reading: Reading) -> list[float]:
    try:
        return list(map(float, reading.nodata))
    except ValueError:
        raise UsageError(f"--nodata is a number for a raster, not {reading.nodata}") from None


def _window(file: RasterFile, reading: Reading, frame: Frame) -> tuple[slice, slice]:
    """Find the rows and columns that meet --bbox. Across the raster's seam, that is all columns."""
    if reading.bbox is None:
        return slice(0, len(file.y)), slice(0, len(file.x))
    west, south, east, north = reading.bbox
    east, turns = (east_of(west, east), TURNS) if frame.geographic else (east, [0.0])
    spans = filter(None, (file.x.meeting(west + turn, east + turn) for turn in turns))
    ends = list(itertools.chain(*((span.start, span.stop) for span in spans)))
    if not ends or (rows := file.y.meeting(south, north)) is None:
        extent = RasterField(file).domain.spell_extent()
        raise StdbError(f"nothing in {file.label} meets --bbox; it spans {extent}")
    return rows, slice(min(ends), max(ends))
