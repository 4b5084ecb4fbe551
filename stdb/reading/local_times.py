"""Times that were read off a local clock, whose zone is in a column or comes by --timezone."""

import datetime as dt
import re

import numpy as np

from stdb.geometry.arrays import Booleans, Integers
from stdb.reading.time_parts import LONGEST_DAY, TimeColumn, cell_texts
from stdb.relations.clock import Clock
from stdb.relations.mixtures import names_quantity
from stdb.relations.roles import Roles, words
from stdb_formats.batching import needs_whole
from stdb_formats.columns import (
    MIXED,
    SEVERAL,
    UTC,
    WALL,
    Column,
    Columns,
    clock_of,
    joint_codes,
    marked,
    to_text,
    with_nulls,
)
from stdb_formats.dates.columns import DateError
from stdb_formats.dates.zones import find_zone, from_wall, names_zone, spell_offset, to_wall
from stdb_formats.notes import counted, listed, note

_SAYS_UTC = re.compile(r"(?:.* )?(?:utc|gmt|zulu)(?: .*)?|(?:date|time|datetime)(?:utc|gmt)")
# One place has both names in the course of a year.
_SEASONS = {
    ("EDT", "EST"): "America/New_York",
    ("CDT", "CST"): "America/Chicago",
    ("MDT", "MST"): "America/Denver",
    ("PDT", "PST"): "America/Los_Angeles",
    ("AKDT", "AKST"): "America/Anchorage",
    ("BST", "GMT"): "Europe/London",
    ("WEST", "WET"): "Europe/Lisbon",
    ("CEST", "CET"): "Europe/Berlin",
    ("MESZ", "MEZ"): "Europe/Berlin",
    ("EEST", "EET"): "Europe/Athens",
    ("AEDT", "AEST"): "Australia/Sydney",
    ("NZDT", "NZST"): "Pacific/Auckland",
}
_HOUR, _DAY = np.timedelta64(1, "h"), np.timedelta64(1, "D")


def in_zone(
    time: TimeColumn, columns: Columns, roles: Roles, timezone: str | None, where: object
) -> tuple[Column, Clock]:
    """Turn a column of times into instants, and find the clock by which they are asked for."""
    values = time.values
    if time.kind != "calendar":
        if timezone is not None:
            note(f"--timezone changes nothing in {where}, whose time is numeric")
        return values, Clock()
    written = clock_of(values)
    if values.dtype == "datetime64[D]" and (written == WALL or timezone is None):
        return values, Clock(timezone, daily=timezone is not None)
    if written == WALL and any(map(says_utc, (time.name, *time.parts))):
        written = UTC
    if written == MIXED and timezone is not None:
        raise DateError(
            f"{where}: some times of {time.name!r} have an offset and some have none, so "
            "--timezone cannot be applied; write them all in one way"
        )
    if written != WALL:
        local = timezone is None and written not in (UTC, MIXED)
        instants = marked(values.astype("datetime64[us]", copy=False), UTC)
        return instants, Clock(timezone, written=written if local else None)
    for name in columns:
        if names_zone(name) and (found := _by_column(time, name, columns, roles, timezone, where)):
            return found
    if timezone is None or (zone := find_zone(timezone)) is None:
        return _without_clashing_hour(time, where), Clock()
    everywhere = np.ones(len(values), dtype=bool)
    return _instants(time, everywhere, zone, columns, roles, where), Clock(timezone)


def says_utc(name: str) -> bool:
    """Whether the name of a column says that its times are UTC."""
    return _SAYS_UTC.fullmatch(words(name)) is not None


