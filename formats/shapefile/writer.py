"""A layer as a shapefile's files, by suffix."""

import numpy as np

from formats.columns import column_type
from formats.errors import StdbError
from formats.notes import counted, listed, lose
from formats.records import Layer
from formats.shapefile.dbf import dbf_size, encode_dbf
from formats.shapefile.dbf_writing import short_names, spell
from formats.shapefile.extras import TYPES_AS_TEXT, encode_extras, field_entry
from formats.shapefile.fileset import EXTRAS
from formats.shapefile.layout import Bytes, Family
from formats.shapefile.prj import spell_prj
from formats.shapefile.shp_writing import Outlines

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
    crs = None
    if layer.crs is not None:
        prj = spell_prj(layer.crs)
        files[".prj"] = prj.text.encode()
        crs = None if prj.exact else {"prj": prj.text, "exact": layer.crs}

    kinds = {name: column_type(column) for name, column in columns.items()}
    entries = {
        short[name]: field_entry(fields[name], name if layer.columns else None, kind)
        for name, kind in kinds.items()
        if short[name] != name or kind in TYPES_AS_TEXT or not layer.columns
    }
    if extras := encode_extras(entries, crs):
        files[EXTRAS] = extras
    _report(
        [f"{name} → {short[name]}" for name in short if short[name] != name],
        "field name",
        "shortened",
    )
    _report(
        [name for name in kinds if kinds[name] == "datetime"],
        "date-time field",
        "written as ISO 8601 text",
    )
    _report(
        [name for name in kinds if kinds[name] == "binary"],
        "binary field",
        "written as hexadecimal text",
    )
    return files


def _too_big(label: str, need: str, most: str) -> StdbError:
    return StdbError(
        f"{label} would need {need}, and a shapefile holds at most {most}; "
        "write a GeoPackage (.gpkg) instead"
    )


def _report(items: list[str], noun: str, change: str) -> None:
    if items:
        lose(
            f"{counted(len(items), noun)} {change} ({listed(items)}), "
            f"which only stdb undoes, from the {EXTRAS} file"
        )
