"""Which layers a file has, and how each is declared."""

import sqlite3
from dataclasses import dataclass
from typing import NamedTuple

from stdb_formats.columns import ColumnType
from stdb_formats.geopackage import rtree
from stdb_formats.geopackage.sql import has_table, object_names, quoted, table_type
from stdb_formats.geopackage.values import declared_kind
from stdb_formats.notes import note

# The tables, the standard's and GDAL's, that may have rows about a layer; referrers come first.
_REGISTERS = (
    "gpkg_metadata_reference",
    "gpkg_data_columns",
    "gpkg_ogr_contents",
    "gpkg_extensions",
    "gpkg_geometry_columns",
    "gpkg_contents",
)
_SYSTEM_PREFIXES = ("gpkg", "vgpkg_", "rtree_", "sqlite_", "_sqlite_", "stdb_", "ogr_empty_table")
_SYSTEM_VIEWS = ("spatial_ref_sys", "geometry_columns")  # also with st_ in front
_GENERATED = (2, 3)  # as `PRAGMA table_xinfo` marks such columns


class Field(NamedTuple):
    """A column as its table declares it."""

    name: str
    declared: str
    has_default: bool
    generated: bool

    @property
    def kind(self) -> ColumnType | None:
        return declared_kind(self.declared)


class Geometry(NamedTuple):
    """A row of ``gpkg_geometry_columns``."""

    column: str
    type_name: str
    srs_id: int
    z: int  # 0 if no shape may have it, 1 if all must, 2 if some may
    m: int


@dataclass(frozen=True)
class Declaration:
    """What a file says of a layer, without a look at its rows."""

    name: str
    is_view: bool
    fields: dict[str, Field]  # all the columns but the geometry
    key: str | None  # the primary key, if it is one column
    geometry: Geometry | None
    index: str | None  # the R-tree, if triggers keep it true
    has_curves: bool

    @property
    def row_id(self) -> str | None:
        """The key, if it is the integer that SQLite numbers the rows by."""
        is_integer = self.key and self.fields[self.key].declared.upper() == "INTEGER"
        return self.key if is_integer else None


def declaration(connection: sqlite3.Connection, name: str) -> Declaration:
    """Describe a table or a view."""
    about = connection.execute(
        "SELECT name, type, dflt_value IS NOT NULL, hidden, pk FROM pragma_table_xinfo(?)", (name,)
    ).fetchall()
    geometry = _geometry(connection, name)
    shaped = [row[0] for row in about if geometry and row[0].lower() == geometry.column.lower()]
    fields = {
        column: Field(column, declared, bool(has_default), hidden in _GENERATED)
        for column, declared, has_default, hidden, _ in about
        if column not in shaped and hidden in (0, *_GENERATED)
    }
    keys = [row[0] for row in about if row[-1] and row[0] in fields]
    return Declaration(
        name=name,
        is_view=table_type(connection, name) == "view",
        fields=fields,
        key=keys[0] if len(keys) == 1 else None,
        geometry=geometry if shaped else None,
        index=rtree.kept_index(connection, name, shaped[0]) if shaped else None,
        has_curves=bool(shaped) and _has_curves(connection, name),
    )


def layer_names(connection: sqlite3.Connection) -> list[str]:
    """List the feature and attribute tables, oldest first."""
    if not has_table(connection, "gpkg_contents"):
        return []
    rows = connection.execute(
        "SELECT table_name FROM gpkg_contents "
        "WHERE data_type IN ('features', 'attributes', 'aspatial') ORDER BY rowid"
    ).fetchall()
    return [name for (name,) in rows if _is_readable(connection, name)]


def _is_readable(connection: sqlite3.Connection, name: str) -> bool:
    """Whether a table exists, or a view still has the tables and columns that it draws on."""
    if table_type(connection, name) != "view":
        return has_table(connection, name)
    try:
        connection.execute(f"SELECT * FROM {quoted(name)} LIMIT 0")
    except sqlite3.OperationalError as error:
        note(f"the view {name} is left out: {error}")
        return False
    return True


def unregistered_names(connection: sqlite3.Connection) -> list[str]:
    """List the other tables and views that GDAL shows: all, until one is registered as such."""
    if not has_table(connection, "gpkg_contents"):
        return []
    registered = dict(connection.execute("SELECT lower(table_name), data_type FROM gpkg_contents"))
    if not {"attributes", "aspatial"}.isdisjoint(registered.values()):
        return []
    rows = connection.execute(
        "SELECT name, lower(name) FROM sqlite_master "
        "WHERE type IN ('table', 'view') AND sql NOT LIKE 'CREATE VIRTUAL%'"
    ).fetchall()
    return [
        name
        for name, lower in rows
        if lower not in registered
        and not lower.startswith(_SYSTEM_PREFIXES)
        and lower.removeprefix("st_") not in _SYSTEM_VIEWS
        and _is_readable(connection, name)
    ]


def register(
    connection: sqlite3.Connection, name: str, srs_id: int | None = None, description: str = ""
) -> None:
    """Enter a table in ``gpkg_contents``: as features if it has an ``srs_id``.

    The first attributes table would hide the unregistered ones from GDAL, so it brings them along.
    """
    hidden = unregistered_names(connection) if srs_id is None else []
    for table in [*(other for other in hidden if other != name), name]:
        taken = connection.execute("SELECT 1 FROM gpkg_contents WHERE identifier = ?", (table,))
        connection.execute(
            "INSERT INTO gpkg_contents (table_name, identifier, data_type, description, srs_id) "
            "VALUES (?, ?, ?, ?, ?)",
            (
                table,
                None if taken.fetchall() else table,
                "attributes" if srs_id is None else "features",
                description if table == name else "",
                srs_id,
            ),
        )


def drop_layer(connection: sqlite3.Connection, name: str) -> None:
    """Remove a table or a view, if it exists, with its index and every mention of it."""
    if (geometry := _geometry(connection, name)) is not None:
        index = rtree.index_name(name, geometry.column)
        connection.execute(f"DROP TABLE IF EXISTS {quoted(index)}")
    if (kind := table_type(connection, name)) is not None:
        connection.execute(f"DROP {kind} {quoted(name)}")
    present = object_names(connection)
    for table in filter(present.__contains__, _REGISTERS):
        connection.execute(f"DELETE FROM {table} WHERE table_name = ? COLLATE NOCASE", (name,))


def _has_curves(connection: sqlite3.Connection, name: str) -> bool:
    query = (
        "SELECT 1 FROM gpkg_extensions "
        "WHERE table_name = ? COLLATE NOCASE AND extension_name GLOB 'gpkg_geom_*'"
    )
    return has_table(connection, "gpkg_extensions") and any(connection.execute(query, (name,)))


def _geometry(connection: sqlite3.Connection, table: str) -> Geometry | None:
    if not has_table(connection, "gpkg_geometry_columns"):
        return None
    row = connection.execute(
        "SELECT column_name, upper(geometry_type_name), srs_id, z, m FROM gpkg_geometry_columns "
        "WHERE table_name = ? COLLATE NOCASE",
        (table,),
    ).fetchone()
    return None if row is None else Geometry(*row)
