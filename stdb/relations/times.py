"""Times as users give them, and as the floats that stdb computes with."""

import datetime as dt
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.geometry.tolerances import STEP_ROUNDING
from stdb.relations.clock import instants
from stdb.relations.frame import Frame, TimeKind
from stdb_formats.columns import (
    EPOCH,
    WALL,
    Column,
    as_column,
    clock_of,
    marked,
    nulls,
    to_floats,
    to_text,
    with_nulls,
)
from stdb_formats.dates.iso import clock_in, compact_time, parse_time
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.limits import check_limit

FEW_TIMES = 100  # a command given no time uses every sampled one, up to this many
_AMOUNT = r"(\d+(?:\.\d+)?)"
_DURATION = re.compile(
    rf"P(?:(\d+)Y)?(?:(\d+)M)?(?:{_AMOUNT}W)?(?:{_AMOUNT}D)?"
    rf"(?:T(?:{_AMOUNT}H)?(?:{_AMOUNT}M)?(?:{_AMOUNT}S)?)?",
    re.IGNORECASE,
)


def as_times(values: Any) -> Column:
    """Turn numbers, dates or ISO text into a flat column that knows if they had an offset."""
    array = np.asanyarray(values).ravel()
    column = as_column(array)
    if column.dtype == object:
        parsed = {text: parse_time(text) for text in set(column) - {None}}
        column = as_column([parsed.get(text) for text in column], None if parsed else "real")
        if column.dtype == object:
            raise UsageError("the times mix numbers and dates")
        return marked(column, clock_in(parsed)) if column.dtype.kind == "M" else column
    if column.dtype == "datetime64[us]" and array.dtype == object:
        times = {time for time in array.tolist() if isinstance(time, dt.date) and time == time}
        return marked(column, clock_in(time.isoformat() for time in times))
    return column


def read_times(values: Any) -> tuple[Floats, TimeKind]:
    """Turn numbers, dates or ISO text of any shape into floats, and say which sort they were."""
    column = as_times(values)
    kind: TimeKind = "calendar" if column.dtype.kind == "M" else "numeric"
    return to_floats(column).reshape(np.shape(values)), kind


def held_times(column: Column, frame: Frame) -> Floats:
    """Turn a relation's own column of times into its frame's floats."""
    column = as_times(column)
    return to_floats(frame.clock.held(column) if column.dtype.kind == "M" else column)


def encode_times(values: Any, frame: Frame) -> Floats:
    """Turn times into the frame's floats, refusing times of the other sort.

    A time with no offset is on the frame's clock.
    """
    column = as_times(values)
    known = to_floats(column)[~nulls(column)]
    if known.size and frame.time is None:
        raise StdbError("a time was given, but the source has none; --t-col names its column")
    if known.size and frame.time == "calendar" and column.dtype.kind != "M":
        column = _compact_times(to_floats(column))
    elif known.size and frame.time == "numeric" and column.dtype.kind == "M":
        raise StdbError(
            f"the source has numeric time, so {spell_time(known[0], Frame(time='calendar'))} must "
            "be a number; if it has a spreadsheet's serial numbers or seconds since 1970, "
            "--date-format excel or --date-format unix reads them as dates"
        )
    if column.dtype.kind == "M" and clock_of(column) == WALL:
        frame.clock.note_utc()
    return held_times(column, frame).reshape(np.shape(values))


def _compact_times(numbers: Floats) -> Column:
    """Take times as a file may have them: 2020081324."""
    times = {number: compact_time(number) for number in np.unique(numbers[~np.isnan(numbers)])}
    for number, time in times.items():
        if time is None:
            raise StdbError(
                f"the source has calendar time, so {spell_time(number, Frame(time='numeric'))} "
                "must be a date such as 1987-07-04"
            )
    return marked(as_column([times.get(number) for number in numbers], "datetime"), WALL)


def decode_times(times: Floats, frame: Frame) -> Column:
    """Make a time column: integers or dates if every time is whole, else reals or instants.

    Dates are those of the frame's clock.
    """
    missing = ~np.isfinite(times)
    shown = times if frame.clock.shift is None else frame.clock.to_wall(times)
    shown = np.where(missing, 0.0, shown)
    whole = bool(np.all(shown == np.round(shown)))
    if frame.time != "calendar":
        return with_nulls(shown.astype(np.int64) if whole else shown, missing)
    if whole:
        return with_nulls(EPOCH + shown.astype(np.int64), missing)
    return marked(instants(times), WALL) if frame.clock.daily else instants(times)


def spell_time(time: float, frame: Frame) -> str:
    """Spell one time for a message or a title, on the frame's clock."""
    column = decode_times(np.array([time], dtype=float), frame)
    zone = frame.clock.shift
    if zone is not None and isinstance(instant := column.tolist()[0], dt.datetime):
        return instant.replace(tzinfo=dt.UTC).astimezone(zone).isoformat()
    return to_text(column)[0] or str(time)


