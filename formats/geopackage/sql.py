"""Names in SQL."""

import sqlite3


def quoted(name: str) -> str:
    """Quote an identifier, so that any text is only a name."""
    return '"' + name.replace('"', '""') + '"'


def object_names(connection: sqlite3.Connection) -> list[str]:
    """List the tables, views, indexes and triggers, which share one namespace."""
    return [name for (name,) in connection.execute("SELECT name FROM sqlite_master")]


def table_type(connection: sqlite3.Connection, name: str) -> str | None:
    """Say whether a name, in any case, is that of a ``table`` or a ``view``."""
    found = connection.execute(
        "SELECT type FROM sqlite_master "
        "WHERE type IN ('table', 'view') AND name = ? COLLATE NOCASE",
        (name,),
    )
    return next((kind for (kind,) in found.fetchall()), None)


def has_table(connection: sqlite3.Connection, name: str) -> bool:
    """Whether a table or a view has this name, in any case."""
    return table_type(connection, name) is not None
