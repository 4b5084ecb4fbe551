"""Quantiles and probabilities from how a method's estimates missed at sites that it did not see."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.interpolation.samples import Samples
from stdb.relations.distribution import Distribution
from stdb.relations.field import Estimates, Field
from stdb.relations.wrapper import Wrapper
from stdb_formats.errors import StdbError
from stdb_formats.notes import progress, quietly

_FOLDS, _SMALL_FOLDS, _SMALL = 5, 10, 3000  # few samples are dealt into more folds
_ENOUGH = 20_000  # samples held out
_FEWEST = 10
_RUN = 4  # consecutive times that are kept together
_FEWEST_RUNS = 20


class Calibrated(Wrapper):
    """Measures the shape of a field's distribution, when that is first asked for.

    Whole folds are held out and the local error is found again without them, since a sample's
    own value shows in the residuals of its neighbours.
    """

    changes = "errors"
    uses_points = False

    def __init__(self, inner: Field, refit: Callable[[Samples], Field]) -> None:
        super().__init__(inner)
        self._refit = refit

    def adjust(self, estimates: Estimates, points: Floats) -> Estimates:
        return estimates

    @cached_property
    def distribution(self) -> Distribution | None:
        assumed = self.inner.distribution
        with quietly():
            values, errors, observed = self._held_out()
        usable = np.isfinite(values + errors) & (errors > 0)
        if assumed is None or usable.sum() < _FEWEST:
            return assumed
        return assumed.measured(values[usable], errors[usable], observed[usable])

    def _held_out(self) -> Floats:
        samples = _some_times(self.samples)
        count = min(_SMALL_FOLDS if len(samples) < _SMALL else _FOLDS, len(samples.sites))
        folds = samples.site_of % count
        needed = min(count, math.ceil(count * _ENOUGH / len(samples))) if count > 1 else 0
        parts = [np.empty((3, 0))]
        for fold in progress(range(needed), "calibrating", needed):
            held = samples.select(np.flatnonzero(folds == fold))
            try:
                field = self._refit(samples.select(np.flatnonzero(folds != fold)))
            except StdbError:  # too few samples are left
                continue
            parts.append(np.array([*field.evaluate_with_error(held.inputs), held.values]))
        return np.hstack(parts)


def _some_times(samples: Samples) -> Samples:
    """Thin a long record of stations to runs of times that are spread through it."""
    runs = len(samples.domain.times) // _RUN
    kept = max(_FEWEST_RUNS, math.ceil(runs * _ENOUGH / len(samples)))
    if kept >= runs or len(samples) < _FEWEST_RUNS * len(samples.sites):
        return samples
    run_of = np.searchsorted(samples.domain.times, samples.points[:, -1]) // _RUN
    return samples.select(np.flatnonzero(np.isin(run_of, np.arange(kept) * runs // kept)))
