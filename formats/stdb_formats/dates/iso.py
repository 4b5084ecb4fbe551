"""ISO 8601 dates and times: what they look like, and what they mean."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from stdb_formats.columns import Column, ColumnType, as_column, common_clock, marked
from stdb_formats.dates.zones import clock_for
from stdb_formats.errors import UsageError

DAY = "[0-9]{4}-[0-9]{2}-[0-9]{2}"
CLOCK = r"[0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?"
ZONE = "(?:Z|[+-][0-9]{2}:[0-9]{2})"

_TIME = re.compile(f"{DAY}(?:T{CLOCK}(?:{ZONE}|[+-][0-9]{{4}})?)?")
_DAYS = re.compile(f"(?:(?!0000){DAY}\\0)*+")  # NumPy has a year 0, but Python has none
_END_OF_DAY = re.compile(r"(\d{4}-?\d\d-?\d\d)[T ]24((?::?00){0,2}(?:Z|[+-][\d:]+)?)")
_ENDING = re.compile(r"[T ][\d:.,]+ ?(Z|[+-]\d\d(?::?\d\d)?)\s*$")
_BELOW_A_MICROSECOND = re.compile(r"\.[0-9]{6}0*+[1-9]")


def is_iso(text: str) -> bool:
    """Whether a text is spelled as a day, or as an instant that a column can hold exactly."""
    return bool(_TIME.fullmatch(text)) and not _BELOW_A_MICROSECOND.search(text)


def from_iso(text: str) -> dt.datetime:
    """Read ISO 8601, whose hour 24 ends a day. Anything else is a `ValueError`."""
    if end := _END_OF_DAY.fullmatch(text):
        return dt.datetime.fromisoformat(f"{end[1]}T00{end[2]}") + dt.timedelta(days=1)
    return dt.datetime.fromisoformat(text)


def clock_in(texts: Iterable[str | None]) -> str:
    """Say how ISO 8601 times are written: see `columns.clock_of`."""
    zones = {match and match[1] for match in map(_ENDING.search, filter(None, texts))}
    return common_clock(
        clock_for(dt.time.fromisoformat(f"00:00{zone or ''}").utcoffset()) for zone in zones
    )


def in_utc(instant: dt.datetime) -> dt.datetime:
    """Drop an instant's time zone, after moving it to UTC."""
    return instant.replace(tzinfo=None) - (instant.utcoffset() or dt.timedelta())


def parse_iso(text: str) -> dt.date:
    """Read a day, or an instant as a datetime in UTC. Anything else is a `ValueError`."""
    if len(text) <= len("1987-07-04"):
        with suppress(ValueError):
            return dt.date.fromisoformat(text)
    try:
        return in_utc(dt.datetime.fromisoformat(text))
    except (ValueError, OverflowError):
        raise ValueError(f"{text[:40]!r} is not an ISO 8601 date") from None


def iso_column(texts: Sequence[str | None], kind: ColumnType = "date") -> Column:
    """Make a column of ``kind``; of instants if any text is one, and of text if any is no time."""
    positions = {text: position for position, text in enumerate(set(texts))}
    distinct = _plain_days(list(positions)) if kind == "date" else None
    if distinct is None:
        try:
            times = [None if text is None else parse_iso(text) for text in positions]
        except ValueError:
            return as_column(texts, "text")
        distinct = as_column(times, "datetime" if dt.datetime in map(type, times) else kind)
        distinct = marked(distinct, clock_in(positions))
    return distinct[np.fromiter(map(positions.__getitem__, texts), np.intp, len(texts))]


def _plain_days(texts: list[str | None]) -> Column | None:
    """Read days at NumPy's speed, if that is all there is."""
    with suppress(ValueError):
        if _DAYS.fullmatch("".join(f"{text}\0" for text in texts if text is not None)):
            return np.array(texts, "datetime64[D]")
    return None


def parse_time(text: str) -> float | dt.datetime:
    """Read a number, or ISO 8601 down from a month."""
    text = text.strip()
    with suppress(ValueError):
        return float(text)
    is_month = len(text) == len("1987-07")
    try:
        return in_utc(from_iso(f"{text}-01" if is_month else text))
    except (ValueError, OverflowError):
        raise UsageError(
            f"{text!r} is not a time: give a number or an ISO 8601 date such as 1987-07-04"
        ) from None


def compact_time(number: float | str) -> dt.datetime | None:
    """Read digits such as 2020081324 as a day, and perhaps its hour, minute and second."""
    digits = number if isinstance(number, str) else f"{number:.15g}"
    if re.fullmatch(r"[12]\d{7}(\d\d){0,3}", digits):
        with suppress(ValueError):
            return from_iso(f"{digits[:8]}T{digits[8:] or '00'}")
    return None


def period_days(text: str) -> tuple[np.datetime64, np.datetime64] | None:
    """Return the first day of a year, a month or a day, and the first after it; else None."""
    if re.fullmatch("(?!0000)[0-9]{4}(-[0-9]{2}){0,2}", text):
        with suppress(ValueError):
            start, end = (np.datetime64(text) + np.arange(2)).astype("datetime64[D]")
            return start, end
    return None
