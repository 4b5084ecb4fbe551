"""Means per month, year or other period, of estimates that arrive a time at a time."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.tolerances import STEP_ROUNDING
from stdb.interpolation.circular import direction_of, unit_vectors
from stdb.relations.field import Estimates
from stdb.relations.frame import Frame
from stdb.relations.times import parse_step, spell_time
from stdb_formats.columns import EPOCH, to_floats
from stdb_formats.errors import UsageError
from stdb_formats.notes import counted, note


def period_starts(times: Floats, period: float | str, frame: Frame) -> Floats:
    """Give the start of each time's period: months follow the calendar, others the first time."""
    months, length = parse_step(period, frame)
    if months and length:
        raise UsageError(f"--period {period} mixes months and days; give one or the other")
    if length % 1:
        return _even_starts(times, length)
    shown = frame.clock.to_wall(times)  # days and months are those of the clock
    return frame.clock.from_wall(
        _month_starts(shown, months) if months else _even_starts(shown, length)
    )


def _even_starts(times: Floats, length: float) -> Floats:
    return times.min() + np.floor((times - times.min()) / length + STEP_ROUNDING) * length


def _month_starts(times: Floats, months: int) -> Floats:
    month = (EPOCH + np.floor(times).astype(np.int64)).astype("datetime64[M]").astype(np.int64)
    return to_floats((month - month % months).astype("datetime64[M]").astype(EPOCH.dtype))


def note_lone_step(starts: Floats, frame: Frame) -> None:
    """Point out a last period that only the end of the range falls in."""
    if len(starts) > 2 and starts[-3] == starts[-2] != starts[-1]:
        note(
            f"the mean for {spell_time(starts[-1], frame)} is of one step alone, "
            "since --time includes its end"
        )


def period_means(
    steps: Iterable[Estimates], starts: Floats, *, circular: bool = False
) -> Iterator[Estimates]:
    """Average each run of steps that share a start, over the steps that have an estimate.

    The error is the mean of the steps' errors, which bounds that of their mean from above.
    """
    if circular:
        vectors = (Estimates(unit_vectors(values), errors) for values, errors in steps)
        for means, errors in period_means(vectors, starts):
            yield Estimates(direction_of(means), None if errors is None else errors.real)
        return
    steps, partial = iter(steps), 0
    for _, run in itertools.groupby(starts):
        length = len(list(run))
        sums: Floats = np.zeros((1, 1))
        counts: Integers = np.zeros(1, np.int64)
        for values, errors in itertools.islice(steps, length):
            known = ~np.isnan(values)
            sums = sums + np.where(known, [values] if errors is None else [values, errors], 0.0)
            counts = counts + known
        partial += int(np.count_nonzero((counts > 0) & (counts < length)))
        yield Estimates(*np.where(counts > 0, sums / np.maximum(counts, 1), np.nan))
    if partial:
        note(f"{counted(partial, 'mean')} had no estimate at some steps, and left those out")
