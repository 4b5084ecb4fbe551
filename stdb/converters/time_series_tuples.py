"""The course of a region's attributes over time, as tuples: exact, or by regression."""

import bisect
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stdb.constraints.row_tuples import joined, row_tuples
from stdb.constraints.tuples import Conjunction, Rational, exact, linear
from stdb.converters.half_open import line_through, stretches
from stdb.converters.regression import regression
from stdb.geometry.arrays import Floats
from stdb.relations.histories import Histories
from stdb_formats.columns import take, to_floats
from stdb_formats.notes import counted, note


class _Chain(NamedTuple):
    """The corners of one attribute's polyline over time."""

    name: str
    times: list[float]
    corners: list[tuple[Rational, Rational]]

    def covers(self, time: float) -> bool:
        return bool(self.times) and self.times[0] <= time <= self.times[-1]

    def around(self, time: float, t: str) -> Conjunction:
        if not self.covers(time):
            return _null(self.name)
        after = min(bisect.bisect_right(self.times, time), len(self.times) - 1)
        ends = self.corners[max(after - 1, 0)], self.corners[after]
        return Conjunction((line_through(t, self.name, *ends),))


def chains(histories: Histories, t: str) -> list[list[Conjunction]]:
    """Join the observations of each history by segments.

    An attribute that is not a number keeps its value until the next observation.
    """
    measures = {name: to_floats(histories.columns[name]) for name in histories.measures()}
    others = {name: c for name, c in histories.columns.items() if name not in measures}
    changed = histories.changes(others)
    spells = row_tuples(take(others, changed), int(changed.sum()))
    spell_of = np.cumsum(changed) - 1

    tuples = []
    for rows in histories.rows():
        times = histories.times[rows]
        lines = [_chain(name, times, each[rows]) for name, each in measures.items()]
        states = [spells[spell] for spell in spell_of[rows][changed[rows]]]
        ends = [time for line in lines for time in line.times] if lines else times[[0, -1]].tolist()
        tuples.append(list(_course(t, lines, ends, times[changed[rows]].tolist(), states)))
    return tuples


def _chain(name: str, times: Floats, values: Floats) -> _Chain:
    times, values = times[np.isfinite(values)], values[np.isfinite(values)]
    corners = zip(map(exact, times), map(exact, values), strict=True)
    return _Chain(name, times.tolist(), list(corners))


def _course(
    t: str, lines: list[_Chain], ends: list[float], changes: list[float], states: list[Conjunction]
) -> Iterator[Conjunction]:
    """Yield a tuple per stretch between ``ends``, and between the changes of the other columns."""

    def state(time: float) -> tuple[int, list[bool]]:
        return bisect.bisect_right(changes, time) - 1, [line.covers(time) for line in lines]

    if not ends:
        return
    first, last = min(ends), max(ends)
    for stretch in stretches(sorted({*ends, *(c for c in changes if first < c <= last)}), state):
        spell, covered = state(stretch.middle)
        if any(covered) or not lines:
            values = (line.around(stretch.middle, t) for line in lines)
            yield joined(Conjunction(stretch.constraints(t)), *values, states[spell])


def regression_lines(histories: Histories, t: str) -> list[list[Conjunction]]:
    """Fit a line to each numeric attribute of each history. It holds at every time."""
    measures = {name: to_floats(histories.columns[name]) for name in histories.measures()}
    constant = {name: c for name, c in histories.columns.items() if name not in measures}
    fixed = row_tuples(take(constant, histories.starts[:-1]), len(histories.region))
    if lone := int((np.diff(histories.starts) == 1).sum()):
        note(f"{counted(lone, 'line is', 'lines are')} level for want of a second observation")

    tuples = []
    for rows, own in zip(histories.rows(), fixed, strict=True):
        lines = (
            _line(t, name, histories.times[rows], each[rows]) for name, each in measures.items()
        )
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
