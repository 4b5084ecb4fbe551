"""A time that is spread over columns: year, month and day, or a date and a time of day."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.relations.frame import TimeKind
from stdb.relations.roles import fold, words
from stdb_formats.columns import (
    UTC,
    WALL,
    Column,
    Columns,
    as_column,
    column_type,
    common_clock,
    marked,
    to_floats,
    to_text,
    unique_name,
    with_nulls,
)
from stdb_formats.dates.columns import DateError
from stdb_formats.dates.spelling import CENTURY_PIVOT, month_number, time_of_day
from stdb_formats.dates.zones import clock_for
from stdb_formats.notes import note
from stdb_formats.numbers import read_numbers

LONGEST_DAY = 25  # hours, when the clocks go back

_CLOCK_NAMES = ("time", "timelocal", "timeofday", "hour", "hhmm", "hourending", "localtime")
# Other names of the parts, and the greatest value of each. Mo, Dy and HR may be other things.
_ALIASES = {
    "year": (("yyyy", "yy", "yr", "jahr", "ano", "año", "anno", "annee", "année", "jaar"), 9999),
    "month": (("mo", "mm", "mon", "mnth", "monat", "mes", "mês", "mese", "mois", "maand"), 12),
    "day": (("dy", "dd", "da", "tag", "dia", "día", "giorno", "jour", "dag"), 31),
}
_HOUR = re.compile(r"(?:hour|hr|hh|he|hora|ora|stunde|heure|uur)(?: (?:ending|utc|gmt|lst|local))?")
_CLOCK = re.compile(r"(?:time|uhrzeit|zeit|tijd)(?: (?:utc|gmt|lst|local|hh ?mm))?")
_MINUTE = re.compile(r"min|mn|mi|mm(?: 1)?|minutes?|minuto|minuut")
_TWINS = (("date", "time"), ("dt", "tm"), ("date", "hour"), ("fecha", "hora"), ("datum", "zeit"))


class TimeColumn(NamedTuple):
    """A column of numbers or dates. Its name is new if several were combined."""

    name: str
    values: Column
    parts: tuple[str, ...] = ()  # the columns that were combined
    hours: Floats | None = None  # if a column numbers the hours of each day

    @property
    def kind(self) -> TimeKind:
        return "calendar" if self.values.dtype.kind == "M" else "numeric"


def usual_names(columns: Columns) -> dict[str, str]:
    """Map folded names to columns, and year, month and day to what stands for them."""
    by_name = {fold(name): name for name in reversed(columns)}
    by_name |= {name: name for name in columns if name in by_name}  # t rather than T
    found = {part: by_name[part] for part in _ALIASES if part in by_name}
    for part, (aliases, most) in _ALIASES.items():
        for name in columns:  # in order, since NOAA's months MM come before its minutes mm
            if part not in found and fold(name).lstrip("#") in aliases:
                numbers = _whole_numbers(columns[name], None)
                if numbers is not None and not np.any((numbers < 0) | (numbers > most)):
                    found[part] = name
    return by_name | found if len(found) == len(_ALIASES) else by_name


def cell_texts(column: Column) -> list[str | None]:
    """Spell the cells of a column as a file would have them."""
    if column.dtype.kind == "f":  # whole numbers become floats wherever nulls are NaN
        return [text and text.removesuffix(".0") for text in to_text(column)]
    return column.tolist() if column_type(column) == "text" else to_text(column)


def from_parts(columns: Columns, by_name: dict[str, str], where: object) -> TimeColumn | None:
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
    used = tuple(by_name[part] for part, numbers in parts.items() if numbers is not None)
    return TimeColumn(unique_name("date", columns), with_nulls(dates, missing), used)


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


def with_clock(day: TimeColumn, columns: Columns, where: object) -> TimeColumn:
    """Add the time of day that other columns hold."""
    parts = day.parts or (day.name,)
    if day.values.dtype != "datetime64[D]" or (name := _clock_name(parts, columns)) is None:
        return day
    column = columns[name]
    numbers = column if column.dtype.kind in "if" else read_numbers(column)
    hours, clock = None, WALL
    if numbers is None:
        seconds, clock = _spelled_seconds(name, column, where)
    elif _are_hours(to_floats(numbers)) and (_HOUR.fullmatch(words(name)) or _fill_a_day(numbers)):
        hours = to_floats(numbers)
        seconds = 3600 * hours + _minutes_and_seconds(name, columns)
    else:
        seconds = _packed_seconds(name, to_floats(numbers))
    if seconds is None:
        note(f"{where}: {name!r} holds no times of day, so the time is the date alone")
        return day
    ticks = np.round(np.nan_to_num(seconds) * 1e6).astype("timedelta64[us]")
    instants = marked(day.values + ticks, clock)
    return TimeColumn(unique_name("datetime", columns), instants, (*parts, name), hours)


def _clock_name(parts: tuple[str, ...], columns: Columns) -> str | None:
    """Find the time of day by a name like the date's, by a usual name, or next to the date."""
    others = {name: words(name) for name in columns if name not in parts}
    own = words(parts[-1])
    for date, time in _TWINS:
        twin = re.sub(rf"\b{date}\b", time, own)
        for name, spelled in others.items() if date != own != twin else ():
            if spelled in (twin, f"{twin} time"):  # the Water Quality Portal's StartTime/Time
                return name
    by_name = {fold(name): name for name in reversed(others)}
    if usual := next((by_name[each] for each in _CLOCK_NAMES if each in by_name), None):
        return usual
    names = list(columns)
    beside = names[names.index(parts[-1]) + 1 :][:1]
    for name, spelled in others.items():
        if _CLOCK.fullmatch(spelled):
            return name
        if _HOUR.fullmatch(spelled) and (name in beside or (spelled == "hr" and len(parts) > 1)):
            numbers = _whole_numbers(columns[name], None)
            # HR is also relative humidity, and He helium.
            if len(spelled) > 2 or (numbers is not None and _are_hours(numbers)):
                return name
    return None


