"""Giving columns their roles: as flags say, else as a file recorded, else by their names."""

from collections.abc import Collection
from dataclasses import asdict, replace
from typing import Literal, TypeAlias

from stdb.reading.options import FLAGS, Reading
from stdb.reading.places import as_coordinates, check_degrees, coordinate_names, implied_crs
from stdb.reading.times import TimeColumn, named_time, usual_time
from stdb.reading.values import as_numbers, note_suspects, without_nodata
from stdb.relations.base import Relation, Table
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.frame import Frame, TimeKind
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, TimeTable
from stdb.relations.roles import Roles, find_column, fold, usual_column
from stdb_formats.columns import Columns, column_type, to_text
from stdb_formats.dates.columns import DateError
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import flag, listed, note
from stdb_formats.numbers import read_numbers

_Source: TypeAlias = Literal["table", "points", "regions"]  # what the file held


def with_roles(relation: Relation, reading: Reading, where: object, *, guess: bool) -> Relation:
    """Apply the options that concern columns and the CRS. ``guess`` fills roles by their names."""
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
    if reading.src_crs is not None:
        relation = relation.replace(frame=replace(relation.frame, crs=reading.src_crs))
    if isinstance(relation, ConstraintRelation):
        return _constraints_with(relation, roles, reading, where)
    if not guess and not (named or reading.nodata or reading.date_format or reading.src_crs):
        return relation
    if isinstance(relation, RegionRelation):
        return _regions_with(relation, roles, reading, where, guess=guess)
    assert isinstance(relation, PointRelation | Table)
    return _rows_with(relation, roles, reading, where, guess=guess)


def table_with_roles(columns: Columns, roles: Roles, reading: Reading, where: object) -> Table:
    """Settle the time and the value of a table that stays one, even if it has coordinates."""
    roles = replace(roles, **_named(reading, columns, where))
    columns, roles, time = _settled(columns, roles, reading, where, True, "table")
    return Table(columns=columns, roles=roles, frame=Frame(time=time.kind if time else None))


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
    frame = Frame(relation.crs, time.kind if time else None)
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
        check_degrees(points, where)
    unchanged = replace(roles, value=None) == replace(relation.roles, value=None)
    if (
        isinstance(relation, PointRelation)
        and unchanged
        and not (reading.nodata or reading.src_crs)
    ):
        points = points.replace(fits=relation.fits)
    return points.replace(origin=relation.origin)


def _with_place(columns: Columns, roles: Roles, where: object) -> Roles:
    free = _free(columns, roles)
    if roles.x is None and roles.y is None:
        x, y = coordinate_names(free) or (None, None)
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
    frame = Frame(regions.crs, time.kind if time else None)
    return regions.replace(columns=columns, table=table, roles=roles, frame=frame)


def _settled(
    columns: Columns, roles: Roles, reading: Reading, where: object, guess: bool, source: _Source
) -> tuple[Columns, Roles, TimeColumn | None]:
    """Settle the id, the missing values, the time and the value."""
    if guess and roles.id is None:
        roles = replace(roles, id=usual_column("id", _free(columns, roles)))
    columns = without_nodata(columns, reading.nodata, roles)
    time = None
    if roles.t is not None:
        time = named_time(roles.t, columns[roles.t], reading.date_format, where)
    elif reading.date_format or (guess and source == "table"):
        time = usual_time(_free(columns, roles), reading.date_format, where)
    elif guess:
        time = _time_of_shapes(_free(columns, roles), where, source)
    if time is not None:
        columns[time.name], roles = time.values, replace(roles, t=time.name)
    for name in (roles.z, roles.value if reading.value else None):
        if name is not None and name in columns:
            columns[name] = as_numbers(columns[name], name, where)
    if guess:
        if source == "table":
            _read_named_value(columns)
        note_suspects(columns, roles, where, among_texts=source != "regions")
    return columns, roles, time


def _time_of_shapes(columns: Columns, where: object, source: _Source) -> TimeColumn | None:
    """Shapes are worth reading whatever their attributes hold, so a doubtful time is only noted.

    Regions are mostly copied or used as zones, so a guess never retypes an attribute of theirs.
    """
    try:
        time = usual_time(columns, None, where)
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


def _read_named_value(columns: Columns) -> None:
    """A column called value holds quantities, even if they are quoted or have leading zeros."""
    for name, column in columns.items():
        if fold(name) == "value" and column_type(column) == "text":
            numbers = read_numbers(column)
            columns[name] = column if numbers is None else numbers


def _free(columns: Columns, roles: Roles) -> Columns:
    taken = set(asdict(roles).values())
    return {name: column for name, column in columns.items() if name not in taken}


def _constraints_with(
    relation: ConstraintRelation, roles: Roles, reading: Reading, where: object
) -> Relation:
    if reading.nodata:
        note(f"--nodata changes nothing in {where}, which holds constraints")
    if roles == relation.roles:
        return relation
    frame = relation.frame
    if roles.t != relation.roles.t:
        dated = relation.attributes.get(roles.t or "") in ("date", "datetime")
        kind: TimeKind = "calendar" if dated else "numeric"
        frame = replace(frame, time=None if roles.t is None else kind)
    return relation.replace(roles=roles, frame=frame)
