"""The files of a shapefile as a layer."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import shapely

from stdb_formats.columns import Columns, padded
from stdb_formats.errors import file_error
from stdb_formats.notes import counted, note
from stdb_formats.records import Decoding, Layer
from stdb_formats.shapefile.code_pages import Declared, declared_encoding
from stdb_formats.shapefile.dbf import parse_dbf
from stdb_formats.shapefile.dbf_reading import read_columns
from stdb_formats.shapefile.extras import Extras
from stdb_formats.shapefile.fileset import EXTRAS, files_to_read
from stdb_formats.shapefile.layout import Bytes, Family, Integers, Mask
from stdb_formats.shapefile.prj import checked_crs, prj_text
from stdb_formats.shapefile.records import find_records
from stdb_formats.shapefile.shp_reading import read_shapes


def read(path: Path, decoding: Decoding) -> list[Layer]:
    """Read a .shp with whatever sidecars it has, or a .dbf as a table."""
    try:
        files = {suffix: file.read_bytes() for suffix, file in files_to_read(path).items()}
    except OSError as error:
        raise file_error("read", error.filename or path, error) from error
    return [decode(path.stem, files, decoding, str(path))]


def decode(
    name: str,
    files: Mapping[str, Bytes],
    decoding: Decoding,
    label: str,
    declared: Declared | None = None,
) -> Layer:
    """Read whichever files there are; a .dbf alone is a table. Messages name ``label``."""
    extras = Extras(files.get(EXTRAS), label)
    if ".shp" not in files:
        return Layer(name, _attributes(files, extras, decoding, label, declared)[0])

    shp = files[".shp"]
    records = find_records(shp, files.get(".shx"), label)
    columns: Columns = {}
    deleted = np.zeros(0, dtype=bool)
    if files.get(".dbf"):
        columns, deleted = _attributes(files, extras, decoding, f"{label[:-4]}.dbf", declared)
    else:
        note(f"{label} has no .dbf beside it, or an empty one, so its shapes have no attributes")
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
    files: Mapping[str, Bytes],
    extras: Extras,
    decoding: Decoding,
    label: str,
    declared: Declared | None,
) -> tuple[Columns, Mask]:
    """Return the rows that are not deleted, and mark those that are."""
    table = parse_dbf(files[".dbf"], label)
    declared = declared or declared_encoding(
        decoding.encoding, files.get(".cpg"), files.get(".cst"), table.language
    )
    return extras.restore(read_columns(table, declared, label), table.fields), table.deleted
