"""The store's own tables, and the migrations that make each version of them."""

import sqlite3
from collections.abc import Callable
from typing import Any

from stdb_formats.errors import StdbError
from stdb_formats.geopackage.core import create_core
from stdb_formats.geopackage.layers import register
from stdb_formats.geopackage.sql import has_table

CATALOGUE = "stdb_relations"

_MIGRATION_SET = "stdb"
_LEDGER = "_sqlite_migrations"  # where sqlite-utils records what it has applied


def _create_tables(database: Any) -> None:
    tables = {
        CATALOGUE: """
            id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL,
            name TEXT NOT NULL UNIQUE COLLATE NOCASE,
            kind TEXT NOT NULL,
            crs TEXT,
            time TEXT,
            source TEXT,
            method TEXT,
            options TEXT,
            layout TEXT NOT NULL""",
        "stdb_tuples": """
            relation INTEGER NOT NULL,
            position INTEGER NOT NULL,
            tuple TEXT NOT NULL,
            PRIMARY KEY (relation, position)""",
        "stdb_arrays": """
            relation INTEGER NOT NULL,
            name TEXT NOT NULL,
            part INTEGER NOT NULL,
            data BLOB NOT NULL,
            PRIMARY KEY (relation, name, part)""",
        "stdb_fits": """
            relation INTEGER NOT NULL,
            key TEXT NOT NULL,
            fit TEXT NOT NULL,
            PRIMARY KEY (relation, key)""",
    }
    # A copy made by GDAL has the catalogue alone, with nothing left for it to describe.
    database.execute(f"DROP TABLE IF EXISTS {CATALOGUE}")
    for table, columns in tables.items():
        database.execute(f"CREATE TABLE {table} ({columns})")
    for table in (*tables, _LEDGER):
        database.execute(
            "INSERT INTO gpkg_extensions VALUES (?, NULL, 'stdb_store', ?, 'write-only')",
            (table, "docs/store.md in the source of stdb-gis"),
        )
    # Once one attributes table is registered, GDAL hides those that are not.
    database.execute("DELETE FROM gpkg_contents WHERE table_name = ?", (CATALOGUE,))
    register(database.conn, CATALOGUE, description="The catalogue of stdb")


# In order. A released migration never changes: a change of format is a new entry.
MIGRATIONS: dict[str, Callable[[Any], None]] = {"001_catalogue": _create_tables}


def applied(connection: sqlite3.Connection) -> list[str]:
    """List the migrations that a file has had; another program's GeoPackage has had none."""
    if not has_table(connection, _LEDGER):
        return []
    query = f"SELECT name FROM {_LEDGER} WHERE migration_set = ?"
    return [name for (name,) in connection.execute(query, (_MIGRATION_SET,))]


def check_version(connection: sqlite3.Connection, path: object) -> None:
    """Refuse a store that a later stdb has migrated."""
    if unknown := [name for name in applied(connection) if name not in MIGRATIONS]:
        raise StdbError(
            f"{path} has the newer format {unknown[-1]!r}, and this stdb reads up to "
            f"{list(MIGRATIONS)[-1]!r}; upgrade stdb"
        )


def migrate(connection: sqlite3.Connection) -> None:
    """Bring a file up to the current format, inside the caller's transaction."""
    if len(applied(connection)) == len(MIGRATIONS):
        return
    from sqlite_utils import Database, Migrations  # slow to import, and seldom needed

    create_core(connection)
    migrations = Migrations(_MIGRATION_SET)
    for name, migration in MIGRATIONS.items():
        migrations(name=name)(migration)
    migrations.apply(Database(connection, execute_plugins=False, recursive_triggers=False))
