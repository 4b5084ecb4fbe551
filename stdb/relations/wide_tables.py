"""Turning a wide table, with a column per year, date or station, into a row per observation."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import astuple, replace
from typing import NamedTuple, TypeVar, cast

import numpy as np

from stdb.geometry.arrays import Integers
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, TimeTable
from stdb.relations.roles import could_be_value
from stdb_formats.columns import (
    Column,
    Columns,
    as_column,
    nulls,
    row_count,
    stacked,
    take,
    unique_name,
)
from stdb_formats.dates.columns import read_dates
from stdb_formats.dates.spelling import meanings
from stdb_formats.notes import flag, note
from stdb_formats.numbers import read_numbers

R = TypeVar("R")

# A year alone, or with the name of what was measured: 1990, X1990, pop_1990, 1990 [YR1990].
_YEAR = re.compile(r"(\D*?)[\s_.]*((?:1[6-9]|2[01])\d\d)(?:\.0| \[YR\d+\]|[\s_]+(\D+))?")
_FILLERS = ("", "x", "y", "f", "yr", "year")  # put before a number to make it a name


class _Long(NamedTuple):
    """The observations in the columns of a wide table."""

    rows: Integers  # of the wide table
    columns: Columns  # the time, then what was observed
    headed: list[str]  # the columns that they stand for


def lengthened(
    columns: Columns, key: str, value: str | None, date_format: str | None, where: object
) -> tuple[Columns, str] | None:
    """Return the long form and the name of its time, or None if the table is not wide."""
    if (long := _observations(columns, [key], value, date_format, where)) is None:
        return None
    return _repeated(columns, long) | long.columns, next(iter(long.columns))


def with_header_as_time(relation: R, value: str | None) -> R:
    """Give shapes that have a column per date a row for each, unless one column is the value."""
    if not isinstance(relation, PointRelation | RegionRelation):
        return relation
    if value is not None or relation.roles.t is not None or relation.has_value():
        return relation
    where = relation.origin.get("source", relation.name)
    taken = list(filter(None, astuple(relation.roles)))
    long = _observations(relation.columns, taken, None, None, where)
    if long is None or len(long.columns) != 2 or len(long.headed) < 2:
        return relation
    time, name = long.columns
    note(
        f"{where}: the columns {long.headed[0]} to {long.headed[-1]} are taken as one value over "
        f"time; {flag('value', long.headed[0])} takes one alone"
    )
    dated = long.columns[time].dtype.kind == "M"
    timed = relation.replace(
        roles=replace(relation.roles, t=time, value=name),
        frame=replace(relation.frame, time="calendar" if dated else "numeric"),
    )
    if isinstance(timed, PointRelation):
        return cast(
            R, timed.replace(columns=_repeated(timed.columns, long) | long.columns, fits={})
        )
    own = {name: each for name, each in timed.columns.items() if name not in long.headed}
    return cast(R, timed.replace(columns=own, table=TimeTable(long.rows, long.columns)))


def by_station(columns: Columns, stations: dict[str, str], key: str, value: str | None) -> Columns:
    """Make a row of each cell in the columns that ``stations`` maps to their keys.

    A column of numbers among or after those is a station too, of which nothing is known.
    """
    names = list(columns)
    later = names[min(map(names.index, stations)) :]
    headed = [
        name
        for name in later
        if name in stations or (columns[name].dtype.kind in "if" and could_be_value(name))
    ]
    values = _row_by_row([columns[name] for name in headed])
    rows, places = np.divmod(np.flatnonzero(observed := ~nulls(values)), len(headed))
    others = take({name: each for name, each in columns.items() if name not in headed}, rows)
    keys = as_column([stations.get(name, name) for name in headed], "text")
    return {key: keys[places], **others, unique_name(value or "value", others): values[observed]}


def _observations(
    columns: Columns,
    taken: Collection[str],
    value: str | None,
    date_format: str | None,
    where: object,
) -> _Long | None:
    names = [name for name in columns if name not in taken]
    if (found := _by_date(names, date_format, where) or _by_year(names)) is None:
        return None
    times, measures = found
    headed = [name for each in measures.values() for name in each.values()]
    used, blank = {*columns} - {*headed}, np.full(row_count(columns), np.nan)
    observed: Columns = {}
    for measure, names_at in measures.items():
        parts = [columns[names_at[at]] if at in names_at else blank for at in range(len(times))]
        observed[unique_name(measure or value or "value", [*used, *observed])] = _row_by_row(parts)
    cells = np.flatnonzero(~np.logical_and.reduce([nulls(each) for each in observed.values()]))
    rows, places = np.divmod(cells, len(times))
    time = unique_name("date" if times.dtype.kind == "M" else "year", [*used, *observed])
    return _Long(rows, {time: times[places], **take(observed, cells)}, headed)


def _repeated(columns: Columns, long: _Long) -> Columns:
    headed = set(long.headed)
    return take({name: each for name, each in columns.items() if name not in headed}, long.rows)


def _row_by_row(parts: Sequence[Column]) -> Column:
    """Join columns so that each row's cells follow each other. Cells such as <0.5 stay text."""
    numbers = [read_numbers(part) if part.dtype == object else part for part in parts]
    values = stacked([part if n is None else n for part, n in zip(parts, numbers, strict=True)])
    return values[np.arange(len(values)).reshape(len(parts), len(parts[0])).T.ravel()]


# The times, and for each measure the column that holds it at each position among them.
_Layout = tuple[Column, dict[str, dict[int, str]]]


def _by_date(names: list[str], date_format: str | None, where: object) -> _Layout | None:
    plain = {name: re.sub(r"^[XxDd_](?=\d)", "", name).replace("_", "-") for name in names}
    dated = [name for name in names if meanings(plain[name]).by_order]
    if len(dated) < 2:
        return None
    times = read_dates([plain[name] for name in dated], date_format, f"{where}, its header")
    return times, {"": dict(enumerate(dated))}


def _by_year(names: list[str]) -> _Layout | None:
    measures: defaultdict[str, dict[int, str]] = defaultdict(dict)
    for name in names:
        if match := _YEAR.fullmatch(name):
            measure = match[3] or match[1]
            measures["" if measure.lower() in _FILLERS else measure][int(match[2])] = name
    series = {measure: each for measure, each in measures.items() if len(each) > 1 or not measure}
    years = sorted({year for each in series.values() for year in each})
    if not years:
        return None
    return np.array(years), {
        measure: {years.index(year): name for year, name in each.items()}
        for measure, each in series.items()
    }
