"""A layer as a relation: stdb's own as its entry describes it, and another program's bare."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stdb.geometry.arrays import Shapes
from stdb.reading.layers import bare_relation
from stdb.reading.options import Reading
from stdb.relations.base import Relation
from stdb.relations.frame import Frame, crs_text
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, TimeTable
from stdb.relations.roles import Roles
from stdb.storage.store import features
from stdb.storage.store.catalogue import Entry, StoredFits
from stdb_formats.columns import renamed
from stdb_formats.errors import StdbError
from stdb_formats.geopackage.core import crs_spellings
from stdb_formats.geopackage.layers import Declaration, declaration
from stdb_formats.geopackage.reading import Rows, is_numbered, read_rows
from stdb_formats.geopackage.sql import EVERY_ROW, has_table, quoted
from stdb_formats.notes import note, quietly
from stdb_formats.records import Decoding, Layer

HEAD = 200  # rows that stand for a layer, where not all are read
ROW_NUMBERS = ("fid", "ogc_fid", "objectid")  # as GIS programs name the keys that they give


class Selection(NamedTuple):
    """Conditions in SQL: on the rows of a layer, and on those of its time table."""

    rows: str = EVERY_ROW
    times: str = EVERY_ROW


EVERYTHING = Selection()


class StoredLayer:
    """Reads a layer, inside the caller's transaction."""

    def __init__(
        self,
        connection: sqlite3.Connection,
        path: Path,
        name: str,
        entry: Entry | None,
        reading: Reading,
    ) -> None:
        self.connection, self.path, self.reading = connection, path, reading
        self.table = declaration(connection, name)
        # Another program may have put a layer of another kind in the place of stdb's.
        alike = entry is not None and (self.table.geometry is None) == (entry.kind == "table")
        self.entry = entry if alike and not self.table.has_curves else None

    def read(self, selection: Selection = EVERYTHING) -> tuple[Relation, bool]:
        """Return the relation, and whether it is bare."""
        (found,) = self.batches(selection, None)
        return found

    def batches(self, selection: Selection, size: int | None) -> Iterator[tuple[Relation, bool]]:
        """Yield the relation ``size`` rows at a time, or whole if it cannot be divided."""
        if size is not None and (self.times_table or not self.divisible):
            size = None
        found = read_rows(self.connection, self.table, selection.rows, size, self.reading.encoding)
        with closing(found):
            for rows in found:
                relation = self._relation(rows, self._shapes(rows), selection, whole=size is None)
                del rows
                yield relation

    @cached_property
    def head(self) -> tuple[Relation, bool]:
        """The first rows, and whether they are bare. Those of a layer with curves lack shapes."""
        times = self.times_table
        selection = Selection(first_rows(self.table), first_rows(times) if times else EVERY_ROW)
        with quietly():
            (rows,) = read_rows(self.connection, self.table, selection.rows)
            shapes = None if rows.blobs is None else np.full(len(rows.keys), None)
            if rows.blobs is not None and not self.table.has_curves:
                shapes = self._decoded(rows, shapes)
            return self._relation(rows, shapes, selection, whole=False)

    @cached_property
    def divisible(self) -> bool:
        """Whether any of the rows make a relation of the kind and the columns that all do."""
        table, geometry = self.table, self.table.geometry
        if table.row_id is None or table.has_curves:
            return False
        if geometry is None or (self.entry is not None and self.entry.kind != "points"):
            return True
        if geometry.type_name == "POINT":
            return 2 not in (geometry.z, geometry.m)
        head = self.head[0]
        return geometry.type_name != "GEOMETRY" or (
            isinstance(head, RegionRelation) and not features.all_points(head.shapes)
        )

    @cached_property
    def times_table(self) -> Declaration | None:
        name = self.entry and self.entry.time_table
        return (
            declaration(self.connection, name)
            if name and has_table(self.connection, name)
            else None
        )

    def in_sql(self, table: Declaration) -> dict[str, str]:
        """Map the names that a relation has for the columns of one of its tables to SQL's."""
        layout = self.entry.layout if self.entry else {}
        own = (layout if table is self.table else layout["table"]).get("renamed", {})
        return {own.get(name, name): name for name in table.fields}

    def of_regions(self, rows: str) -> str:
        """Spell the condition that a row of the time table belongs to one of some regions."""
        assert self.entry is not None and self.times_table is not None
        layout = self.entry.layout["table"]
        link = self.in_sql(self.times_table).get(layout["link"])
        key = self.in_sql(self.table).get(layout["key"] or str(self.table.key))
        if link is None or key is None:
            return EVERY_ROW
        return (
            f"{quoted(link)} IN (SELECT {quoted(key)} FROM {quoted(self.table.name)} WHERE {rows})"
        )

    def _relation(
        self, rows: Rows, shapes: Shapes | None, selection: Selection, *, whole: bool
    ) -> tuple[Relation, bool]:
        name, entry, key = self.table.name, self.entry, self.table.key
        columns = {column: values for column, values in rows.columns.items() if column != key}
        columns = renamed(columns, entry.layout["renamed"] if entry else {})
        shown = key is not None and key not in columns and self._shows_key
        keyed = {key: rows.keys} if key and shown else {}
        layer = Layer(name, keyed | columns, shapes, self._crs)
        relation = None
        if entry is not None:
            times = self._times(entry, layer, rows, selection) if entry.time_table else None
            relation = features.as_recorded(entry, layer, times)
            if isinstance(relation, PointRelation) and whole and selection == EVERYTHING:
                relation = relation.replace(fits=StoredFits(self.connection, self.path, entry.id))
        bare = relation is None
        if relation is None:
            relation = self._bare(layer, whole=whole and selection == EVERYTHING)
        if key and shown and key.lower() in ROW_NUMBERS:
            relation = relation.replace(roles=replace(relation.roles, key=key))
        return relation, bare

    @cached_property
    def _shows_key(self) -> bool:
        """A key is a column if an option names it, or if it says more than the rows' order."""
        key = str(self.table.key)
        if names_column(self.reading, key):
            return True
        if self.entry is not None:
            return False
        return key.lower() not in ROW_NUMBERS or not is_numbered(self.connection, self.table)

    def _bare(self, layer: Layer, *, whole: bool) -> Relation:
        """Where the shapes at hand cannot show a layer's kind, its declaration does."""
        geometry, shapes = self.table.geometry, layer.shapes
        if geometry is None or shapes is None:
            return bare_relation(layer)
        common: dict[str, Any] = {"name": layer.name, "frame": Frame(layer.crs)}
        if geometry.type_name == "POINT" and all(shape is None for shape in shapes):
            return PointRelation.from_shapes(shapes, layer.columns, roles=Roles(), **common)
        if geometry.type_name == "GEOMETRY" and not whole:  # see `divisible`
            return RegionRelation(shapes=shapes, columns=layer.columns, **common)
        return bare_relation(layer)

    def _times(
        self, entry: Entry, layer: Layer, rows: Rows, selection: Selection
    ) -> TimeTable | None:
        columns = {}
        if (table := self.times_table) is not None:
            where = selection.times
            if selection.rows != EVERY_ROW:
                where = f"({where}) AND {self.of_regions(selection.rows)}"
            (found,) = read_rows(self.connection, table, where, None, self.reading.encoding)
            own = {name: values for name, values in found.columns.items() if name != table.key}
            columns = renamed(own, entry.layout["table"]["renamed"])
        return features.linked(entry, layer, rows.keys, columns)

    def _shapes(self, rows: Rows) -> Shapes | None:
        if rows.blobs is None:
            return None
        if not self.table.has_curves and (shapes := self._decoded(rows, None)) is not None:
            return shapes
        from stdb_formats import gdal

        # GDAL draws arcs as straight segments, and gives the rows in the order of their keys.
        shapes = gdal.read(self.path, Decoding(layer=self.table.name))[0].shapes
        if shapes is None:
            return np.full(len(rows.blobs), None)
        if len(shapes) != len(rows.blobs):
            raise ValueError("a geometry is of a type that the layer does not declare")
        return shapes

    def _decoded(self, rows: Rows, if_curved: Shapes | None) -> Shapes | None:
        from stdb_formats.geopackage.blobs import CurveError, decode

        demote = self.entry is not None and self.entry.layout["promoted"]
        try:
            return decode(rows.blobs or (), self.table.name, demote=demote)
        except CurveError:
            return if_curved

    @property
    def _crs(self) -> str | None:
        if self.table.geometry is None:
            return self.entry.frame.crs if self.entry else None
        spellings = crs_spellings(self.connection, self.table.geometry.srs_id)
        if self.entry is not None and self.entry.layout["crs"] == next(iter(spellings), None):
            return self.entry.frame.crs
        for spelling in spellings:
            with suppress(StdbError):  # such as a code that is newer than PROJ, or made up
                return crs_text(spelling)
        if spellings and self.reading.src_crs is None:
            note(
                f"{self.table.name}: its CRS, {spellings[0]!r:.60}, is not a known one, and is "
                "left out; --src-crs gives another"
            )
        return None


def first_rows(table: Declaration) -> str:
    """Spell the condition that a row is among the first `HEAD`."""
    key = quoted(table.key) if table.key else "_rowid_"
    return f"{key} IN (SELECT {key} FROM {quoted(table.name)} ORDER BY 1 LIMIT {HEAD})"


def names_column(reading: Reading, column: str) -> bool:
    """Whether an option mentions a column."""
    where = re.sub(r"'[^']*'", "", reading.where or "")
    mentions = " ".join([*reading.named.values(), reading.key or "", where])
    return re.search(rf"(?<!\w){re.escape(column)}(?!\w)", mentions, re.IGNORECASE) is not None
