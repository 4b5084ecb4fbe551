"""Time zones: their names, and the step between instants and what a clock on the wall shows."""

import datetime as dt
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np

from stdb_formats.columns import UTC, WALL, Column, marked

# Hours east of Greenwich. CST and the like have their North American meaning, as in RFC 5322.
# IST, AST and others that are as often one zone as another are left out.
ABBREVIATIONS = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT", "WET"), 0.0),
    "EST": -5,
    "EDT": -4,
    "CST": -6,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "AKST": -9,
    "AKDT": -8,
    "HST": -10,
    "ADT": -3,
    "NST": -3.5,
    "NDT": -2.5,
    "BST": 1,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "MSK": 3,
    "SAST": 2,
    "EAT": 3,
    "WIB": 7,
    "HKT": 8,
    "SGT": 8,
    "JST": 9,
    "KST": 9,
    "AWST": 8,
    "ACST": 9.5,
    "ACDT": 10.5,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
}
_OFFSET = re.compile(r"(?i)(?:UTC|GMT)? ?([-+−]?)(\d\d?)(?::?([0-5]\d)(?::00)?|(\.\d+))?", re.ASCII)
_ZONE_COLUMN = re.compile(
    r"(?i)(?<![a-z])tz(?![a-z])|time.?zone|zeitzone|(?:utc|gmt).?offset|time.datum"
)
_FARTHEST = dt.timedelta(hours=14)
_DAY = np.timedelta64(1, "D")
# Python's dates end at the years 1 and 9999, and an offset must not step past them.
_FIRST, _LAST = np.datetime64("0001-01-03", "us"), np.datetime64("9999-12-29", "us")


@cache
def find_zone(name: str) -> dt.tzinfo | None:
    """Read an IANA name, an abbreviation such as ``CDT``, or an offset such as ``+07:00``."""
    import zoneinfo

    name = name.strip()
    if name.upper() in ABBREVIATIONS:
        return dt.timezone(dt.timedelta(hours=ABBREVIATIONS[name.upper()]))
    if match := _OFFSET.fullmatch(name):
        sign, hours, minutes, fraction = match.groups("0")
        offset = dt.timedelta(minutes=round(60 * (int(hours) + float(fraction)) + int(minutes)))
        east = -offset if sign in ("-", "−") else offset
        return dt.timezone(east) if offset <= _FARTHEST else None
    with suppress(KeyError, ValueError, OSError):
        return zoneinfo.ZoneInfo(name)
    return None


def names_zone(name: str) -> bool:
    """Whether a column is named as one that holds the time zone of each row."""
    return _ZONE_COLUMN.search(name) is not None


def spell_offset(offset: dt.timedelta) -> str:
    """Spell an offset as ISO 8601 does: ``+07:00``."""
    hours, minutes = divmod(abs(round(offset.total_seconds() / 60)), 60)
    return f"{'-' if offset < dt.timedelta() else '+'}{hours:02}:{minutes:02}"


def clock_for(offset: dt.timedelta | None) -> str:
    """Name the clock of a time that was written with this offset, or with none."""
    return WALL if offset is None else spell_offset(offset) if offset else UTC


def to_wall(instants: Column, zone: dt.tzinfo) -> Column:
    """Return what the clocks of a zone show at instants."""

    def offset(time: dt.datetime) -> dt.timedelta | None:
        return time.replace(tzinfo=dt.UTC).astimezone(zone).utcoffset()

    return marked(instants + _offsets(instants, offset), WALL)


def from_wall(shown: Column, zone: dt.tzinfo, *, later: bool = False) -> Column:
    """Return the instants at which the clocks of a zone show these times.

    Of a time that they show twice it is the first, or the ``later``. One that they skip is read by
    the offset before the change.
    """

    def offset(time: dt.datetime) -> dt.timedelta | None:
        return time.replace(tzinfo=zone, fold=int(later)).utcoffset()

    return marked(shown - _offsets(shown, offset), UTC)


def _offsets(times: Column, offset: Callable[[dt.datetime], dt.timedelta | None]) -> Column:
    """Ask once for each day, and for each time only on the days when the clocks change."""

    def at(some: Column) -> Column:
        distinct, positions = np.unique(some.astype("datetime64[us]"), return_inverse=True)
        found = [offset(time) for time in np.clip(distinct, _FIRST, _LAST).tolist()]
        return np.array(found, "timedelta64[us]")[positions]

    offsets, known = np.zeros(times.shape, "timedelta64[us]"), ~np.isnat(times)
    days, day_of = np.unique(times[known].astype("datetime64[D]"), return_inverse=True)
    starts = at(days)
    found, changing = starts[day_of], (starts != at(days + _DAY))[day_of]
    found[changing] = at(times[known][changing])
    offsets[known] = found
    return offsets
