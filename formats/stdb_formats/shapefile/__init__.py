"""ESRI shapefiles, decoded and encoded a column at a time.

GDAL drops M values and refuses many damaged files, and pyshp makes a Python object of each
vertex. The format is simple enough for NumPy to do better than either.
"""

from pathlib import Path

from stdb_formats.errors import file_error
from stdb_formats.records import Decoding, Layer
from stdb_formats.shapefile.fileset import READ, belonging, companions, replace_files
from stdb_formats.shapefile.reader import decode
from stdb_formats.shapefile.writer import encode

__all__ = ["companions", "read", "write"]


def read(path: Path, decoding: Decoding) -> list[Layer]:
    """Read a .shp with whatever sidecars it has, or a .dbf as a table."""
    suffix = ".dbf" if path.suffix.lower() == ".dbf" else ".shp"
    try:
        files = {suffix: path.read_bytes()}
        names = [entry.name for entry in path.parent.iterdir()]
        for sidecar, name in belonging(path.stem, names, set(READ) - {".shp"}):
            if sidecar not in files and path.with_name(name).is_file():
                files[sidecar] = path.with_name(name).read_bytes()
    except OSError as error:
        raise file_error("read", error.filename or path, error) from error
    return [decode(path.stem, files, decoding, str(path))]


def write(layer: Layer, path: Path) -> None:
    """Replace the shapefile at ``path`` with all its sidecars."""
    replace_files(path, encode(layer, str(path)))
