"""Names in SQL."""

import sqlite3


def quoted(name: str) -> str:
    """Quote an identifier, so that any text is only a name."""
    return '"' + name.replace('"', '""') + '"'


def object_names(connection: sqlite3.Connection) -> list[str]:
    """List the tables, views, indexes and triggers, which share one namespace."""
    return [name for (name,) in connection.execute("SELECT name FROM sqlite_master")]


def has_table(connection: sqlite3.Connection, name: str) -> bool:
    """Whether a table or a view has this name, in any case."""
    found = connection.execute(
        "SELECT 1 FROM sqlite_master WHERE type IN ('table', 'view') AND name = ? COLLATE NOCASE",
        (name,),
    )
    return found.fetchone() is not None
