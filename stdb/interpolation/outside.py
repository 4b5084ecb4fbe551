"""What a field gives beyond the hull of its samples: nothing, or the nearest sample's value."""

from typing import Any

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.interpolation import nearest, shape
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method
from stdb.relations.field import Estimates, Field, Series
from stdb_formats.notes import quietly


def beyond_hull(field: Field, samples: Samples, method: Method) -> Field:
    """Apply ``method.outside`` to a field. By reduction, the hull is that of the sites at t."""
    if method.entry.ends_at_hull and method.outside == "null":
        return field
    used = field.settings
    like = Method(approach=used.get("approach"), time_scale=used.get("time_scale"))
    hull = None if method.entry.ends_at_hull else shape.over_any(samples, like)
    stand_ins = []
    if method.outside == "nearest":
        ways = [Method(approach="reduction")] if like.approach == "reduction" else []
        # By extension there is a nearest sample at any time, also when no site takes part.
        ways.append(like.replace(approach="extension" if samples.timed else None))
        with quietly():
            stand_ins = [nearest.fit(samples, way) for way in ways]
    kind = _BoundedFieldWithError if field.has_error else _BoundedField
    return kind(field, samples, hull, stand_ins)


class _BoundedField(Field):
    """A field where ``hull`` has an estimate; elsewhere the first stand-in that has one."""

    def __init__(
        self, inner: Field, samples: Samples, hull: Field | None, stand_ins: list[Field]
    ) -> None:
        self.samples, self.domain = samples, inner.domain
        self.inner, self.hull, self.stand_ins = inner, hull, stand_ins

    @property
    def settings(self) -> dict[str, Any]:
        return self.inner.settings | {"outside": "nearest" if self.stand_ins else "null"}

    def evaluate(self, points: Floats) -> Floats:
        return self._bounded(Estimates(self.inner.evaluate(points)), points).values

    def evaluate_with_error(self, points: Floats) -> Estimates:
        return self._bounded(self.inner.evaluate_with_error(points), points)

    def series(self, places: Floats) -> Series:
        inner = self.inner.series(places)
        hull = None if self.hull is None else self.hull.series(places)

        def at_times(times: Floats) -> Estimates:
            estimates = inner(times)
            if hull is not None:
                estimates = _masked(estimates, hull(times).values)
            rows, columns = np.nonzero(np.isnan(estimates.values))
            points = np.column_stack([places[columns], times[rows]])
            estimates.values[rows, columns] = self._stand_in(points)
            return estimates

        return at_times

    def _bounded(self, estimates: Estimates, points: Floats) -> Estimates:
        if self.hull is not None:
            estimates = _masked(estimates, self.hull.evaluate(points))
        missing = np.isnan(estimates.values)
        estimates.values[missing] = self._stand_in(points[missing])
        return estimates

    def _stand_in(self, points: Floats) -> Floats:
        values = np.full(len(points), np.nan)
        for field in self.stand_ins:
            if (missing := np.isnan(values)).any():
                values[missing] = field.evaluate(points[missing])
        return values


class _BoundedFieldWithError(_BoundedField):
    """The same for a field with errors, which end at the hull."""

    has_error = True


def _masked(estimates: Estimates, hull: Floats) -> Estimates:
    layers = (np.where(np.isnan(hull), np.nan, layer) for layer in estimates if layer is not None)
    return Estimates(*layers)
