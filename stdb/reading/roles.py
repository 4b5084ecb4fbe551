"""Giving columns their roles: as flags say, else as a file recorded, else by their names."""

from collections.abc import Collection
from dataclasses import asdict, replace
from typing import Literal, TypeAlias, TypeVar

import numpy as np

from stdb.reading.coordinate_names import agency_coordinates, with_split_coordinates
from stdb.reading.local_times import in_zone
from stdb.reading.options import FLAGS, Reading
from stdb.reading.places import as_coordinates, check_degrees, coordinate_names, implied_crs
from stdb.reading.time_parts import TimeColumn
from stdb.reading.times import named_time, unusual_time, usual_time
from stdb.reading.values import as_numbers, plain_numbers, without_nodata
from stdb.relations.base import Relation, Table
from stdb.relations.clock import Clock
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.frame import Frame, TimeKind
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, TimeTable
from stdb.relations.roles import Roles, find_column, fold, usual_column
from stdb_formats.columns import Column, Columns, to_text
from stdb_formats.dates.columns import DateError
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import flag, listed, note

_Source: TypeAlias = Literal["table", "points", "regions"]  # what the file held
Rows = TypeVar("Rows", PointRelation, Table)


def with_roles(relation: Relation, reading: Reading, where: object, *, guess: bool) -> Relation:
    """Apply the options that concern columns and the CRS. ``guess`` fills roles by their names."""
    if guess and isinstance(relation, Table):
        relation = with_split_coordinates(relation, reading, where)
    named = _named(reading, relation.attributes, where)
    axes = [name for role, name in named.items() if role in "xyzt"]
    if len(set(axes)) < len(axes):
        raise UsageError(f"one column cannot be two axes: {listed(axes)}")
    # A column that a flag makes an axis or the value gives up the axis or the value it was.
    taken = {*axes, named.get("value")}
    kept = {
        role: name
        for role, name in asdict(relation.roles).items()
        if name not in taken or role in ("id", "group", "height", "measure")
    }
    roles = Roles(**kept | named)
    if reading.timeless:
        roles = replace(roles, t=None)
    if reading.src_crs is not None:
        relation = relation.replace(frame=replace(relation.frame, crs=reading.src_crs))
    if isinstance(relation, ConstraintRelation):
        return _constraints_with(relation, roles, reading, where)
    of_time = reading.date_format or reading.timezone or reading.timeless
    if not guess and not (named or reading.nodata or of_time or reading.src_crs):
        return relation
    if isinstance(relation, RegionRelation):
        return _regions_with(relation, roles, reading, where, guess=guess)
    assert isinstance(relation, PointRelation | Table)
    return _rows_with(relation, roles, reading, where, guess=guess)


def table_with_roles(columns: Columns, roles: Roles, reading: Reading, where: object) -> Table:
    """Settle the time and the value of a table that stays one, even if it has coordinates."""
    roles = replace(roles, **_named(reading, columns, where))
    columns, roles, time = _settled(columns, roles, reading, where, True, "table")
    table = Table(columns=columns, roles=roles, frame=time)
    return with_unusual_time(table, reading, where)


def with_unusual_time(relation: Rows, reading: Reading, where: object) -> Rows:
    """Give rows that have no time the dates of any column, if they make it a series."""
    roles = relation.roles
    if relation.frame.time == "numeric" and reading.t_col is None:
        dated = [name for name, column in relation.columns.items() if column.dtype.kind == "M"]
        if dated:
            option = flag("t_col", dated[0])
            note(f"{where}: the time is the numbers of {roles.t!r}; {option} takes dates instead")
    if roles.t is not None or reading.timeless:
        return relation
    places = _places(relation.columns, roles)
    time = unusual_time(_free(relation.columns, roles), reading.date_format, where, places)
    if time is None:
        return relation
    values, clock = in_zone(time, relation.columns, roles, reading.timezone, where)
    return relation.replace(
        columns=relation.columns | {time.name: values},
        roles=replace(roles, t=time.name),
        frame=Frame(relation.crs, time.kind, clock),
    )


def _places(columns: Columns, roles: Roles) -> list[Column]:
    """Return the columns that say where a row is."""
    names = [roles.x, roles.y, roles.z] if roles.x else [roles.id]
    return [columns[name] for name in names if name is not None and name in columns]


def _framed(relation: Relation, found: Frame, roles: Roles, reading: Reading) -> Frame:
    """Combine a relation's frame with the time that was found, keeping a clock that it recorded."""
    recorded = roles.t is not None and roles.t == relation.roles.t and reading.timezone is None
    return Frame(relation.crs, found.time, relation.frame.clock if recorded else found.clock)


def _named(reading: Reading, names: Collection[str], where: object) -> dict[str, str]:
    return {
        role: find_column(name, names, option=FLAGS[role], where=where)
        for role, name in reading.named.items()
    }


