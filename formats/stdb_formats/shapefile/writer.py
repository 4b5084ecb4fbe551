"""A layer as a shapefile's files, by suffix."""

from collections.abc import Mapping

import numpy as np

from stdb_formats.columns import ColumnType, column_type
from stdb_formats.errors import StdbError
from stdb_formats.notes import counted, listed, lose
from stdb_formats.records import Layer
from stdb_formats.shapefile.dbf import dbf_size, encode_dbf
from stdb_formats.shapefile.dbf_writing import short_names, spell
from stdb_formats.shapefile.extras import TYPES_AS_TEXT, encode_extras
from stdb_formats.shapefile.fileset import EXTRAS
from stdb_formats.shapefile.layout import Bytes, Family
from stdb_formats.shapefile.prj import spell_prj
from stdb_formats.shapefile.shp_writing import Outlines

LARGEST_FILE = 2**31 - 1  # bytes; many readers hold offsets in signed 32-bit integers
MOST_FIELDS = 255
_FILLER = "FID"  # a dBase table needs a field


def encode(layer: Layer, label: str) -> dict[str, Bytes]:
    """Return the files, or refuse a layer that is too big. Messages name ``label``."""
    if len(layer.columns) > MOST_FIELDS:
        raise _too_big(label, f"{len(layer.columns):,} fields", str(MOST_FIELDS))
    columns = layer.columns or {_FILLER: np.arange(len(layer))}
    short = short_names(columns)
    spelled = {name: spell(name, column) for name, column in columns.items()}
    fields = {name: spelled[name].field(short[name]) for name in columns}
    if layer.shapes is None:
        outlines = Outlines.of(np.full(len(layer), None), Family.NULL)
    else:
        outlines = Outlines.of(layer.shapes, Family.POLYGON)
    sizes = {".dbf": dbf_size(list(fields.values()), len(layer)), ".shp": outlines.size}
    for suffix, size in sizes.items():
        if size > LARGEST_FILE:
            raise _too_big(label, f"a {suffix} of {size:,} bytes", "2 GB")

    files: dict[str, Bytes] = {".cpg": b"UTF-8"}
    files[".shp"], files[".shx"] = outlines.encode()
    cells = [each.cells for each in spelled.values()]
    files[".dbf"] = encode_dbf(list(fields.values()), cells, len(layer))
    prj = None if layer.crs is None else spell_prj(layer.crs)
    if prj is not None:
        files[".prj"] = prj.text.encode()
    kinds = {name: column_type(column) for name, column in layer.columns.items()}
    if extras := encode_extras(fields, kinds, prj):
        files[EXTRAS] = extras
    _report_changes(short, kinds)
    return files


def _too_big(label: str, need: str, most: str) -> StdbError:
    return StdbError(
        f"{label} would need {need}, and a shapefile holds at most {most}; "
        "write a GeoPackage (.gpkg) instead"
    )


def _report_changes(short: Mapping[str, str], kinds: Mapping[str, ColumnType]) -> None:
    undone = f"which only stdb undoes, from the {EXTRAS} file"
    if renamed := [f"{name} → {short[name]}" for name in short if short[name] != name]:
        lose(f"{counted(len(renamed), 'field name')} shortened ({listed(renamed)}), {undone}")
    for kind, spelling in TYPES_AS_TEXT.items():
        if names := [name for name in kinds if kinds[name] == kind]:
            fields = counted(len(names), f"{kind} field")
            lose(f"{fields} written as {spelling} text ({listed(names)}), {undone}")
