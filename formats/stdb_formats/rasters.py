"""GeoTIFF and CF NetCDF, written a patch at a time."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stdb_formats.atomic import discard, replacing
from stdb_formats.cf import LIBRARY_LOCK
from stdb_formats.columns import Column, to_floats, to_text, unique_name
from stdb_formats.errors import StdbError, require

_MOST_BANDS = 65_535  # a TIFF counts them in 16 bits
_CHUNK_CELLS = 2**16
# Statistics and a CRS that the format has no words for, overviews, masks, and tables of values.
_SIDECARS = (".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".vat.dbf", ".vat.cpg")


class Patch(NamedTuple):
    """Consecutive rows of one variable, at one level and consecutive times."""

    variable: int
    time: int
    level: int
    row: int
    values: NDArray[np.float64]  # by time, row and column; NaN for no data


@dataclass(frozen=True, eq=False)
class Raster:
    """North-up square cells, with a layer per variable, time and level."""

    variables: tuple[str, ...]  # the value, then any error, quantiles and probabilities
    x: NDArray[np.float64]
    y: NDArray[np.float64]
    z: NDArray[np.float64] | None
    time: Column | None
    transform: tuple[float, ...]  # GDAL's: west, width, 0, north, 0, -height
    crs: str | None
    patches: Iterable[Patch]

    @property
    def axes(self) -> dict[str, Column]:
        """The coordinates along each dimension, the outermost first."""
        possible = {"time": self.time, "z": self.z, "y": self.y, "x": self.x}
        return {name: values for name, values in possible.items() if values is not None}


def write_geotiff(raster: Raster, path: Path) -> None:
    """Write a band per time and level, first of the values and then of the errors."""
    rasterio = require("rasterio", extra="raster", purpose="GeoTIFF")
    times = [None] if raster.time is None else to_text(raster.time)
    levels = [None] if raster.z is None else to_text(raster.z)
    bands = list(itertools.product(raster.variables, times, levels))
    if len(bands) > _MOST_BANDS:
        raise StdbError(f"{path}: GeoTIFF cannot hold {len(bands):,} bands; NetCDF (.nc) can")
    profile = {
        "driver": "GTiff",
        "width": len(raster.x),
        "height": len(raster.y),
        "count": len(bands),
        "dtype": "float64",
        "nodata": np.nan,
        "crs": raster.crs,
        "transform": rasterio.Affine.from_gdal(*raster.transform),
        "interleave": "band",
        "bigtiff": "if_needed",
    }
    # GDAL fills the whole file when it is closed, so let a failure at the start come before that.
    patches = iter(raster.patches)
    patches = itertools.chain([next(patches)], patches)
    with replacing(path, _SIDECARS) as draft:
        with rasterio.open(draft.absolute(), "w", **profile) as file:
            for band, (name, when, z) in enumerate(bands, start=1):
                tags = {key: text for key, text in (("time", when), ("z", z)) if text}
                file.set_band_description(band, " ".join([name, *tags.values()]))
                file.update_tags(band, **tags)
            for variable, time, level, row, values in patches:
                steps = variable * len(times) + time + np.arange(len(values))
                window = (row, row + values.shape[1]), (0, len(raster.x))
                file.write(values, (steps * len(levels) + level + 1).tolist(), window=window)
        # GDAL does not report a failure to flush its last blocks.
        if draft.stat().st_size < 8 * len(bands) * len(raster.x) * len(raster.y):
            raise OSError("the file came out short; is the disk full?")
    discard(path.with_suffix(".tfw"))  # the place of the old file's cells


def write_netcdf(raster: Raster, path: Path) -> None:
    """Write a variable for the values and one for the errors, by the CF conventions."""
    netcdf = require("netCDF4", extra="raster", purpose="NetCDF")
    with replacing(path, _SIDECARS) as draft:
        try:
            with netcdf.Dataset(draft, "w") as file:
                variables = _define(file, raster)
                for variable, time, level, row, values in raster.patches:
                    when = [] if raster.time is None else [slice(time, time + len(values))]
                    where = [] if raster.z is None else [level]
                    rows = slice(row, row + values.shape[1])
                    with LIBRARY_LOCK:
                        variables[variable][*when, *where, rows] = values if when else values[0]
        except RuntimeError as error:
            raise OSError(f"{error}; is the disk full?") from error


def _define(file: Any, raster: Raster) -> list[Any]:
    file.Conventions = "CF-1.8"
    axes = raster.axes
    for name, values in axes.items():
        file.createDimension(name, len(values))
        coordinate = file.createVariable(name, "f8", (name,))
        coordinate[:], coordinate.axis = to_floats(values), name[0].upper()
    if raster.time is not None and raster.time.dtype.kind == "M":
        file["time"].setncatts(
            {
                "standard_name": "time",
                "units": "days since 1970-01-01 00:00:00",
                "calendar": "proleptic_gregorian",
            }
        )
    if raster.crs is not None:
        file.createVariable("crs", "i4")
    for name, attributes in _cf_attributes(raster).items():
        file[name].setncatts(attributes)

    rows = min(len(raster.y), max(1, _CHUNK_CELLS // len(raster.x)))
    chunks = *[1] * (len(axes) - 2), rows, len(raster.x)
    variables = []
    for label in raster.variables:
        name = unique_name(_cf_name(label), file.variables)
        variable = file.createVariable(
            name, "f8", tuple(axes), fill_value=np.nan, chunksizes=chunks
        )
        variable.long_name = label
        if raster.crs is not None:
            variable.grid_mapping = "crs"
        variables.append(variable)
    if len(variables) > 1:
        variables[0].ancillary_variables = variables[1].name
    return variables


def _cf_attributes(raster: Raster) -> dict[str, dict[str, Any]]:
    """Return the attributes of x, y and, if the CRS is known, the grid mapping ``crs``."""
    if raster.crs is None:
        return {axis: {"standard_name": f"projection_{axis}_coordinate"} for axis in "xy"}
    import pyproj

    crs = pyproj.CRS.from_user_input(raster.crs)
    axes = {each["axis"].lower(): each for each in crs.cs_to_cf() if each["axis"] in "XY"}
    return axes | {"crs": crs.to_cf() | {"GeoTransform": " ".join(map(repr, raster.transform))}}


def to_dataset(raster: Raster, layers: Iterable[NDArray[np.float64]]) -> Any:
    """Return an xarray Dataset of a whole array per variable, laid out as the NetCDF file is."""
    xarray = require("xarray", extra="xarray", purpose="Grid.to_xarray")
    described = _cf_attributes(raster)
    coordinates = {name: (name, axis, described.get(name)) for name, axis in raster.axes.items()}
    dataset = xarray.Dataset(coords=coordinates, attrs={"Conventions": "CF-1.8"})
    mapping = {}
    if raster.crs is not None:
        dataset.coords["crs"], mapping = ((), 0, described["crs"]), {"grid_mapping": "crs"}
    for label, layer in zip(raster.variables, layers, strict=True):
        name = unique_name(label, dataset.variables)
        dataset[name] = tuple(raster.axes), layer, {"long_name": label, **mapping}
    return dataset


def _cf_name(label: str) -> str:
    name = "".join(c if c.isascii() and c.isalnum() else "_" for c in label)[:200]
    return name if name[:1].isalpha() else f"value{name}"