def _by_column(
    time: TimeColumn, name: str, columns: Columns, roles: Roles, timezone: str | None, where: object
) -> tuple[Column, Clock] | None:
    """Give each row the zone that a column names, or else that of --timezone."""
    labels = np.array(cell_texts(columns[name]), dtype=object)
    dated = ~np.isnat(time.values)
    zones = {text: _zone_of(text, name, timezone) for text in dict.fromkeys(labels[dated].tolist())}
    named = [text for text in zones if text is not None]
    known = {text: zone for text, zone in zones.items() if zone is not None}
    unknown = [repr(text) for text in named if text not in known]
    if not any(_zone_of(text, name, None) or re.fullmatch("[A-Z]{3,5}", text) for text in named):
        return None
    if unknown and len(named) > 1:
        raise DateError(
            f"{where}: {name} has the unknown time zone {listed(unknown)}; "
            "--timezone gives the zone of those rows"
        )
    if unknown:
        note(f"{where}: {name} is {unknown[0]}, an unknown zone, taken as UTC; --timezone gives it")
    if not known:
        return None
    if None in zones and None not in known:
        if len(set(known.values())) == 1:
            known[None] = next(iter(known.values()))
        else:
            blank = counted(int(np.count_nonzero(dated & np.equal(labels, np.array(None)))), "row")
            note(f"{where}: {name} is blank in {blank}, taken as UTC; --timezone gives their zone")
    instants = marked(time.values.copy(), UTC)
    for text, zone in known.items():
        rows = dated & np.equal(labels, np.array(text, dtype=object))
        instants[rows] = _instants(time, rows, zone, columns, roles, where)
    clock = Clock(timezone) if timezone else _one_clock(known, time.values, instants)
    if set(known.values()) != {dt.UTC}:
        note(f"{where}: times are in the zones of {name} ({listed(named, 4)}), and given in UTC")
    return instants, clock


def _zone_of(text: str | None, column: str, timezone: str | None) -> dt.tzinfo | None:
    given = None if timezone is None else find_zone(timezone)
    if text is None:
        return given
    # To someone in Shanghai or Dublin, CST and IST are their own.
    for month in (1, 7) if given else ():
        season = dt.datetime(2020, month, 1, tzinfo=given)
        if season.tzname() == text.strip():
            return dt.timezone(season.utcoffset() or dt.timedelta())
    if re.fullmatch(r"[-+]?\d{2,5}", text) and not re.match(r"[-+]?0", text):
        number, unit = int(text), words(column).split()[-1]
        if unit == "seconds" or (abs(number) >= 3600 and not number % 900):
            text = spell_offset(dt.timedelta(seconds=number))
        elif unit.startswith("min") or (number % 100 and not number % 60):
            text = spell_offset(dt.timedelta(minutes=number))
    return find_zone(text) or given


def _one_clock(zones: dict[str | None, dt.tzinfo], shown: Column, instants: Column) -> Clock:
    """Find the clock of a file whose rows are all of one zone, in summer and winter."""
    names = tuple(sorted(text.strip().upper() for text in zones if text))
    if len(distinct := set(zones.values())) == 1:
        zone = distinct.pop()
        offset = zone.utcoffset(None)
        return Clock(None if zone == dt.UTC else spell_offset(offset) if offset else str(zone))
    if (place := _SEASONS.get(names)) and (seasonal := find_zone(place)):  # type: ignore[arg-type]
        agreeing = to_wall(instants, seasonal) == shown
        # Rows around the change are often labelled an hour early or late.
        if agreeing.sum() >= 0.9 * np.count_nonzero(~np.isnat(shown)):
            return Clock(place)
    return Clock(written=SEVERAL)