def _are_hours(numbers: Floats) -> bool:
    return not np.any((numbers < 0) | (numbers > LONGEST_DAY))


def _fill_a_day(numbers: Column) -> bool:
    """Whether numbers under any name are hours, being each of the 24."""
    return bool(np.isin(np.arange(1, 24), to_floats(numbers)).all())


def _minutes_and_seconds(hour: str, columns: Columns) -> Floats | float:
    """Find them by their full names, or right after the hour: elsewhere min is a minimum."""
    names = list(columns)
    by_name = {fold(name): name for name in reversed(names)}
    for name in names[names.index(hour) + 1 :][:1]:
        numbers = _whole_numbers(columns[name], None) if _MINUTE.fullmatch(words(name)) else None
        if numbers is not None and not np.any((numbers < 0) | (numbers > 59)):
            by_name.setdefault("minute", name)
    if "max" in by_name and by_name.get("minute") == by_name.get("min"):
        by_name.pop("minute", None)
    seconds: Floats | float = 0.0
    for part, length in (("minute", 60), ("second", 1)):
        numbers = _whole_numbers(columns[by_name[part]], None) if part in by_name else None
        if numbers is not None:
            seconds = seconds + length * np.nan_to_num(numbers)
    return seconds


def _packed_seconds(name: str, numbers: Floats) -> Floats | None:
    """Read times such as 0930. Those that never reach 0100 may be anything."""
    hours, minutes = np.divmod(np.where(np.isinf(numbers), -1, numbers), 100)
    if np.any((hours < 0) | (100 * hours + minutes > 2400) | (minutes > 59)):
        return None
    if not np.any(hours > 0) and (_HOUR.fullmatch(words(name)) or not np.any(minutes > 25)):
        return None
    return 3600 * hours + 60 * minutes


def _spelled_seconds(name: str, column: Column, where: object) -> tuple[Floats | None, str]:
    """Read times such as 2:30 PM, less any offset, and name their clock."""
    texts = cell_texts(column)
    read = {text: time_of_day(text) for text in dict.fromkeys(texts) if text is not None}
    known = {text: time for text, time in read.items() if time is not None}
    if not known:
        return None, UTC
    if (unread := next((text for text in read if text not in known), None)) is not None:
        raise DateError(
            f"{where}, column {name!r}, row {texts.index(unread) + 1}: {unread[:40]!r} is not a "
            "time of day; --nodata marks a missing value"
        )
    seconds = {text: time.elapsed.total_seconds() for text, time in known.items()}
    clock = common_clock(clock_for(time.offset) for time in known.values())
    return np.array([seconds.get(text or "", np.nan) for text in texts]), clock
