"""Judging the rows that --where and --bbox have kept: a row that they remove is no fault."""

import os

from stdb.reading.local_times import says_utc
from stdb.reading.options import Reading
from stdb.reading.places import note_null_island
from stdb.reading.roles import with_unusual_time
from stdb.reading.values import note_suspects, plain_numbers
from stdb.relations.base import Relation, Table
from stdb.relations.clock import Clock
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, TimeTable
from stdb.relations.values import read_value, without_fill_values
from stdb_formats.columns import WALL, Columns, clock_of, column_type
from stdb_formats.notes import listed, note, quietly


def reviewed(relation: Relation, reading: Reading, where: object, *, bare: bool) -> Relation:
    """Check the value that a flag names, and what is suspect in a ``bare`` relation or a --table.

    A value such as ``<0.5`` stays text until it is used, so that a copy keeps it.
    """
    if not isinstance(relation, PointRelation | RegionRelation | Table):
        return relation
    if bare and isinstance(relation, PointRelation):
        relation = with_unusual_time(relation, reading, where)
        note_null_island(relation, where)
    if reading.timezone is not None:
        relation = relation.replace(columns=_in_zone(relation.columns, Clock(reading.timezone)))
    bare = bare or reading.table is not None
    table_where = reading.table if isinstance(reading.table, str | os.PathLike) else where
    if isinstance(relation, RegionRelation) and (table := relation.table) is not None:
        observed = _reviewed(table.columns, relation, reading, table_where, bare=bare)
        relation = relation.replace(table=TimeTable(table.region, observed))
        if relation.roles.value not in relation.columns:
            return relation
    elif isinstance(relation, PointRelation):
        where = table_where
    return relation.replace(
        columns=_reviewed(relation.columns, relation, reading, where, bare=bare)
    )


def _in_zone(columns: Columns, clock: Clock) -> Columns:
    """Apply --timezone to the times of day that are not the relation's time."""
    local = [n for n, c in columns.items() if column_type(c) == "datetime" and clock_of(c) == WALL]
    return columns | {name: clock.held(columns[name]) for name in local if not says_utc(name)}


def _reviewed(
    columns: Columns, relation: Relation, reading: Reading, where: object, *, bare: bool
) -> Columns:
    columns, roles = dict(columns), relation.roles
    if reading.value and roles.value is not None and roles.value in columns:
        columns[roles.value] = plain_numbers(columns[roles.value])
        filtered = reading.where is not None or reading.bbox is not None
        with quietly():
            kept = f"what is kept of {where}" if filtered else where
            read_value(columns, roles.value, kept, reading.notation)
    if bare:
        columns = _without_fill_values(columns, roles.value, where)
        attributes = isinstance(relation, RegionRelation) and relation.table is None
        note_suspects(columns, roles, where, among_texts=not attributes)
    return columns


def _without_fill_values(columns: Columns, value: str | None, where: object) -> Columns:
    with quietly():
        cleared = {name: without_fill_values(each, name, where) for name, each in columns.items()}
    filled = [name for name in columns if cleared[name] is not columns[name]]
    if value in filled or len(filled) == 1:
        name = value if value in filled else filled[0]
        without_fill_values(columns[name], name, where)  # for its note
        filled.remove(name)
    if filled:
        note(f"{where}: fill values are taken as missing in {listed(filled, 3)}")
    return cleared
