"""Layers as the files of a shapefile, a batch of rows at a time.

The type of the shapes and the widths of the fields depend on every row. The shapes are written as
the first batch suggests, and once more in the rare case that a later one disagrees. The cells wait
in a spool until their widths are known.
"""

import pickle
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO

import numpy as np

from stdb_formats.columns import ColumnType, column_type
from stdb_formats.errors import StdbError
from stdb_formats.notes import Tally, counted, listed, lose, note
from stdb_formats.records import Layer
from stdb_formats.shapefile.dbf import (
    END_OF_FILE,
    Field,
    dbf_size,
    encode_header,
    encode_rows,
    row_size_of,
)
from stdb_formats.shapefile.dbf_writing import Size, short_names, spell
from stdb_formats.shapefile.extras import TYPES_AS_TEXT, encode_extras
from stdb_formats.shapefile.fileset import EXTRAS, draft_file, replacing_files
from stdb_formats.shapefile.layout import Family
from stdb_formats.shapefile.prj import spell_prj
from stdb_formats.shapefile.shp_writing import Census, Outlines, Parts, ShapeType, ShpWriter

LARGEST_FILE = 2**31 - 1  # bytes; many readers hold offsets in signed 32-bit integers
MOST_FIELDS = 255
_WIDEST_NUMBER, _LONGEST_ROW = 20, 4_000  # as dBase IV has them, and Esri after it
_FILLER = "FID"  # a dBase table needs a field


def write(layer: Layer, path: Path) -> None:
    """Replace the shapefile at ``path`` with all its sidecars."""
    write_batches([layer], path)


def write_batches(layers: Iterable[Layer], path: Path) -> None:
    """Write layers that have the same columns as one shapefile. They may be iterated twice."""
    with replacing_files(path) as folder:
        draft(layers, folder, str(path))


def draft(layers: Iterable[Layer], folder: Path, label: str) -> None:
    """Fill a folder of drafts, or refuse layers that are too big. Messages name ``label``."""
    if (kind := _attempt(layers, folder, label, None)) is not None:
        _attempt(layers, folder, label, kind)


def _attempt(
    layers: Iterable[Layer], folder: Path, label: str, given: ShapeType | None
) -> ShapeType | None:
    """Write the files, or return the type that the shapes turn out to need."""
    census, losses, writer, mistaken = Census(), Tally(), None, False
    with (
        draft_file(folder, ".shp").open("wb") as shp,
        draft_file(folder, ".shx").open("wb") as shx,
        tempfile.TemporaryFile(dir=folder) as spool,
    ):
        table = _Table(spool, label)
        for layer in layers:
            parts = Parts.of(np.full(len(layer), None) if layer.shapes is None else layer.shapes)
            census.add(parts)
            bare = Family.NULL if layer.shapes is None else Family.POLYGON
            kind = given or census.shape_type(bare)
            writer = writer or ShpWriter(shp, shx, kind)
            if mistaken := mistaken or kind != writer.kind:
                continue
            with losses.listening():
                table.add(layer)
                outlines = Outlines.of(parts, kind)
            check_size(".shp", shp.tell() + outlines.size, label)
            writer.add(outlines)
        if mistaken:
            return kind
        assert writer is not None
        writer.finish()
        fields = table.write(draft_file(folder, ".dbf"))

    prj = None if layer.crs is None else spell_prj(layer.crs)
    if prj and prj.drops_shift:
        lose(
            "the CRS's datum shift (+towgs84), for want of which other programs misplace the shapes"
        )
    sidecars = {
        ".cpg": b"UTF-8",
        ".prj": prj.text.encode() if prj else None,
        EXTRAS: encode_extras(fields, table.kinds, prj),
    }
    for suffix, data in sidecars.items():
        if data:
            draft_file(folder, suffix).write_bytes(data)
    losses.announce()
    census.report(kind)
    report_changes(fields, table.kinds)
    note_if_too_wide(list(fields.values()), label)
    return None


class _Table:
    """Attributes on their way to a .dbf."""

    def __init__(self, spool: IO[bytes], label: str) -> None:
        self.spool, self.label = spool, label
        self.kinds: dict[str, ColumnType] = {}
        self.sizes: dict[str, Size] = {}
        self.counts: list[int] = []  # of each batch's rows

    def add(self, layer: Layer) -> None:
        if len(layer.columns) > MOST_FIELDS:
            raise _too_big(self.label, f"{len(layer.columns):,} fields", str(MOST_FIELDS))
        self.kinds = self.kinds or {name: column_type(c) for name, c in layer.columns.items()}
        columns = layer.columns or {_FILLER: sum(self.counts) + np.arange(len(layer))}
        spelled = {name: spell(name, column) for name, column in columns.items()}
        self.sizes = {
            name: size.holding(self.sizes.get(name, size)) for name, (size, _) in spelled.items()
        }
        self.counts.append(len(layer))
        fields = [size.field("") for size in self.sizes.values()]
        check_size(".dbf", dbf_size(fields, sum(self.counts)), self.label)
        pickle.dump([cells for _, cells in spelled.values()], self.spool, pickle.HIGHEST_PROTOCOL)

    def write(self, path: Path) -> dict[str, Field]:
        """Write the table, and return the field of each column."""
        short = short_names(self.sizes)
        fields = [size.field(short[name]) for name, size in self.sizes.items()]
        self.spool.seek(0)
        with path.open("wb") as file:
            file.write(encode_header(fields, sum(self.counts)))
            for count in self.counts:
                cells = list(map(Size.aligned, self.sizes.values(), pickle.load(self.spool)))
                file.write(encode_rows(fields, cells, count))
            file.write(END_OF_FILE)
        return dict(zip(self.sizes, fields, strict=True))


def check_size(suffix: str, size: int, label: str) -> None:
    """Refuse a file of more bytes than the format can address."""
    if size > LARGEST_FILE:
        raise _too_big(label, f"a {suffix} of {size:,} bytes or more", "2 GB")


def _too_big(label: str, need: str, most: str) -> StdbError:
    return StdbError(
        f"{label} would need {need}, and a shapefile holds at most {most}; "
        "write a GeoPackage (.gpkg) instead"
    )


def note_if_too_wide(fields: list[Field], label: str) -> None:
    """Point out what GDAL reads, but dBase does not allow."""
    wide = [
        f.name.decode(errors="replace")
        for f in fields
        if f.letter == "N" and f.width > _WIDEST_NUMBER
    ]
    if wide:
        note(
            f"{label}: to keep every digit, {listed(wide)} has numbers wider than "
            f"{_WIDEST_NUMBER} characters, which ArcGIS may not take"
        )
    if (size := row_size_of(fields)) > _LONGEST_ROW:
        note(
            f"{label}: a record has {size:,} bytes, and ArcGIS may not take more than "
            f"{_LONGEST_ROW:,}"
        )


def report_changes(fields: Mapping[str, Field], kinds: Mapping[str, ColumnType]) -> None:
    """Say which names and types the fields of these columns do not show."""
    short = {name: field.name.decode() for name, field in fields.items()}
    undone = f"which only stdb undoes, from the {EXTRAS} file"
    if renamed := [f"{name} → {short[name]}" for name in short if short[name] != name]:
        lose(f"{counted(len(renamed), 'field name')} shortened ({listed(renamed)}), {undone}")
    for kind, spelling in TYPES_AS_TEXT.items():
        if names := [name for name in kinds if kinds[name] == kind]:
            how_many = counted(len(names), f"{kind} field")
            lose(f"{how_many} written as {spelling} text ({listed(names)}), {undone}")
