"""A field that adjusts the estimates of another, and forwards whatever still holds."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from stdb.geometry.arrays import Bounds, Floats, Integers
from stdb.relations.distribution import Distribution
from stdb.relations.field import Estimates, Field, Interval, Patchwork, Series, at_each_time

if TYPE_CHECKING:
    from stdb.geometry.mesh import Mesh
    from stdb.relations.region_triangles import RegionCells


class Wrapper(Field):
    """A subclass gives `adjust`, and says what that `changes`.

    The domain, samples, settings, covariates, kind of error, distribution, knots, key points and
    leave-one-out always survive. What is exact about the inner field survives as follows.

    - ``"errors"``: all of it.
    - ``"coverage"``, as a mask or a fill does: it holds where the inner field is kept, so it is
      reached through the `patchwork` that the subclass offers. Without one, slices are approximate.
    - ``"values"``, as a transform or a bound does: none of it.
    """

    changes: ClassVar[Literal["errors", "coverage", "values"]] = "values"
    uses_points = True  # in `adjust`; if not, a series is spared the work of listing them

    def __init__(self, inner: Field, **settings: Any) -> None:
        self.inner, self._settings = inner, settings
        self.domain, self.samples = inner.domain, inner.samples
        self.error_kind, self.has_error = inner.error_kind, inner.has_error
        self.jumps_in_time, self.circular = inner.jumps_in_time, inner.circular
        self.covariates, self.variogram = inner.covariates, inner.variogram
        self.reuses_weights = inner.reuses_weights
        self._intact = self.changes == "errors"
        if self._intact:
            self.linear_in_time, self.exact_cells = inner.linear_in_time, inner.exact_cells

    @abstractmethod
    def adjust(self, estimates: Estimates, points: Floats) -> Estimates:
        """Turn the inner field's estimates at some points, a column per axis, into this one's."""

    @property
    def settings(self) -> dict[str, Any]:
        return self.inner.settings | self._settings

    @cached_property
    def distribution(self) -> Distribution | None:
        return self.inner.distribution

    @cached_property
    def outages(self) -> Floats:
        return self.inner.outages

    def evaluate(self, points: Floats) -> Floats:
        estimates = Estimates(self.inner.evaluate(points))
        return self.adjust(estimates, points[:, : len(self.domain.axes)]).values

    def evaluate_with_error(self, points: Floats) -> Estimates:
        estimates = self.inner.evaluate_with_error(points)
        return self.adjust(estimates, points[:, : len(self.domain.axes)])

    def series(self, places: Floats) -> Series:
        inner = self.inner.series(places)
        listed = places[: len(places) if self.uses_points else 0, : len(self.domain.axes) - 1]

        def at_times(times: Floats) -> Estimates:
            adjusted = self.adjust(inner(times).reshape(-1), at_each_time(listed, times))
            return adjusted.reshape(len(times), len(places))

        return at_times

    def leave_one_out(self) -> Estimates | None:
        """Override this if `adjust` uses the samples, since it would see the one left out."""
        estimates = self.inner.leave_one_out()
        return estimates and self.adjust(estimates, self.samples.points)

    def held_out(self, count: int) -> tuple[Integers, Estimates]:
        rows, estimates = self.inner.held_out(count)
        return rows, self.adjust(estimates, self.samples.points[rows])

    def key_points(self) -> Floats:
        return self.inner.key_points()

    def key_places(self, fixed: Sequence[float], bounds: Bounds) -> Floats:
        return self.inner.key_places(fixed, bounds)

    def exact_slice(
        self, fixed: Sequence[float], bounds: Bounds | None = None, during: Interval | None = None
    ) -> Floats | None:
        return self.inner.exact_slice(fixed, bounds, during) if self._intact else None

    def exact_mesh(self) -> "tuple[Mesh, Floats] | None":
        return self.inner.exact_mesh() if self._intact else None

    def exact_regions(self) -> "RegionCells | None":
        return self.inner.exact_regions() if self._intact else None

    def patchwork(self) -> Patchwork | None:
        return self.inner.patchwork() if self._intact else None
