"""ESRI shapefiles, decoded and encoded a column at a time.

GDAL drops M values and refuses many damaged files, and pyshp makes a Python object of each
vertex. The format is simple enough for NumPy to do better than either.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import shapely

from stdb_formats.columns import (
    Columns,
    ColumnType,
    column_type,
    padded,
)
from stdb_formats.errors import StdbError, file_error
from stdb_formats.notes import counted, listed, lose, note
from stdb_formats.records import Decoding, Layer
from stdb_formats.shapefile.code_pages import declared_encoding
from stdb_formats.shapefile.dbf import dbf_size, encode_dbf, parse_dbf
from stdb_formats.shapefile.dbf_reading import read_columns
from stdb_formats.shapefile.dbf_writing import short_names, spell
from stdb_formats.shapefile.extras import TYPES_AS_TEXT, Extras, encode_extras
from stdb_formats.shapefile.fileset import EXTRAS, READ, belonging, companions, replace_files
from stdb_formats.shapefile.layout import Bytes, Family, Integers, Mask
from stdb_formats.shapefile.prj import checked_crs, prj_text, spell_prj
from stdb_formats.shapefile.records import find_records
from stdb_formats.shapefile.shp_reading import read_shapes
from stdb_formats.shapefile.shp_writing import Outlines

__all__ = ["companions", "decode", "encode", "read", "write"]

LARGEST_FILE = 2**31 - 1  # bytes; many readers hold offsets in signed 32-bit integers
MOST_FIELDS = 255
_FILLER = "FID"  # a dBase table needs a field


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


def decode(name: str, files: Mapping[str, Bytes], decoding: Decoding, label: str) -> Layer:
    """Read whichever files there are; a .dbf alone is a table. Messages name ``label``."""
    extras = Extras(files.get(EXTRAS), label)
    if ".shp" not in files:
        return Layer(name, _attributes(files, extras, decoding, label)[0])

    shp = files[".shp"]
    records = find_records(shp, files.get(".shx"), label)
    columns: Columns = {}
    deleted = np.zeros(0, dtype=bool)
    if files.get(".dbf"):
        columns, deleted = _attributes(files, extras, decoding, f"{label[:-4]}.dbf")
    count = len(records.starts)
    columns, rows = _paired(columns, deleted, count, label)
    shapes = np.full(len(rows), None, dtype=object)
    shapes[rows < count] = read_shapes(shp, records, rows[rows < count], label)
    if columns and shp[32] == Family.NULL and shapely.is_missing(shapes).all():
        return Layer(name, columns)
    prj = prj_text(files.get(".prj", b""))
    return Layer(name, columns, shapes, checked_crs(extras.crs.get(prj, prj), label))


def _paired(columns: Columns, deleted: Mask, shapes: int, label: str) -> tuple[Columns, Integers]:
    """Give every shape a row, and return the position in the files of each row that stays."""
    if not columns:
        deleted = deleted[:shapes]
    elif shapes != len(deleted):
        note(
            f"{label} has {counted(shapes, 'shape')} but its .dbf has "
            f"{counted(len(deleted), 'row')}: they are paired in order, and the rest with nulls"
        )
    if bare := max(shapes - len(deleted), 0):
        columns = padded(columns, bare)
    return columns, np.flatnonzero(np.append(~deleted, np.ones(bare, dtype=bool)))


def _attributes(
    files: Mapping[str, Bytes], extras: Extras, decoding: Decoding, label: str
) -> tuple[Columns, Mask]:
    """Return the rows that are not deleted, and mark those that are."""
    table = parse_dbf(files[".dbf"], label)
    declared = declared_encoding(
        decoding.encoding, files.get(".cpg"), files.get(".cst"), table.language
    )
    return extras.restore(read_columns(table, declared, label), table.fields), table.deleted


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
