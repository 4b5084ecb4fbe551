"""Turning a wide table, with a column per year or date, into a row per time."""

import re
from collections import defaultdict

import numpy as np

from stdb.reading.values import as_numbers
from stdb_formats.columns import Column, Columns, concatenate, nulls, take, unique_name
from stdb_formats.dates.columns import read_dates
from stdb_formats.dates.spelling import meanings

# A year alone, or with the name of what was measured: 1990, X1990, pop_1990, 1990 [YR1990].
_YEAR = re.compile(r"(\D*?)[\s_.]*((?:1[6-9]|2[01])\d\d)(?:\.0| \[YR\d+\]|[\s_]+(\D+))?")
_FILLERS = ("", "x", "y", "f", "yr", "year")  # put before a number to make it a name


def lengthened(
    columns: Columns, key: str, value: str | None, date_format: str | None, where: object
) -> tuple[Columns, str] | None:
    """Return the long form and the name of its time, or None if the table is not wide."""
    names = [name for name in columns if name != key]
    found = _by_date(names, date_format, where) or _by_year(names)
    if found is None:
        return None
    times, measures = found
    headed = {name for each in measures.values() for name in each.values()}
    count = len(columns[key])
    rows = np.repeat(np.arange(count), len(times))
    long = take({name: column for name, column in columns.items() if name not in headed}, rows)
    time = unique_name("date" if times.dtype.kind == "M" else "year", long)
    long[time] = np.tile(times, count)
    observed = np.zeros(len(rows), dtype=bool)
    for measure, names_at in measures.items():
        parts = [
            as_numbers(columns[names_at[at]], names_at[at], where)
            if at in names_at
            else np.full(count, np.nan)
            for at in range(len(times))
        ]
        values = concatenate(parts)[np.arange(len(rows)).reshape(len(times), count).T.ravel()]
        long[unique_name(measure or value or "value", long)] = values
        observed |= ~nulls(values)
    return take(long, observed), time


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
