"""Reading GeoTIFF."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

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
        return np.where(missing, np.nan, stored.data.astype(np.float64) * band.scale + band.offset)


def open_geotiff(path: Path, name: str | None, prefer: str | None) -> RasterFile:
    """Describe a band, or the bands of one variable if they have times."""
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
        variables = _variables(file)
        if name is not None and name.isdecimal() and 1 <= int(name) <= file.count:
            variables = {name: [(int(name), None)]}
        name = choose_variable(path, list(variables), name, prefer)
        numbers, labels = zip(*variables[name], strict=True)
        facts = list(zip(file.indexes, file.scales, file.offsets, file.nodatavals, strict=True))
        return _GeoTiff(
            path.absolute(),
            str(path),
            path.stem if name.isdecimal() else name,
            file.crs.to_wkt() if file.crs else None,
            Axis.regular(west, width, file.width),
            Axis.regular(north, height, file.height),
            _times(path, labels),
            tuple(_Band(*facts[number - 1]) for number in numbers),
        )


def _variables(file: Any) -> dict[str, list[tuple[int, str | None]]]:
    """Group the bands, each with its time: the tag ``time``, or a description that is a date."""
    variables = defaultdict(list)
    bands = zip(file.indexes, file.descriptions, file.colorinterp, strict=True)
    for number, description, colour in bands:
        name, time = description or "", file.tags(number).get("time")
        if time is None and is_iso(name):
            time = name
        if time is not None:
            variables[" ".join(name.replace(time, "", 1).split()) or "1"].append((number, time))
        elif colour.name != "alpha" or file.count == 1:
            variables[name if name and name not in variables else str(number)] = [(number, None)]
    return variables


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
