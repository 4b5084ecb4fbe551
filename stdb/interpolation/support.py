"""No estimate where no sample supports one: ``--max-distance`` and ``--max-gap``."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stdb.geometry.arrays import Booleans, Bounds, Floats, Integers
from stdb.geometry.clipping import between
from stdb.geometry.mesh import Mesh
from stdb.geometry.tolerances import STEP_ROUNDING
from stdb.interpolation.metric import Metric
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method
from stdb.relations.field import Estimates, Field, Interval, Series
from stdb.relations.times import parse_step
from stdb.relations.wrapper import Wrapper
from stdb_formats.errors import UsageError

_LONGEST_MONTH, _LONGEST_YEAR = 31, 366  # days


def supported(field: Field, samples: Samples, method: Method) -> Field:
    """Apply a method's limits to a field."""
    if method.max_distance is not None:
        field = _NearSamples(field, samples, method.max_distance)
    if method.max_gap is not None:
        field = _BetweenGaps(field, _longest_gap(samples, method.max_gap), method.max_gap)
    return field


def split_at_gaps(samples: Samples, max_gap: float | str) -> Samples:
    """End a site at each long gap in its own series, so that reduction does not bridge it."""
    resumes = np.diff(samples.points[:, -1], prepend=np.inf) > _longest_gap(samples, max_gap)
    resumes[samples.site_starts[:-1]] = True
    if resumes.sum() == len(samples.sites):
        return samples
    return replace(samples, site_labels=np.cumsum(resumes), station_labels=samples.station_of)


def _longest_gap(samples: Samples, max_gap: float | str) -> float:
    if not samples.timed:
        raise UsageError(f"--max-gap needs a time, but {samples.name} has none")
    months, length = parse_step(max_gap, samples.frame)
    years, months = divmod(months, 12)
    return (_LONGEST_YEAR * years + _LONGEST_MONTH * months + length) * (1 + STEP_ROUNDING)


def _masked(estimates: Estimates, lacking: Booleans) -> Estimates:
    return Estimates(*(np.where(lacking, np.nan, each) for each in estimates if each is not None))


class _NearSamples(Wrapper):
    """A field within a distance, in plan, of some sample."""

    changes = "coverage"

    def __init__(self, inner: Field, samples: Samples, distance: float) -> None:
        super().__init__(inner, max_distance=distance)
        self._metric, self._distance = Metric.of(samples), distance
        places, self._place_of, self._counts = np.unique(
            samples.points[:, :2], axis=0, return_inverse=True, return_counts=True
        )
        self._positions = self._metric.positions(places)
        self._tree = self._metric.tree(self._positions, time_scale=None)

    def adjust(self, estimates: Estimates, points: Floats) -> Estimates:
        return _masked(estimates, self._is_far(points))

    def series(self, places: Floats) -> Series:
        inner, is_far = self.inner.series(places), self._is_far(places)
        return lambda times: _masked(inner(times), is_far)

    def leave_one_out(self) -> Estimates | None:
        estimates = self.inner.leave_one_out()
        to_next = self._tree.nearest(self._positions, 2)[1][:, 1]
        is_alone = (self._counts == 1) & ~(to_next <= self._distance)
        return estimates and _masked(estimates, is_alone[self._place_of.ravel()])

    def _is_far(self, points: Floats) -> Booleans:
        distances = np.full(len(points), np.inf)

        def measure(rows: Integers, positions: Floats) -> None:
            distances[rows] = self._tree.nearest(positions, 1)[1][:, 0]

        self._metric.in_blocks(self._tree, points[:, :2], measure, 2**14)
        return distances > self._distance + self._tree.rounding


class _BetweenGaps(Wrapper):
    """A field outside the long stretches with no sample, and no further than that past the ends."""

    changes = "coverage"

    def __init__(self, inner: Field, longest: float, given: float | str) -> None:
        super().__init__(inner, max_gap=given)
        times, self._column = inner.times, len(inner.domain.axes) - 1
        gaps = np.flatnonzero(np.diff(times) > longest)
        starts = np.append(times[0] - longest, times[gaps + 1])
        self._spans = np.column_stack([starts, np.append(times[gaps], times[-1] + longest)])
        self.linear_in_time, self.outages = inner.linear_in_time, np.empty((0, 2))

    def adjust(self, estimates: Estimates, points: Floats) -> Estimates:
        return _masked(estimates, self._in_gap(points[:, self._column]))

    def series(self, places: Floats) -> Series:
        inner = self.inner.series(places)
        return lambda times: _masked(inner(times), self._in_gap(times)[:, None])

    def exact_slice(
        self, fixed: Sequence[float], bounds: Bounds | None = None, during: Interval | None = None
    ) -> Floats | None:
        if during is None and self._in_gap(np.array(fixed[-1:]))[0]:
            return np.empty((0, 3, 3))
        cells = self.inner.exact_slice(fixed, bounds, during)
        return cells if cells is None or during is None else between(cells, 2, self._spans)

    def exact_mesh(self) -> tuple[Mesh, Floats] | None:
        whole = self.inner.exact_mesh()
        return whole and whole[0].between(whole[1], self._column, self._spans)

    def _in_gap(self, times: Floats) -> Booleans:
        span = np.searchsorted(self._spans[:, 0], times, "right") - 1
        return (span < 0) | (times > self._spans[span, 1])
