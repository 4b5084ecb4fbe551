"""Finding the time among columns: by its usual names, or by what it holds."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.reading.time_parts import TimeColumn, cell_texts, from_parts, usual_names, with_clock
from stdb.relations.roles import USUAL_NAMES, fold, words
from stdb_formats.batching import count_distinct
from stdb_formats.columns import (
    Column,
    Columns,
    column_type,
    null_column,
    nulls,
    to_floats,
    to_text,
    unique_name,
)
from stdb_formats.dates.columns import COUNTED_FORMATS, DateError, counted_dates, read_dates
from stdb_formats.dates.spelling import meanings, time_of_day
from stdb_formats.notes import flag, listed, note, quietly
from stdb_formats.numbers import is_number, read_numbers

_INTERVAL = re.compile(r"\d{4}(-\d\d-\d\d[^/]*)?/\d{4}(?(1)-.*)")  # as `zonal --during` writes one
# These are sought in the `words` of a name.
_DATE_NAME = re.compile(r"date|datum|fecha|stamp|yyyymm|\b(?:dt|day|time|data|zeit|dia|jour)\b")
_AFTERWARDS = re.compile(r"updat|modif|creat|retriev|download|analy|report|receiv|change|\bend\b")
_REPEATING = 1.2  # dates per place, from which they are a series and not a few second visits
_YEARS = 1000, 2999  # in which digits such as 19870603 are taken for a date
_SPREADSHEET_DAYS = 10_000, 80_000  # 1927 to 2119
_UNIX_SECONDS = 1e8, 5e9  # 1973 to 2128


def named_time(name: str, column: Column, date_format: str | None, where: object) -> TimeColumn:
    """Read one column as times."""
    where = f"{where}, column {name!r}"
    if column.dtype.kind == "M":
        return TimeColumn(name, column)
    if column.dtype == object and not len(column) and fold(name) not in ("t", "year"):
        return TimeColumn(name, null_column("date", 0))
    numbers = column if column.dtype.kind in "if" else read_numbers(column)
    if date_format in COUNTED_FORMATS and numbers is not None:
        return TimeColumn(name, counted_dates(to_floats(numbers), date_format, where))
    if numbers is None or (date_format is not None and fold(name) != "year"):
        return TimeColumn(name, read_dates(cell_texts(column), date_format, where))
    dates = _digits_as_dates(column, name)
    countable = dates is None and fold(name) not in ("t", "year", "month")
    if countable and (hint := _counted_hint(to_floats(numbers), where)):
        note(f"{where} holds numbers, so time is numeric; {hint}")
    return TimeColumn(name, numbers if dates is None else dates)


def _digits_as_dates(column: Column, name: str) -> Column | None:
    """Read 19870603, 199301 or 1993.01 as a date, if every row is one."""
    first = next(filter(None, cell_texts(column[~nulls(column)][:1])), "")
    whole = "." not in first or column.dtype == object
    if fold(name) in ("t", "year") or not whole or not meanings(first).by_order:
        return None
    try:
        dates = read_dates(cell_texts(column), None, name)
    except DateError:
        return None
    years = dates[~nulls(dates)].astype("datetime64[Y]").astype(int) + 1970
    if years.min() < _YEARS[0] or years.max() > _YEARS[1]:
        return None
    # Seconds since 1970 have ten digits too, and a few of them may pass for YYYYMMDDHH.
    return None if len(first) == 10 and years.min() < 1900 else dates


def _counted_hint(numbers: Floats, where: object) -> str | None:
    """Name the --date-format by which numbers would be likely dates."""
    known = numbers[~np.isnan(numbers)]
    spans = {"excel": _SPREADSHEET_DAYS, "unix": _UNIX_SECONDS}
    spans["unix-ms"] = 1000 * _UNIX_SECONDS[0], 1000 * _UNIX_SECONDS[1]
    for date_format, (least, most) in spans.items() if known.size else ():
        if least <= known.min() and known.max() <= most:
            example = to_text(counted_dates(known[:1], date_format, str(where)))[0]
            return f"{flag('date_format', date_format)} reads {known[0]:.15g} as {example}"
    return None


def usual_time(
    columns: Columns, date_format: str | None, where: object, places: Sequence[Column] = ()
) -> TimeColumn | None:
    """Find the time by the usual names. ``places`` are the columns that say where a row is."""
    first = _first_time(columns, date_format, where)
    if first is None or first.kind != "calendar" or not places or not len(first.values):
        return first
    for rival in _rivals(first, columns, where):
        if _is_another_time(rival, first) and _told_apart(places, rival) > _told_apart(
            places, first
        ):
            spelled = listed(rival.parts or [rival.name])
            note(
                f"{where}: the time is {spelled}, and not {first.name!r}, which tells fewer rows "
                "apart; --t-col chooses"
            )
            return rival
    return first


def _rivals(first: TimeColumn, columns: Columns, where: object) -> list[TimeColumn]:
    """List the other times of rows whose first may only say when they were downloaded."""
    others = {n: c for n, c in columns.items() if n not in (first.name, *first.parts)}
    with suppress(DateError), quietly():
        usual = _first_time(others, None, where)
        if usual is not None and usual.parts:
            return [usual._replace(name=unique_name(usual.name, columns))]
        if usual is not None and (usual.kind == "calendar" or fold(usual.name) == "year"):
            return [usual]
        if fold(_source(first)) == "timestamp":
            return [t for t in _dated(others, None, where) if not _AFTERWARDS.search(words(t.name))]
    return []


def _is_another_time(rival: TimeColumn, first: TimeColumn) -> bool:
    """Whether they differ by more than zones, or the start and the end of a period, explain."""
    if rival.kind == "numeric":
        years = first.values.astype("datetime64[Y]").astype(np.int64) + 1970
        return bool(np.mean(np.abs(to_floats(rival.values) - years) > 1) >= 0.25)
    return bool(np.mean(np.abs(to_floats(rival.values) - to_floats(first.values)) > 2) >= 0.5)


def _told_apart(places: Sequence[Column], time: TimeColumn) -> int:
    """Count the distinct pairs of a place and a day. A download may last minutes."""
    days = time.values.astype("datetime64[D]") if time.kind == "calendar" else time.values
    return count_distinct(("days", time.name, *time.parts), [*places, days])


def unusual_time(
    columns: Columns, date_format: str | None, where: object, places: Sequence[Column]
) -> TimeColumn | None:
    """Take dates under any name as the time if places repeat at different dates; else note them."""
    found = list(_dated(columns, date_format, where))
    if not found or not len(found[0].values):
        return None
    once = count_distinct("places", places)
    # Of several, the time of measurement comes before that of an analysis or an update.
    ranked = sorted(found, key=lambda each: bool(_AFTERWARDS.search(words(_source(each)))))
    for time, pairs in [(time, _visits(places, time)) for time in ranked]:
        if pairs >= _REPEATING * once:
            note(
                f"{where}: taking {listed(time.parts or [time.name])} as the time, since places "
                "repeat at different dates; --t-col names another column, or none"
            )
            return time
    name = _source(found[0])
    note(f"{where}: {name!r} is not taken as the time; {flag('t_col', name)} makes it so")
    return None


def _visits(places: Sequence[Column], time: TimeColumn) -> int:
    """Count the distinct pairs of a place and a time."""
    dated = ~nulls(time.values)
    columns = [column[dated] for column in (*places, time.values)]
    return count_distinct(("visits", _source(time)), columns)


def _source(time: TimeColumn) -> str:
    return time.parts[0] if time.parts else time.name


def _dated(columns: Columns, date_format: str | None, where: object) -> Iterator[TimeColumn]:
    """Yield the columns that hold dates, or that are named so and can be read so."""
    doubted = False
    for name, column in columns.items():
        if column.dtype.kind != "M" and not _DATE_NAME.search(words(name)):
            continue
        if column.dtype.kind == "b" or nulls(column).all():
            continue
        try:
            with quietly():
                time = named_time(name, column, date_format, where)
            if time.kind == "calendar":
                yield with_clock(time, columns, where)
            elif not doubted and (hint := _counted_hint(to_floats(time.values), where)):
                note(f"{where}: {name!r} holds numbers, and is not taken as the time; {hint}")
                doubted = True
        except DateError as error:
            if column.dtype == object and _has_dates(column) and not doubted:
                note(f"{name!r} is not taken as the time: {error}")
                doubted = True


def _first_time(columns: Columns, date_format: str | None, where: object) -> TimeColumn | None:
    """Take the usual names in their order. Dates win over numbers: T may well be a temperature."""
    by_name = usual_names(columns)
    candidates = [by_name[usual] for usual in USUAL_NAMES["t"] if usual in by_name]
    numeric: TimeColumn | None = None
    unread: DateError | None = None
    for name in candidates:
        column = columns[name]
        if column.dtype.kind == "b" or (len(column) and nulls(column).all()):
            continue
        if column_type(column) == "text" and all(_INTERVAL.fullmatch(t) for t in column if t):
            continue
        is_part = name in (by_name.get("month"), by_name.get("year"))
        if is_part and (day := from_parts(columns, by_name, where)):
            return with_clock(day, columns, where)
        try:
            # A format is for the dates, not for a temperature or a counter beside them.
            plain = column.dtype.kind in "if" and fold(name) == "t" and len(candidates) > 1
            found = named_time(name, column, None if plain else date_format, where)
        except DateError as error:
            if _has_dates(column) or (date_format and name == candidates[-1]):
                raise
            if not any(map(time_of_day, filter(None, cell_texts(column[:1])))):
                unread = unread or error
            continue
        if found.kind == "calendar":
            if numeric is not None and fold(numeric.name) == "t":
                note(f"{where}: the time is {name!r}, not {numeric.name!r}; --t-col chooses")
            return with_clock(found, columns, where)
        if numeric is None or fold(numeric.name) == "month":
            numeric = found
    if numeric is None and unread is not None:
        note(f"no column is taken as the time: {unread}")
    return numeric


def _has_dates(column: Column) -> bool:
    """Whether a column is meant as dates, though some row is not one."""
    texts = filter(None, cell_texts(column[:: max(1, len(column) // 100)]))
    return any(meanings(text).by_order or is_number(text) for text in texts)
