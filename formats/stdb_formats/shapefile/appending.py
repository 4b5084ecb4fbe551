"""More rows for a shapefile, whose old records, fields, encoding and .prj stay as they are."""

import json
import struct
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import shapely

from stdb_formats.batching import NeedsWhole
from stdb_formats.columns import Column, as_column, column_type, nulls, to_list
from stdb_formats.errors import StdbError
from stdb_formats.notes import Tally
from stdb_formats.records import Layer
from stdb_formats.shapefile.code_pages import declared_encoding
from stdb_formats.shapefile.dbf import (
    END_OF_FILE,
    Cells,
    Dbf,
    Field,
    dbf_size,
    encode_header,
    encode_rows,
    parse_dbf,
    parse_header,
    row_size_of,
)
from stdb_formats.shapefile.dbf_reading import raw_texts
from stdb_formats.shapefile.dbf_writing import short_names, spell
from stdb_formats.shapefile.extras import encode_extras
from stdb_formats.shapefile.fileset import EXTRAS, draft_file, files_to_read, replacing_files
from stdb_formats.shapefile.layout import FILE_HEADER, RECORD_HEADER, SHAPE_TYPES, Family
from stdb_formats.shapefile.records import by_index
from stdb_formats.shapefile.shp_writing import Census, Outlines, Parts, ShapeType, ShpWriter
from stdb_formats.shapefile.writer import MOST_FIELDS, check_size, note_if_too_wide, report_changes

_LETTERS = "CNFDLM"  # of the fields of dBase IV
_WIDEST, _EXACT_DIGITS = 254, 15
_DIMENSIONS = {Family.POINT: 0, Family.MULTIPOINT: 0, Family.LINE: 1}  # the rest have 2


def append(old: Layer, added: Layer, path: Path) -> None:
    """Add rows to the shapefile ``path``, which reads as ``old``."""
    sources, label = files_to_read(path), str(path)
    files = {suffix: file.read_bytes() for suffix, file in sources.items()}
    if not (files.get(".shx") and files.get(".dbf")):
        raise NeedsWhole("it lacks a .shx or a .dbf")
    table, losses = parse_dbf(files[".dbf"], label), Tally()
    try:
        records = by_index(files[".shp"], files[".shx"])
        if records is None or len(records.starts) != len(table.deleted):
            raise NeedsWhole("its files do not agree with each other")
        with losses.listening():
            kind, outlines = _outlines(old, added, files[".shp"])
            files |= _table(old, added, table, files, label)
    except NeedsWhole as reason:
        if any(field.letter in "MGP" for field in table.fields):
            raise StdbError(f"cannot append to {path} and keep its memos, since {reason}") from None
        raise
    check_size(".shp", len(files[".shp"]) + outlines.size, label)
    files[".shx"] = files[".shx"][: FILE_HEADER + RECORD_HEADER * len(records.starts)]
    with replacing_files(path) as folder:
        for suffix, data in files.items():
            draft_file(folder, suffix).write_bytes(data + bytes(len(data) % 2 * (suffix == ".shp")))
        with (
            draft_file(folder, ".shp").open("rb+") as shp,
            draft_file(folder, ".shx").open("rb+") as shx,
        ):
            writer = ShpWriter(shp, shx, kind)
            if old.shapes is not None:
                writer.cover(
                    shapely.get_coordinates(old.shapes, include_z=True, include_m=True), "xyzm"
                )
            writer.add(outlines)
            writer.finish()
    losses.announce()


def _outlines(old: Layer, added: Layer, shp: bytes) -> tuple[ShapeType, Outlines]:
    """Give the new shapes the type of the file."""
    (code,) = struct.unpack_from("<i", shp, 32)
    family, axes = SHAPE_TYPES.get(code, (Family.NULL, "xy"))
    parts, census = (
        Parts.of(np.full(len(added), None) if added.shapes is None else added.shapes),
        Census(),
    )
    census.add(parts)
    needed = census.shape_type(family)
    kind = ShapeType(
        family, _DIMENSIONS.get(family, 2), axes if "m" in needed.axes else axes.replace("zm", "z")
    )
    within = {Family.MULTIPOINT: Family.POINT, Family.MULTIPATCH: Family.POLYGON}.get(family)
    if needed.family not in (family, within) or not set(needed.axes) <= set(axes):
        if len(old) and family is not Family.NULL and needed.dimension != kind.dimension:
            raise StdbError(
                "cannot append: a shapefile holds only one of points, lines and polygons"
            )
        raise NeedsWhole("the new shapes are of another type")
    census.report(kind._replace(family=Family.NULL))
    return kind, Outlines.of(parts, kind)


