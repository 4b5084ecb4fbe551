"""--where: an SQL condition on rows. sqlglot finds its columns and SQLite evaluates it."""

import datetime as dt
import functools
import re
import sqlite3
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import sqlglot
from sqlglot import exp

from stdb.geometry.arrays import Booleans
from stdb.relations.base import Relation
from stdb.relations.clock import Clock
from stdb.relations.roles import find_column, fold
from stdb_formats.columns import (
    MIXED,
    UTC,
    WALL,
    Column,
    Columns,
    ColumnType,
    as_column,
    clock_of,
    column_type,
    marked,
    to_list,
)
from stdb_formats.dates.iso import clock_in, compact_time, parse_time
from stdb_formats.dates.zones import to_wall
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import listed, quietly
from stdb_formats.quantities import Notation, read_quantities

_AFFINITIES = {"integer": "NUMERIC", "boolean": "NUMERIC", "real": "REAL", "binary": "BLOB"}
_COMPARISONS = (exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between, exp.In)
_WHOLE_FROM_WHOLE = (
    *(exp.Add, exp.Sub, exp.Mul, exp.Div, exp.Mod, exp.Neg, exp.Paren),
    *(exp.Abs, exp.Coalesce, exp.Nullif),
)
_DATE_PARTS = {"year": "%Y", "month": "%m", "day": "%d", "hour": "%H", "minute": "%M"}
_LONGEST_VALUE = 2**26  # bytes that an expression may build


def parse_condition(text: str) -> exp.Expr:
    """Parse one condition, which has no query or statement inside it."""
    try:
        condition = sqlglot.parse_one(text, dialect="sqlite", into=exp.Condition)
    except (sqlglot.errors.SqlglotError, RecursionError) as error:
        places = getattr(error, "errors", None) or [{}]
        near = f" near {places[0]['highlight']!r}" if places[0].get("highlight") else ""
        raise UsageError(
            f"--where {text[:60]!r} is not an SQL condition{near}; "
            "text goes in 'single quotes', and a name with spaces in [brackets]"
        ) from error
    if condition.find(exp.Query, exp.Block, exp.AggFunc, exp.Window, exp.Placeholder, exp.Table):
        raise UsageError("--where takes a condition on one row; `stdb query` runs whole queries")
    return condition


def columns_used(condition: exp.Expr, names: list[str], where: object) -> dict[str, str]:
    """Map each name in a condition to the column that it means."""
    used = {}
    for node in condition.find_all(exp.Column):
        wanted = ".".join(part.name for part in node.parts)
        if node.this.args.get("quoted") and fold(wanted) not in map(fold, names):
            raise StdbError(
                f"{where} has no column {wanted!r} for --where (text goes in single quotes); "
                f"it has {listed(names, 20)}"
            )
        used[node.sql()] = find_column(wanted, names, option="--where", where=where)
    return used


def for_tuples(condition: exp.Expr, relation: Relation, where: object) -> str:
    """Spell a condition for a query, so that whole numbers divide as they do in SQLite."""
    types = relation.attributes
    used = columns_used(condition, list(types), where)

    def is_whole(node: exp.Expr) -> bool:
        if isinstance(node, exp.Column):
            return types[used[node.sql()]] in ("integer", "boolean")
        if isinstance(node, exp.Cast):
            return node.to.is_type(*exp.DataType.INTEGER_TYPES)
        if isinstance(node, _WHOLE_FROM_WHOLE):
            return all(map(is_whole, node.iter_expressions()))
        return node.is_int or isinstance(node, exp.Year | exp.Month | exp.Day | exp.Length)

    condition = exp.paren(condition)
    for division in reversed(list(condition.find_all(exp.Div))):
        quotient = exp.Div(this=division.this, expression=division.expression)
        division.replace(exp.cast(quotient, "BIGINT") if is_whole(quotient) else quotient)
    return condition.sql()


