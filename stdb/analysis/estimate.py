"""Estimates at given places, each at its own time or at every one of many times."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeVar, Unpack

import numpy as np

from stdb.analysis.periods import Periods, joined
from stdb.analysis.places import check_latitudes, note_far_places
from stdb.analysis.probabilities import Numbers, Odds, asked_odds, field_for
from stdb.analysis.statistics import (
    Layers,
    Stat,
    Statistic,
    as_columns,
    asked_statistics,
    check_error,
)
from stdb.analysis.sweep import BLOCK, Block, sweep, time_blocks
from stdb.analysis.terrain import on_terrain
from stdb.analysis.windows import Windows
from stdb.geometry.arrays import Floats
from stdb.interpolation.covariates import covariate_column
from stdb.interpolation.fields import Source
from stdb.interpolation.settings import FieldOptions
from stdb.relations.base import Relation, unexpected
from stdb.relations.field import Estimates, Field
from stdb.relations.frame import Frame
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation
from stdb.relations.reproject import in_crs
from stdb.relations.roles import Roles, fold
from stdb.relations.times import choose_times, decode_times, encode_times
from stdb_formats.columns import (
    Columns,
    concatenate,
    names_with_room,
    renamed,
    take,
    to_floats,
)
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.longitudes import centroids
from stdb_formats.notes import counted, flag, note, progress

T = TypeVar("T")

_LIMITS = ("max_distance", "max_gap")
_FEWEST_ROWS = 2**16  # in a block of output, where there are that many


def estimate(
    source: Source,
    points: Relation,
    *,
    time: Any = None,
    step: float | str | None = None,
    period: float | str | None = None,
    stat: Stat = None,
    window: str | Sequence[str] | None = None,
    z: str | os.PathLike[str] | None = None,
    error: bool = False,
    quantile: Numbers = None,
    exceed: Numbers = None,
    scheduler: Any = None,
    **method: Unpack[FieldOptions],
) -> PointRelation:
    """Return the points with the column ``estimate``, and ``error`` if the method has one.

    ``error`` gives one to any method.
    With ``time``, or if the points have none of their own, each is repeated for every time, or
    with ``period`` for every period's mean. With ``window``, two of its columns, each has the mean
    from the one time to the other. Each ``stat`` gives a column in place of the mean, and they add
    ``steps``. Each ``quantile`` adds a column such as ``q05``, and
    each ``exceed`` one such as ``exceed_35``. ``z`` is a raster that gives the points their
    heights. ``scheduler`` is a Dask address or client.

    >>> import stdb
    >>> points = stdb.PointRelation(x=[0, 4, 0, 4], y=[0, 0, 4, 4], v=[0, 8, 0, 8])
    >>> stdb.estimate(points, stdb.PointRelation(x=[1, 3], y=[2, 2])).columns["estimate"]
    array([2., 6.])
    """
    odds = asked_odds(quantile, exceed)
    check_error(error, stat)
    field = at_heights(field_for(odds, source, method, error=error), z)
    estimation = Estimation.plan(
        field, points, time=time, step=step, period=period, stat=stat, window=window, odds=odds
    )
    return estimation.relation(scheduler)


def at_heights(field: Field, z: str | os.PathLike[str] | None) -> Field:
    """Let a raster, if one is named, give places their z."""
    field, level = on_terrain(field, z)
    if level is not None:
        raise UsageError("--z takes a raster of heights here; a number is part of each place")
    return field


@dataclass(frozen=True, eq=False)
class Estimation:
    """Estimates that are yet to be computed, so that they can be streamed."""

    field: Field
    points: PointRelation  # the input, with room made for the output's columns
    coordinates: Floats  # in the field's frame: space, time unless `times` gives it, covariates
    times: Floats | None
    periods: Periods | None  # if so, `times` are their starts
    windows: Windows | None
    odds: Odds

    @classmethod
    def plan(
        cls,
        field: Field,
        places: Relation,
        *,
        time: Any,
        step: Any,
        period: Any,
        stat: Stat = None,
        window: Any = None,
        odds: Odds = (),
    ) -> "Estimation":
        """Check the request, and settle the coordinates and times."""
        points, frame = _as_points(places), field.domain.frame
        points = points.on_clock(frame)
        own_times = points.roles.t is not None and time is None and step is None
        times = periods = windows = None
        if window is not None:
            if period is not None:
                raise UsageError("give --period or --window, not both")
            windows = Windows.plan(field, points, window, time, step, stat, odds)
        elif own_times and (period is not None or asked_statistics(stat)):
            raise UsageError(
                "--period needs times to summarise, as --stat does, but the points have their own: "
                "give --time START/END, or --window START/END"
            )
        elif not own_times:
            periods = Periods.plan(field, time, step, period, stat, odds)
            times = periods.starts if periods else choose_times(frame, field.times, time, step)
        axes = field.domain.axes if times is None and not windows else field.domain.axes[:-1]
        coordinates = _coordinates(points, axes, frame)
        if field.covariates:
            coordinates = np.column_stack([coordinates, *_covariates(points, field)])
        check_latitudes(field.domain, coordinates[:, 1], "a place")
        note_far_places(field, coordinates)
        summaries = periods or windows
        if summaries is None:
            field.note_outages(coordinates[:, len(axes) - 1] if times is None else times)
        outputs = ["estimate", "error"] if field.has_error else ["estimate"]
        outputs += [each.name for each in odds]
        if summaries and summaries.asked:
            outputs = [*(each.name for each in summaries.asked), "steps"]
        elif windows:
            outputs.append("steps")
        if times is not None:
            outputs.append("time")
        return cls(field, _with_room(points, outputs), coordinates, times, periods, windows, odds)

    @property
    def _asked(self) -> tuple[Statistic, ...]:
        summaries = self.periods or self.windows
        return summaries.asked if summaries else ()

    def blocks(self, scheduler: Any = None) -> Iterator[Columns]:
        """Yield the output's rows: all the points in their order, for one time after another."""
        missing = total = 0
        for columns in self._rows(scheduler):
            lacking = columns["steps"] == 0 if self._asked else np.isnan(columns["estimate"])
            missing += int(lacking.sum())
            total += len(lacking)
            yield columns
        if missing:
            message = (
                f"{missing:,} of {counted(total, 'row')} got no estimate, being outside the data"
            )
            if missing == total:
                message += f" ({self.field.domain.spell_extent()})"
            if limits := [flag(name) for name in _LIMITS if name in self.field.settings]:
                message += f" or past {' or '.join(limits)}"
            elif "method" in self.field.settings:
                message += "; --outside nearest answers there"
            note(message)

    def relation(self, scheduler: Any = None) -> PointRelation:
        """Compute every row."""
        blocks = list(self.blocks(scheduler))
        columns = {name: concatenate([block[name] for block in blocks]) for name in blocks[0]}
        roles = asdict(self.points.roles) | {
            "value": self._asked[0].name if self._asked else "estimate"
        }
        frame = replace(self.points.frame, crs=self.points.crs or self.field.domain.frame.crs)
        if self.times is not None:
            roles["t"], frame = "time", replace(self.field.domain.frame, crs=frame.crs)
        return PointRelation.from_columns(
            columns, roles=Roles(**roles), frame=frame, name=self.points.name
        )

    def _rows(self, scheduler: Any) -> Iterator[Columns]:
        if self.windows is not None:
            layers = self.windows.at_places(self.field, self.coordinates, scheduler)
            yield self.points.columns | self._summaries([layers])
        elif self.times is None:
            yield from self._own_rows(scheduler)
        elif self.periods is None:
            results = sweep(self.field, time_blocks(self.coordinates, self.times), scheduler)
            steps = (step for result in results for step in _by_time(result))
            yield from self._crossed(self.times, steps, self._columns)
        else:
            summaries = self.periods.at_places(self.field, self.coordinates, scheduler)
            yield from self._crossed(self.times, summaries, self._summaries)
            self.periods.note_partial()

    def _own_rows(self, scheduler: Any) -> Iterator[Columns]:
        size = BLOCK // 8  # each estimate has its own row of coordinates
        spans = [slice(at, at + size) for at in range(0, max(1, len(self.points)), size)]
        results = sweep(self.field, (Block(self.coordinates[span]) for span in spans), scheduler)
        for span, result in zip(spans, progress(results, "estimating", len(spans)), strict=True):
            yield take(self.points.columns, span) | self._columns(_by_time(result))

    def _crossed(
        self, times: Floats, results: Iterator[T], lay_out: Callable[[list[T]], Columns]
    ) -> Iterator[Columns]:
        """Yield the rows of every point at every time, or in every period."""
        steps = progress(results, "estimating", len(times))

        # Every full block shares its input columns, so a writer need encode them only once.
        count = len(self.points)
        repeats = min(len(times), math.ceil(_FEWEST_ROWS / max(1, count)))
        inputs = take(self.points.columns, np.tile(np.arange(count), repeats))
        labels = decode_times(times, self.field.domain.frame)
        for start in range(0, len(times), repeats):
            time = labels[start : start + repeats]
            rows = inputs if len(time) == repeats else take(inputs, slice(len(time) * count))
            yield rows | {"time": time.repeat(count)} | lay_out([next(steps) for _ in time])
        next(steps, None)  # lets the steps finish, and say what they have to

    def _summaries(self, parts: list[Layers]) -> Columns:
        layers = joined(parts)
        if self._asked:
            return as_columns(self._asked, layers)
        columns = self._columns([Estimates(layers["mean"], layers.get("error"))])
        return columns | as_columns((), layers) if self.windows else columns

    def _columns(self, steps: list[Estimates]) -> Columns:
        named = zip(("estimate", "error"), zip(*steps, strict=True), strict=True)
        columns = {name: np.concatenate(parts) for name, parts in named if parts[0] is not None}
        estimates = Estimates(*columns.values())
        return columns | {each.name: each.of(self.field, estimates) for each in self.odds}


