"""GeoTIFF and CF NetCDF, written a patch at a time."""

import itertools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stdb_formats.atomic import discard, replacing
from stdb_formats.cf import LIBRARY_LOCK, TIME
from stdb_formats.columns import Column, to_floats, to_text, unique_name
from stdb_formats.errors import StdbError, require
from stdb_formats.transformations import height_axis, parse_crs

_MOST_BANDS = 65_535  # a TIFF counts them in 16 bits
_DOWNWARD = re.compile("depth|pres|dbar|below", re.IGNORECASE)
_UNEVEN = 0.01  # of a cell: more than centres in single precision are off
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
    """North-up cells, with a layer per variable, time and level."""

    variables: tuple[str, ...]  # the value, then any error, quantiles and probabilities
    x: NDArray[np.float64]
    y: NDArray[np.float64]
    z: NDArray[np.float64] | None
    time: Column | None
    transform: tuple[float, ...]  # GDAL's: west, width, 0, north, 0, -height
    crs: str | None
    patches: Iterable[Patch]
    z_name: str = "z"  # of the column that the levels are of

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
    for centres, step in (raster.x, raster.transform[1]), (raster.y, raster.transform[5]):
        if np.ptp(centres - step * np.arange(len(centres))) > _UNEVEN * abs(step):
            raise StdbError(f"{path}: GeoTIFF cannot hold cells of several sizes; NetCDF (.nc) can")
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
                (times, time_slots), (levels, level_slots) = map(
                    _monotonic, (raster.time, raster.z)
                )
                variables = _define(file, replace(raster, time=times, z=levels))
                for variable, time, level, row, values in raster.patches:
                    where = [] if levels is None else [level_slots[level]]
                    rows = slice(row, row + values.shape[1])
                    with LIBRARY_LOCK:
                        if times is None:
                            variables[variable][*where, rows] = values[0]
                        elif times is raster.time:
                            variables[variable][time : time + len(values), *where, rows] = values
                        else:
                            for slot, layer in zip(time_slots[time:], values, strict=False):
                                variables[variable][slot, *where, rows] = layer
        except RuntimeError as error:
            raise OSError(f"{error}; is the disk full?") from error


def _monotonic(axis: Any) -> tuple[Any, NDArray[np.int64]]:
    """Sort coordinates that neither rise nor fall, as CF demands; also say where each one went."""
    if axis is None:
        return None, np.empty(0, np.int64)
    if abs(np.sign(np.diff(to_floats(axis))).sum()) == len(axis) - 1:
        return axis, np.arange(len(axis))
    return np.unique(axis, return_inverse=True)


def _define(file: Any, raster: Raster) -> list[Any]:
    file.Conventions = "CF-1.8"
    axes = raster.axes
    for name, values in axes.items():
        file.createDimension(name, len(values))
        coordinate = file.createVariable(name, "f8", (name,))
        coordinate[:], coordinate.axis = to_floats(values), name[0].upper()
    if raster.time is not None and raster.time.dtype.kind != "M":
        file["time"].long_name = "time, in the unit of the source"
    elif raster.time is not None:
        file["time"].setncatts(TIME)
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
    """Return the attributes of x, y, z and, if the CRS is known, the grid mapping ``crs``."""
    levels = {} if raster.z is None else {"z": _level_attributes(raster)}
    if raster.crs is None:
        return levels | {axis: {"standard_name": f"projection_{axis}_coordinate"} for axis in "xy"}
    crs = parse_crs(raster.crs)
    axes = {each["axis"].lower(): each for each in crs.cs_to_cf() if each["axis"] in "XY"}
    place = {"GeoTransform": " ".join(map(repr, raster.transform))}
    return levels | axes | {"crs": _grid_mapping(crs) | place}


def _level_attributes(raster: Raster) -> dict[str, Any]:
    """Only a CRS tells the unit of z. Without one, its name tells which way it counts."""
    if raster.crs is not None and (axis := height_axis(raster.crs)):
        unit = "m" if axis.unit_conversion_factor == 1 else f"{axis.unit_conversion_factor} m"
        return {"long_name": raster.z_name, "positive": axis.direction, "units": unit}
    way = "down" if _DOWNWARD.search(raster.z_name) else "up"
    return {
        "long_name": f"{raster.z_name}, in the unit of the source",
        "positive": way,
        "units": "1",
    }


def _grid_mapping(crs: Any) -> dict[str, Any]:
    """Add what pyproj leaves out of CF's description. Readers that know WKT use that instead."""
    mapping: dict[str, Any] = crs.to_cf()
    if mapping.get("grid_mapping_name") == "polar_stereographic" and "standard_parallel" in mapping:
        mapping["latitude_of_projection_origin"] = math.copysign(90, mapping["standard_parallel"])
    operation = crs.coordinate_operation
    if operation is not None and "Pseudo Mercator" in operation.method_name:
        given = {each.name: each.value for each in operation.params}
        mapping = {"crs_wkt": mapping["crs_wkt"]} | {
            "grid_mapping_name": "mercator",
            "earth_radius": crs.ellipsoid.semi_major_metre,  # the formulas are those of a sphere
            "standard_parallel": 0.0,
            "longitude_of_projection_origin": given["Longitude of natural origin"],
            "false_easting": given["False easting"],
            "false_northing": given["False northing"],
        }
    return mapping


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
