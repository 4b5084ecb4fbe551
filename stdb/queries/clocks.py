"""Querying sources on their local clock, so that days, months and constants are that clock's.

The engine knows no zones. It is given the times as the clock shows them, and its answer is turned
back into instants.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from stdb.interpolation.fields import Source
from stdb.relations.base import Relation, Table
from stdb.relations.clock import Clock
from stdb.relations.gridded import Gridded
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, TimeTable
from stdb_formats.columns import WALL, Column, clock_of, column_type
from stdb_formats.dates.zones import from_wall, to_wall
from stdb_formats.notes import note

_WITH_OFFSET = re.compile(r"\d:\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d)|(?i:epoch|time ?zone|timestamptz)")
_CALENDAR = re.compile(r"(?i)\d{4}-\d\d|year|month|day|hour|week|strftime|date\w*\(|as date|::date")


class _NoOneClock(Exception):
    """The sources of a query cannot all be put on one local clock."""


def on_their_clock(
    run: Callable[[Mapping[str, Source]], Relation], text: str, sources: Mapping[str, Source]
) -> Relation:
    """Run a query on the clock that its sources share, or else in UTC with a note."""
    shown = _Shown(sources, text)
    try:
        answer = run(shown)
    except _NoOneClock:
        shown.local = False
        return run(shown)
    if (zone := shown.clock.shift) is None:
        return answer
    if not isinstance(answer, PointRelation | RegionRelation | Table):
        return answer.replace(frame=replace(answer.frame, clock=replace(shown.clock, daily=True)))
    return _with_times(answer, lambda times: from_wall(times, zone), shown.clock)


class _Shown(Mapping[str, Source]):
    """The sources, with their instants as their clock shows them while that is possible."""

    def __init__(self, sources: Mapping[str, Source], text: str) -> None:
        self._sources, self._fetched = sources, dict[str, Source]()
        self._counts_days = _CALENDAR.search(text) is not None
        self._zones: set[str | None] = set()
        self._in_utc: list[Source] = []
        self.local = _WITH_OFFSET.search(text) is None
        self.clock = Clock()

    def __getitem__(self, name: str) -> Source:
        if name not in self._fetched:
            self._fetched[name] = self._sources[name]
        source = self._fetched[name]
        domain = getattr(source, "domain", source)
        if (frame := getattr(domain, "frame", None)) is None or frame.time != "calendar":
            return source
        clock, zone = frame.clock, frame.clock.shift
        if self._counts_days:
            clock.note_utc()
        if not self.local:
            if zone is not None and self._counts_days:
                note(f"in this query, days and times with no offset are UTC, not {clock.zone}")
            return source
        has_rows = isinstance(source, PointRelation | RegionRelation | Table)
        if zone is not None:
            self._zones.add(clock.zone)
        else:
            self._in_utc.append(source)
        apart = self._zones and (len(self._zones) > 1 or any(map(_has_instants, self._in_utc)))
        if apart or (zone is not None and not has_rows):
            raise _NoOneClock
        if zone is None:
            return source
        assert isinstance(source, PointRelation | RegionRelation | Table)
        self.clock = clock
        shown = _with_times(
            source,
            lambda times: times if clock_of(times) == WALL else to_wall(times, zone),
            replace(clock, daily=True),
        )
        if len(shown.times) < len(source.times):
            note(f"in a query, the hour that the clocks of {clock.zone} repeat counts as one")
        return shown

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __len__(self) -> int:
        return len(self._sources)

    def __contains__(self, name: object) -> bool:
        return name in list(self._sources)


def _has_instants(source: Source) -> bool:
    """Whether a source's times are finer than dates, which are the same on every clock."""
    if isinstance(source, PointRelation | RegionRelation | Table):
        return source.attributes.get(source.roles.t or "") == "datetime"
    return not isinstance(source, Gridded) and bool((source.times % 1).any())


def _with_times(
    relation: PointRelation | RegionRelation | Table, move: Callable[[Column], Column], clock: Clock
) -> Relation:
    def moved(columns: Mapping[str, Column]) -> dict[str, Column]:
        return {n: move(c) if column_type(c) == "datetime" else c for n, c in columns.items()}

    changed = relation.replace(
        columns=moved(relation.columns), frame=replace(relation.frame, clock=clock)
    )
    if isinstance(changed, RegionRelation) and changed.table is not None:
        return changed.replace(table=TimeTable(changed.table.region, moved(changed.table.columns)))
    return changed