def _rows_with(
    relation: PointRelation | Table, roles: Roles, reading: Reading, where: object, *, guess: bool
) -> Relation:
    plain = isinstance(relation, Table)
    if guess or reading.x_col or reading.y_col:
        roles = _with_place(relation.columns, roles, where)
    source: _Source = "table" if plain else "points"
    columns, roles, time = _settled(relation.columns, roles, reading, where, guess, source)
    frame = _framed(relation, time, roles, reading)
    if roles.x is None or roles.y is None:
        return Table(
            columns=columns, roles=roles, frame=frame, name=relation.name, origin=relation.origin
        )
    for name in (roles.x, roles.y):
        columns[name] = as_coordinates(columns[name], name, where)
    # The CRS of a file's geometry says nothing of other columns that flags put in its place.
    displaced = not plain and roles.x not in relation.roles.axes.values() and not reading.src_crs
    if frame.crs is None or (displaced and not frame.geographic):
        frame = replace(frame, crs=implied_crs(roles.x, roles.y) or frame.crs)
    points = PointRelation.from_columns(columns, roles=roles, frame=frame, name=relation.name)
    if plain or reading.src_crs or reading.x_col or reading.y_col:
        check_degrees(points, where, reading.where)
    unchanged = replace(roles, value=None) == replace(relation.roles, value=None)
    if (
        isinstance(relation, PointRelation)
        and unchanged
        and not (reading.nodata or reading.src_crs or reading.timezone)
    ):
        points = points.replace(fits=relation.fits)
    return points.replace(origin=relation.origin)


def _with_place(columns: Columns, roles: Roles, where: object) -> Roles:
    free = _free(columns, roles)
    if roles.x is None and roles.y is None:
        x, y = coordinate_names(free) or agency_coordinates(free, where) or (None, None)
        return replace(roles, x=x, y=y)
    x, y = roles.x or usual_column("x", free), roles.y or usual_column("y", free)
    if x is None or y is None:
        missing = "--x-col" if x is None else "--y-col"
        raise StdbError(f"{where}: {missing} is needed too; choose among {listed(list(free), 20)}")
    return replace(roles, x=x, y=y)


def _regions_with(
    regions: RegionRelation, roles: Roles, reading: Reading, where: object, *, guess: bool
) -> Relation:
    if reading.x_col or reading.y_col or reading.z_col:
        raise UsageError(f"{where} holds regions, and --x-col, --y-col and --z-col are for points")
    if (table := regions.table) is None:
        columns, roles, time = _settled(regions.columns, roles, reading, where, guess, "regions")
    else:
        if roles.t not in table.columns:
            names = listed(list(table.columns), 20)
            raise StdbError(f"{where}: the time must be a column of its time table: {names}")
        observed, roles, time = _settled(table.columns, roles, reading, where, False, "table")
        columns = without_nodata(regions.columns, reading.nodata, roles)
        table = TimeTable(table.region, observed)
    frame = _framed(regions, time, roles, reading)
    return regions.replace(columns=columns, table=table, roles=roles, frame=frame)


def _settled(
    columns: Columns, roles: Roles, reading: Reading, where: object, guess: bool, source: _Source
) -> tuple[Columns, Roles, Frame]:
    """Settle the id, the missing values, the time and the value. The frame has no CRS."""
    if guess and roles.id is None:
        roles = replace(roles, id=usual_column("id", _free(columns, roles)))
    columns = without_nodata(columns, reading.nodata, roles)
    time, frame, places = None, Frame(clock=Clock(reading.timezone)), _places(columns, roles)
    seeking = not reading.timeless
    if roles.t is not None:
        time = named_time(roles.t, columns[roles.t], reading.date_format, where)
    elif seeking and (reading.date_format or (guess and source == "table")):
        time = usual_time(_free(columns, roles), reading.date_format, where, places)
    elif seeking and guess:
        time = _time_of_shapes(_free(columns, roles), where, source, places)
    if time is not None:
        values, clock = in_zone(time, columns, roles, reading.timezone, where)
        columns[time.name], roles = values, replace(roles, t=time.name)
        frame = Frame(None, time.kind, clock)
    if roles.z is not None and roles.z in columns:
        columns[roles.z] = as_numbers(columns[roles.z], roles.z, where)
    for name in columns:
        # A column called value holds quantities, even if they are quoted or have leading zeros.
        usual = guess and source == "table" and fold(name) == "value"
        if usual or (reading.value and name == roles.value):
            columns[name] = plain_numbers(columns[name])
    return columns, roles, frame


def _time_of_shapes(
    columns: Columns, where: object, source: _Source, places: list[Column]
) -> TimeColumn | None:
    """Shapes are worth reading whatever their attributes hold, so a doubtful time is only noted.

    Regions are mostly copied or used as zones, so a guess never retypes an attribute of theirs.
    """
    try:
        time = usual_time(columns, None, where, places)
    except DateError as error:
        note(f"no column is taken as the time: {error}")
        return None
    if source == "points" or time is None or time.name not in columns:
        return time
    given = columns[time.name]
    if given is time.values or (time.kind == "calendar" and to_text(given) == to_text(time.values)):
        return time
    if len(set(to_text(given))) > 1:
        option = flag("t_col", time.name)
        note(f"{where}: {time.name!r} is left as it is; {option} makes it the time")
    return None


def _free(columns: Columns, roles: Roles) -> Columns:
    taken = set(asdict(roles).values())
    return {name: column for name, column in columns.items() if name not in taken}


def _constraints_with(
    relation: ConstraintRelation, roles: Roles, reading: Reading, where: object
) -> Relation:
    if reading.nodata:
        note(f"--nodata changes nothing in {where}, which holds constraints")
    frame = relation.frame
    if reading.timezone is not None and frame.time == "calendar":
        daily = frame.clock.shift is None and not np.any(relation.times % 1)
        frame = replace(frame, clock=Clock(reading.timezone, daily))
    if roles.t != relation.roles.t:
        dated = relation.attributes.get(roles.t or "") in ("date", "datetime")
        kind: TimeKind = "calendar" if dated else "numeric"
        frame = replace(frame, time=None if roles.t is None else kind)
    return relation.replace(roles=roles, frame=frame)
