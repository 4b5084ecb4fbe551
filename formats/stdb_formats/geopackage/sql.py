"""Names and rows in SQL."""

import itertools
import re
import sqlite3
from collections.abc import Iterable, Sequence

EVERY_ROW = "1"  # as a condition

_ON_CONFLICT = re.compile(r"\bON\s+CONFLICT\b", re.IGNORECASE)
_VALUES_AT_ONCE = 999  # the fewest variables that any SQLite allows in a statement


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


def literal(value: object) -> str:
    """Spell a value in SQL. Text is only text, and None or NaN is NULL."""
    if isinstance(value, str):
        return f"CAST(x'{value.encode().hex()}' AS TEXT)" if "\0" in value else _text(value)
    if isinstance(value, bytes):
        return f"x'{value.hex()}'"
    return {"None": "NULL", "nan": "NULL"}.get(repr(value), repr(value).replace("inf", "9e999"))


def _text(value: str) -> str:
    return "'" + value.replace("'", "''") + "'"


def table_definition(connection: sqlite3.Connection, name: str) -> str:
    """Return the statement that created a table."""
    query = "SELECT sql FROM sqlite_master WHERE type = 'table' AND name = ? COLLATE NOCASE"
    return connection.execute(query, (name,)).fetchone()[0]


def insert(
    connection: sqlite3.Connection,
    table: str,
    columns: Sequence[Iterable[object]],
    names: Sequence[str] = (),
) -> int:
    """Insert rows, many to a statement, which takes two thirds of the time of one to each.

    Returns how many went in. None takes the place of an old row, whatever the table says.
    """
    verb = (
        "INSERT OR ABORT" if _ON_CONFLICT.search(table_definition(connection, table)) else "INSERT"
    )
    target = quoted(table) + (f" ({', '.join(map(quoted, names))})" if names else "")
    values = itertools.chain.from_iterable(zip(*columns, strict=True))
    row, most = f"({','.join('?' * len(columns))})", max(1, _VALUES_AT_ONCE // len(columns))
    count = 0
    while batch := list(itertools.islice(values, most * len(columns))):
        rows = ",".join([row] * (len(batch) // len(columns)))
        count += connection.execute(f"{verb} INTO {target} VALUES {rows}", batch).rowcount
    return count


def redeclare(connection: sqlite3.Connection, table: str, column: str, old: str, new: str) -> bool:
    """Change a column's type in place, if it is declared as stdb and GDAL declare columns.

    Rebuilding the table would drop its indexes and triggers. SQLite describes this way under
    "Making Other Kinds Of Table Schema Changes": https://sqlite.org/lang_altertable.html
    """
    declared = re.compile(rf"(?<=[(,] |.\(){re.escape(f'{quoted(column)} {old}')}(?=[,)])")
    definition, count = declared.subn(
        lambda _: f"{quoted(column)} {new}", table_definition(connection, table)
    )
    if count != 1:
        return False
    (version,) = connection.execute("PRAGMA schema_version").fetchone()
    connection.execute("PRAGMA writable_schema = ON")
    try:
        connection.execute(
            "UPDATE sqlite_master SET sql = ? WHERE type = 'table' AND name = ? COLLATE NOCASE",
            (definition, table),
        )
        connection.execute(f"PRAGMA schema_version = {version + 1}")
    finally:
        connection.execute("PRAGMA writable_schema = RESET")
    return True
