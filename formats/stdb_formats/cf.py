"""What grids and stations share of NetCDF and its CF conventions."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from stdb_formats.errors import StdbError, require
from stdb_formats.netcdf_header import check_header

SIGNATURES = (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")
# The library is not safe for threads, and a grid is written while its covariates are read.
LIBRARY_LOCK = threading.RLock()

LONGITUDES = {"lon", "longitude", "degrees_east", "degree_east", "degrees_e", "degree_e"}
LATITUDES = {"lat", "latitude", "degrees_north", "degree_north", "degrees_n", "degree_n"}
MARKS = {  # in the name, axis, standard name or units of a coordinate
    "x": {"x", "easting", "projection_x_coordinate", "grid_longitude", *LONGITUDES},
    "y": {"y", "northing", "projection_y_coordinate", "grid_latitude", *LATITUDES},
    "t": {"t", "time", "year"},
}
TIME = {  # as it is written
    "standard_name": "time",
    "units": "days since 1970-01-01 00:00:00",
    "calendar": "proleptic_gregorian",
}
KILOMETRES = {"km", "kilometer", "kilometers", "kilometre", "kilometres"}


@contextmanager
def opened(path: Path, label: str) -> Iterator[Any]:
    """Open a local file that begins as NetCDF does, since the library also fetches addresses."""
    netcdf = require("netCDF4", extra="raster", purpose="NetCDF")
    try:
        with path.open("rb") as stream:
            if (signature := stream.read(4)) not in SIGNATURES:
                raise StdbError(f"{label} is not a NetCDF file")
            if signature.startswith(b"CDF"):
                check_header(stream, signature[3])
        with LIBRARY_LOCK, netcdf.Dataset(path.absolute()) as file:
            yield file
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise StdbError(f"cannot read {label}: {cause}") from error


def check_length(path: Path, file: Any) -> None:
    """Refuse a classic file that is cut short, whose missing cells the library reads as zeros."""
    if file.data_model.startswith("NETCDF3"):
        needed = sum(each.size * each.dtype.itemsize for each in file.variables.values())
        if path.stat().st_size < needed:
            raise StdbError(f"cannot read {path}: it is cut short")


def marks(variable: Any) -> set[str]:
    """Gather the words by which a variable says what it is."""
    keys = "name", "axis", "standard_name", "units"
    return {str(getattr(variable, key, "")).lower() for key in keys}


def crs_of(path: Path, file: Any, variable: Any, x: Any) -> tuple[str | None, float]:
    """Return the CRS, and a kilometre in its unit."""
    name = str(getattr(variable, "grid_mapping", "")).partition(":")[0]
    if (mapping := file.variables.get(name)) is None:
        return "EPSG:4326" if marks(x) & LONGITUDES else None, 1.0
    import pyproj

    try:
        crs = pyproj.CRS.from_cf(vars(mapping))
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise StdbError(f"{path}: the grid mapping {name!r} is not a known CRS") from error
    return crs.to_wkt(), 1000 / crs.axis_info[0].unit_conversion_factor
