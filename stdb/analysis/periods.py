"""``--period``: the steps of each month, year or other period, and their summaries."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stdb.analysis.statistics import (
    MEAN,
    Layers,
    Stat,
    Statistic,
    Summary,
    as_columns,
    asked_statistics,
)
from stdb.analysis.sweep import BLOCK, sweep, time_blocks
from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.tolerances import STEP_ROUNDING
from stdb.relations.field import Estimates, Field
from stdb.relations.frame import Frame
from stdb.relations.times import choose_times, decode_times, parse_step, spell_time
from stdb_formats.columns import EPOCH, Columns, to_floats
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import counted, note

_MOST_RANKED = 2**24  # values that are kept at once for percentiles and ranks
_OF_ONE_STEP = ("mean", "min", "max", "integral")  # columns of zones that the statistics replace


@dataclass(eq=False)
class Periods:
    """The steps of some periods, and what is asked of each period."""

    frame: Frame
    starts: Floats
    steps: list[Floats]  # of each period, in order
    asked: tuple[Statistic, ...]  # if none, the mean goes by the name of the value
    partial: int = 0  # how many summaries so far lacked some of their steps

    @classmethod
    def plan(
        cls, field: Field, time: Any, step: Any, period: Any, stat: Stat, odds: Sequence[Any] = ()
    ) -> "Periods | None":
        """Resolve the options; None if they ask for no summary. ``stat`` alone is of all steps."""
        asked, frame = asked_statistics(stat, circular=field.circular), field.domain.frame
        if period is None and not asked:
            return None
        times = summarised_steps(field, time, step, odds)
        field.note_outages(times)
        if period is None or str(period).lower() == "all":
            return cls(frame, times[:1], [times], asked)
        numbers, starts = _number_periods(times, period, frame, sampled=step is None)
        firsts = np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))
        steps = np.split(times, firsts[1:])
        if empty := int(numbers[-1] - numbers[0]) + 1 - len(steps):
            before = starts[firsts[np.argmax(np.diff(numbers[firsts]) > 1)]]
            note(
                f"left out {counted(empty, 'period')} with no step, first after that of "
                f"{spell_time(before, frame)}; --time START/END --step S chooses the steps"
            )
        if time is not None and len(steps) > 1 and len(steps[-1]) == 1 < len(steps[-2]):
            note(
                f"the {'summary' if asked else 'mean'} for {spell_time(starts[-1], frame)} is of "
                "one step alone, since --time includes its end"
            )
        return cls(frame, starts[firsts], steps, asked)

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        return self.asked or (MEAN,)

    def spell(self, start: float) -> str:
        """Name a period by its first and last step."""
        ends = np.unique(self.steps[np.searchsorted(self.starts, start)][[0, -1]])
        return " to ".join(spell_time(end, self.frame) for end in ends)

    def at_places(
        self,
        field: Field,
        places: Floats,
        scheduler: Any = None,
        chosen: Sequence[int] | None = None,
    ) -> Iterator[Layers]:
        """Summarise a field at some places, in one period after another, or in those chosen."""
        periods = self.steps if chosen is None else [self.steps[each] for each in chosen]
        size = places_at_once(self.statistics, max(map(len, periods), default=0))
        parts = np.split(places, range(size, len(places), size))
        blocks = (b for steps in periods for part in parts for b in time_blocks(part, steps))
        results = sweep(field, blocks, scheduler)
        for steps in periods:
            found = []
            for part in parts:
                summary = Summary(self.statistics, len(part), len(steps), circular=field.circular)
                for block in itertools.islice(results, len(time_blocks(part, steps))):
                    summary.add(block)
                found.append(self.finished(summary, steps))
            yield joined(found)
        next(results, None)  # lets the sweep end

    def of_zones(self, count: int, columns_at: Callable[[Floats], Columns]) -> Columns:
        """Summarise the ``mean`` of zones, from columns that have a row per zone and then step.

        What else describes a zone, such as the share that is ``covered``, is averaged.
        """
        found, size = [], max(1, BLOCK // max(1, count))
        for steps in self.steps:
            summary = Summary(self.statistics, count, len(steps))
            others: dict[str, Summary] = {}
            for times in np.split(steps, range(size, len(steps), size)):
                for name, column in columns_at(times).items():
                    block = Estimates(to_floats(column).reshape(count, len(times)).T)
                    if name == "mean":
                        summary.add(block)
                    elif name not in _OF_ONE_STEP:
                        statistics = MEAN, Statistic("min"), Statistic("max")
                        others.setdefault(name, Summary(statistics, count, len(steps))).add(block)
            averaged = {name: _mean_within(other.finish()) for name, other in others.items()}
            found.append(self.finished(summary, steps) | averaged)
        self.note_partial()
        layers = {name: np.array([each[name] for each in found]).T.ravel() for name in found[0]}
        columns = {"time": np.tile(decode_times(self.starts, self.frame), count)}
        return columns | as_columns(self.statistics, layers) | {n: layers[n] for n in others}

    def note_partial(self) -> None:
        """Point out the summaries that lacked some of their steps."""
        note_partial(self.partial, self.asked)
        self.partial = 0

    def finished(self, summary: Summary, steps: Floats) -> Layers:
        """Finish the summary of some steps, and count where it lacked any."""
        layers = summary.finish()
        self.partial += int(np.sum((layers["steps"] > 0) & (layers["steps"] < len(steps))))
        return layers


def summarised_steps(field: Field, time: Any, step: Any, odds: Sequence[Any] = ()) -> Floats:
    """List the steps of a summary, in order and once each: by default, all the sampled times."""
    if odds:
        raise UsageError("--quantile and --exceed describe one time, not a --period or a --window")
    if "t" not in field.domain.axes:
        raise UsageError(
            f"--period needs times to summarise, as --stat and --window do, but "
            f"{field.domain.name} has none; --t-col names their column"
        )
    times: Floats | None = field.times
    if time is not None or step is not None or not field.times.size:
        times = choose_times(field.domain.frame, field.times, time, step)
    if times is None or not np.isfinite(times).all():
        raise StdbError("the steps of a summary must be finite times")
    return np.unique(times)


def places_at_once(statistics: Sequence[Statistic], steps: int) -> int:
    """Count the places that can be summarised together in bounded memory."""
    return max(1, _MOST_RANKED // max(1, sum(each.depth(steps) for each in statistics)))


def joined(parts: Sequence[Layers]) -> Layers:
    """Put the summaries of several sets of places end to end."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def note_partial(count: int, asked: Sequence[Statistic]) -> None:
    """Say how many summaries lacked some of their steps, if any did."""
    if count:
        what = counted(count, "result" if asked else "mean")
        note(f"{what} had no estimate at some steps, and left those out")


