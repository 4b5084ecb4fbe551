"""The file formats that hold layers, by extension. Adding one is a module and a line here."""

import importlib
from pathlib import Path
from typing import NamedTuple

from formats.errors import StdbError
from formats.records import Decoding, Layer
from stdb.relations.base import Relation
from stdb.storage.layers import to_layer


class Format(NamedTuple):
    module: str  # in `formats`, with `read` and `write`
    tabular: bool = False  # points keep their coordinates as columns
    writable: bool = True


FORMATS = {
    ".csv": Format("csv", tabular=True),
    ".tsv": Format("csv", tabular=True),
    ".txt": Format("csv", tabular=True),
    ".xlsx": Format("excel", tabular=True),
    ".parquet": Format("parquet", tabular=True),
    ".geoparquet": Format("parquet", tabular=True),
    ".shp": Format("shapefile"),
    ".dbf": Format("shapefile", writable=False),
    ".zip": Format("archive"),
    ".geojson": Format("gdal"),
    ".json": Format("gdal"),
    ".fgb": Format("gdal"),
    ".gdb": Format("gdal", writable=False),
    ".cells": Format("cells"),
}
_WHOLE_RELATIONS = (".gpkg", ".mlpq")  # these hold relations of every kind, not layers


def read_file(path: Path, decoding: Decoding) -> list[Layer]:
    """Read the layers of a file."""
    format_ = _format(path, "read", FORMATS)
    return importlib.import_module(f"formats.{format_.module}").read(path, decoding)


def check_format(path: Path) -> Format:
    """Return the format that ``path`` would be written in, or refuse its extension."""
    return _format(path, "write", {key: each for key, each in FORMATS.items() if each.writable})


def write_file(relation: Relation, path: Path) -> None:
    """Write points, regions or a table, replacing what is there."""
    format_ = check_format(path)
    layer = to_layer(relation, tabular=format_.tabular)
    importlib.import_module(f"formats.{format_.module}").write(layer, path)


def _format(path: Path, verb: str, choices: dict[str, Format]) -> Format:
    if path.suffix.lower() not in choices:
        problem = f"cannot {verb} {path.suffix} files" if path.suffix else "has no extension"
        raise StdbError(
            f"{path}: {problem}; the formats are {', '.join([*_WHOLE_RELATIONS, *choices])}"
        )
    return choices[path.suffix.lower()]