def _by_time(block: Estimates) -> list[Estimates]:
    errors = [None] * len(block.values) if block.errors is None else block.errors
    return list(map(Estimates, block.values, errors))


def _as_points(places: Relation) -> PointRelation:
    if isinstance(places, PointRelation):
        return places
    if not isinstance(places, Relation):
        raise unexpected(places, "the points as a relation")
    if not isinstance(places, RegionRelation):
        raise StdbError(
            f"{places.name} has no points to estimate at: "
            "it needs columns named x and y, or lon and lat"
        )
    note(f"estimating at the centroids of {places.name}; `stdb zonal` gives means over regions")
    own_time = places.table is None and places.roles.t is not None
    return PointRelation.from_shapes(
        centroids(places.shapes, geographic=places.frame.geographic),
        places.columns,
        roles=Roles(id=places.roles.id, t=places.roles.t if own_time else None),
        frame=places.frame if own_time else Frame(places.crs),
        name=places.name,
    )


def _coordinates(points: PointRelation, axes: tuple[str, ...], frame: Frame) -> Floats:
    placed = in_crs(points, frame.crs, what="the points")
    names = {"z": placed.roles.height} | placed.roles.axes
    if "z" in axes and names["z"] is None:
        raise StdbError(
            f"the source has a z axis, but {points.name} has no column named z or as --z-col "
            "says; --z takes the heights from a raster"
        )
    columns = [placed.columns[names[axis] or ""] for axis in axes]
    return np.column_stack(
        [
            encode_times(column, frame) if axis == "t" else to_floats(column)
            for axis, column in zip(axes, columns, strict=True)
        ]
    )


def _covariates(points: PointRelation, field: Field) -> Iterator[Floats]:
    present = set(map(fold, points.columns))
    field.check_covariates([name for name in field.covariates if fold(name) in present])
    for name, raster in field.covariates.items():
        column = covariate_column(points, name, raster)
        if raster is None and (missing := int(np.isnan(column).sum())):
            note(
                f"{points.name} has no {name!r} in {counted(missing, 'row')}; "
                "there it is kriged from the samples"
            )
        yield column


def _with_room(points: PointRelation, outputs: list[str]) -> PointRelation:
    names = names_with_room(points.columns, outputs)
    return points.replace(columns=renamed(points.columns, names), roles=points.roles.renamed(names))
