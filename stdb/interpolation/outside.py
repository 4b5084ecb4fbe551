"""What a field gives beyond the hull of its samples: nothing, or the nearest sample's value."""

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.interpolation import nearest, shape
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method
from stdb.relations.field import Estimates, Field, Patchwork, Series
from stdb.relations.wrapper import Wrapper
from stdb_formats.notes import quietly


def beyond_hull(field: Field, samples: Samples, method: Method) -> Field:
    """Apply ``method.outside`` to a field. By reduction, the hull is that of the sites at t."""
    if method.entry.ends_at_hull and method.outside == "null":
        return field
    used = field.settings
    like = Method(**{name: used.get(name) for name in ("approach", "time_scale", "z_scale")})
    hull = None if method.entry.ends_at_hull else shape.over_any(samples, like)
    stand_in = None
    if method.outside == "nearest":
        with quietly():
            # By extension there is a nearest sample at any time, also when no site takes part.
            way = like.replace(approach="extension" if samples.timed else None)
            stand_in = nearest.fit(samples, way)
            if like.approach == "reduction":
                stand_in = _Outside(
                    nearest.fit(samples, Method(approach="reduction")), None, stand_in
                )
    return _Outside(field, hull, stand_in)


class _Outside(Wrapper):
    """A field where ``hull`` has an estimate, or else where it has one itself; then the stand-in.

    Errors end where the field does.
    """

    changes = "coverage"

    def __init__(self, inner: Field, hull: Field | None, stand_in: Field | None) -> None:
        super().__init__(inner, outside="nearest" if stand_in else "null")
        self.hull, self.stand_in = hull, stand_in

    def patchwork(self) -> Patchwork:
        return Patchwork(self.inner, self.hull or self.inner, self.stand_in)

    def adjust(self, estimates: Estimates, points: Floats) -> Estimates:
        if self.hull is not None:
            estimates = _masked(estimates, self.hull.evaluate(np.ascontiguousarray(points)))
        if self.stand_in is not None and (missing := np.isnan(estimates.values)).any():
            estimates.values[missing] = self.stand_in.evaluate(points[missing])
        return estimates

    def series(self, places: Floats) -> Series:
        inner = self.inner.series(places)
        places = np.ascontiguousarray(places[:, : len(self.domain.axes) - 1])  # no covariates
        hull = self.hull and self.hull.series(places)

        def at_times(times: Floats) -> Estimates:
            estimates = _masked(inner(times), hull(times).values) if hull else inner(times)
            if self.stand_in is not None:
                rows, columns = np.nonzero(np.isnan(estimates.values))
                points = np.column_stack([places[columns], times[rows]])
                estimates.values[rows, columns] = self.stand_in.evaluate(points)
            return estimates

        return at_times

    def leave_one_out(self) -> Estimates | None:
        estimates = self.inner.leave_one_out()
        if estimates and self.hull and (inside := self.hull.leave_one_out()):
            estimates = _masked(estimates, inside.values)
        if estimates and self.stand_in and (nearby := self.stand_in.leave_one_out()):
            np.copyto(estimates.values, nearby.values, where=np.isnan(estimates.values))
        return estimates


def _masked(estimates: Estimates, hull: Floats) -> Estimates:
    layers = (np.where(np.isnan(hull), np.nan, layer) for layer in estimates if layer is not None)
    return Estimates(*layers)