def _instants(
    time: TimeColumn, rows: Booleans, zone: dt.tzinfo, columns: Columns, roles: Roles, where: object
) -> Column:
    """Read some rows by the clocks of a zone, which may go back or forward."""
    shown = time.values[rows]
    first, second = from_wall(shown, zone), from_wall(shown, zone, later=True)
    twice, skipped = first < second, first > second
    if time.hours is not None:
        counting, elapsed = _counted_hours(shown, time.hours[rows], zone, where)
        first[counting] = elapsed[counting]
        twice, skipped = twice & ~counting, skipped & ~counting
    if twice.any():
        needs_whole("the clocks show an hour twice, and other rows tell which is meant")
        later = _second_readings(shown, twice, _series(columns, roles, len(rows))[rows])
        first[later] = second[later]
        note(
            f"{where}: the clocks of {zone} show {_spelled(shown[twice])} twice; it is taken as "
            "the first, but as the second where a place has it again"
        )
    if skipped.any():
        note(
            f"{where}: the clocks of {zone} skip {_spelled(shown[skipped])}; if the file keeps "
            "standard time all year, give --timezone as an offset"
        )
    return first


def _spelled(shown: Column) -> str:
    return str(to_text(shown[:1])[0]).removesuffix("Z")


def _series(columns: Columns, roles: Roles, count: int) -> Integers:
    """Number the rows, alike where they are one thing measured at one place."""
    keys = [n for n in columns if n in (roles.x, roles.y, roles.z, roles.id) or names_quantity(n)]
    return joint_codes([columns[name] for name in keys], count)


def _second_readings(shown: Column, twice: Booleans, series: Integers) -> Integers:
    """Find the rows that are the second pass through a repeated hour, by the order of the file."""
    usual = np.unique(joint_codes([series, shown], len(shown))[~twice], return_counts=True)[1]
    once = int(np.median(usual)) if len(usual) else 1
    steps = np.diff(shown[np.argsort(series, kind="stable")])
    backward = np.sum(steps < np.timedelta64(0)) > np.sum(steps > np.timedelta64(0))
    passes: dict[tuple[int, dt.datetime], list[int]] = {}
    for row in np.flatnonzero(twice)[:: -1 if backward else 1].tolist():
        passes.setdefault((series[row], shown[row].item()), []).append(row)
    later = [row for rows in passes.values() if len(rows) > once for row in rows[len(rows) // 2 :]]
    return np.array(later, dtype=np.int64)


def _counted_hours(
    shown: Column, hours: Column, zone: dt.tzinfo, where: object
) -> tuple[Booleans, Column]:
    """Mark the days of 23 or 25 hours whose hours are counted through, and give their instants."""
    whole = np.floor(np.nan_to_num(hours)).astype(np.int64)
    days = (shown - whole * _HOUR).astype("datetime64[D]")
    starts = from_wall(days, zone)
    lengths = (from_wall(days + _DAY, zone) - starts) / _HOUR
    first = 0 if np.any(hours == 0) else 1
    counting = np.zeros(len(shown), dtype=bool)
    for day in np.unique(days[np.abs(lengths - 24) > 0]):
        needs_whole("the clocks change on a day whose hours are counted")
        rows = days == day
        length, last = int(lengths[rows][0]), whole[rows].max()
        if last == first + length - 1 and (length > 24 or len(np.unique(whole[rows])) == length):
            counting |= rows
    if (extra := whole == LONGEST_DAY).any():
        wrong = extra & ~counting
        note(
            f"{where}: {days[wrong][0]} has a 25th hour, though the clocks of {zone} do not go back"
            if wrong.any()
            else f"{where}: {days[extra][0]} has a 25th hour, so its hours count from midnight"
        )
    return counting, starts + (shown - days)


def _without_clashing_hour(time: TimeColumn, where: object) -> Column:
    """On a clock that never goes back, a 25th hour is the next day's first."""
    if time.hours is None or not (extra := time.hours >= LONGEST_DAY).any():
        return time.values
    needs_whole("a day has a 25th hour")
    clashing = extra & np.isin(time.values, time.values[~extra])
    day = (time.values[extra][0] - _DAY).astype("datetime64[D]")
    fate = "gets no time, lest it be mixed with" if clashing.any() else "is taken as"
    note(
        f"{where}: {day} has a 25th hour, as when the clocks go back, which {fate} the next "
        "day's first; --timezone NAME follows daylight saving"
    )
    return with_nulls(time.values, clashing)
