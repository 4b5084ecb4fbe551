"""Creating a layer, and inserting rows into any layer, a batch at a time."""

import re
import sqlite3
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stdb_formats.columns import (
    LARGEST_EXACT_INTEGER,
    WALL,
    Column,
    ColumnType,
    clock_of,
    column_type,
    nulls,
    to_list,
    unique_name,
)
from stdb_formats.dates.iso import clock_in
from stdb_formats.errors import StdbError
from stdb_formats.geopackage import rtree
from stdb_formats.geopackage.constraints import broken_rule
from stdb_formats.geopackage.core import register_crs
from stdb_formats.geopackage.layers import Field, Geometry, declaration, register
from stdb_formats.geopackage.sql import has_table, insert, quoted, redeclare, table_definition
from stdb_formats.geopackage.values import SQL_TYPES, converted, to_sql
from stdb_formats.notes import note
from stdb_formats.records import Layer

_WITHOUT_ROWID = re.compile(r"WITHOUT\s+ROWID[^)]*$", re.IGNORECASE)
_NOW = "strftime('%Y-%m-%dT%H:%M:%fZ', 'now')"
_WIDER: dict[tuple[ColumnType | None, ColumnType], ColumnType] = {
    ("boolean", "integer"): "integer",
    ("integer", "real"): "real",
    ("date", "datetime"): "datetime",
}


