"""Measurements at stations in NetCDF: the discrete sampling geometries of CF, chapter 9.

Orthogonal, incomplete, contiguous ragged and indexed ragged arrays all become a row per
observation. Each dimension gives every row an index, by which its variables are spread.
"""

import math
from collections import Counter
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stdb_formats import cf
from stdb_formats.columns import Column, as_column, nulls, take, unique_name, with_nulls
from stdb_formats.dates.columns import days_if_midnight
from stdb_formats.errors import StdbError
from stdb_formats.limits import check_limit
from stdb_formats.notes import listed, note
from stdb_formats.records import Decoding, Layer

# For a ragged dimension: that of its owners, and the owner of each position, or -1.
_Owners: TypeAlias = dict[str, tuple[str, NDArray[np.intp]]]

_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_DEGREES = {"x": cf.LONGITUDES, "y": cf.LATITUDES}
_CELL_BYTES = 8


def read(path: Path, decoding: Decoding) -> list[Layer]:
    """Read a row for each observation, with its place, its time and all that describes it."""
    with cf.opened(path, str(path)) as file:
        cf.check_length(path, file)
        file.set_auto_chartostring(False)
        x, y = _coordinate(file, "x"), _coordinate(file, "y")
        if x is None or y is None or not _are_stations(file, x, y):
            raise StdbError(
                f"{path} holds no stations, whose longitude and latitude share a dimension"
            )
        time, owners = _coordinate(file, "t"), _owners(file, path)
        axes = [each for each in (x, y, time) if each is not None]
        variables = _data_variables(file, axes)
        dimensions = _row_dimensions(axes, variables, owners)
        reached = _reached(dimensions, owners)
        kept = [each for each in variables if set(_dimensions(each)) <= reached]
        if left := [each.name for each in variables if not set(_dimensions(each)) <= reached]:
            note(f"{path}: left out {listed(left)}, which the observations do not have one of")
        if time is not None and not set(time.dimensions) <= reached:
            raise StdbError(f"{path}: nothing ties {time.name} to the stations")
        shape = [len(file.dimensions[name]) for name in dimensions]
        check_limit("unzipped", math.prod(shape) * len([*axes, *kept]) * _CELL_BYTES, path)
        indices = _indices(dimensions, shape, owners)
        mapped = next((each for each in kept if hasattr(each, "grid_mapping")), x)
        crs, kilometre = cf.crs_of(path, file, mapped, x)
        names = ("lon", "lat", "time") if cf.marks(x) & cf.LONGITUDES else ("x", "y", "time")
        columns = {}
        for name, variable in zip(names, axes, strict=False):
            values = _values(variable, decoding, path)
            in_kilometres = cf.marks(variable) & cf.KILOMETRES
            columns[name] = _spread(
                values * kilometre if in_kilometres else values, variable, indices
            )
        for variable in kept:
            column = _spread(_values(variable, decoding, path), variable, indices)
            columns[unique_name(variable.name, columns)] = column
    if time is not None and (padding := nulls(columns["time"])).any():
        columns = take(columns, ~padding)
    return [Layer(path.stem, columns, None, crs)]


def holds_grid(path: Path) -> bool:
    """Whether a file has an x and a y that are not those of stations."""
    with cf.opened(path, str(path)) as file:
        x, y = _coordinate(file, "x"), _coordinate(file, "y")
        return x is not None and y is not None and not _are_stations(file, x, y)


def _coordinate(file: Any, role: str) -> Any:
    """Find the variable that is x, y or t: degrees rather than metres, and the best described."""
    bounds = {getattr(each, "bounds", None) for each in file.variables.values()}

    def merit(variable: Any) -> tuple[bool, int, int]:
        marks = cf.marks(variable)
        telling = " since " in _units(variable) if role == "t" else marks & _DEGREES[role]
        return bool(telling), len(marks & cf.MARKS[role]), variable.ndim

    numeric = [
        each
        for each in file.variables.values()
        if each.name not in bounds and (role == "t" or np.dtype(each.dtype).kind in "iuf")
    ]
    best = max(numeric, key=merit, default=None)
    return best if best is not None and any(merit(best)[:2]) else None


def _units(variable: Any) -> str:
    return str(getattr(variable, "units", ""))


def _are_stations(file: Any, x: Any, y: Any) -> bool:
    if x.size == y.size == 1:
        return True
    declared = str(getattr(file, "featureType", "grid")).lower() != "grid"
    return x.dimensions == y.dimensions and (x.ndim == 1 or declared)


def _dimensions(variable: Any) -> tuple[str, ...]:
    """The dimensions of a variable's values. The last of an array of characters is their length."""
    return variable.dimensions[:-1] if variable.dtype == "S1" else variable.dimensions


def _data_variables(file: Any, axes: list[Any]) -> list[Any]:
    """List the variables other than the axes and those that only describe the arrays."""
    others = {each.name for each in axes} | {
        str(getattr(each, key, ""))
        for each in file.variables.values()
        for key in ("bounds", "climatology", "grid_mapping")
    }
    return [
        each
        for each in file.variables.values()
        if each.name not in others
        and not {"sample_dimension", "instance_dimension", "grid_mapping_name"} & {*each.ncattrs()}
        and (each.dtype is str or (isinstance(each.datatype, np.dtype) and each.dtype.kind != "V"))
        and (_dimensions(each) or not np.ma.is_masked(each[...]) or each.dtype == "S1")
    ]


