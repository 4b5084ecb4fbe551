"""Reading gridded NetCDF, by the CF conventions."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stdb_formats.columns import Column
from stdb_formats.errors import StdbError, require
from stdb_formats.longitudes import TURN
from stdb_formats.raster_files.base import Axis, RasterFile, choose_variable

# The library is not safe for threads, and a grid is written while its covariates are read.
LIBRARY_LOCK = threading.RLock()

_LONGITUDES = {"lon", "longitude", "degrees_east", "degree_east", "degrees_e", "degree_e"}
_LATITUDES = {"lat", "latitude", "degrees_north", "degree_north", "degrees_n", "degree_n"}
_MARKS = {  # in the name, axis, standard name or units of a coordinate
    "x": {"x", "easting", "projection_x_coordinate", "grid_longitude", *_LONGITUDES},
    "y": {"y", "northing", "projection_y_coordinate", "grid_latitude", *_LATITUDES},
    "t": {"t", "time", "year"},
}
_KILOMETRES = {"km", "kilometer", "kilometers", "kilometre", "kilometres"}


@dataclass(frozen=True, eq=False)
class _NetCdf(RasterFile):
    roles: tuple[str | None, ...]  # of the dimensions: x, y, t, or None for one of length 1

    def _read(self, layer: int, rows: slice, columns: slice) -> NDArray[np.float64]:
        window = {"t": layer, "y": rows, "x": columns, None: 0}
        with _opened(self.path, self.label) as file:
            cells = _floats(file[self.name][tuple(window[role] for role in self.roles)])
        return cells.T if self.roles.index("x") < self.roles.index("y") else cells


def open_netcdf(path: Path, name: str | None, prefer: str | None) -> RasterFile:
    """Describe a variable that has x and y among its dimensions."""
    with _opened(path, str(path)) as file:
        _check_length(path, file)
        role_of = {dimension: _role(file, dimension) for dimension in file.dimensions}
        gridded = [
            each.name
            for each in file.variables.values()
            if {"x", "y"} <= {role_of[dimension] for dimension in each.dimensions}
            and np.dtype(each.dtype).kind in "iuf"
            and not _marks(each) & (_LONGITUDES | _LATITUDES)
        ]
        if not gridded:
            raise StdbError(f"{path} has no variable on a grid of x and y, or lon and lat")
        variable = file[choose_variable(path, gridded, name, prefer)]
        roles = tuple(role_of[dimension] for dimension in variable.dimensions)
        for dimension, role, size in zip(variable.dimensions, roles, variable.shape, strict=True):
            if size == 0 or (size > 1 and (role is None or roles.count(role) > 1)):
                raise StdbError(
                    f"{path}: {variable.name} has {size:,} steps of {dimension}, "
                    "but a raster has only x, y and time"
                )
        axes = {role_of[each]: file[each] for each in variable.dimensions if role_of[each]}
        crs, kilometre = _crs(path, file, variable, axes["x"])
        x, y = (_axis(path, axes[role], kilometre) for role in "xy")
        times = _times(path, file, axes["t"]) if "t" in axes else None
        return _NetCdf(path.absolute(), str(path), variable.name, crs, x, y, times, roles)


def _check_length(path: Path, file: Any) -> None:
    """Refuse a classic file that is cut short, whose missing cells the library reads as zeros."""
    if file.data_model.startswith("NETCDF3"):
        needed = sum(each.size * each.dtype.itemsize for each in file.variables.values())
        if path.stat().st_size < needed:
            raise StdbError(f"cannot read {path}: it is cut short")


def _marks(variable: Any) -> set[str]:
    keys = "name", "axis", "standard_name", "units"
    return {str(getattr(variable, key, "")).lower() for key in keys}


def _role(file: Any, dimension: str) -> str | None:
    coordinate = file.variables.get(dimension)
    if coordinate is None or coordinate.dimensions != (dimension,):
        return None
    if " since " in str(getattr(coordinate, "units", "")):
        return "t"
    return next((role for role, marks in _MARKS.items() if marks & _marks(coordinate)), None)


def _crs(path: Path, file: Any, variable: Any, x: Any) -> tuple[str | None, float]:
    """Return the CRS, and a kilometre in its unit."""
    name = str(getattr(variable, "grid_mapping", "")).partition(":")[0]
    if (mapping := file.variables.get(name)) is None:
        return "EPSG:4326" if _marks(x) & _LONGITUDES else None, 1.0
    import pyproj

    try:
        crs = pyproj.CRS.from_cf(vars(mapping))
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise StdbError(f"{path}: the grid mapping {name!r} is not a known CRS") from error
    return crs.to_wkt(), 1000 / crs.axis_info[0].unit_conversion_factor


def _axis(path: Path, coordinate: Any, kilometre: float) -> Axis:
    centres = _floats(coordinate[:])
    if _marks(coordinate) & _KILOMETRES:
        centres = centres * kilometre
    if _marks(coordinate) & _LONGITUDES and not _in_order(centres):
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
        return np.array([date.isoformat() for date in dates], "datetime64[us]")
    except (ValueError, OverflowError) as error:
        raise StdbError(f"{path}: its times are not dates of the calendar: {error}") from error


def _floats(stored: Any) -> NDArray[np.float64]:
    return np.ma.filled(np.ma.asarray(stored).astype(np.float64), np.nan)


@contextmanager
def _opened(path: Path, label: str) -> Iterator[Any]:
    netcdf = require("netCDF4", extra="raster", purpose="NetCDF")
    try:
        with LIBRARY_LOCK, netcdf.Dataset(path.absolute()) as file:
            yield file
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise StdbError(f"cannot read {label}: {cause}") from error
