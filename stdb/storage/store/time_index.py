"""The index through which a long relation's times, and a station's readings, are found."""

import sqlite3

from stdb.relations.base import Relation
from stdb_formats.columns import unique_name
from stdb_formats.geopackage.sql import object_names, quoted
from stdb_formats.geopackage.writing import LayerWriter

WORTH_AN_INDEX = 10_000  # rows

_SAMPLE = 200_000  # rows that show whether places repeat


def index_times(writer: LayerWriter, relation: Relation) -> None:
    """Index a long layer by its time; the readings of stations by their place and then time."""
    connection, table = writer.connection, writer.table
    time = writer.in_sql.get(relation.roles.t or "")
    name = quoted(table.name)
    (rows,) = connection.execute(f"SELECT coalesce(max(_rowid_), 0) FROM {name}").fetchone()
    if time is None or rows < WORTH_AN_INDEX:
        return
    if any(columns[-1:] == (time,) for columns in indexes(connection, table.name)):
        return
    columns = [time]
    if relation.kind == "points" and table.geometry is not None:
        (repeats,) = connection.execute(
            "SELECT count(*) >= 2 * count(DISTINCT place) "
            f"FROM (SELECT {quoted(table.geometry.column)} AS place FROM {name} LIMIT {_SAMPLE})"
        ).fetchone()
        if repeats:
            columns.insert(0, table.geometry.column)
    index = quoted(unique_name(f"stdb_{table.name}_time", object_names(connection)))
    connection.execute(f"CREATE INDEX {index} ON {name} ({', '.join(map(quoted, columns))})")


def indexes(connection: sqlite3.Connection, table: str) -> list[tuple[str, ...]]:
    """List the columns of each index that covers all the rows of a table."""
    names = connection.execute("SELECT name FROM pragma_index_list(?) WHERE NOT partial", (table,))
    query = "SELECT name FROM pragma_index_info(?) ORDER BY seqno"
    return [
        tuple(column for (column,) in connection.execute(query, name)) for name in names.fetchall()
    ]


def each_distinct(table: str, column: str) -> str:
    """Spell ``WITH stdb_distinct(stdb_each)``, which leaps through an index from value to value.

    The last value is NULL.
    """
    least = f"SELECT min(r.{quoted(column)}) FROM {quoted(table)} r"
    return (
        f"WITH RECURSIVE stdb_distinct(stdb_each) AS ({least} UNION ALL "
        f"SELECT ({least} WHERE r.{quoted(column)} > stdb_each) "
        "FROM stdb_distinct WHERE stdb_each IS NOT NULL)"
    )