def rows_meeting(
    condition: exp.Expr, columns: Columns, count: int, where: object, relation: Relation
) -> Booleans:
    """Mark the rows, of ``count``, for which a condition on columns of a relation is true."""
    used = columns_used(condition, list(columns), where)
    aliases = {name: f"c{number}" for number, name in enumerate(dict.fromkeys(used.values()))}
    kinds = {alias: column_type(columns[name]) for name, alias in aliases.items()}
    condition = exp.paren(condition).transform(
        lambda node: exp.column(aliases[used[node.sql()]]) if isinstance(node, exp.Column) else node
    )
    inputs = {alias: columns[name] for name, alias in aliases.items()}
    clock = relation.frame.clock
    for comparison in list(condition.find_all(*_COMPARISONS)):
        _compare_like_with_like(comparison, inputs, clock)
    for node in list(condition.find_all(exp.Column)):
        column = inputs[node.name]
        # A comparison is of instants, but a month, a day or a pattern is the clock's.
        if _holds_instants(column) and not isinstance(node.parent, _COMPARISONS):
            _clock_for(column, clock).note_utc()
            if (zone := clock.tzinfo) is not None:
                alias = f"{node.name}_wall"
                inputs[alias], kinds[alias] = to_wall(column, zone), "datetime"
                node.replace(exp.column(alias))
    for node in reversed(list(condition.find_all(exp.Func))):
        _spell_date_part(node)
    fields = [f"{alias} {_AFFINITIES.get(kind, 'TEXT')}" for alias, kind in kinds.items()]
    rows = zip(range(count), *map(_values, inputs.values()), strict=True)
    met = np.zeros(count, dtype=bool)
    with closing(sqlite3.connect(":memory:")) as database:
        database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, _LONGEST_VALUE)
        as_number = functools.cache(lambda text: _as_number(text, relation.notation))
        database.create_function("as_number", 1, as_number, deterministic=True)
        try:
            database.execute(
                f"CREATE TABLE source ({', '.join(['n INTEGER PRIMARY KEY', *fields])})"
            )
            database.executemany(f"INSERT INTO source VALUES (?{', ?' * len(fields)})", rows)
            found = database.execute(f"SELECT n FROM source WHERE {condition.sql('sqlite')}")
            met[[row for (row,) in found]] = True
        except sqlite3.Error as error:
            raise UsageError(f"--where cannot be evaluated: {error}") from error
    return met


def _values(column: Column) -> list[Any]:
    if column.dtype.kind != "M":
        return to_list(column)
    return [None if value is None else str(value) for value in column.tolist()]


def _holds_instants(column: Column) -> bool:
    return column_type(column) == "datetime" and clock_of(column) != WALL


def _clock_for(column: Column, clock: Clock) -> Clock:
    """Return the clock by which a column is compared, be it the relation's time or not."""
    written = clock_of(column)
    if clock.zone is None and written not in (UTC, WALL, MIXED):
        return Clock(written=written)
    return replace(clock, daily=not _holds_instants(column))


def _compare_like_with_like(comparison: exp.Expr, inputs: Columns, clock: Clock) -> None:
    """SQLite would compare dates and codes as text, and get ``'01' = 1`` silently wrong."""
    operands = list(comparison.iter_expressions())
    column = next((node for node in operands if isinstance(node, exp.Column)), None)
    if column is None:
        return
    values = inputs[column.name]
    kind, others = column_type(values), [node for node in operands if node is not column]
    constants = [node for node in others if not node.find(exp.Column, exp.Null)]
    if kind in ("date", "datetime"):
        for node in constants:
            if text := _date_text(node):
                node.replace(exp.Literal.string(_as_stored(text, kind, _clock_for(values, clock))))
    elif kind == "text" and constants and all(node.is_number for node in constants):
        column.replace(exp.Anonymous(this="as_number", expressions=[column.copy()]))


def _date_text(node: exp.Expr) -> str | None:
    """Return what a constant says, be it '1987-07-04', DATE '1987-07-04' or 1987-07-04."""
    if isinstance(node, exp.Cast):
        node = node.this
    if node.is_string:
        return node.name
    return None if node.find(exp.Func) else node.sql().replace(" ", "")


def _as_stored(text: str, kind: ColumnType, clock: Clock) -> str:
    if match := re.fullmatch(r"(\d{4})-(\d\d?)-(\d\d?)", text):
        text = "{}-{:0>2}-{:0>2}".format(*match.groups())
    instant = compact_time(text) or parse_time(text)
    if not isinstance(instant, dt.datetime):
        raise UsageError(
            f"--where compares a date with the number {text}; write a date such as '1987-07-04', "
            "or use year(COLUMN)"
        )
    given = marked(as_column([instant]), clock_in([text]))
    if clock_of(given) == WALL and not clock.daily:
        clock.note_utc()
    held: dt.datetime = clock.held(given).tolist()[0]
    return str(held.date() if kind == "date" and held.time() == dt.time() else held)


def _spell_date_part(node: exp.Func) -> None:
    """Translate year(date) and EXTRACT(YEAR FROM date), which SQLite lacks."""
    if isinstance(node, exp.Extract):
        part, argument = node.name, node.expression
    elif isinstance(node, exp.Anonymous):
        part, argument = node.name, next(iter(node.expressions), None)
    else:
        part, argument = node.sql_name(), node.this
    if argument is not None and (field := _DATE_PARTS.get(part.lower())):
        text = exp.Anonymous(this="strftime", expressions=[exp.Literal.string(field), argument])
        node.replace(exp.cast(text, "INTEGER"))


def _as_number(text: str | None, notation: Notation) -> float | None:
    """Read a code, or a measurement such as ``12 °C`` or ``<0.5``."""
    with suppress(ValueError):
        return float(text or "")
    with suppress(StdbError), quietly():
        return float(read_quantities(as_column([text], "text"), "", "", notation)[0])
    return None
