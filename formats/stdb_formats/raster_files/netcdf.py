"""Reading gridded NetCDF, by the CF conventions."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stdb_formats import cf
from stdb_formats.columns import Column
from stdb_formats.errors import StdbError
from stdb_formats.longitudes import TURN
from stdb_formats.raster_files.base import Axis, RasterFile, check_size, choose_variable

_LEVELS = {"z", "depth", "height", "altitude", "lev", "level", "plev", "pressure_level"}
_NOON = np.timedelta64(12, "h")


@dataclass(frozen=True, eq=False)
class _NetCdf(RasterFile):
    roles: tuple[str | None, ...]  # of the dimensions: x, y, z, t, or None for one of length 1

    def _read(self, layer: int, rows: slice, columns: slice) -> NDArray[np.float64]:
        time, level = divmod(layer, 1 if self.levels is None else len(self.levels))
        window = {"t": time, "z": level, "y": rows, "x": columns, None: 0}
        with cf.opened(self.path, self.label) as file:
            cells = _floats(file[self.name][tuple(window[role] for role in self.roles)])
        return cells.T if self.roles.index("x") < self.roles.index("y") else cells


def open_netcdf(path: Path, name: str | None, prefer: str | None) -> RasterFile:
    """Describe a variable that has x and y among its dimensions."""
    with cf.opened(path, str(path)) as file:
        cf.check_length(path, file)
        role_of = {dimension: _role(file, dimension) for dimension in file.dimensions}
        gridded = _gridded(path, file)
        variable = file[choose_variable(path, gridded, name, prefer)]
        roles = tuple(role_of[dimension] for dimension in variable.dimensions)
        for dimension, role, size in zip(variable.dimensions, roles, variable.shape, strict=True):
            if size == 0 or (size > 1 and (role is None or roles.count(role) > 1)):
                raise StdbError(
                    f"{path}: {variable.name} has {size:,} steps of {dimension}, "
                    "but a raster has only x, y, a level and time"
                )
        axes = {role_of[each]: file[each] for each in variable.dimensions if role_of[each]}
        layers = math.prod(axes[role].size for role in "tz" if role in axes)
        check_size(path, axes["x"].size, axes["y"].size, layers)
        crs, kilometre = cf.crs_of(path, file, variable, axes["x"])
        x, y = (_axis(path, axes[role], kilometre) for role in "xy")
        times = _times(path, file, axes["t"]) if "t" in axes else None
        levels = _floats(axes["z"][:]) if "z" in axes else None
        name = variable.name
        found = _NetCdf(path.absolute(), str(path), name, crs, x, y, times, roles, levels=levels)
        if f"{name}_error" in gridded and file[f"{name}_error"].dimensions == variable.dimensions:
            return replace(found, errors=replace(found, name=f"{name}_error"))
        return found


def variable_names(path: Path) -> list[str]:
    """List the variables that have x and y among their dimensions."""
    with cf.opened(path, str(path)) as file:
        return _gridded(path, file)


def _gridded(path: Path, file: Any) -> list[str]:
    names = [
        each.name
        for each in file.variables.values()
        if {"x", "y"} <= {_role(file, dimension) for dimension in each.dimensions}
        and np.dtype(each.dtype).kind in "iuf"
        and not cf.marks(each) & (cf.LONGITUDES | cf.LATITUDES)
    ]
    if not names:
        raise StdbError(f"{path} has no variable on a grid of x and y, or lon and lat")
    return names


def _role(file: Any, dimension: str) -> str | None:
    coordinate = file.variables.get(dimension)
    if coordinate is None or coordinate.dimensions != (dimension,):
        return None
    if " since " in str(getattr(coordinate, "units", "")):
        return "t"
    if cf.marks(coordinate) & _LEVELS or hasattr(coordinate, "positive"):
        return "z" if np.dtype(coordinate.dtype).kind in "iuf" else None
    return next((role for role, marks in cf.MARKS.items() if marks & cf.marks(coordinate)), None)


def _axis(path: Path, coordinate: Any, kilometre: float) -> Axis:
    centres = _floats(coordinate[:])
    if cf.marks(coordinate) & cf.KILOMETRES:
        centres = centres * kilometre
    if cf.marks(coordinate) & cf.LONGITUDES and not _in_order(centres):
        centres = np.unwrap(centres, period=TURN)
    if not _in_order(centres):
        raise StdbError(f"{path}: {coordinate.name} must have two or more values, in order")
    return Axis.around(centres)


def _in_order(centres: NDArray[np.float64]) -> bool:
    steps = np.diff(centres)
    return bool(steps.size and np.isfinite(steps).all() and abs(np.sign(steps).sum()) == steps.size)


def _times(path: Path, file: Any, coordinate: Any) -> Column | None:
    """Read the times. A layer with bounds is dated by their start, as a day or a month is."""
    if coordinate.size == 1:
        try:
            return _decoded(path, file, coordinate)
        except StdbError:  # the placeholder of a constant layer
            return None
    return _decoded(path, file, coordinate)


def _decoded(path: Path, file: Any, coordinate: Any) -> Column:
    import netCDF4

    bounds = file.variables.get(str(getattr(coordinate, "bounds", "")))
    bounded = bounds is not None and bounds.shape == (coordinate.size, 2)
    numbers = _floats(bounds[:]).min(axis=1) if bounded else _floats(coordinate[:])
    if not np.isfinite(numbers).all():
        raise StdbError(f"{path}: {coordinate.name} has missing values")
    if " since " not in (units := str(getattr(coordinate, "units", ""))):
        return numbers
    try:
        dates: Any = netCDF4.num2date(numbers, units, getattr(coordinate, "calendar", "standard"))
        times = np.array([date.isoformat() for date in dates], "datetime64[us]")
    except (ValueError, OverflowError) as error:
        raise StdbError(f"{path}: its times are not dates of the calendar: {error}") from error
    # Daily means are often stamped at noon, but a grid of our own is of the instant that it names.
    days, own = times.astype("datetime64[D]"), cf.TIME.items() <= vars(coordinate).items()
    return times - _NOON if not own and (times - days == _NOON).all() else times


def _floats(stored: Any) -> NDArray[np.float64]:
    return np.ma.filled(np.ma.asarray(stored).astype(np.float64), np.nan)
