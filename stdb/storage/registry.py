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
from stdb_formats.columns import as_column, column_type, to_text
from stdb_formats.compression import plain_name, plain_suffix
from stdb_formats.errors import StdbError, check_choice
from stdb_formats.notes import Tally, lose
from stdb_formats.records import Layer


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

GEOTIFF = (".tif", ".tiff")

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
    ".kml": Format("gdal.kml"),
    ".kmz": Format("gdal.kml"),
    ".txt": Format("csv", "columns", writable=False),
    ".rdb": Format("csv", "columns", writable=False),
    ".xlsm": Format("sheets", "columns", writable=False),
    ".xls": Format("sheets", "columns", writable=False),
    ".ods": Format("sheets", "columns", writable=False),
    ".nc": Format("station_netcdf", "columns", writable=False),
    ".gpx": Format("gdal.gpx", writable=False),
    ".dbf": Format("shapefile", writable=False),
    ".gdb": Format("gdal", writable=False),
}
_ADVICE = {
    **dict.fromkeys(
        (".dat", ".xyz", ".tab", ".data", ".asc", ".out", ".log"),
        "if it is a table of text, --format csv reads it",
    ),
    **dict.fromkeys((".nc4", ".cdf"), "--format nc reads NetCDF"),
    **dict.fromkeys((".shx", ".prj"), "name the .shp file"),
    **dict.fromkeys(GEOTIFF, "unpack it first"),
    ".tar": "unpack it first",
}


def suffix_to_read(path: Path, told: str | None = None) -> str:
    """Return the extension that a file is read by: that of --format, or else its own."""
    if told is None:
        return plain_suffix(path)
    suffix = plain_suffix(Path(f"file.{told.lstrip('.')}"))
    check_choice("--format", suffix[1:], [each[1:] for each in (*_known(FORMATS), *GEOTIFF)])
    return suffix


def is_raster(path: Path, told: str | None = None) -> bool:
    """Whether a file is a GeoTIFF, or NetCDF that holds a grid rather than stations."""
    suffix = suffix_to_read(path, told)
    if suffix not in (*GEOTIFF, ".nc") or plain_name(path) != path or not path.is_file():
        return False
    return suffix in GEOTIFF or FORMATS[suffix].codec.holds_grid(path)


def format_to_read(path: Path, told: str | None = None) -> Format:
    """Return the format that ``path`` would be read in, or refuse its extension."""
    return _format(path, suffix_to_read(path, told), "read", FORMATS)


def check_format(path: Path) -> Format:
    """Return the format that ``path`` would be written in, or refuse its extension."""
    packs = plain_suffix(path) in (".csv", ".tsv")
    suffix = plain_suffix(path) if packs else path.suffix.lower()
    return _format(path, suffix, "write", {k: each for k, each in FORMATS.items() if each.writable})


def streamed_format(path: Path) -> Format | None:
    """Return the format of a file if it can be read in batches."""
    if (format_ := FORMATS.get(suffix := plain_suffix(path))) is None or suffix in MLPQ:
        return None
    reachable = format_.module == "csv" or suffix == path.suffix.lower()  # if it is compressed
    return format_ if reachable and hasattr(format_.codec, "read_batches") else None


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
    if format_.module == "excel" and relation.frame.clock.shift is not None:
        # A cell holds no offset, so reading it with the same --timezone would shift it again.
        instants = [n for n, column in layer.columns.items() if column_type(column) == "datetime"]
        spelled = {name: as_column(to_text(layer.columns[name]), "text") for name in instants}
        layer = replace(layer, columns=layer.columns | spelled)
    if format_.places == "columns" and layer.crs not in (None, _implied_crs(relation)):
        lose(f"the CRS, {crs_label(layer.crs)}, which --src-crs must give when the file is read")
    return layer


def _implied_crs(relation: Relation) -> str | None:
    x, y = relation.roles.x, relation.roles.y
    return implied_crs(x, y) if isinstance(relation, PointRelation) and x and y else None


def _known(choices: dict[str, Format]) -> list[str]:
    return list(dict.fromkeys([*STORES, *MLPQ, *choices]))


def _format(path: Path, suffix: str, verb: str, choices: dict[str, Format]) -> Format:
    if suffix in choices:
        return choices[suffix]
    problem = f"stdb cannot {verb} {suffix} files" if suffix else "the name has no extension"
    advice = f"the formats are {', '.join(_known(choices))}"
    if verb == "read":
        advice = _ADVICE.get(suffix, f"{advice}, and --format names the one that a file is in")
    raise StdbError(f"{path}: {problem}; {advice}")
