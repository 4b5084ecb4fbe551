"""The likelihood of samples that are kriged while held out, and the variogram that maximises it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.ordering import rank_hashes
from stdb.geometry.ragged import owners_of
from stdb.interpolation.kriging.model import Model
from stdb.interpolation.kriging.neighbours import Neighbourhoods
from stdb.interpolation.kriging.space import COVARIATES, Space
from stdb.interpolation.kriging.systems import Systems
from stdb.interpolation.kriging.variogram import Lags, Structure, Variogram
from stdb.interpolation.samples import Samples

NEIGHBOURS = 24

_SHAPES_KEPT = 10
_SHORTEST_STEP = 0.8765  # of the usual one: less than February's share, and no round number
_MIXER = np.uint64(0x9E3779B97F4A7C15)

# The weight of a second likelihood, which gives all samples one variance. Where the noise itself
# varies, as between town and country, the first alone bends the variogram to explain that, and
# the estimates suffer.
_POOLED = 0.8
_EXCESS = 0.1  # the weight of a variogram's excess over its ceiling, beside the mean loss
_NUDGE = 1e-3  # of a parameter's logarithm, for derivatives
_LONGEST_STEP = 2.0  # in a logarithm
_SETTLED = 5e-4  # a gain in the mean loss that is not worth another round
_NO_GAIN = 1e-8  # one that rounding could make
_LEAST_VARIANCE = 1e-13  # as a share of that of the values
_PER_SITE = 3  # the samples of one site count as at most so many independent ones
_SLOPE_SPREAD = 1.0  # of a slope before any data, when both sides are in standard deviations
_SHRINKINGS = 30
_IRRELEVANT = 0.02  # a slope that is shrunk to this share of itself is 0


class Outcome(NamedTuple):
    residuals: Floats  # of the values, and then of each covariate that is kriged in their place
    variances: Floats


class Search(NamedTuple):
    """How a trial finds neighbours, and what it measures between them."""

    space: Space
    time_scale: float
    z_scale: float

    def among(self, samples: Samples) -> Neighbourhoods:
        return Neighbourhoods(samples, self.space, NEIGHBOURS, self.time_scale, self.z_scale)


class Trial:
    """Some samples, each with the neighbours that it has once it is held out."""

    def __init__(
        self, search: Search, training: Samples, held: Samples, skip: Integers | None
    ) -> None:
        self._search, around = search, search.among(training)
        targets = search.space.positions(held.inputs)
        order = around.tree.arrange(targets)
        found = around.around(targets[order], None if skip is None else skip[order])
        rows, order = found[found[:, 0] >= 0], order[found[:, 0] >= 0]
        self.table = np.column_stack([training.values, around.positions[:, COVARIATES:]])
        self._observed = np.column_stack([held.values, targets[:, COVARIATES:]])[order]
        self.independent = min(len(rows), independent(held))
        self._systems = Systems(search.space, around.positions, targets[order], rows)
        self._lags, self._lag_of = self._systems.lags, None
        if len(training) > 2 * len(training.site_starts):  # stations repeat their lags
            self._lags, self._lag_of = _distinct(self._lags)
        self._shapes: dict[Structure, Floats] = {}

    def __len__(self) -> int:
        return len(self._observed)

    def outcome(self, variogram: Variogram) -> Outcome:
        semivariances = np.zeros(len(self._lags.arcs))
        for structure in variogram.structures:
            if structure.model != "drift":
                semivariances += self._shape(structure) * (structure.sill or 0.0)
        if self._lag_of is not None:
            semivariances = semivariances.take(self._lag_of)
        stencil = self._systems.solve(semivariances, self._search.space.firmness(variogram))
        return Outcome(stencil.apply(self.table) - self._observed, stencil.variances)

    def _shape(self, structure: Structure) -> Floats:
        """Recent shapes are kept, as fits revisit them."""
        key = replace(structure, sill=None)
        if (shape := self._shapes.pop(key, None)) is None:
            shape = key.shape(self._lags, self._search.time_scale)
        self._shapes = dict([*self._shapes.items(), (key, shape)][-_SHAPES_KEPT:])
        return shape


def site_trial(samples: Samples, size: int, search: Search) -> Trial:
    """Hold out the whole site of each of some samples."""
    rows = picked(len(samples), size)
    skip = _runs(samples.site_starts, rows)
    if "z" in samples.axes:
        # Sites down one borehole say little about the gap to the next, so half go without it.
        moved = (np.diff(samples.points[:, :2], axis=0) != 0).any(axis=1)
        if moved.any():
            skip[::2] = _runs(np.flatnonzero(np.r_[True, moved, True]), rows[::2])
    return Trial(search, samples, samples.select(rows), skip)


def time_trial(samples: Samples, step: float, size: int, search: Search) -> Trial:
    """Hold out every other time, counting as one the times within about a ``step``."""
    moments = (samples.points[:, -1] - samples.domain.lower[-1]) // (_SHORTEST_STEP * step)
    odd = np.unique(moments, return_inverse=True)[1] % 2 == 1
    rows = np.flatnonzero(odd)[picked(int(odd.sum()), size)]
    return Trial(search, samples.select(np.flatnonzero(~odd)), samples.select(rows), None)


def independent(samples: Samples) -> int:
    """Return how many independent samples some are worth."""
    return min(len(samples), _PER_SITE * (len(samples.site_starts) - 1))


def picked(count: int, size: int) -> Integers:
    """Choose about ``size`` of ``count`` rows, by a fixed hash."""
    return np.flatnonzero(rank_hashes(count) < size / count)


def _distinct(lags: Lags) -> tuple[Lags, Integers]:
    """Return the distinct lags, told apart by a hash of 64 bits, and which each lag is."""
    keys, further = np.zeros(len(lags.arcs), np.uint64), lags.further or {}
    for part in (lags.arcs, lags.heights, lags.times, *further.values()):
        if part is not None:
            keys = (keys ^ keys >> np.uint64(29)) * _MIXER + part.view(np.uint64)
    kinds, lag_of = np.unique(keys, return_inverse=True)
    examples = np.empty(len(kinds), np.int64)
    examples[lag_of] = np.arange(len(keys))
    heights, times = (None if each is None else each[examples] for each in lags[2:4])
    further = {axis: gaps[examples] for axis, gaps in further.items()}
    return Lags(lags.arcs[examples], lags.chords[examples], heights, times, further), lag_of


def _runs(starts: Integers, rows: Integers) -> Integers:
    """Return the start and end of the run that each row is in."""
    return starts[np.searchsorted(starts, rows, side="right")[:, None] + np.array([-1, 0])]


class Likelihood:
    """How probable the residuals of some trials are, if normal with the kriging variance.

    The first trial holds out sites. Slopes that a variogram leaves open are those that best
    explain its residuals by the residuals of the covariates.
    """

    def __init__(self, trials: Sequence[Trial], variance: float) -> None:
        self._trials, self._variance = trials, variance
        self._count, self._trial_of = sum(map(len, trials)), owners_of(trials)
        self._spreads = trials[0].table[:, 1:].std(axis=0)

    def loss(self, model: Model) -> float:
        """Return the negative logarithm of the posterior density, per sample."""
        return (
            self.misfit(model) + float(np.sum((model.logs / model.spreads) ** 2)) / self._count / 2
        )

    def misfit(self, model: Model) -> float:
        """Return the loss without what the first guesses add to it."""
        residuals, variances = self._outcome(model.variogram)
        misfit = (1 - _POOLED) * np.mean(np.log(variances) + residuals**2 / variances)
        misfit += _POOLED * np.mean(np.log(self._pooled(residuals)))
        return float(misfit + _EXCESS * model.excess**2) / 2

    @property
    def independent(self) -> int:
        """How many independent samples the trials are worth."""
        return self._trials[0].independent

    def unexplained(self, variogram: Variogram) -> float:
        """Return the first trial's mean squared residual, as a share of the values' variance."""
        return float(np.mean(self._outcome(variogram).residuals[: len(self._trials[0])] ** 2))

    def slopes(self, variogram: Variogram) -> Floats:
        """Return the slope of each covariate, shrunk the more the less sure it is."""
        return self._slopes(variogram, self._trials[0].outcome(variogram).residuals, _SHRINKINGS)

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
        residuals, variances = self._outcome(model.variogram)
        shifts, swells = np.empty((2, len(model.logs), len(residuals)))
        excess, rises = model.excess, np.empty(len(model.logs))
        for axis, nudge in enumerate(_NUDGE * np.eye(len(model.logs))):
            moved = replace(model, logs=model.logs + nudge)
            changed = self._outcome(moved.variogram)
            rises[axis] = (moved.excess - excess) / _NUDGE
            shifts[axis] = (changed.residuals - residuals) / _NUDGE
            swells[axis] = np.log(changed.variances / variances) / _NUDGE
        own = 1 - _POOLED
        precisions = own / variances + _POOLED / self._pooled(residuals)
        surprises = own * (1 - residuals**2 / variances) / 2
        gradient = (shifts * precisions * residuals + swells * surprises).sum(axis=1)
        information = np.einsum("in,jn", shifts * precisions, shifts)
        information += np.einsum("in,jn", swells, swells) * own / 2
        gradient += model.logs / model.spreads**2
        information += np.diag(model.spreads**-2)
        return (
            gradient / self._count + _EXCESS * excess * rises,
            information / self._count + _EXCESS * np.outer(rises, rises),
        )

    def _pooled(self, residuals: Floats) -> Floats:
        """Give each sample the mean squared residual of its trial."""
        trials = self._trial_of
        return (
            np.bincount(trials, residuals**2)[trials] / np.bincount(trials)[trials]
            + _LEAST_VARIANCE
        )

    def _outcome(self, variogram: Variogram) -> Outcome:
        """Join the outcomes of the trials, less the trend and in units of the values' spread."""
        outcomes = [trial.outcome(variogram) for trial in self._trials]
        residuals, variances = map(np.concatenate, zip(*outcomes, strict=True))
        slopes = self._slopes(variogram, outcomes[0].residuals, 1)
        residuals = residuals[:, 0] - residuals[:, 1:] @ slopes
        return Outcome(
            residuals / math.sqrt(self._variance), variances / self._variance + _LEAST_VARIANCE
        )

    def _slopes(self, variogram: Variogram, residuals: Floats, rounds: int) -> Floats:
        """Regress with a normal prior on each slope, whose spread each round estimates anew.

        This is automatic relevance determination (MacKay 1992).
        """
        slopes = np.array([each.slope or 0.0 for each in variogram.covariates])
        unknown = np.flatnonzero([each.slope is None for each in variogram.covariates])
        unknown = unknown[self._spreads[unknown] > 0]
        if not unknown.size or not len(residuals):
            return slopes
        spread = math.sqrt(self._variance)
        values = (residuals[:, 0] - residuals[:, 1:] @ slopes) / spread
        design = residuals[:, 1 + unknown] / self._spreads[unknown]
        noise = np.mean((values - design @ np.linalg.lstsq(design, values)[0]) ** 2)
        weight = self.independent / len(values) / (noise + _LEAST_VARIANCE)
        gram, moments = design.T @ design * weight, design.T @ values * weight
        priors = np.full(len(unknown), _SLOPE_SPREAD)
        for _ in range(rounds):
            shrunk = np.linalg.pinv(gram * np.outer(priors, priors) + np.eye(len(priors)))
            found = priors * (shrunk @ (priors * moments))
            priors = np.abs(found) / np.sqrt(np.maximum(1 - np.diag(shrunk), _LEAST_VARIANCE))
        found[np.diag(shrunk) > 1 - _IRRELEVANT] = 0.0
        slopes[unknown] = found * spread / self._spreads[unknown]
        return slopes