class LayerWriter:
    """Inserts rows after those of a table, inside the caller's transaction.

    The types of a table that is not ``own`` are a constraint. Those of an own one widen to take
    the rows, but to text only for the columns that are ``codes``.
    """

    def __init__(
        self,
        connection: sqlite3.Connection,
        name: str,
        *,
        own: bool = False,
        renamed: dict[str, str] | None = None,
        promoted: bool = False,
        codes: Callable[[str], object] = lambda _: False,
    ) -> None:
        self.connection, self.table = connection, declaration(connection, name)
        self.renamed = dict(renamed or {})  # a column's name in SQL, which ignores case, to its own
        self.promoted = promoted  # single shapes are wrapped, since ArcGIS wants one type a layer
        self._own, self._codes = own, codes
        self._packer: rtree.Packer | None = None
        self._added, self._extent = 0, np.full(4, np.nan)
        if self.table.is_view:
            raise StdbError(f"cannot append to {name}, which is a view; name the table behind it")
        if _WITHOUT_ROWID.search(table_definition(connection, name)):
            raise self._refusal("it is WITHOUT ROWID, and a GeoPackage's rows have integer ids")
        self._was_empty = not self._has(None)
        self._counted = self._gdal_count()

    @classmethod
    def create(
        cls, connection: sqlite3.Connection, layer: Layer, bare_type: str = "GEOMETRY"
    ) -> Self:
        """Make an empty table for rows like a layer's. ``bare_type`` declares a lack of shapes."""
        names: dict[str, str] = {}
        taken: set[str] = set()
        for name in layer.columns:
            free = unique_name(name, taken) if name.casefold() in taken else name
            names[free] = name
            taken.add(free.casefold())
        declared = {unique_name("fid", names): "INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL"}
        geometry, srs_id = unique_name("geom", names), None
        if layer.shapes is not None:
            declared[geometry], srs_id = bare_type, register_crs(connection, layer.crs)
        _check_width(connection, layer.name, len(names), len(declared))
        declared |= {sql: SQL_TYPES[column_type(layer.columns[own])] for sql, own in names.items()}
        definitions = ", ".join(f"{quoted(column)} {kind}" for column, kind in declared.items())
        connection.execute(f"CREATE TABLE {quoted(layer.name)} ({definitions})")
        register(connection, layer.name, srs_id)
        if srs_id is not None:
            connection.execute(
                "INSERT INTO gpkg_geometry_columns VALUES (?, ?, ?, ?, 0, 0)",
                (layer.name, geometry, bare_type, srs_id),
            )
        renamed = {sql: own for sql, own in names.items() if sql != own}
        writer = cls(connection, layer.name, own=True, renamed=renamed, codes=lambda _: True)
        if srs_id is not None:
            writer._packer = rtree.Packer(connection, layer.name, geometry)
        return writer

    @property
    def in_sql(self) -> dict[str, str]:
        """Map the names of the columns that rows may bring to SQL's. An own key is not one."""
        hidden = self.table.key if self._own else None
        return {self.renamed.get(name, name): name for name in self.table.fields if name != hidden}

    def add(self, layer: Layer) -> NDArray[np.int64]:
        """Insert rows, and return their ids. A column that the table lacks is added to it."""
        in_sql = self.in_sql
        values: dict[str, Iterable[object]] = {}
        for name, column in layer.columns.items():
            known = in_sql.get(name) or self._add_column(name, column)
            field = self.table.fields[known]
            if not field.generated:
                values[field.name] = self._spelled(self._fitted(column, field), field)
        ids = self._ids(len(layer), values.get(self.table.row_id or ""))
        values[self.table.row_id or "_rowid_"] = ids.tolist()
        if layer.shapes is not None and self.table.geometry is not None:
            geometry = self.table.geometry
            values[geometry.column] = self._blobs(layer.shapes, ids, geometry)
        if len(ids):
            self._insert(values, ids)
        return ids

    def finish(self) -> None:
        """Bring the index, and what the file records of the layer, up to date."""
        name, execute = self.table.name, self.connection.execute
        if self._packer is not None:
            self._packer.finish(str(self.table.key))
        if not self._added:
            return
        this = "WHERE table_name = ? COLLATE NOCASE"
        execute(f"UPDATE gpkg_contents SET last_change = {_NOW} {this}", (name,))
        if not np.isnan(self._extent).any():
            sides = zip(("min_x", "max_x", "min_y", "max_y"), ("min", "max") * 2, strict=True)
            # An extent that was unknown stays so: min and max of NULL are NULL.
            grown = (f"{s} = ?" if self._was_empty else f"{s} = {end}({s}, ?)" for s, end in sides)
            extent = self._extent.tolist()
            execute(f"UPDATE gpkg_contents SET {', '.join(grown)} {this}", (*extent, name))
        if self._counted is not None and self._counted == self._gdal_count():  # it has no trigger
            count = self._counted + self._added
            execute(f"UPDATE gpkg_ogr_contents SET feature_count = ? {this}", (count, name))

    def _insert(self, values: dict[str, Iterable[object]], ids: NDArray[np.int64]) -> None:
        name = self.table.name
        try:
            inserted = insert(self.connection, name, list(values.values()), list(values))
        except sqlite3.IntegrityError as error:
            raise self._refusal(str(error)) from error
        if inserted != len(ids):
            raise self._refusal("a trigger of the layer discards some of the new rows")
        if broken := broken_rule(self.connection, self.table, ids):
            raise self._refusal(broken)
        self._added += inserted

    def _refusal(self, cause: str) -> StdbError:
        return StdbError(f"cannot append to {self.table.name}: {cause}; nothing was written")

    def _ids(self, count: int, given: Iterable[object] | None) -> NDArray[np.int64]:
        """Number the rows that bring no key, past every key that the table has ever had."""
        name = self.table.name
        query = f"SELECT coalesce(max(_rowid_), 0) FROM {quoted(name)}"
        used = self.connection.execute(query).fetchall()
        if has_table(self.connection, "sqlite_sequence"):
            query = "SELECT seq FROM sqlite_sequence WHERE name = ? COLLATE NOCASE"
            used += self.connection.execute(query, (name,)).fetchall()
        (last,) = max(used)
        if given is None:
            return np.arange(last + 1, last + 1 + count)
        ids = np.array(given, dtype=object)
        missing = nulls(ids)
        ids[missing] = max([last, *ids[~missing]]) + 1 + np.arange(missing.sum())
        return ids.astype(np.int64)

    def _gdal_count(self) -> int | None:
        if not has_table(self.connection, "gpkg_ogr_contents"):
            return None
        query = (
            "SELECT max(feature_count) FROM gpkg_ogr_contents WHERE lower(table_name) = lower(?)"
        )
        return self.connection.execute(query, (self.table.name,)).fetchone()[0]

    def _has(self, column: str | None, condition: str = "IS NOT NULL") -> bool:
        """Whether there is a row, or one in which a column meets a condition."""
        where = "" if column is None else f"WHERE {quoted(column)} {condition}"
        query = f"SELECT 1 FROM {quoted(self.table.name)} {where} LIMIT 1"
        return bool(self.connection.execute(query).fetchall())

    def _add_column(self, name: str, column: Column) -> str:
        table = self.table
        taken = [*table.fields, *([table.geometry.column] if table.geometry else [])]
        _check_width(self.connection, table.name, len(taken) + 1, 0)
        if (free := unique_name(name, taken)) != name:
            self.renamed[free] = name
        kind = SQL_TYPES[column_type(column)]
        self.connection.execute(f"ALTER TABLE {quoted(table.name)} ADD {quoted(free)} {kind}")
        self.table = declaration(self.connection, table.name)
        return free

    def _fitted(self, column: Column, field: Field) -> Column:
        """Return a column in its field's type, which may have to widen first."""
        new = column_type(column)
        if new == field.kind or nulls(column).all():
            return column
        # A column that has held nothing but nulls was declared by chance.
        settled = not self._own or self._has(field.name)
        if settled and (fitting := converted(column, field.kind)) is not None:
            return fitting
        if self._own and (wider := self._wider(field, column)):
            self._retype(field, wider)
            fitting = converted(column, wider)
            assert fitting is not None
            return fitting
        values = (column[[row]] for row in range(len(column)))
        stray = next((each for each in values if converted(each, field.kind) is None), column)
        raise StdbError(
            f"cannot append: {field.name} is {field.kind} in the old rows and {new} in the new, "
            f"as in {str(to_list(stray)[0])[:40]!r}"
            + ("; --nodata marks a value that means missing" if new == "text" else "")
        )

    def _spelled(self, column: Column, field: Field) -> list[Any]:
        """Times of no zone get none where the layer's own have none, as GeoPandas writes them."""
        values = to_sql(column)
        if self._own or column_type(column) != "datetime" or clock_of(column) != WALL:
            return values
        name, table = quoted(field.name), quoted(self.table.name)
        query = f"SELECT {name} FROM {table} WHERE typeof({name}) = 'text' LIMIT 1"
        if any(clock_in(first) == WALL for first in self.connection.execute(query).fetchall()):
            return [text and text.removesuffix("Z") for text in values]
        return values

    def _wider(self, field: Field, column: Column) -> ColumnType | None:
        new = column_type(column)
        if not self._has(field.name):
            return new
        wider = _WIDER.get((field.kind, new))
        huge = f"NOT BETWEEN {-LARGEST_EXACT_INTEGER} AND {LARGEST_EXACT_INTEGER}"
        if wider and not (wider == "real" and self._has(field.name, huge)):
            return wider
        if field.kind == "binary" or not self._codes(self.renamed.get(field.name, field.name)):
            return None
        if not self._was_empty:
            note(f"{field.name} becomes text, as it is in the new rows")
        return "text"

    def _retype(self, field: Field, kind: ColumnType) -> None:
        column = quoted(field.name)
        self._redeclare(field.name, field.declared, SQL_TYPES[kind])
        if kind == "datetime":
            self._update(field.name, f"{column} || 'T00:00:00.000Z'")
        elif kind == "text":  # SQLite would spell a real with 15 digits, and lose the rest
            spell = (lambda bit: "true" if bit else "false") if field.kind == "boolean" else str
            as_real = "CAST({} AS REAL)" if field.kind == "real" else "{}"
            self.connection.create_function("stdb_spelled", 1, spell)
            self._update(field.name, f"stdb_spelled({as_real.format(column)})")

    def _redeclare(self, column: str, old: str, new: str) -> None:
        if not redeclare(self.connection, self.table.name, column, old, new):
            raise self._refusal(f"{column} is {old}, and the new rows need {new}")
        self.table = declaration(self.connection, self.table.name)

    def _update(self, column: str, expression: str) -> None:
        self.connection.execute(
            f"UPDATE {quoted(self.table.name)} SET {quoted(column)} = {expression} "
            f"WHERE {quoted(column)} IS NOT NULL"
        )

    def _blobs(
        self, shapes: NDArray[np.object_], ids: NDArray[np.int64], geometry: Geometry
    ) -> list[bytes | None]:
        from stdb_formats.geopackage import blobs

        if types := blobs.type_names(shapes):
            first = self._own and not self._has(geometry.column)
            z, m = (
                new if first or new == old else 2
                for old, new in zip((geometry.z, geometry.m), blobs.ordinates(shapes), strict=True)
            )
            wanted = geometry._replace(type_name=self._type_for(types, geometry, first), z=z, m=m)
            if wanted != geometry:
                self._change_geometry(geometry, wanted)
            geometry = wanted
            self.promoted |= any(f"MULTI{name}" == wanted.type_name for name in types)
        encoded, boxes = blobs.encode(shapes, geometry.srs_id, geometry.type_name)
        corners = np.vstack([self._extent, boxes])
        self._extent[0::2] = np.fmin.reduce(corners[:, 0::2])
        self._extent[1::2] = np.fmax.reduce(corners[:, 1::2])
        if self._packer is not None:
            self._packer.add(ids, boxes)
        return encoded

    def _type_for(self, types: set[str], geometry: Geometry, first: bool) -> str:
        """Name the type under which the layer holds its shapes and some of these types."""
        from stdb_formats.geopackage import blobs

        declared = geometry.type_name
        if self._own:
            return blobs.common_type(types if first else {declared, *types})
        self.connection.create_function("stdb_type", 1, blobs.type_name)
        for name in sorted(types):
            # ogr2ogr puts a shapefile's multipolygons in a layer of polygons, against the standard.
            held = f"IS NOT NULL AND stdb_type({quoted(geometry.column)}) = '{name}'"
            if not blobs.fits(name, declared) and not self._has(geometry.column, held):
                raise self._refusal(f"its shapes must be of the type {declared}, not {name}")
        return declared

    def _change_geometry(self, old: Geometry, new: Geometry) -> None:
        from stdb_formats.geopackage import blobs

        name = self.table.name
        if not self._own:
            differing = " and ".join(
                n for n, a, b in zip("ZM", old[3:], new[3:], strict=True) if a != b
            )
            note(f"{differing} becomes optional in {name}, since the new shapes differ in it")
        self.connection.execute(
            "UPDATE gpkg_geometry_columns SET geometry_type_name = ?, z = ?, m = ? "
            "WHERE table_name = ? COLLATE NOCASE",
            (new.type_name, new.z, new.m, name),
        )
        if new.type_name != old.type_name:
            self._redeclare(old.column, old.type_name, new.type_name)
        if new.type_name == f"MULTI{old.type_name}" and self._has(old.column):
            self.connection.create_function("stdb_wrapped", 1, blobs.wrapped_blob)
            self._update(old.column, f"stdb_wrapped({quoted(old.column)})")
            self.promoted = True
        self.table = declaration(self.connection, name)


def _check_width(connection: sqlite3.Connection, name: str, count: int, reserved: int) -> None:
    most = connection.getlimit(sqlite3.SQLITE_LIMIT_COLUMN)
    if count + reserved > most:
        raise StdbError(
            f"{name} has {count:,} columns, and the limit of a GeoPackage is {most:,} with the key "
            "and the geometry; Parquet and CSV have no limit"
        )
