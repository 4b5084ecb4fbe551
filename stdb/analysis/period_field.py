"""One statistic of each period as a field, which contours and plots take like any other."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from stdb.analysis.periods import Periods
from stdb.analysis.statistics import Summary
from stdb.analysis.sweep import time_blocks
from stdb.geometry.arrays import Bounds, Floats
from stdb.geometry.overlay import overlapping
from stdb.geometry.triangulation import dissect
from stdb.relations.field import Estimates, Field, Interval, Series
from stdb.relations.region_triangles import RegionCells
from stdb.relations.regions import VoronoiRelation
from stdb_formats.errors import UsageError
from stdb_formats.notes import note


class PeriodField(Field):
    """It has a value at the start of each period, and at no other time."""

    def __init__(self, inner: Field, periods: Periods) -> None:
        if len(periods.statistics) > 1:
            raise UsageError("a contour or a plot has one scale, so give one --stat")
        self.inner, self.periods, self.statistic = inner, periods, periods.statistics[0]
        name = self.statistic.label(inner.domain.name)
        self.domain = replace(inner.domain, name=name, times=periods.starts)
        self.circular, self.covariates = inner.circular, inner.covariates
        self.error_kind = None if periods.asked else inner.error_kind
        self.outages = np.empty((0, 2))  # those among the steps have had their note
        self._noted = False

    @property
    def settings(self) -> dict[str, Any]:
        return self.inner.settings | {"stat": self.statistic.name}

    def evaluate(self, points: Floats) -> Floats:
        return self.evaluate_with_error(points).values

    def evaluate_with_error(self, points: Floats) -> Estimates:
        layers, axis = np.full((1 + self.has_error, len(points)), np.nan), len(self.domain.axes) - 1
        for start in np.intersect1d(points[:, axis], self.times):
            rows = points[:, axis] == start
            found = self.series(np.delete(points[rows], axis, axis=1))(np.array([start]))
            layers[:, rows] = found.reshape(-1)[: len(layers)]
        return Estimates(*layers)

    def series(self, places: Floats) -> Series:
        def at_times(times: Floats) -> Estimates:
            names = [self.statistic.name, "error"][: 1 + self.has_error]
            layers = np.full((len(names), len(times), len(places)), np.nan)
            rows = np.flatnonzero(np.isin(times, self.times))
            chosen = np.searchsorted(self.times, times[rows]).tolist()
            summaries = self.periods.at_places(self.inner, places, chosen=chosen)
            for row, summary in zip(rows, summaries, strict=True):
                layers[:, row] = [summary[name] for name in names]
            self._note_partial()
            return Estimates(*layers)

        return at_times

    def exact_slice(
        self, fixed: Sequence[float], bounds: Bounds | None = None, during: Interval | None = None
    ) -> Floats | None:
        """Steps that share their triangles have a linear mean and sum, and level ones stay so."""
        if during is not None or fixed[-1] not in self.times:
            return None
        if self._regions is not None:
            return self._regions.at(fixed[-1])
        steps = self.periods.steps[np.searchsorted(self.times, fixed[-1])]
        linear = self.statistic.kind in ("mean", "sum")
        corners = summary = None
        for step in steps.tolist():
            triangles = self.inner.exact_slice([*fixed[:-1], step], bounds)
            if triangles is None or not (
                linear or (triangles[:, 0, 2] == triangles[..., 2].T).all()
            ):
                return None
            if corners is None or summary is None:
                corners = triangles[..., :2]
                summary = Summary([self.statistic], 3 * len(corners), len(steps))
            elif not np.array_equal(corners, triangles[..., :2]):
                return None
            summary.add(Estimates(triangles[..., 2].reshape(1, -1)))
        assert corners is not None and summary is not None
        return np.dstack([corners, summary.finish()[self.statistic.name].reshape(-1, 3)])

    def exact_regions(self) -> RegionCells | None:
        return self._regions

    @cached_property
    def _regions(self) -> RegionCells | None:
        """Regions that never overlap, even at different times, each keep their own statistic."""
        cells = self.inner.exact_regions()
        if cells is None or isinstance(cells.relation, VoronoiRelation):
            return None
        triangles, owner = dissect(cells.shapes)[0]
        if overlapping(triangles, owner, np.zeros_like(owner)).size:
            return None

        def table(starts: Floats | None) -> Floats:
            rows = []
            for period in np.searchsorted(self.times, self.times if starts is None else starts):
                steps = self.periods.steps[period]
                summary = Summary([self.statistic], len(cells.shapes), len(steps))
                for block in time_blocks(np.empty((len(cells.shapes), 0)), steps):
                    summary.add(Estimates(cells.table(block.times)))
                rows.append(self.periods.finished(summary, steps)[self.statistic.name])
            self._note_partial()
            return np.array(rows)

        return RegionCells(cells.relation, cells.shapes, table)

    def _note_partial(self) -> None:
        if self.periods.partial and not self._noted:
            self._noted = True
            note(f"{self.inner.domain.name} lacks some steps in places, and those are left out")

    def key_points(self) -> Floats:
        return self.inner.key_points()

    def key_places(self, fixed: Sequence[float], bounds: Bounds) -> Floats:
        steps = self.periods.steps[np.searchsorted(self.times, fixed[-1])]
        return self.inner.key_places([*fixed[:-1], steps[0]], bounds)
