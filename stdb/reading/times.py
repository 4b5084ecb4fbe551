"""Finding the time among columns: in one, or in several that are combined."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.relations.frame import TimeKind
from stdb.relations.roles import USUAL_NAMES, fold
from stdb_formats.columns import (
    Column,
    Columns,
    as_column,
    column_type,
    null_column,
    nulls,
    to_floats,
    to_text,
    unique_name,
    with_nulls,
)
from stdb_formats.dates.columns import COUNTED_FORMATS, DateError, counted_dates, read_dates
from stdb_formats.dates.spelling import CENTURY_PIVOT, meanings, month_number, time_of_day
from stdb_formats.notes import flag, note
from stdb_formats.numbers import is_number, read_numbers

_CLOCK_NAMES = ("time", "timelocal", "timeofday", "hour")
_SHORT_PARTS = {"mo": ("month", 12), "dy": ("day", 31), "hr": ("hour", 24)}  # and their greatest
_INTERVAL = re.compile(r"\d{4}(-\d\d-\d\d[^/]*)?/\d{4}(?(1)-.*)")  # as `zonal --during` writes one
_YEARS = 1000, 2999  # in which digits such as 19870603 are taken for a date
_SPREADSHEET_DAYS = 10_000, 80_000  # 1927 to 2119
_UNIX_SECONDS = 1e8, 5e9  # 1973 to 2128


class TimeColumn(NamedTuple):
    """A column of numbers or dates. Its name is new if several were combined."""

    name: str
    values: Column

    @property
    def kind(self) -> TimeKind:
        return "calendar" if self.values.dtype.kind == "M" else "numeric"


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
        return TimeColumn(name, read_dates(_texts(column), date_format, where))
    dates = _digits_as_dates(column, name)
    if dates is None:
        _note_if_counted(to_floats(numbers), name, where)
    return TimeColumn(name, numbers if dates is None else dates)


def _texts(column: Column) -> list[str | None]:
    if column.dtype.kind == "f":  # whole numbers become floats wherever nulls are NaN
        return [text and text.removesuffix(".0") for text in to_text(column)]
    return column.tolist() if column_type(column) == "text" else to_text(column)


def _digits_as_dates(column: Column, name: str) -> Column | None:
    """Read 19870603, 199301 or 1993.01 as a date, if every row is one."""
    first = next(filter(None, _texts(column[~nulls(column)][:1])), "")
    whole = "." not in first or column.dtype == object
    if fold(name) in ("t", "year") or not whole or not meanings(first).by_order:
        return None
    try:
        dates = read_dates(_texts(column), None, name)
    except DateError:
        return None
    years = dates[~nulls(dates)].astype("datetime64[Y]").astype(int) + 1970
    if years.min() < _YEARS[0] or years.max() > _YEARS[1]:
        return None
    # Seconds since 1970 have ten digits too, and a few of them may pass for YYYYMMDDHH.
    return None if len(first) == 10 and years.min() < 1900 else dates


def _note_if_counted(numbers: Floats, name: str, where: str) -> None:
    known = numbers[~np.isnan(numbers)]
    if not known.size or fold(name) in ("t", "year", "month"):
        return
    spans = {"excel": _SPREADSHEET_DAYS, "unix": _UNIX_SECONDS}
    spans["unix-ms"] = 1000 * _UNIX_SECONDS[0], 1000 * _UNIX_SECONDS[1]
    for date_format, (least, most) in spans.items():
        if least <= known.min() and known.max() <= most:
            example = to_text(counted_dates(known[:1], date_format, where))[0]
            note(
                f"{where} holds numbers, so time is numeric; {flag('date_format', date_format)} "
                f"reads {known[0]:.15g} as {example}"
            )


def usual_time(columns: Columns, date_format: str | None, where: object) -> TimeColumn | None:
    """Find the time by the usual names. Dates win over numbers: T may well be a temperature."""
    by_name = {fold(name): name for name in reversed(columns)}
    by_name |= {name: name for name in columns if name in by_name}  # t rather than T
    by_name = _short_parts(columns, by_name) | by_name
    candidates = [by_name[usual] for usual in USUAL_NAMES["t"] if usual in by_name]
    numeric: TimeColumn | None = None
    unread: DateError | None = None
    for name in candidates:
        column = columns[name]
        if column.dtype.kind == "b" or (len(column) and nulls(column).all()):
            continue
        if column_type(column) == "text" and all(_INTERVAL.fullmatch(t) for t in column if t):
            continue
        if fold(name) in ("month", "year") and (day := _from_parts(columns, by_name, where)):
            return _with_clock(day, columns, by_name, where)
        try:
            # A format is for the dates, not for a temperature or a counter beside them.
            plain = column.dtype.kind in "if" and fold(name) == "t" and len(candidates) > 1
            found = named_time(name, column, None if plain else date_format, where)
        except DateError as error:
            if _has_dates(column) or (date_format and name == candidates[-1]):
                raise
            unread = unread or error
            continue
        if found.kind == "calendar":
            if numeric is not None and fold(numeric.name) == "t":
                note(f"{where}: the time is {name!r}, not {numeric.name!r}; --t-col chooses")
            return _with_clock(found, columns, by_name, where)
        if numeric is None or fold(numeric.name) == "month":
            numeric = found
    if numeric is None and unread is not None:
        note(f"no column is taken as the time: {unread}")
    return numeric


def _short_parts(columns: Columns, by_name: dict[str, str]) -> dict[str, str]:
    """Find NASA's and NOAA's MO, DY and HR beside a year. Mo and Dy may be elements, though."""
    found = {}
    for short, (part, most) in _SHORT_PARTS.items() if "year" in by_name else ():
        numbers = _whole_numbers(columns[by_name[short]], None) if short in by_name else None
        if numbers is not None and np.all((numbers >= 0) & (numbers <= most)):
            found[part] = by_name[short]
    return found if found.keys() >= {"month", "day"} else {}


def _has_dates(column: Column) -> bool:
    """Whether a column is meant as dates, though some row is not one."""
    texts = filter(None, _texts(column[:: max(1, len(column) // 100)]))
    return any(meanings(text).by_order or is_number(text) for text in texts)


def _from_parts(columns: Columns, by_name: dict[str, str], where: object) -> TimeColumn | None:
    """Combine a year with a month and perhaps a day, or with a day of the year."""
    parts = {
        part: _whole_numbers(columns[by_name[part]], month_number if part == "month" else None)
        for part in ("year", "month", "day", "doy", "dayofyear")
        if part in by_name
    }
    year, month = parts.get("year"), parts.get("month")
    day = parts.get("day") if month is not None else parts.get("doy", parts.get("dayofyear"))
    if year is None or (month is None and day is None):
        return None
    if (short := (year >= 0) & (year < 100)).any():
        year = year + short * np.where(year < CENTURY_PIVOT, 2000, 1900)
        note(f"{where}: years of two digits are read in full, the first as {year[short][0]:g}")
    ones = np.ones(len(year))
    stated = np.array([year, ones if month is None else month, ones if day is None else day])
    missing = np.isnan(stated).any(axis=0)
    years, months, days = np.where(missing, 1, np.clip(stated, -1, 10_000)).astype(np.int64)
    starts = (12 * (years - 1970) + months - 1).astype("datetime64[M]")
    dates = starts + (days - 1).astype("timedelta64[D]")
    wrong = (years < 1) | (years > 9999) | (months < 1) | (months > 12) | (days < 1)
    wrong |= dates >= starts + np.timedelta64(12 if month is None else 1, "M")
    if wrong.any():
        row = int(wrong.argmax())
        given = ", ".join(f"{k} {v[row]:g}" for k, v in parts.items() if v is not None)
        raise DateError(f"{where}, row {row + 1}: {given} is not a date; --t-col names one column")
    return TimeColumn(unique_name("date", columns), with_nulls(dates, missing))


def _whole_numbers(column: Column, by_word: Callable[[str], int | None] | None) -> Floats | None:
    numbers = column if column.dtype.kind in "if" else read_numbers(column)
    if numbers is None and by_word is not None and column_type(column) == "text":
        words = {text: by_word(text) for text in set(column.tolist()) - {None}}
        if None not in words.values():
            numbers = as_column([words.get(text) for text in column.tolist()])
    values = None if numbers is None else to_floats(numbers)
    if values is None or np.isinf(values).any() or np.any(values > np.floor(values)):
        return None
    return None if by_word and np.any(values > 99) else values  # 199301 is a month by itself


def _with_clock(
    day: TimeColumn, columns: Columns, by_name: dict[str, str], where: object
) -> TimeColumn:
    """Add the time of day that another column holds."""
    others = [by_name[name] for name in _CLOCK_NAMES if by_name.get(name, day.name) != day.name]
    if day.values.dtype != "datetime64[D]" or not others:
        return day
    seconds = _clock_seconds(others[0], columns[others[0]], where)
    if seconds is None:
        note(f"{where}: {others[0]!r} holds no times of day, so the time is the date alone")
        return day
    if fold(others[0]) == "hour":
        for part, length in (("minute", 60), ("second", 1)):
            if (
                part in by_name
                and (more := _whole_numbers(columns[by_name[part]], None)) is not None
            ):
                seconds = seconds + length * np.nan_to_num(more)
    ticks = np.round(np.nan_to_num(seconds) * 1e6).astype("timedelta64[us]")
    return TimeColumn(unique_name("datetime", columns), day.values + ticks)


def _clock_seconds(name: str, column: Column, where: object) -> Floats | None:
    numbers = column if column.dtype.kind in "if" else read_numbers(column)
    if numbers is not None:
        values = to_floats(numbers)
        if np.any((values < 0) | (values > 2400)):
            return None
        if not np.any(values > 24):
            return 3600 * values if fold(name) in ("hour", "hr") else None
        hours, minutes = np.divmod(values, 100)  # as in 0930
        return None if np.any(minutes > 59) else 3600 * hours + 60 * minutes
    texts = _texts(column)
    clocks = {text: time_of_day(text) for text in dict.fromkeys(texts) if text is not None}
    if not any(clock is not None for clock in clocks.values()):
        return None
    for text, clock in clocks.items():
        if clock is None:
            raise DateError(
                f"{where}, column {name!r}, row {texts.index(text) + 1}: {text[:40]!r} is not a "
                "time of day; --nodata marks a missing value"
            )
    seconds = {text: clock.total_seconds() for text, clock in clocks.items() if clock is not None}
    return np.array([seconds.get(text or "", np.nan) for text in texts])
