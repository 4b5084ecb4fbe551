"""``--window``: a summary of each place over its own dates."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stdb.analysis.periods import joined, note_partial, places_at_once, summarised_steps
from stdb.analysis.statistics import MEAN, Layers, Stat, Statistic, Summary, asked_statistics
from stdb.analysis.sweep import Block, sweep, time_blocks
from stdb.geometry.arrays import Floats, Integers
from stdb.relations.field import Estimates, Field
from stdb.relations.frame import Frame
from stdb.relations.points import PointRelation
from stdb.relations.roles import find_column
from stdb.relations.times import as_times, encode_times, spell_span, spell_time, stepped_times
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import counted, note, progress

_PLACES = 2**15  # that are estimated together, at all the steps that any of them has
_MOMENT = 1 / 86_400_000  # a whole day ends this long before midnight, in days


@dataclass(frozen=True, eq=False)
class Windows:
    """Some steps, the run of them that each place has, and what is asked of it."""

    steps: Floats
    firsts: Integers
    stops: Integers
    asked: tuple[Statistic, ...]

    @classmethod
    def plan(
        cls,
        field: Field,
        points: PointRelation,
        window: str | Sequence[str],
        time: Any,
        step: Any,
        stat: Stat,
        odds: Sequence[Any],
    ) -> "Windows":
        """Resolve the options. With ``step`` and no ``time``, the windows give the interval."""
        frame, own_steps = field.domain.frame, time is None and step is not None
        if own_steps and not odds and frame.time is not None:
            starts, ends = _ends(points, window, frame)
            steps = _steps_through(starts, ends, step, frame)
        else:
            steps = summarised_steps(field, time, step, odds)
            starts, ends = _ends(points, window, frame)
        dated = ~np.isnan(starts + ends)
        firsts = np.searchsorted(steps, starts - _slack(steps)) * dated
        stops = np.searchsorted(steps, ends + _slack(steps), "right") * dated
        if undated := int(np.sum(~dated)):
            note(f"{points.name} lacks the start or the end of {counted(undated, 'window')}")
        if empty := int(np.sum(dated & (firsts == stops))):
            note(
                f"no step lies in {counted(empty, 'window')}: the steps run "
                f"{spell_span(steps, frame)}, and --step S chooses others"
            )
        if not own_steps and len(steps) > 1:
            before, after = 2 * steps[0] - steps[1], 2 * steps[-1] - steps[-2]
            if cut := int(np.sum((firsts < stops) & ((starts <= before) | (ends >= after)))):
                note(
                    f"the steps run {spell_span(steps, frame)}, which is only a part of "
                    f"{counted(cut, 'window')}; see the column steps"
                )
        field.note_outages(steps[firsts.min(initial=len(steps)) : stops.max(initial=0)])
        return cls(steps, firsts, stops, asked_statistics(stat, circular=field.circular))

    def at_places(self, field: Field, places: Floats, scheduler: Any = None) -> Layers:
        """Summarise a field at each place. Those that start at about one time go together."""
        statistics, lengths = self.asked or (MEAN,), self.stops - self.firsts
        longest = max(1, int(lengths.max(initial=0)))
        order, size = np.argsort(self.firsts), min(_PLACES, places_at_once(statistics, longest))
        groups = np.split(order, range(size, len(order), size))
        needed = [self._needed(rows) for rows in groups]
        blocks = [
            time_blocks(places[r], self.steps[n]) for r, n in zip(groups, needed, strict=True)
        ]
        results = progress(
            sweep(field, itertools.chain(*blocks), scheduler), "estimating", sum(map(len, blocks))
        )
        found = []
        for rows, numbers, own in zip(groups, needed, blocks, strict=True):
            summary = Summary(statistics, len(rows), longest, circular=field.circular)
            for block in self._within(rows, numbers, own, results):
                summary.add(block)
            found.append(summary.finish())
        next(results, None)  # lets the sweep end
        back = np.argsort(order)
        layers = {name: values[back] for name, values in joined(found).items()}
        note_partial(int(np.sum((layers["steps"] > 0) & (layers["steps"] < lengths))), self.asked)
        return layers

    def _needed(self, rows: Integers) -> Integers:
        """Number the steps that any of some places has; at least one, which shows any errors."""
        opened, closed = (
            np.bincount(ends[rows], minlength=len(self.steps) + 1)
            for ends in (self.firsts, self.stops)
        )
        needed = np.flatnonzero(np.cumsum(opened - closed))
        return needed if needed.size else np.zeros(1, np.int64)

    def _within(
        self, rows: Integers, numbers: Integers, blocks: list[Block], results: Iterator[Estimates]
    ) -> Iterator[Estimates]:
        """Take the results of some blocks, without the steps that are not a place's own."""
        firsts, stops = self.firsts[rows], self.stops[rows]
        for values, errors in itertools.islice(results, len(blocks)):
            now, numbers = np.split(numbers, [len(values)])
            own = (firsts <= now[:, None]) & (now[:, None] < stops)
            yield Estimates(np.where(own, values, np.nan), errors)


def _ends(
    points: PointRelation, window: str | Sequence[str], frame: Frame
) -> tuple[Floats, Floats]:
    """Read each row's first and last instant. A date as the end includes that whole day."""
    names = window.split("/") if isinstance(window, str) else np.ravel(window).tolist()
    if len(names) != 2:
        raise UsageError(f"--window takes two columns of the points, as START/END, not {window!r}")
    times = []
    for name in names:
        found = find_column(str(name), points.columns, option="--window", where=points.name)
        try:
            column = as_times(points.columns[found])
            times.append(encode_times(column, frame))
        except StdbError as error:
            raise StdbError(f"{found!r} of {points.name}, for --window: {error}") from error
    starts, ends = times
    last = ends
    if frame.time == "calendar" and column.dtype == "datetime64[D]":
        last = encode_times(column + np.timedelta64(1, "D"), frame) - _MOMENT
    if (wrong := np.flatnonzero((last < starts) | np.isinf(starts) | np.isinf(ends))).size:
        start, end = (spell_time(each[wrong[0]], frame) for each in times)
        raise StdbError(
            f"a window must be finite and must not end before it starts, but row {wrong[0] + 1:,} "
            f"of {points.name} runs from {start} to {end}"
            + (f" (one of {wrong.size:,} such rows)" if wrong.size > 1 else "")
        )
    return starts, last


def _slack(steps: Floats) -> float:
    """How far rounding may have put a step from the same time as a file spells it."""
    return 4 * float(np.spacing(np.abs(steps).max()))


def _steps_through(starts: Floats, ends: Floats, step: Any, frame: Frame) -> Floats:
    dated = ~np.isnan(starts + ends)
    if not dated.any():
        raise StdbError("no row has both the start and the end of its --window")
    starts = starts[dated]
    steps = stepped_times(starts.min(), ends[dated].max() + _MOMENT, step, frame)
    if (starts - steps[np.searchsorted(steps, starts + _slack(steps)) - 1] > _slack(steps)).any():
        note(f"the steps of all windows count from the earliest, {spell_time(steps[0], frame)}")
    return steps