def _table(
    old: Layer, added: Layer, table: Dbf, files: Mapping[str, bytes], label: str
) -> dict[str, bytes]:
    """Return the .dbf with its new rows, and the sidecars that change with it."""
    header = parse_header(files[".dbf"], label)
    plain = row_size_of(header.fields) == header.row_size and not header.level_7
    if not plain or any(f.letter not in _LETTERS or f.width > _WIDEST for f in header.fields):
        raise NeedsWhole("its .dbf is not of dBase IV")
    if len(old.columns) != len(table.fields) or len(added.columns) > MOST_FIELDS:
        raise NeedsWhole("it has no fields of its own, or would have too many")
    changed: dict[str, bytes] = {}
    encoding = declared_encoding(
        None, files.get(".cpg"), files.get(".cst"), table.language
    ).encoding
    fields = dict(zip(old.columns, table.fields, strict=True))
    before = dict(zip(old.columns, table.cells, strict=True))
    known = [field.name.decode(errors="replace") for field in table.fields]
    new = [name for name in added.columns if name not in fields]
    short = short_names([*known, *(name for name in new if name not in known)])
    after: dict[str, Cells | list[bytes]] = {}
    for name, column in added.columns.items():
        if name in new:
            if not short.get(name, "").isascii() or name in known:
                raise NeedsWhole(f"its fields cannot be joined by {name!r}")
            fields[name], before[name] = (
                Field(short[name].encode(), "", 0),
                np.zeros(len(table.deleted), "S1"),
            )
        fields[name], before[name], after[name] = _fitted(name, fields[name], before[name], column)

    texts = [name for name in after if fields[name].letter == "C"]
    if not all(cell.isascii() for name in texts for cell in after[name]):
        encoding = _checked_encoding(encoding, table, old)
        if encoding is None:
            encoding, changed[".cpg"] = "utf-8", b"UTF-8"
        for name in texts:
            try:
                after[name] = [cell.decode().encode(encoding) for cell in after[name]]
            except UnicodeError:
                raise NeedsWhole(f"its encoding, {encoding}, cannot spell the new text") from None
    for name in texts:
        width = max(fields[name].width, *map(len, after[name]), 1)
        fields[name] = fields[name]._replace(width=width)

    listed, count = list(fields.values()), len(table.deleted)
    check_size(".dbf", dbf_size(listed, count + len(added)), label)
    head = encode_header(listed, count + len(added), table.language)
    if listed == table.fields:
        start, end = header.start, header.start + count * header.row_size
        head, rows = head[:8] + files[".dbf"][8:start], files[".dbf"][start:end]
    else:
        rows = encode_rows(listed, [before[name] for name in fields], count, table.deleted)
        kinds = {name: column_type(column) for name, column in added.columns.items()}
        changed |= _extras(files.get(EXTRAS), encode_extras(fields, kinds, None))
        report_changes({name: fields[name] for name in new}, {name: kinds[name] for name in new})
        note_if_too_wide(listed, label)
    more = encode_rows(listed, [after[name] for name in fields], len(added))
    changed[".dbf"] = b"".join([files[".dbf"][:1], head[1:], rows, more, END_OF_FILE])
    return changed


def _fitted(
    name: str, field: Field, old: Cells, column: Column
) -> tuple[Field, Cells, Cells | list[bytes]]:
    """Spell new values for a field. Return it, widened if need be, and its old and new cells."""
    if field.letter and nulls(column).all():
        return field, old, [b""] * len(column)
    size, cells = spell(name, column)
    if field.letter in "NF" and size.letter == "N":
        integral = field.letter and not field.decimals and 0 < size.whole <= _EXACT_DIGITS
        if integral and size.fixed_point and not np.any(np.nan_to_num(column) % 1):
            whole = [value if value is None else int(value) for value in to_list(column)]
            return _fitted(name, field, old, as_column(whole, "integer"))
        size = size._replace(decimals=max(size.decimals, field.decimals)) if size.whole else size
        needed = size.field("")
        decimals = max(field.decimals, needed.decimals)
        grown = decimals - field.decimals + (decimals > 0 and not field.decimals)
        width = max(field.width + grown if field.letter else 0, needed.width)
        wider = field._replace(letter=field.letter or "N", width=width, decimals=decimals)
        return wider, _right(old, width), _right(np.asarray(size.aligned(cells)), width)
    if field.letter in ("", size.letter):
        return field._replace(letter=size.letter, width=max(field.width, size.width)), old, cells
    if field.letter in "NF" and column_type(column) == "text":
        stripped = np.strings.strip(old, b" *")
        return field._replace(letter="C", decimals=0), stripped, cells
    raise NeedsWhole(f"its field {name!r} cannot hold the new values")


def _right(cells: Cells, width: int) -> Cells:
    return np.strings.rjust(cells, width) if cells.size else cells


def _checked_encoding(declared: str | None, table: Dbf, old: Layer) -> str | None:
    """Return the encoding in which the old text was read; None if nothing says or shows it."""
    raw = {cell for cells in raw_texts(table)[1:] for cell in cells if not cell.isascii()}
    read = {text for column in old.columns.values() if column.dtype == object for text in column}
    for encoding in (declared, "utf-8"):
        if not raw or (encoding and all(each.decode(encoding, "replace") in read for each in raw)):
            return encoding
    raise NeedsWhole("its encoding is not declared")


def _extras(old: bytes | None, new: bytes | None) -> dict[str, bytes]:
    """Replace the entries on fields, and keep that on the CRS."""
    entries = json.loads(new or "{}")
    with suppress(ValueError, LookupError, TypeError):
        entries["crs"] = json.loads(old or "{}")["crs"]
    return {EXTRAS: json.dumps(entries, indent=1).encode() + b"\n"} if entries else {}
