"""Feature and attribute tables as layers."""

import sqlite3
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stdb_formats.columns import Column, column_type, unique_name
from stdb_formats.geopackage import rtree
from stdb_formats.geopackage.core import read_crs, register_crs
from stdb_formats.geopackage.sql import has_table, insert, object_names, quoted, table_type
from stdb_formats.geopackage.values import SQL_TYPES, from_sql, to_sql
from stdb_formats.records import Layer

# The tables, the standard's and GDAL's, that may have rows about a layer; referrers come first.
_REGISTERS = (
    "gpkg_metadata_reference",
    "gpkg_data_columns",
    "gpkg_ogr_contents",
    "gpkg_extensions",
    "gpkg_geometry_columns",
    "gpkg_contents",
)


class Written(NamedTuple):
    """What a table could not say about its layer."""

    renamed: dict[str, str]  # a column's name in SQL, which ignores case, to its own
    promoted: bool  # see `blobs.GeometryColumn`
    crs: str | None  # as it will be read back


class Rows(NamedTuple):
    """A table's layer, and its primary key."""

    layer: Layer
    key_name: str | None
    keys: Column


def layer_names(connection: sqlite3.Connection) -> list[str]:
    """List the feature and attribute tables, oldest first."""
    if not has_table(connection, "gpkg_contents"):
        return []
    rows = connection.execute(
        "SELECT table_name FROM gpkg_contents "
        "WHERE data_type IN ('features', 'attributes', 'aspatial') ORDER BY rowid"
    ).fetchall()
    return [name for (name,) in rows if has_table(connection, name)]


def write_layer(
    connection: sqlite3.Connection, layer: Layer, bare_type: str = "GEOMETRY"
) -> Written:
    """Create a table with keys that count from 1. ``bare_type`` declares a lack of any shape."""
    names: dict[str, str] = {}
    for name in layer.columns:
        names[unique_name(name, names)] = name
    key = unique_name("fid", names)
    declared = {key: "INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL"}
    values: list[Iterable[object]] = [range(1, len(layer) + 1)]
    geometry, column, srs_id, extent = unique_name("geom", names), None, None, [None] * 4
    if layer.shapes is not None:
        from stdb_formats.geopackage.blobs import encode

        srs_id = register_crs(connection, layer.crs)
        column = encode(layer.shapes, srs_id)
        declared[geometry] = column.type_name if any(column.blobs) else bare_type
        values.append(column.blobs)
        if (boxes := column.boxes[~np.isnan(column.boxes[:, 0])]).size:
            extent = [*boxes[:, 0::2].min(axis=0).tolist(), *boxes[:, 1::2].max(axis=0).tolist()]
    declared |= {sql: SQL_TYPES[column_type(layer.columns[name])] for sql, name in names.items()}

    _create_table(connection, layer.name, declared, [*values, *map(to_sql, layer.columns.values())])
    connection.execute(
        "INSERT INTO gpkg_contents (table_name, identifier, data_type, min_x, min_y, max_x, max_y,"
        " srs_id) VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        (layer.name, layer.name, "attributes" if column is None else "features", *extent, srs_id),
    )
    renamed = {sql: name for sql, name in names.items() if sql != name}
    if column is None or srs_id is None:
        return Written(renamed, promoted=False, crs=None)
    connection.execute(
        "INSERT INTO gpkg_geometry_columns VALUES (?, ?, ?, ?, ?, ?)",
        (layer.name, geometry, declared[geometry], srs_id, column.z, column.m),
    )
    rtree.create_index(connection, layer.name, key, geometry, column.boxes)
    return Written(renamed, column.promoted, read_crs(connection, srs_id))


def _create_table(
    connection: sqlite3.Connection,
    name: str,
    declared: dict[str, str],
    columns: list[Iterable[object]],
) -> None:
    definitions = ", ".join(f"{quoted(column)} {kind}" for column, kind in declared.items())
    connection.execute(f"CREATE TABLE {quoted(name)} ({definitions})")
    insert(connection, name, columns)


def read_layer(connection: sqlite3.Connection, name: str, *, demote: bool = False) -> Rows:
    """Read a table in the order of its keys. ``demote`` undoes `Written.promoted`."""
    about = connection.execute(
        "SELECT name, type, pk FROM pragma_table_info(?)", (name,)
    ).fetchall()
    keys = [column for column, declared, primary in about if primary]
    key = keys[0] if len(keys) == 1 else None
    selected = ", ".join(quoted(column) for column, _, _ in about)
    order = f"ORDER BY {quoted(key)}" if key else ""
    rows = connection.execute(f"SELECT {selected} FROM {quoted(name)} {order}").fetchall()
    geometry, srs_id = _geometry_column(connection, name) or ("", 0)

    columns, shapes, crs = {}, None, None
    for position, (column, declared, _) in enumerate(about):
        values = [row[position] for row in rows]
        if geometry and column.casefold() == geometry.casefold():
            from stdb_formats.geopackage.blobs import decode

            shapes, crs = decode(values, demote=demote), read_crs(connection, srs_id)
        else:
            columns[column] = from_sql(values, declared)
    key_values = columns.pop(key) if key else np.arange(1, len(rows) + 1)
    return Rows(Layer(name, columns, shapes, crs), key, key_values)


def has_curves(connection: sqlite3.Connection, name: str) -> bool:
    """Whether a table declares geometry types, such as arcs, beyond the standard's core."""
    query = (
        "SELECT 1 FROM gpkg_extensions "
        "WHERE table_name = ? COLLATE NOCASE AND extension_name GLOB 'gpkg_geom_*'"
    )
    return has_table(connection, "gpkg_extensions") and any(connection.execute(query, (name,)))


def drop_layer(connection: sqlite3.Connection, name: str) -> None:
    """Remove a table or a view, if it exists, with its index and every mention of it."""
    if (geometry := _geometry_column(connection, name)) is not None:
        connection.execute(f"DROP TABLE IF EXISTS {quoted(rtree.index_name(name, geometry[0]))}")
    if (kind := table_type(connection, name)) is not None:
        connection.execute(f"DROP {kind} {quoted(name)}")
    present = object_names(connection)
    for register in filter(present.__contains__, _REGISTERS):
        connection.execute(f"DELETE FROM {register} WHERE table_name = ? COLLATE NOCASE", (name,))


def _geometry_column(connection: sqlite3.Connection, table: str) -> tuple[str, int] | None:
    if not has_table(connection, "gpkg_geometry_columns"):
        return None
    return connection.execute(
        "SELECT column_name, srs_id FROM gpkg_geometry_columns WHERE table_name = ? COLLATE NOCASE",
        (table,),
    ).fetchone()