def spell_span(times: Floats, frame: Frame) -> str:
    """Spell the ends of some times in order: ``from A to B``."""
    return f"from {spell_time(times[0], frame)} to {spell_time(times[-1], frame)}"


def spell_gaps(gaps: Sequence[float], known: Floats, frame: Frame) -> str:
    """End a message that says what is lacking at some times, with the span of the ``known``."""
    ending = f"at {spell_time(gaps[0], frame)}"
    if len(gaps) > 1:
        ending += f" and {len(gaps) - 1:,} more times"
    if known.size and np.isfinite(known).all():
        ending += f"; its times run {spell_span(known, frame)}"
    return ending


def parse_interval(interval: Any, frame: Frame) -> tuple[float, float]:
    """Read ``A/B``, or a pair of times."""
    ends = interval.split("/") if isinstance(interval, str) else list(interval)
    if len(ends) != 2:
        raise UsageError(f"{interval!r} is not an interval: write START/END")
    start, end = (float(encode_times(time, frame)) for time in ends)
    if not -math.inf < start <= end < math.inf:
        raise UsageError(f"the interval {interval} must be finite and end after it starts")
    return start, end


def parse_step(step: float | str, frame: Frame) -> tuple[int, float]:
    """Read a number or an ISO duration as whole months, and days or units of numeric time."""
    if isinstance(step, dt.timedelta):
        step = f"PT{step.total_seconds():f}S"
    try:
        months, length = 0, float(step)
    except (TypeError, ValueError):
        match = _DURATION.fullmatch(str(step).strip())
        if match is None:
            raise UsageError(f"{step!r} is not a number or an ISO duration such as P1M") from None
        if frame.time != "calendar":
            raise UsageError(f"the source has numeric time, so {step} must be a number") from None
        years, extra, weeks, days, hours, minutes, seconds = map(float, match.groups("0"))
        months = int(12 * years + extra)
        length = 7 * weeks + days + (3600 * hours + 60 * minutes + seconds) / 86_400
    if not 0 < months + length < math.inf:
        raise UsageError(f"a step or period must be positive, not {step}")
    return months, length


def stepped_times(start: float, end: float, step: float | str, frame: Frame) -> Floats:
    """List the times from ``start`` to ``end``, both included."""
    months, length = parse_step(step, frame)
    if frame.clock.shift is not None and length == int(length):
        # Days and months are those of the clock, so some days have 23 hours or 25.
        start, end = frame.clock.to_wall(np.array([start, end]))
        return frame.clock.from_wall(stepped_times(start, end, step, Frame(time=frame.time)))
    count = (end - start) / (28 * months + length) + STEP_ROUNDING  # at least, given months
    check_limit("times", count, f"--step {step}")
    steps = np.arange(int(count) + 1)
    times = start + steps * length
    if months:
        day = EPOCH + np.timedelta64(math.floor(start), "D")
        month = day.astype("datetime64[M]") + steps * months
        # The 31st steps to the last day of a shorter month.
        same_day = month + (day - day.astype("datetime64[M]"))
        last_day = month + np.timedelta64(1, "M") - np.timedelta64(1, "D")
        times += to_floats(np.minimum(same_day, last_day)) - start // 1
    elif frame.time == "numeric":
        times = np.array([float(f"{time:.15g}") for time in times])  # 0.3, not 0.300...04
    return np.minimum(times[times <= end + STEP_ROUNDING * (months + length)], end)


def choose_times(
    frame: Frame, sampled: Floats, time: Any = None, step: Any = None
) -> Floats | None:
    """Resolve the ``time`` and ``step`` options; None means that the source has no time.

    ``time`` is one time, an interval ``A/B``, or a sequence of those. An interval without a step
    means the sampled times inside it.
    """
    given = []
    if time is not None:
        given = [time] if np.ndim(time) == 0 else list(time)
    intervals = [isinstance(item, str) and "/" in item for item in given]
    if step is not None and not any(intervals):
        raise UsageError("--step needs an interval: --time START/END")
    if not given:
        if frame.time is None:
            return None
        if not 0 < len(sampled) <= FEW_TIMES:
            raise StdbError(f"{_span(sampled, frame)}give --time T, or --time START/END --step S")
        return sampled
    return np.concatenate(
        [
            _interval_times(item, step, frame, sampled)
            if is_interval
            else encode_times([item], frame)
            for item, is_interval in zip(given, intervals, strict=True)
        ]
    )


def _interval_times(interval: str, step: Any, frame: Frame, sampled: Floats) -> Floats:
    start, end = parse_interval(interval, frame)
    if step is not None:
        return stepped_times(start, end, step, frame)
    inside = sampled[(start <= sampled) & (sampled <= end)]
    if not inside.size:
        raise StdbError(f"no sampled time lies in {interval}; --step chooses times there")
    return inside


def _span(sampled: Floats, frame: Frame) -> str:
    if not sampled.size:
        return "the source changes with time: "
    return f"the source has {len(sampled):,} times {spell_span(sampled, frame)}: "
