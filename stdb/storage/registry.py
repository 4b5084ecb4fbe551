"""The file formats, by extension. Adding one is a module in `stdb_formats` and a line here."""

import importlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Literal, NamedTuple

from stdb.reading.layers import to_layer
from stdb.reading.places import implied_crs
from stdb.relations.base import Relation
from stdb.relations.frame import crs_label
from stdb.relations.points import PointRelation
from stdb_formats.errors import StdbError
from stdb_formats.notes import Tally, lose
from stdb_formats.records import Decoding, Layer


class Format(NamedTuple):
    """A format that holds layers."""

    module: str  # in `stdb_formats`, with `read` and `write`
    places: Literal["shapes", "columns", "both"] = "shapes"  # where a point's coordinates go
    writable: bool = True

    @property
    def codec(self) -> ModuleType:
        return importlib.import_module(f"stdb_formats.{self.module}")


# These hold relations of every kind. A .txt file is read as a table unless it is MLPQ.
STORES = (".gpkg",)
MLPQ = (".mlpq", ".txt")

FORMATS = {
    ".shp": Format("shapefile"),
    ".zip": Format("archive"),
    ".geojson": Format("geojson"),
    ".json": Format("geojson"),
    ".fgb": Format("gdal"),
    ".cells": Format("cells"),
    ".csv": Format("csv", "columns"),
    ".tsv": Format("csv", "columns"),
    ".xlsx": Format("excel", "columns"),
    ".parquet": Format("parquet", "both"),
    ".geoparquet": Format("parquet", "both"),
    ".txt": Format("csv", "columns", writable=False),
    ".xlsm": Format("excel", "columns", writable=False),
    ".dbf": Format("shapefile", writable=False),
    ".gdb": Format("gdal", writable=False),
}
_ADVICE = {
    ".xls": "save it as .xlsx",
    ".ods": "save it as .xlsx",
    ".dat": "if it is a table of text, rename it to .csv",
    ".xyz": "if it is a table of text, rename it to .csv",
    ".gz": "unpack it first",
    ".shx": "name the .shp file",
    ".prj": "name the .shp file",
}


def format_to_read(path: Path) -> Format:
    """Return the format that ``path`` would be read in, or refuse its extension."""
    return _format(path, "read", FORMATS)


def check_format(path: Path) -> Format:
    """Return the format that ``path`` would be written in, or refuse its extension."""
    return _format(path, "write", {key: each for key, each in FORMATS.items() if each.writable})


def read_file(path: Path, decoding: Decoding) -> list[Layer]:
    """Read the layers of a file."""
    return format_to_read(path).codec.read(path, decoding)


def streamed_format(path: Path) -> Format | None:
    """Return the format of a file if it can be read in batches."""
    format_ = FORMATS.get(path.suffix.lower())
    is_mlpq = path.suffix.lower() in MLPQ  # or it may be
    return format_ if format_ and not is_mlpq and hasattr(format_.codec, "read_batches") else None


def write_file(relations: Iterable[Relation], path: Path) -> None:
    """Replace a file by points, regions or a table: in batches, if the format takes them."""
    format_ = check_format(path)
    layers = _Layers(relations, format_, Tally())
    if hasattr(format_.codec, "write_batches"):
        format_.codec.write_batches(layers, path)
    else:
        format_.codec.write(*layers, path)
    layers.losses.announce()


@dataclass
class _Layers:
    """Relations as a format takes them, as often as it asks."""

    relations: Iterable[Relation]
    format_: Format
    losses: Tally

    def __iter__(self) -> Iterator[Layer]:
        for relation in self.relations:
            with self.losses.listening():
                layer = layer_for(relation, self.format_)
            yield layer


def layer_for(relation: Relation, format_: Format) -> Layer:
    """Flatten a relation for a format, and report what that loses."""
    layer = to_layer(relation, tabular=format_.places == "columns")
    if format_.places == "both" and isinstance(relation, PointRelation):
        layer = replace(layer, columns=relation.columns)
    if format_.places == "columns" and layer.crs not in (None, _implied_crs(relation)):
        lose(f"the CRS, {crs_label(layer.crs)}, which --src-crs must give when the file is read")
    return layer


def _implied_crs(relation: Relation) -> str | None:
    x, y = relation.roles.x, relation.roles.y
    return implied_crs(x, y) if isinstance(relation, PointRelation) and x and y else None


def _format(path: Path, verb: str, choices: dict[str, Format]) -> Format:
    if (suffix := path.suffix.lower()) in choices:
        return choices[suffix]
    problem = f"stdb cannot {verb} {path.suffix} files" if suffix else "the name has no extension"
    advice = _ADVICE.get(suffix) if verb == "read" else None
    known = ", ".join(dict.fromkeys([*STORES, *MLPQ, *choices]))
    raise StdbError(f"{path}: {problem}; {advice or f'the formats are {known}'}")
