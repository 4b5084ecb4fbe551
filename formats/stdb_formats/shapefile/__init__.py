"""ESRI shapefiles, decoded and encoded a column at a time.

GDAL drops M values and refuses many damaged files, and pyshp makes a Python object of each
vertex. The format is simple enough for NumPy to do better than either.
"""

from stdb_formats.shapefile.batches import count_rows, read_batches
from stdb_formats.shapefile.fileset import companions
from stdb_formats.shapefile.reader import decode, read
from stdb_formats.shapefile.writer import draft, write, write_batches

__all__ = [
    "companions",
    "count_rows",
    "decode",
    "draft",
    "read",
    "read_batches",
    "write",
    "write_batches",
]
