"""The rules of a layer that SQLite itself does not enforce on an insert."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from stdb_formats.geopackage.layers import Declaration
from stdb_formats.geopackage.sql import has_table, literal, quoted

_BITS = {"TINYINT": 8, "SMALLINT": 16, "MEDIUMINT": 32}
_SIZED = re.compile(r"(?:TEXT|BLOB)\s*\(\s*([1-9]\d*)\s*\)", re.IGNORECASE)


def broken_rule(
    connection: sqlite3.Connection, table: Declaration, ids: NDArray[np.int64]
) -> str | None:
    """Say how one of the rows with these ids breaks a size, a domain or a foreign key."""
    span = int(ids.min()), int(ids.max())
    for column, broken, rule in (*_sizes(table), *_domains(connection, table)):
        query = (
            f"SELECT _rowid_, {quoted(column)} FROM {quoted(table.name)} "
            f"WHERE _rowid_ BETWEEN ? AND ? AND {broken}"
        )
        for row, value in connection.execute(query, span).fetchall():
            if row in ids:
                return f"{column} is {value!r:.60}, but {rule}"
    # Unlike `PRAGMA foreign_keys`, this works inside a transaction, and sets off no cascade.
    with suppress(sqlite3.OperationalError):  # a key that refers to nothing unique has no meaning
        query = 'SELECT "rowid", parent FROM pragma_foreign_key_check(?) WHERE "rowid" >= ?'
        for row, parent in connection.execute(query, (table.name, span[0])).fetchall():
            if row in ids:
                return f"FOREIGN KEY constraint failed, as a row refers to none in {parent}"
    return None


def _sizes(table: Declaration) -> Iterator[tuple[str, str, str]]:
    """Yield a column, the condition that breaks its declared size, and the rule in words."""
    for name, field in table.fields.items():
        if sized := _SIZED.fullmatch(field.declared):
            yield name, f"length({quoted(name)}) > {sized[1]}", f"its type is {field.declared}"
        elif bits := _BITS.get(field.declared.upper()):
            span = f"{-(2 ** (bits - 1))} AND {2 ** (bits - 1) - 1}"
            yield name, f"{quoted(name)} NOT BETWEEN {span}", f"its type is {field.declared}"


def _domains(connection: sqlite3.Connection, table: Declaration) -> Iterator[tuple[str, str, str]]:
    """Yield the same for the domains of the standard's schema extension."""
    needed = ("gpkg_data_columns", "gpkg_data_column_constraints")
    if not all(has_table(connection, name) for name in needed):
        return
    governed = connection.execute(
        "SELECT column_name, constraint_name FROM gpkg_data_columns "
        "WHERE table_name = ? COLLATE NOCASE AND constraint_name IS NOT NULL",
        (table.name,),
    ).fetchall()
    for name, domain in governed:
        # By position, since version 1.0 spelled two of the names otherwise.
        rules = connection.execute(
            "SELECT * FROM gpkg_data_column_constraints WHERE constraint_name = ?", (domain,)
        ).fetchall()
        if not rules or name.lower() not in map(str.lower, table.fields):
            continue
        column, (_, sort, pattern, low, has_low, high, has_high, *_) = quoted(name), rules[0]
        if sort == "enum":
            codes = ", ".join(literal(rule[2]) for rule in rules if rule[2] is not None)
            yield name, f"{column} NOT IN ({codes})", f"its domain {domain} has only {codes:.200}"
        elif sort == "glob":
            rule = f"its domain {domain} has the pattern {pattern}"
            yield name, f"{column} NOT GLOB {literal(pattern)}", rule
        elif sort == "range":
            below = f"{column} {'<' if has_low else '<='} {literal(low)}"
            above = f"{column} {'>' if has_high else '>='} {literal(high)}"
            yield name, f"({below} OR {above})", f"its domain {domain} runs from {low} to {high}"
