"""Closing a mesh round the Earth, by copying the samples on each side of its seam to the other."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from stdb.geometry.arrays import Bounds, Floats, Integers
from stdb.geometry.clipping import between
from stdb.geometry.mesh import Mesh
from stdb.interpolation.samples import Samples
from stdb.relations.field import Estimates, Field, Interval, Series
from stdb.relations.wrapper import Wrapper
from stdb_formats.longitudes import HALF_TURN, OPEN_SEA, TURN


def without_seam(samples: Samples, build: Callable[[Samples], Field]) -> Field:
    """Build a meshed field, and if the samples go round the Earth let it do so too."""
    west, east = samples.domain.lower[0], samples.domain.upper[0]
    if not samples.frame.geographic or not TURN - OPEN_SEA <= east - west < TURN:
        return build(samples)
    start = next((at for at in (-HALF_TURN, 0.0) if at <= west and east <= at + TURN), west)
    x = samples.sites[samples.site_of, 0]
    copies = [np.flatnonzero(x >= east - OPEN_SEA), np.flatnonzero(x <= west + OPEN_SEA)]
    own = len(copies[0]) + np.arange(len(samples))
    return _AroundTheEarth(build(_padded(samples, *copies)), samples, start, own)


def _padded(samples: Samples, eastern: Integers, western: Integers) -> Samples:
    """Put copies of the eastern samples a turn to the west, and of the western to the east."""
    rows = np.concatenate([eastern, np.arange(len(samples)), western])
    turns = np.repeat([-1, 0, 1], [len(eastern), len(samples), len(western)])
    padded = samples.select(rows)
    padded.points[:, 0] += TURN * turns

    def apart(labels: Integers | None) -> Integers | None:
        return None if labels is None else labels + (turns + 1) * (labels.max() + 1)

    return replace(
        padded, site_labels=apart(padded.site_labels), station_labels=apart(padded.station_labels)
    )


class _AroundTheEarth(Wrapper):
    """One turn, from the longitude ``start``, of a field of padded samples."""

    changes = "errors"  # none, in fact: all that is exact stays so, cut to the turn

    def __init__(self, inner: Field, samples: Samples, start: float, own: Integers) -> None:
        super().__init__(inner)
        lower, upper = samples.domain.lower.copy(), samples.domain.upper.copy()
        lower[0], upper[0] = start, start + TURN
        self.domain, self.samples = replace(samples.domain, lower=lower, upper=upper), samples
        self._turn, self._own = [(start, start + TURN)], own

    def adjust(self, estimates: Estimates, points: Floats) -> Estimates:
        return estimates

    def evaluate(self, points: Floats) -> Floats:
        return self.inner.evaluate(self.domain.unwrapped(points))

    def evaluate_with_error(self, points: Floats) -> Estimates:
        return self.inner.evaluate_with_error(self.domain.unwrapped(points))

    def series(self, places: Floats) -> Series:
        return self.inner.series(self.domain.unwrapped(places))

    def leave_one_out(self) -> Estimates | None:
        estimates = self.inner.leave_one_out()
        return estimates and Estimates(*(e[self._own] for e in estimates if e is not None))

    def key_points(self) -> Floats:
        return self.samples.points

    def key_places(self, fixed: Sequence[float], bounds: Bounds) -> Floats:
        return self.samples.sites[:, :2]

    def exact_slice(
        self, fixed: Sequence[float], bounds: Bounds | None = None, during: Interval | None = None
    ) -> Floats | None:
        cells = self.inner.exact_slice(fixed, bounds, during)
        return None if cells is None else between(cells, 0, self._turn)

    def exact_mesh(self) -> tuple[Mesh, Floats] | None:
        return self._mesh

    @cached_property
    def _mesh(self) -> tuple[Mesh, Floats] | None:
        whole = self.inner.exact_mesh()
        return whole and whole[0].between(whole[1], 0, self._turn)
