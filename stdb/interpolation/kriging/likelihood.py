"""The likelihood of samples that are kriged while held out, and the variogram that maximises it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.ordering import rank_hashes
from stdb.geometry.ragged import owners_of
from stdb.interpolation.kriging.neighbours import Neighbourhoods
from stdb.interpolation.kriging.systems import Systems, drift_slope, estimates_from
from stdb.interpolation.kriging.variogram import Lags, Structure, Variogram
from stdb.interpolation.metric import Metric
from stdb.interpolation.samples import Samples

NEIGHBOURS = 24

_SHAPES_KEPT = 8
_SHORTEST_STEP = 0.8765  # of the usual one: less than February's share, and no round number
_MIXER = np.uint64(0x9E3779B97F4A7C15)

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


class Outcome(NamedTuple):
    residuals: Floats
    variances: Floats


class Trial:
    """Some samples, each with the neighbours that it has once it is held out."""

    def __init__(
        self,
        around: Neighbourhoods,
        targets: Floats,
        observed: Floats,
        skip: Integers | None,
        drift: str | None,
    ) -> None:
        order = around.tree.arrange(targets)
        found = around.around(targets[order], None if skip is None else skip[order])
        self._rows, order = found[found[:, 0] >= 0], order[found[:, 0] >= 0]
        self._values, self._observed = around.samples.values, observed[order]
        self._slope, self._time_scale = drift_slope(around.samples, drift), around.time_scale
        self._systems = Systems(around.metric, around.positions, targets[order], self._rows, drift)
        self._lags, self._lag_of = self._systems.lags, None
        if len(around.samples) > 2 * len(around.samples.site_starts):  # stations repeat their lags
            self._lags, self._lag_of = _distinct(self._lags)
        self._shapes: dict[Structure, Floats] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def semivariances(self, variogram: Variogram) -> Floats:
        total = np.zeros(len(self._lags.arcs))
        for structure in variogram.structures:
            total += self.term(structure)
        return total

    def term(self, structure: Structure) -> Floats:
        """Return one structure's semivariances. Recent shapes are kept, as fits revisit them."""
        key = replace(structure, sill=None)
        if (shape := self._shapes.pop(key, None)) is None:
            shape = key.shape(self._lags, self._time_scale)
        self._shapes = dict([*self._shapes.items(), (key, shape)][-_SHAPES_KEPT:])
        return shape * (structure.sill or 0.0)

    def outcome(self, semivariances: Floats, firmness: float) -> Outcome:
        if self._lag_of is not None:
            semivariances = semivariances.take(self._lag_of)
        weights = self._systems.solve(semivariances, firmness)
        estimates = estimates_from(self._values, self._rows, weights, self._slope)
        return Outcome(estimates - self._observed, weights.variances)


def site_trial(
    samples: Samples, size: int, drift: str | None, time_scale: float, z_scale: float
) -> Trial:
    """Hold out the whole site of each of some samples."""
    around = Neighbourhoods(samples, Metric.of(samples), NEIGHBOURS, time_scale, z_scale)
    rows = picked(len(samples), size)
    skip = _runs(samples.site_starts, rows)
    if "z" in samples.axes:
        # Sites down one borehole say little about the gap to the next, so half go without it.
        moved = (np.diff(samples.points[:, :2], axis=0) != 0).any(axis=1)
        if moved.any():
            skip[::2] = _runs(np.flatnonzero(np.r_[True, moved, True]), rows[::2])
    return Trial(around, around.positions[rows], samples.values[rows], skip, drift)


def time_trial(
    samples: Samples, step: float, size: int, drift: str | None, time_scale: float, z_scale: float
) -> Trial:
    """Hold out every other time, counting as one the times within about a ``step``."""
    metric = Metric.of(samples)
    moments = (samples.points[:, -1] - samples.domain.lower[-1]) // (_SHORTEST_STEP * step)
    odd = np.unique(moments, return_inverse=True)[1] % 2 == 1
    around = Neighbourhoods(
        samples.select(np.flatnonzero(~odd)), metric, NEIGHBOURS, time_scale, z_scale
    )
    rows = np.flatnonzero(odd)[picked(int(odd.sum()), size)]
    return Trial(around, metric.positions(samples.points[rows]), samples.values[rows], None, drift)


def picked(count: int, size: int) -> Integers:
    """Choose about ``size`` of ``count`` rows, by a fixed hash."""
    return np.flatnonzero(rank_hashes(count) < size / count)


def _distinct(lags: Lags) -> tuple[Lags, Integers]:
    """Return the distinct lags, told apart by a hash of 64 bits, and which each lag is."""
    keys = np.zeros(len(lags.arcs), np.uint64)
    for squares in (lags.arcs, lags.heights, lags.times):
        if squares is not None:
            keys = (keys ^ keys >> np.uint64(29)) * _MIXER + squares.view(np.uint64)
    kinds, lag_of = np.unique(keys, return_inverse=True)
    examples = np.empty(len(kinds), np.int64)
    examples[lag_of] = np.arange(len(keys))
    return Lags._make(None if each is None else each[examples] for each in lags), lag_of


def _runs(starts: Integers, rows: Integers) -> Integers:
    """Return the start and end of the run that each row is in."""
    return starts[np.searchsorted(starts, rows, side="right")[:, None] + np.array([-1, 0])]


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
