"""Joining --table to regions, or to sites."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import replace

import numpy as np

from stdb.geometry.arrays import Integers
from stdb.geometry.ragged import owners_of
from stdb.reading.options import Reading
from stdb.reading.roles import table_with_roles
from stdb.reading.values import without_nodata
from stdb.relations.base import Relation, Table
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, TimeTable
from stdb.relations.roles import Roles, find_column, fold, usual_column
from stdb.relations.wide_tables import by_station, lengthened
from stdb_formats.columns import (
    Column,
    Columns,
    as_column,
    codes,
    names_with_room,
    renamed,
    take,
    to_text,
    with_nulls,
)
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import counted, listed, note, quietly

_R_PREFIX = re.compile(r"^X(?=\d)")  # which R puts before a name that starts with a digit
_WHOLE_NUMBER = re.compile(r"0*(\d+?)(?:\.0*)?")


def with_table(
    relation: Relation, columns: Columns, reading: Reading, where: object, table_where: object
) -> Relation:
    """Join a table's rows to regions as their time table, or to sites as their samples.

    A table with no time adds attributes.
    """
    if not isinstance(relation, RegionRelation | PointRelation):
        raise UsageError(
            f"--table joins to regions or points, and {where} is a {relation.kind} relation"
        )
    if isinstance(relation, RegionRelation) and relation.table is not None:
        raise UsageError(f"{where} has a time table already; --append adds rows to it")
    if (long := _from_station_columns(relation, columns, reading, table_where)) is not None:
        columns, reading = long
    left, right = _keys(relation, columns, reading.key, where, table_where)
    table = _observations(columns, right, reading, table_where)
    own_rows, rows = _match_keys(relation.columns[left], table.columns[right])
    _report_unmatched(
        relation.columns[left], own_rows, table.columns[right], rows, where, table_where
    )
    if isinstance(relation, RegionRelation):
        if reading.where is not None and _first_repeat(_identity(table, own_rows, rows)):
            own_rows, rows = _wanted_rows(relation, table, own_rows, rows, reading, where)
        _check_one_row_each(table, right, own_rows, rows, table_where)

    observed = {name: column for name, column in table.columns.items() if name != right}
    names = names_with_room(observed, relation.columns)
    added, own, its = renamed(observed, names), relation.roles, table.roles.renamed(names)
    roles = replace(
        own, t=its.t or own.t, value=its.value or own.value, group=its.group or own.group
    )
    frame = replace((table if table.frame.time else relation).frame, crs=relation.crs)
    joined = relation.replace(roles=replace(roles, id=roles.id or left), frame=frame)
    if isinstance(relation, PointRelation):
        return joined.replace(columns=take(relation.columns, own_rows) | take(added, rows), fits={})
    if table.roles.t is not None:
        return joined.replace(table=TimeTable(own_rows, take(added, rows)))
    note(f"{table_where} has no time, so its columns become attributes; --t-col names one")
    position = np.full(len(relation), -1)
    position[own_rows] = rows
    spread = {name: with_nulls(column[position], position < 0) for name, column in added.items()}
    return joined.replace(columns=relation.columns | spread)


def _wanted_rows(
    regions: RegionRelation,
    table: Table,
    own_rows: Integers,
    rows: Integers,
    reading: Reading,
    where: object,
) -> tuple[Integers, Integers]:
    """Apply --where at once, since it may choose among a region's several rows at one time."""
    from stdb.reading.where import parse_condition, rows_meeting

    # Where names clash, the regions' column keeps its own.
    flat = take(table.columns, rows) | take(regions.columns, own_rows)
    table = table.replace(notation=reading.notation)
    condition = parse_condition(reading.where or "")
    try:
        with quietly():
            met = rows_meeting(condition, flat, len(rows), where, table)
    except StdbError:
        return own_rows, rows  # it is said again when the whole is filtered
    return own_rows[met], rows[met]


def _from_station_columns(
    relation: RegionRelation | PointRelation, columns: Columns, reading: Reading, where: object
) -> tuple[Columns, Reading] | None:
    """Lengthen a table that has no key column, but keys as the names of its columns."""
    left, _, right = (reading.key or relation.roles.id or "").partition("=")
    own = {fold(name): name for name in relation.columns}
    if fold(left) not in own or fold(right or left) in map(fold, columns):
        return None
    if reading.key is None and own.keys() & {*map(fold, columns)}:
        return None
    keys, names = relation.columns[own[fold(left)]], list(columns)
    for spelled in (names, [_R_PREFIX.sub("", name) for name in names]):
        _, places = _match_keys(keys, as_column(spelled, "text"))
        if stations := {names[place]: spelled[place] for place in places}:
            note(f"{where} has a column per {left}: {listed(list(stations), 3)}")
            key = own[fold(left)]
            return by_station(columns, stations, key, reading.value), replace(reading, key=key)
    return None


