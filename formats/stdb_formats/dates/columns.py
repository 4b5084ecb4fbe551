"""Reading a column of dates, whose rows together settle the order of day and month."""

import datetime as dt
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from stdb_formats.columns import (
    UTC,
    WALL,
    Column,
    as_column,
    clock_of,
    common_clock,
    marked,
    with_nulls,
)
from stdb_formats.dates.iso import CLOCK, DAY, in_utc
from stdb_formats.dates.spelling import CENTURY_PIVOT, ORDERS, Meanings, meanings
from stdb_formats.dates.zones import clock_for
from stdb_formats.errors import StdbError
from stdb_formats.notes import note
from stdb_formats.numbers import Words, all_match

_ISO_DAY = f"(?!0000){DAY}"  # NumPy has a year 0, but Python has none
_ISO_CLOCK = rf"[T ](?![0-9:]*+\.[0-9]{{7}}){CLOCK}"  # to the microsecond
# What a number counts from, and the microseconds in its unit.
COUNTED_FORMATS = {
    "unix": ("1970-01-01", 1e6),
    "unix-ms": ("1970-01-01", 1e3),
    "excel": ("1899-12-30", 86_400e6),
}
_FIRST, _LAST = np.datetime64("0001-01-01", "us"), np.datetime64("9999-12-31", "us")


class DateError(StdbError):
    """A column cannot be read as dates."""


def iso_dates(words: Words) -> Column | None:
    """Read plain ISO 8601 days or instants at NumPy's speed; None for anything else."""
    with suppress(ValueError):
        if all_match(_ISO_DAY, words):
            return words.astype("datetime64[D]")
        if all_match(_ISO_DAY + _ISO_CLOCK, words):
            return days_if_midnight(marked(words.astype("datetime64[us]"), WALL))
        if all_match(f"{_ISO_DAY}{_ISO_CLOCK}Z", words):
            return np.strings.rstrip(words, b"Z").astype("datetime64[us]")
    return None


def days_if_midnight(instants: Column) -> Column:
    """Return dates if no instant has a time of day."""
    days = instants.astype("datetime64[D]")
    whole = np.array_equal(days, instants, equal_nan=True)
    return marked(days, clock_of(instants)) if whole else instants


def counted_dates(numbers: Column, date_format: str, where: str) -> Column:
    """Read floats that count from an origin, in one of `COUNTED_FORMATS`."""
    origin, unit = COUNTED_FORMATS[date_format]
    start, ticks = np.datetime64(origin, "us"), np.round(numbers * unit)
    wild = (ticks < (_FIRST - start).astype(float)) | (ticks > (_LAST - start).astype(float))
    if wild.any():
        row = int(wild.argmax())
        raise DateError(
            f"{where}, row {row + 1}: {numbers[row]:g} is no date in {date_format} time"
        )
    if date_format == "excel":  # a float of days resolves no finer
        ticks = np.round(ticks, -3)
    instants = start + np.nan_to_num(ticks).astype("timedelta64[us]")
    instants = marked(instants, WALL if date_format == "excel" else UTC)
    return days_if_midnight(with_nulls(instants, np.isnan(numbers)))


def read_dates(
    texts: Sequence[str | None], date_format: str | None, where: str, *, partial: bool = True
) -> Column:
    """Read texts as dates or instants, or raise a `DateError` that starts with ``where``.

    Without ``partial``, texts that could as well be codes are refused: 1993-01, 19930115, 1-2-93.
    """

    def located(text: str) -> str:
        return f"{where}, row {texts.index(text) + 1}: {text[:40]!r}"

    read: dict[str, Meanings] = {}
    for text in _distinct(texts):
        read[text] = _as_told(text, date_format) if date_format else meanings(text)
        if not read[text].by_order or (read[text].partial and not partial):
            raise DateError(
                f"{located(text)} does not match --date-format {date_format}"
                if date_format
                else f"{located(text)} is not a date; --date-format gives the column's spelling, "
                f"and --nodata marks a missing value"
            )
    order = _settled_order(read, located)
    if short := next((text for text, each in read.items() if each.short_year), None):
        note(
            f"{located(short)} is read as {read[short].by_order[order].date()}, since a short year "
            f"lies in {1900 + CENTURY_PIVOT}-{1999 + CENTURY_PIVOT}; --date-format sets the order"
        )
    instants = as_column([*(each.by_order[order] for each in read.values()), None], "datetime")
    instants = marked(instants, common_clock(map(clock_for, {m.offset for m in read.values()})))
    if clock_of(instants) == WALL:
        instants = days_if_midnight(instants)
    position = {text: number for number, text in enumerate([*read, None])}
    return instants[np.fromiter(map(position.__getitem__, texts), np.intp, len(texts))]


def _distinct(texts: Sequence[str | None]) -> Iterator[str]:
    """Yield the first text before looking at the rest, since most columns fail on it."""
    first = next((text for text in texts if text is not None), None)
    if first is not None:
        yield first
        yield from (text for text in dict.fromkeys(texts) if text is not None and text != first)


def _as_told(text: str, date_format: str) -> Meanings:
    """Follow a strptime format, or else just its order, as of ``DD/MM/YYYY`` or ``dmy``."""
    with suppress(ValueError, OverflowError, re.error):
        instant = dt.datetime.strptime(text.strip(), date_format)
        return Meanings(dict.fromkeys(ORDERS, in_utc(instant)), instant.utcoffset())
    fields = re.findall("%([dmbByY])", date_format) or re.findall("(?i)[dmy]", date_format)
    order = "".join(dict.fromkeys("".join(fields).lower().replace("b", "m")))
    free = meanings(text)
    if order not in free.by_order:
        return Meanings({})
    return Meanings(dict.fromkeys(ORDERS, free.by_order[order]), free.offset, free.partial)


def _settled_order(read: dict[str, Meanings], located: Callable[[str], str]) -> str:
    orders = list(ORDERS)
    for text, each in read.items():
        if not (left := [order for order in orders if order in each.by_order]):
            raise DateError(
                f"{located(text)} has its day and month in another order than the rows before it; "
                "mend the file, or give --date-format to find the first row at fault"
            )
        orders = left
    if len(orders) > 1 and not any(re.match(r"\d\d-\d\d-\d\d\b", text) for text in read):
        orders = [order for order in orders if order != "ymd"]  # nobody writes 87/06/03 unasked
    for text, each in read.items():
        if len({each.by_order[order] for order in orders}) > 1:
            choices = [_format_for(text, order, each) for order in orders]
            either = "year-first or not" if "ymd" in orders else "day-first or month-first"
            raise DateError(
                f"{located(text)} could be {either}, and no row settles it; "
                f"give --date-format {' or '.join(choices)}"
            )
    return orders[0]


def _format_for(text: str, order: str, read: Meanings) -> str:
    separator = re.search("[./-]", text)
    fields = order if read.short_year else order.replace("y", "Y")
    return (separator[0] if separator else "/").join(f"%{field}" for field in fields)
