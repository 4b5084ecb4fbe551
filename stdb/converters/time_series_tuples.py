"""Time series as tuples: exact, in stretches that neither gap nor overlap, or by regression."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stdb.constraints.row_tuples import joined, row_tuples
from stdb.constraints.tuples import Conjunction, Linear, exact, linear
from stdb.converters.regression import regression
from stdb.geometry.arrays import Floats
from stdb.relations.histories import Histories
from stdb.relations.time_series import TimeSeries
from stdb_formats.columns import take
from stdb_formats.notes import counted, note

_exact = lru_cache(maxsize=4096)(exact)  # a corner ends one segment and starts the next


class Stretch(NamedTuple):
    """An interval of time, or an instant, and whether each end belongs to it."""

    start: float
    end: float
    has_start: bool = True
    has_end: bool = True

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2

    def constraints(self, t: str) -> tuple[Linear, ...]:
        if self.start == self.end:
            return (linear({t: 1}, "=", exact(self.start)),)
        return (
            linear({t: 1}, ">=" if self.has_start else ">", exact(self.start)),
            linear({t: 1}, "<=" if self.has_end else "<", exact(self.end)),
        )


def stretches(times: Sequence[float], state: Callable[[float], object]) -> Iterator[Stretch]:
    """Cut the span of ascending times at each of them, so that no instant is in two stretches.

    A time joins the interval after it if their ``state`` is the same, else the one before it on
    the same condition, and else stands alone.
    """
    between = [state((start + end) / 2) for start, end in itertools.pairwise(times)]
    states = list(map(state, times))
    opens = [now == after for now, after in zip(states, between, strict=False)] + [False]
    closes = [False] + [now == before for now, before in zip(states[1:], between, strict=True)]
    for i, time in enumerate(times):
        if not opens[i] and not closes[i]:
            yield Stretch(time, time)
        if i < len(between):
            yield Stretch(time, times[i + 1], opens[i], closes[i + 1] and not opens[i + 1])


def chains(histories: Histories, t: str) -> list[list[Conjunction]]:
    """Join the observations of each history by segments.

    An attribute that is not a number keeps its value until the next observation.
    """
    measures, times = histories.measures, histories.times.tolist()
    others = {name: c for name, c in histories.columns.items() if name not in measures}
    changed = histories.changes(others)
    spells = row_tuples(take(others, changed), int(changed.sum()))
    spell_of = (np.cumsum(changed) - 1).tolist()
    segments = {name: series.segments().tolist() for name, series in measures.items()}
    cuts = np.any([changed, *(np.isfinite(each.values) for each in measures.values())], axis=0)
    cuts[histories.starts[1:] - 1] = True

    def state(position: float) -> tuple[int, list[str]]:
        """The spell at a row or between two, and the measures that have a value there."""
        row = int(position)
        held = [name for name, ends in segments.items() if ends[row][0] <= position <= ends[row][1]]
        return spell_of[row], held

    def course(rows: slice) -> Iterator[Conjunction]:
        for stretch in stretches((rows.start + np.flatnonzero(cuts[rows])).tolist(), state):
            spell, held = state(stretch.middle)
            if held or not measures:
                first, last = int(stretch.start), int(stretch.end)
                during = stretch._replace(start=times[first], end=times[last]).constraints(t)
                values = (
                    _segment(t, name, each, segments[name][first]) if name in held else _null(name)
                    for name, each in measures.items()
                )
                yield joined(Conjunction(during), *values, spells[spell])

    return [list(course(rows)) for rows in histories.rows()]


def _segment(t: str, name: str, series: TimeSeries, rows: list[int]) -> Conjunction:
    """Return the equation of the line through two observations."""
    start, end = map(_exact, series.times[rows].tolist())
    first, last = map(_exact, series.values[rows].tolist())
    if first == last:
        return Conjunction((linear({name: 1}, "=", first),))
    run, rise = end - start, last - first
    return Conjunction((linear({name: run, t: -rise}, "=", run * first - rise * start),))


def regression_lines(histories: Histories, t: str) -> list[list[Conjunction]]:
    """Fit a line to each numeric attribute of each history. It holds at every time."""
    measures = histories.measures
    constant = {name: c for name, c in histories.columns.items() if name not in measures}
    fixed = row_tuples(take(constant, histories.starts[:-1]), len(histories.region))
    if lone := int((np.diff(histories.starts) == 1).sum()):
        note(f"{counted(lone, 'line is', 'lines are')} level for want of a second observation")

    tuples = []
    for rows, own in zip(histories.rows(), fixed, strict=True):
        lines = (_line(t, name, s.times[rows], s.values[rows]) for name, s in measures.items())
        tuples.append([joined(*lines, own)])
    return tuples


def _line(t: str, name: str, times: Floats, values: Floats) -> Conjunction:
    known = np.isfinite(values)
    if not known.any():
        return _null(name)
    start, slope = map(exact, regression(times[known], values[known]))
    return Conjunction((linear({name: 1, t: -slope}, "=", start - slope * exact(times[known][0])),))


def _null(name: str) -> Conjunction:
    return Conjunction(labels=((name, None),))