def _owners(file: Any, path: Path) -> _Owners:
    owners: _Owners = {}
    for variable in file.variables.values():
        counted = getattr(variable, "sample_dimension", None)
        indexed = getattr(variable, "instance_dimension", None)
        if (other := counted or indexed) is None:
            continue
        if other not in file.dimensions or variable.ndim != 1:
            raise StdbError(f"{path}: {variable.name} does not tie one dimension to another")
        size, (own,) = len(file.dimensions[other]), variable.dimensions
        check_limit("unzipped", max(size, variable.size) * _CELL_BYTES, path)
        numbers = np.ma.filled(variable[:].astype(np.intp), 0 if counted else -1)
        if counted and (numbers.min(initial=0) < 0 or numbers.sum(dtype=float) > size):
            raise StdbError(f"{path}: {variable.name} counts more or less than {other} can hold")
        if indexed and numbers.max(initial=-1) >= size:
            raise StdbError(f"{path}: {variable.name} points past the end of {other}")
        if counted:
            rows = np.repeat(np.arange(len(numbers)), numbers)
            if len(rows) < size:
                note(f"{path}: {variable.name} counts only {len(rows):,} of {size:,} {other}")
            owners[other] = own, np.pad(rows, (0, size - len(rows)), constant_values=-1)
        else:
            owners[own] = other, numbers
    return owners


def _reached(dimensions: tuple[str, ...], owners: _Owners) -> set[str]:
    reached = set(dimensions)
    for _ in owners:
        reached |= {owner for name, (owner, _) in owners.items() if name in reached}
    return reached


def _row_dimensions(axes: list[Any], variables: list[Any], owners: _Owners) -> tuple[str, ...]:
    """Choose the dimensions that most measurements have, of those that give a place and a time."""
    needed = tuple(dict.fromkeys(n for each in axes for n in _dimensions(each)))
    single = {n for each in axes if each.size == 1 for n in _dimensions(each)}
    shapes = Counter(
        _dimensions(each)
        for each in variables
        if set(needed) - single <= _reached(_dimensions(each), owners)
        and len(set(each.dimensions)) == each.ndim
    )
    chosen = max(shapes, key=lambda each: (shapes[each], len(each)), default=axes[0].dimensions)
    return (*chosen, *(single - _reached(chosen, owners)))


def _indices(
    dimensions: tuple[str, ...], shape: list[int], owners: _Owners
) -> dict[str, NDArray[np.intp]]:
    """Give each row's index along every dimension that it has."""
    positions = np.indices(shape, sparse=False).reshape(len(shape), math.prod(shape))
    indices = dict(zip(dimensions, positions, strict=True))
    for _ in owners:
        for name, (owner, numbers) in owners.items():
            if name in indices and owner not in indices:
                indices[owner] = numbers[indices[name]]
                owned = indices[owner] >= 0
                indices = {each: index[owned] for each, index in indices.items()}
    return indices


def _spread(values: Column, variable: Any, indices: dict[str, NDArray[np.intp]]) -> Column:
    """Give each row its value of a variable, from the flat array of them."""
    dimensions = _dimensions(variable)
    if not dimensions:
        return values[np.zeros(len(next(iter(indices.values()), [0])), np.intp)]
    shape = variable.shape[: len(dimensions)]
    return values[np.ravel_multi_index([indices[name] for name in dimensions], shape)]


def _values(variable: Any, decoding: Decoding, path: Path) -> Column:
    """Read a variable as a flat column, unpacked, and null where it is filled or not valid."""
    stored = variable[...]
    if variable.dtype == "S1":
        characters = np.ascontiguousarray(np.ma.filled(np.ma.atleast_1d(stored), b""))
        words = characters.view(f"S{characters.shape[-1]}").ravel().tolist()
        texts = [word.decode(decoding.encoding or "utf-8", "replace") for word in words]
        return as_column([text.strip() or None for text in texts], "text")
    if variable.dtype is str:
        return as_column([text or None for text in np.ravel(stored).tolist()], "text")
    stored = np.ma.ravel(stored)
    if " since " in _units(variable):
        return _dates(variable, np.ma.filled(stored.astype(np.float64), np.nan), path)
    values = np.ma.getdata(stored)
    if values.dtype == np.float32:  # the decimal that was entered, not the nearest binary fraction
        distinct, positions = np.unique(values, return_inverse=True)
        values = distinct.astype(str).astype(np.float64)[positions]
    return with_nulls(as_column(values), np.ma.getmaskarray(stored))


def _dates(variable: Any, numbers: NDArray[np.float64], path: Path) -> Column:
    import netCDF4

    calendar = str(getattr(variable, "calendar", "standard")).lower()

    def decoded(values: Any) -> Column:
        try:
            dates: Any = netCDF4.num2date(values, _units(variable), calendar)
            return np.array([date.isoformat() for date in dates], "datetime64[us]")
        except (ValueError, OverflowError) as error:
            raise StdbError(
                f"{path}: {variable.name} holds no dates of the calendar: {error}"
            ) from error

    known = np.isfinite(numbers)
    distinct, positions = np.unique(numbers[known], return_inverse=True)
    if calendar in _REAL_CALENDARS and len(distinct) > 2:  # which need no object for each
        first, last = decoded(distinct[[0, -1]])
        origin, after = decoded([0, 1000])
        ticks = (distinct - distinct[0]) * ((after - origin).astype(float) / 1000)
        moments = first + np.round(ticks).astype("timedelta64[us]")
        if abs(moments[-1] - last) > np.timedelta64(1, "ms"):  # across the reform of 1582
            moments = decoded(distinct)
    else:
        moments = decoded(distinct)
    if np.dtype(variable.dtype).kind == "f":  # a fraction of a day is seldom exact
        moments = (moments + np.timedelta64(500, "us")).astype("datetime64[ms]")
    column = np.full(len(numbers), np.datetime64("NaT", "us"))
    column[known] = moments[positions]
    return days_if_midnight(column)