def _keys(
    relation: Relation, columns: Columns, key: str | None, where: object, table_where: object
) -> tuple[str, str]:
    names = list(relation.attributes)
    if key is None:
        shared = [name for name in names if fold(name) in map(fold, columns)]
        key = usual_column("id", shared) or (shared[0] if len(shared) == 1 else None)
        if key is None:
            raise UsageError(
                f"--table needs --key COLUMN, or --key LEFT=RIGHT: {where} has {listed(names)}; "
                f"{table_where} has {listed(list(columns))}"
            )
        note(f"{table_where} is joined by {key}; --key chooses another column")
    left, _, right = (key, "", "") if key in names else key.partition("=")
    return (
        find_column(left, names, option="--key", where=where),
        find_column(right or left, columns, option="--key LEFT=RIGHT", where=table_where),
    )


def _observations(columns: Columns, key: str, reading: Reading, where: object) -> Table:
    """Find the time of a table: in a column, or else in the header."""
    timed = usual_column("t", [name for name in columns if name != key]) is not None
    if not timed and reading.t_col not in columns:
        columns = without_nodata(columns, reading.nodata, Roles(id=key))
        if long := lengthened(columns, key, reading.value, reading.date_format, where):
            columns, reading = long[0], replace(reading, t_col=long[1], date_format=None)
    return table_with_roles(columns, Roles(id=key), reading, where)


def _report_unmatched(
    left: Column, left_rows: Integers, right: Column, rows: Integers, where: object, table: object
) -> None:
    lone_left, lone_right = _unmatched(left, left_rows), _unmatched(right, rows)
    if not len(rows):
        raise StdbError(
            f"no key of {table} ({_shown(lone_right, 3)}) matches one of {where} "
            f"({_shown(lone_left, 3)}); check --key"
        )
    if len(lone_right):
        note(
            f"left out {counted(len(lone_right), 'row')} of {table} whose keys match nothing in "
            f"{where}: {_shown(lone_right)}"
        )
    if len(lone_left):
        note(f"{table} lacks {counted(len(lone_left), 'key')} of {where}: {_shown(lone_left)}")


def _unmatched(keys: Column, matched: Integers) -> Column:
    return keys[np.bincount(matched, minlength=len(keys)) == 0]


def _shown(keys: Column, most: int = 8) -> str:
    return listed([key or "(blank)" for key in dict.fromkeys(to_text(keys))], most) or "none"


def _check_one_row_each(
    table: Table, key: str, own_rows: Integers, rows: Integers, where: object
) -> None:
    """Refuse a region's second row at one time, naming the columns that tell the rows apart."""
    roles, columns = table.roles, take(table.columns, rows)
    identity = _identity(table, own_rows, rows)
    if (repeat := _first_repeat(identity)) is None:
        return
    when = f" at {to_text(columns[roles.t][[repeat]])[0]}" if roles.t else ""
    problem = f"{where} has several rows for {key} {to_text(columns[key][[repeat]])[0]}{when}"
    if roles.t is None:
        raise StdbError(f"{problem}; --t-col names its time among {listed(list(columns), 20)}")
    apart = [
        name
        for name, column in columns.items()
        if column.dtype.kind != "f" and _first_repeat([*identity, codes(column)]) is None
    ]
    raise StdbError(
        f"{problem}; --group names the column that tells them apart"
        + (f", such as {apart[0]}" if apart else "")
    )


def _identity(table: Table, own_rows: Integers, rows: Integers) -> list[Integers]:
    """Return the keys that no two rows of a time table may share."""
    names = filter(None, (table.roles.t, table.roles.group))
    return [own_rows, *(codes(table.columns[name][rows]) for name in names)]


def _first_repeat(keys: list[Integers]) -> int | None:
    """Find the first row that has all the keys of an earlier one."""
    order = np.lexsort(keys)
    same = np.logical_and.reduce([np.diff(key[order]) == 0 for key in keys])
    return int(order[1:][same].min()) if same.any() else None


def _match_keys(left: Column, right: Column) -> tuple[Integers, Integers]:
    """Return the rows of each pair that match, in the order of the right rows.

    A key with no exact match is tried without its case, leading zeros and ``.0``, which
    spreadsheets add and take away: ``1001`` finds ``"01001"``, unless that makes it find two.
    """
    exact: defaultdict[str, list[int]] = defaultdict(list)
    for row, key in enumerate(to_text(left)):
        if key is not None:
            exact[key].append(row)
    loose: dict[str, list[int]] = {}
    for key, rows in exact.items():
        loose[_loosely(key)] = [] if _loosely(key) in loose else rows
    keys = to_text(right)
    found = {k: exact.get(k) or loose.get(_loosely(k), []) for k in set(keys) if k is not None}
    matches = [[] if key is None else found[key] for key in keys]
    left_rows = np.array([row for rows in matches for row in rows], dtype=np.int64)
    return left_rows, owners_of(matches)


def _loosely(key: str) -> str:
    key = unicodedata.normalize("NFKC", key).strip().casefold()
    return match[1] if (match := _WHOLE_NUMBER.fullmatch(key)) else key
