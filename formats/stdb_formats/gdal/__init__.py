"""The formats that GDAL decodes: FlatGeobuf, File Geodatabase, and GeoPackage curves.

GDAL picks a driver by a file's content, and some drivers fetch whatever address the content
names. So it is handed only local files that begin as the expected format does, with a NUL byte
that ends any search for the marks of a text format.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from stdb_formats.errors import StdbError, file_error
from stdb_formats.gdal.flatgeobuf import Header, small_files
from stdb_formats.gdal.reader import read_layer, read_layers
from stdb_formats.gdal.writer import write, write_batches
from stdb_formats.notes import Tally, renumbering
from stdb_formats.records import Decoding, Layer

__all__ = [
    "GEODATABASE_CATALOGUE",
    "GEODATABASE_FILE",
    "count_rows",
    "decode_flatgeobuf",
    "read",
    "read_batches",
    "read_geodatabase",
    "write",
    "write_batches",
]

GEODATABASE_CATALOGUE = "a00000001.gdbtable"
GEODATABASE_FILE = re.compile(r"a[0-9a-f]{8}\.gdbtabl[ex]|gdb")
_FLATGEOBUF = re.compile(rb"fgb\x03fgb....\0", re.DOTALL)  # then a header of under 16 MB
_SQLITE = b"SQLite format 3\0"


def read(path: Path, decoding: Decoding) -> list[Layer]:
    """Read a .fgb file, a .gdb folder or a .gpkg file."""
    try:
        if path.suffix.lower() == ".gdb" or path.is_dir():
            return read_geodatabase(path, decoding, str(path))
        if path.suffix.lower() == ".fgb" or _starts_as_flatgeobuf(path):
            return [decode_flatgeobuf(path.stem, path.read_bytes(), decoding, str(path))]
        with path.open("rb") as file:
            if file.read(len(_SQLITE)) != _SQLITE:
                raise StdbError(f"{path} is not a GeoPackage")
        return read_layers(path, decoding.layer, str(path))
    except OSError as error:
        raise file_error("read", path, error) from error


def _starts_as_flatgeobuf(path: Path) -> bool:
    with path.open("rb") as file:
        return _FLATGEOBUF.match(file.peek()) is not None


def read_batches(path: Path, decoding: Decoding, rows: int) -> Iterator[Layer]:
    """Yield layers of at most ``rows`` rows of a .fgb file."""
    notes, first = Tally(), 0
    with path.open("rb") as file:
        if not _FLATGEOBUF.match(file.peek()):
            raise StdbError(f"{path} is not a FlatGeobuf file")
        for data in small_files(file, rows):
            with notes.listening(renumbering(first.__add__)):
                layer = decode_flatgeobuf(path.stem, data, decoding, str(path))
            yield layer
            first += len(layer)
    notes.announce()


def count_rows(path: Path) -> int:
    """Say how many rows a .fgb file has."""
    with path.open("rb") as file:
        return Header(file).count


def read_geodatabase(folder: Path, decoding: Decoding, label: str) -> list[Layer]:
    """Read the feature classes and tables. Messages name ``label``."""
    if not (folder / GEODATABASE_CATALOGUE).is_file():
        raise StdbError(f"{label} is not a File Geodatabase, a folder with {GEODATABASE_CATALOGUE}")
    return read_layers(folder, decoding.layer, label)


def decode_flatgeobuf(name: str, data: bytes, decoding: Decoding, label: str) -> Layer:
    """Read the bytes of a FlatGeobuf file, which is always UTF-8. Messages name ``label``."""
    if not _FLATGEOBUF.match(data):
        raise StdbError(f"{label} is not a FlatGeobuf file")
    return read_layer(data, None, name, label)
