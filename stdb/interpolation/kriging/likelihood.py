"""Maximising the likelihood of held-out samples over the parameters of a variogram."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.geometry.ragged import owners_of
from stdb.interpolation.kriging.cross_validation import Outcome, Trial
from stdb.interpolation.kriging.variogram import Variogram

# The weight of a second likelihood, which gives all samples one variance. Where the noise itself
# varies, as between town and country, the first alone bends the variogram to explain that, and
# the estimates suffer.
_POOLED = 0.8
_EXCESS = 0.1  # the weight of a variogram's excess over its ceiling, beside the mean loss
_NUDGE = 1e-3  # of a parameter's logarithm, for derivatives
_PRIOR_SPREAD = 3.0  # of a logarithm around its guess, which settles what the data leaves open
_LONGEST_STEP = 2.0  # in a logarithm
_GRID = 2.0**-10  # logarithms are multiples of this, so that rounding errors never add up
_SETTLED = 5e-4  # a gain in the mean loss that is not worth another round
_NO_GAIN = 1e-8  # one that rounding could make
_LEAST_VARIANCE = 1e-13  # as a share of that of the values


class Parameter(NamedTuple):
    """A number to fit, which some structures share."""

    structures: tuple[int, ...]
    name: str
    guess: float
    least: float = 1e-4  # times the guess
    most: float = 1e4


@dataclass(frozen=True)
class Model:
    """A variogram as a function of the logarithms of its parameters over their guesses."""

    template: Variogram
    parameters: Sequence[Parameter]
    logs: Floats
    # A distance, and the semivariance there that is still plausible. Neighbours alone cannot tell
    # that a variogram goes on rising far too steeply, which makes it overshoot beyond them.
    ceiling: tuple[float, float] | None = None

    @property
    def excess(self) -> float:
        """The logarithm of how far the variogram is above its ceiling."""
        if self.ceiling is None:
            return 0.0
        distance, plausible = self.ceiling
        return math.log(max(self.variogram.in_space(np.array([distance]))[0] / plausible, 1.0))

    @property
    def variogram(self) -> Variogram:
        structures = list(self.template.structures)
        for (indices, name, guess, *_), log in zip(self.parameters, self.logs, strict=True):
            for index in indices:
                number = float(f"{guess * math.exp(log):.12g}")
                structures[index] = replace(structures[index], **{name: number})  # type: ignore[arg-type]
        return Variogram(tuple(structures))

    def moved(self, step: Floats) -> "Model":
        bounds = np.log([(each.least, each.most) for each in self.parameters])
        return replace(self, logs=np.round((self.logs + step).clip(*bounds.T) / _GRID) * _GRID)


class Likelihood:
    """How probable the residuals of some trials are, if normal with the kriging variance."""

    def __init__(self, trials: Sequence[Trial], variance: float) -> None:
        self._trials, self._variance = trials, variance
        self._count = sum(map(len, trials))

    def loss(self, model: Model) -> float:
        """Return the negative logarithm of the posterior density, per sample."""
        variogram = model.variogram
        tables = [trial.semivariances(variogram) for trial in self._trials]
        residuals, variances = self._outcome(tables, variogram)
        misfit = (1 - _POOLED) * np.sum(np.log(variances) + residuals**2 / variances)
        misfit += _POOLED * np.sum(np.log(self._pooled(residuals)))
        misfit += np.sum((model.logs / _PRIOR_SPREAD) ** 2)
        return float(misfit / self._count + _EXCESS * model.excess**2) / 2

    def unexplained(self, variogram: Variogram) -> float:
        """Return the first trial's mean squared residual, as a share of the values' variance."""
        trial = self._trials[0]
        residuals = trial.outcome(trial.semivariances(variogram), variogram.firmness).residuals
        return float(np.mean(residuals**2) / self._variance)

    def maximise(self, model: Model, rounds: int) -> Model:
        """Improve a model by Fisher scoring, damped as by Levenberg and Marquardt."""
        loss, damping, gain = self.loss(model), 1e-4, 0.0
        for _ in range(rounds):
            gradient, information = self._score(model)
            while damping < 1e3:
                step = np.linalg.solve(information + damping * np.eye(len(gradient)), -gradient)
                better = model.moved(step / max(np.abs(step).max() / _LONGEST_STEP, 1.0))
                if (gain := loss - self.loss(better)) > _NO_GAIN:
                    model, loss, damping = better, loss - gain, damping / 10
                    break
                damping = max(damping * 10, 1e-4)
            if gain < _SETTLED:
                break
        return model

    def _score(self, model: Model) -> tuple[Floats, Floats]:
        """Return the gradient of the loss and its expected curvature."""
        variogram = model.variogram
        tables = [trial.semivariances(variogram) for trial in self._trials]
        residuals, variances = self._outcome(tables, variogram)
        shifts, swells = np.empty((2, len(model.logs), len(residuals)))
        excess, rises = model.excess, np.empty(len(model.logs))
        for axis, parameter in enumerate(model.parameters):
            nudge = _NUDGE * (np.arange(len(shifts)) == axis)
            moved = replace(model, logs=model.logs + nudge)
            nudged, rises[axis] = moved.variogram, (moved.excess - excess) / _NUDGE
            swapped = [
                _swapped(trial, table, variogram, nudged, parameter.structures)
                for trial, table in zip(self._trials, tables, strict=True)
            ]
            changed = self._outcome(swapped, nudged)
            shifts[axis] = (changed.residuals - residuals) / _NUDGE
            swells[axis] = np.log(changed.variances / variances) / _NUDGE
        own = 1 - _POOLED
        precisions = own / variances + _POOLED / self._pooled(residuals)
        surprises = own * (1 - residuals**2 / variances) / 2
        gradient = (shifts * precisions * residuals + swells * surprises).sum(axis=1)
        information = np.einsum("in,jn", shifts * precisions, shifts)
        information += np.einsum("in,jn", swells, swells) * own / 2
        gradient += model.logs / _PRIOR_SPREAD**2
        information += np.eye(len(gradient)) / _PRIOR_SPREAD**2
        return (
            gradient / self._count + _EXCESS * excess * rises,
            information / self._count + _EXCESS * np.outer(rises, rises),
        )

    def _pooled(self, residuals: Floats) -> Floats:
        """Give each sample the mean squared residual of its trial."""
        trials = owners_of(self._trials)
        return (np.bincount(trials, residuals**2) / np.bincount(trials))[trials] + _LEAST_VARIANCE

    def _outcome(self, tables: list[Floats], variogram: Variogram) -> Outcome:
        """Join the outcomes of the trials, in units of the values' spread."""
        outcomes = [
            trial.outcome(table, variogram.firmness)
            for trial, table in zip(self._trials, tables, strict=True)
        ]
        residuals, variances = map(np.concatenate, zip(*outcomes, strict=True))
        return Outcome(
            residuals / math.sqrt(self._variance), variances / self._variance + _LEAST_VARIANCE
        )


def _swapped(
    trial: Trial, table: Floats, old: Variogram, new: Variogram, changed: tuple[int, ...]
) -> Floats:
    for index in changed:
        change = trial.term(new.structures[index])
        change -= trial.term(old.structures[index])
        change += table
        table = change
    return table
