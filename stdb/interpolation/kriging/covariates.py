"""Covariates as kriging needs them: none that is useless, and no value missing."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.geometry.tolerances import COLLINEAR, CONSTANT_RANGE
from stdb.interpolation.kriging.estimators import Fading, Problem
from stdb.interpolation.kriging.space import Space, drift_slope
from stdb.interpolation.kriging.variogram import Covariate, Structure, Variogram
from stdb.interpolation.samples import Samples
from stdb_formats.errors import StdbError
from stdb_formats.notes import counted, listed, note

LEFT_OUT = Covariate(slope=0.0, variance=0.0)

_FILLING = Variogram((Structure("linear", 1.0),))  # has nothing to fit
_FILLED_FROM = 16  # sites


class Filler:
    """Gives a covariate its kriged value wherever it is missing."""

    def __init__(self, samples: Samples) -> None:
        self._fields = [_CovariateField(samples, name) for name in samples.covariates]
        self._axes = len(samples.axes)
        inputs = self.filled(samples.inputs)
        columns = dict(zip(samples.covariates, inputs[:, self._axes :].T, strict=True))
        self.samples = replace(samples, covariates=columns) if columns else samples

    def filled(self, inputs: Floats) -> Floats:
        """Take points that go on with the covariates."""
        if inputs.shape[1] != self._axes + len(self._fields):
            names = listed([repr(field.name) for field in self._fields])
            raise StdbError(f"this kriging needs the covariates {names} at each place")
        if np.isfinite(inputs[:, self._axes :]).all():
            return inputs
        inputs = inputs.copy()
        for column, field in enumerate(self._fields, self._axes):
            if (missing := np.flatnonzero(~np.isfinite(inputs[:, column]))).size:
                inputs[missing, column] = field.evaluate(inputs[missing, : self._axes])
        return inputs


class _CovariateField:
    def __init__(self, samples: Samples, name: str) -> None:
        self._samples, self.name = samples, name

    @cached_property
    def _estimator(self) -> Fading:
        column = self._samples.covariates[self.name]
        known = replace(self._samples, values=column, covariates={})
        known = known.select(np.flatnonzero(np.isfinite(column)))
        if not len(known):
            raise StdbError(f"the covariate {self.name!r} has no value at any sample")
        space, time_scale = Space.under(known, _FILLING, None), known.time_scale
        if known.timed and is_static(known, known.values):
            known = known.select(known.site_starts[:-1])
            known.points[:, -1], time_scale = space.origin[-1], 0.0
        return Fading(Problem(known, space, _FILLING, time_scale), _FILLED_FROM)

    def evaluate(self, points: Floats) -> Floats:
        estimator, values = self._estimator, np.full(len(points), np.nan)

        def krige(rows: np.ndarray, targets: Floats) -> None:
            values[rows] = estimator.krige(targets)[0]

        estimator.problem.space.in_blocks(estimator.tree, points, krige, estimator.block)
        return values


def is_static(samples: Samples, column: Floats) -> bool:
    """Whether each site has one value, but for rounding."""
    changes = np.abs(np.diff(column)[np.diff(samples.site_of) == 0])
    return bool(changes.max(initial=0.0) <= CONSTANT_RANGE * np.abs(column).max())


def note_missing(samples: Samples) -> None:
    for name, column in samples.covariates.items():
        if missing := int(np.sum(~np.isfinite(column))):
            where = counted(missing, "sample")
            note(f"the covariate {name!r} is missing at {where}, and takes its kriged value there")


def screened(samples: Samples, drift: str | None) -> list[Covariate]:
    """Return an open term for each covariate, but leave out those that can add nothing."""
    earlier = {drift: samples.points[:, samples.axes.index(drift)]} if drift else {}
    terms = []
    for name, column in samples.covariates.items():
        if np.ptp(column) <= CONSTANT_RANGE * np.abs(column).max():
            note(f"the covariate {name!r} is the same at every sample, so it is left out")
            terms.append(LEFT_OUT)
        elif _unexplained(column, list(earlier.values())) <= COLLINEAR:
            others = listed([repr(each) for each in earlier])
            note(f"the covariate {name!r} is a linear function of {others}, so it is left out")
            terms.append(LEFT_OUT)
        else:
            earlier[name] = column
            terms.append(Covariate())
    return terms


def with_free_slopes(
    samples: Samples, terms: list[Covariate], drift: str | None
) -> list[Covariate]:
    """Make each open term an external drift, with the least-squares slope where that fails."""
    values = samples.values
    if drift:
        values = values - drift_slope(samples, drift) * samples.points[:, samples.axes.index(drift)]
    columns = list(samples.covariates.values())
    free = [index for index, term in enumerate(terms) if term != LEFT_OUT]
    slopes = dict(zip(free, _slopes(values, [columns[index] for index in free]), strict=True))
    return [
        Covariate(float(slopes[index]), math.inf) if index in slopes else term
        for index, term in enumerate(terms)
    ]


def _slopes(values: Floats, columns: list[Floats]) -> Floats:
    if not columns:
        return np.empty(0)
    design = np.column_stack(columns)
    spreads = np.where(np.ptp(design, axis=0) > 0, design.std(axis=0), np.inf)
    standard = (design - design.mean(axis=0)) / spreads
    return np.linalg.lstsq(standard, values - values.mean())[0] / spreads


def _unexplained(column: Floats, others: list[Floats]) -> float:
    """Return the share of a column's variance that no linear function of others has."""
    slopes = _slopes(column, others)
    residuals = column - sum(slope * other for slope, other in zip(slopes, others, strict=True))
    return float(residuals.var() / column.var())
