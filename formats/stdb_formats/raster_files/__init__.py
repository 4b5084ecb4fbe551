"""GeoTIFF and CF NetCDF rasters, read a window at a time.

GDAL and the NetCDF library fetch addresses, so they are handed only local files that begin as
their format does.
"""

import os
import re
from pathlib import Path

from stdb_formats import cf
from stdb_formats.errors import StdbError, file_error
from stdb_formats.raster_files import geotiff, netcdf
from stdb_formats.raster_files.base import RasterFile

__all__ = ["RasterFile", "open_raster", "variable_names"]

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_NAMED = re.compile(r"(.*?\.\w+):(.+)", re.DOTALL)


def open_raster(location: str | os.PathLike[str], *, prefer: str | None = None) -> RasterFile:
    """Describe ``FILE``, or one variable or band of it as ``FILE:NAME``. No cell is read yet.

    Of several variables with none named, the one called ``prefer`` is taken.
    """
    path, name = Path(location).expanduser(), None
    if not path.exists() and (match := _NAMED.fullmatch(os.fspath(location))):
        path, name = Path(match[1]).expanduser(), match[2]
    return (geotiff.open_geotiff if _is_tiff(path) else netcdf.open_netcdf)(path, name, prefer)


def variable_names(path: Path) -> list[str]:
    """List the variables or bands that ``FILE:NAME`` can name."""
    return (geotiff if _is_tiff(path) else netcdf).variable_names(path)


def _is_tiff(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise file_error("read", path, error) from error
    if start not in (*_TIFF, *cf.SIGNATURES):
        raise StdbError(f"{path} is not a raster: it is neither GeoTIFF nor NetCDF")
    return start in _TIFF