def _mean_within(layers: Layers) -> Floats:
    """Keep a constant, such as an area, that very constant."""
    return np.clip(layers["mean"], layers["min"], layers["max"])


def _number_periods(
    times: Floats, period: float | str, frame: Frame, *, sampled: bool
) -> tuple[Integers, Floats]:
    """Give each time the number and the start of its period.

    Months follow the calendar, and other periods count from the first time.
    """
    months, length = parse_step(period, frame)
    if months and length:
        raise UsageError(f"--period {period} mixes months and days; give one or the other")
    in_days = frame.time == "calendar" and not length % 1
    shown = frame.clock.to_wall(times) if in_days else times  # days are those of the clock
    if months:
        month = (EPOCH + np.floor(shown + STEP_ROUNDING).astype(np.int64)).astype("datetime64[M]")
        numbers = month.astype(np.int64) // months
        starts = to_floats((numbers * months).astype("datetime64[M]").astype(EPOCH.dtype))
    else:
        first = shown[0]
        if in_days and sampled and frame.clock.zone:
            first = np.floor(first)
        elif in_days and sampled and first % 1:
            note(
                f"periods count from the first step, {spell_time(times[0], frame)}; "
                "with --timezone, such as UTC, they start at midnight"
            )
        # An hour that the clock repeats stays in the period that had begun.
        reached = np.maximum.accumulate(shown)
        numbers = np.floor((reached - first) / length + STEP_ROUNDING).astype(np.int64)
        starts = first + numbers * length
    return numbers, frame.clock.from_wall(starts) if in_days else starts
