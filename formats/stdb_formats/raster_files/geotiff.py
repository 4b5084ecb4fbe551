"""Reading GeoTIFF."""

import itertools
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stdb_formats.columns import Column, as_column
from stdb_formats.dates.iso import is_iso, parse_time
from stdb_formats.errors import StdbError, require
from stdb_formats.notes import note
from stdb_formats.raster_files.base import Axis, RasterFile, check_size, choose_variable

# Reading cells makes GDAL open overviews and masks, which sidecars may place at any address.
_NO_SIDECARS = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO"}


@dataclass(frozen=True)
class _Band:
    number: int
    scale: float
    offset: float
    nodata: float | None


class _Layer(NamedTuple):
    band: int
    time: str | None = None
    level: str | None = None


@dataclass(frozen=True, eq=False)
class _GeoTiff(RasterFile):
    bands: tuple[_Band, ...]

    def _read(self, layer: int, rows: slice, columns: slice) -> NDArray[np.float64]:
        band, window = self.bands[layer], ((rows.start, rows.stop), (columns.start, columns.stop))
        with _opened(self.path, self.label, **_NO_SIDECARS) as file:
            stored = file.read(band.number, window=window, masked=True)
        missing = np.ma.getmaskarray(stored)
        if band.nodata is not None:
            with np.errstate(over="ignore"):
                missing = missing | (stored.data == band.nodata)
        cells = stored.data.astype(np.float64)
        if (band.scale, band.offset) != (1, 0):
            cells = cells * band.scale + band.offset
        cells[missing] = np.nan
        return cells


def open_geotiff(path: Path, name: str | None, prefer: str | None) -> RasterFile:
    """Describe a band, or the bands of one variable if they have times or levels."""
    with _opened(path, str(path)) as file:
        west, width, shear_x, north, shear_y, height = file.transform.to_gdal()
        check_size(path, file.width, file.height, file.count)
        if file.transform.is_identity or not np.isfinite(file.transform).all():
            raise StdbError(f"{path} is not georeferenced: it does not say where its cells are")
        if shear_x or shear_y or not (width and height):
            raise StdbError(f"{path} has rotated cells; gdalwarp makes it north-up")
        if file.dtypes[0].startswith("complex"):
            raise StdbError(f"{path} holds complex numbers")
        if Path(f"{path}.msk").exists():
            note(f"{path}.msk is not read; only the no-data value and a mask in the file count")
        variables = _variables(file, path)
        if name is not None and name.isdecimal() and 1 <= int(name) <= file.count:
            layers = itertools.chain(*variables.values())
            band = next((each for each in layers if each.band == int(name)), _Layer(int(name)))
            variables = {name: [band]}
        name = choose_variable(path, list(variables), name, prefer)
        times, levels = _times_and_levels(path, variables[name])
        facts = list(zip(file.indexes, file.scales, file.offsets, file.nodatavals, strict=True))
        bands = {
            each: tuple(_Band(*facts[layer.band - 1]) for layer in layers)
            for each, layers in variables.items()
        }
        unnamed = path.stem if file.count == 1 else f"{path.stem}_{name}"
        found = _GeoTiff(
            path.absolute(),
            str(path),
            unnamed if name.isdecimal() else name,
            file.crs.to_wkt() if file.crs else None,
            Axis.regular(west, width, file.width),
            Axis.regular(north, height, file.height),
            times,
            bands[name],
            levels=levels,
        )
    errors = variables.get(f"{name}_error", [])
    if [layer[1:] for layer in errors] != [layer[1:] for layer in variables[name]]:
        return found
    return replace(found, errors=replace(found, bands=bands[f"{name}_error"]))


def variable_names(path: Path) -> list[str]:
    """List the bands, counting those of several times or levels as one."""
    with _opened(path, str(path)) as file:
        return list(_variables(file, path))


def _variables(file: Any, path: Path) -> dict[str, list[_Layer]]:
    """Group the bands, by their tags ``time`` and ``z`` or a description that is a date."""
    variables = defaultdict(list)
    bands = zip(file.indexes, file.descriptions, file.colorinterp, strict=True)
    for number, description, colour in bands:
        name, tags = description or "", file.tags(number)
        time, level = tags.get("time", name if is_iso(name) else None), tags.get("z")
        if time is not None or level is not None:
            name = name.removesuffix(f" {level}")
            name = " ".join("".join(name.rsplit(time, 1) if time else name).split())
            variables[name or path.stem].append(_Layer(number, time, level))
        elif colour.name != "alpha" or file.count == 1:
            variables[name if name and name not in variables else str(number)] = [_Layer(number)]
    return variables


def _times_and_levels(
    path: Path, layers: list[_Layer]
) -> tuple[Column | None, NDArray[np.float64] | None]:
    levels = list(dict.fromkeys(layer.level for layer in layers))
    times = tuple(layer.time for layer in layers[:: len(levels)])
    regular = [layer[1:] for layer in layers] == list(itertools.product(times, levels))
    if not regular or any(None in each and len(each) > 1 for each in (times, levels)):
        raise StdbError(f"{path}: its bands do not run through the same levels at each time")
    return _times(path, times), None if None in levels else np.array(levels, np.float64)


def _times(path: Path, labels: tuple[str | None, ...]) -> Column | None:
    if None in labels:
        return None
    try:
        times = as_column([parse_time(str(label)) for label in labels])
    except StdbError as error:
        raise StdbError(f"{path} has a band whose time is unreadable: {error}") from error
    if times.dtype == object:
        raise StdbError(f"{path} mixes numbers and dates in the times of its bands")
    return times


@contextmanager
def _opened(path: Path, label: str, **settings: str) -> Iterator[Any]:
    rasterio = require("rasterio", extra="raster", purpose="GeoTIFF")
    try:
        with rasterio.Env(**settings):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
                file = rasterio.open(path.absolute(), driver="GTiff")
            with file:
                yield file
    except (rasterio.errors.RasterioError, OSError, ValueError) as error:
        raise StdbError(f"cannot read {label}: {error.__cause__ or error}") from error
