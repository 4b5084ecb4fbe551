"""Kriging many targets that have the same neighbours, and so need their system solved once."""

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.ordering import rank_hashes
from stdb.geometry.tolerances import REDUNDANT, ROUNDING
from stdb.interpolation.kriging.space import Space
from stdb.interpolation.kriging.systems import Stencil, Systems, lags_to
from stdb.interpolation.kriging.variogram import Variogram


class SharedSystem:
    """The system that every target has when its neighbours are all the samples.

    As in `Systems`, it is written for differences from the first sample. Combinations of those
    that have no variance of their own get no weight, so it is never singular.
    """

    def __init__(
        self, space: Space, positions: Floats, variogram: Variogram, time_scale: float
    ) -> None:
        self._space, self._positions = space, positions
        self._variogram, self._time_scale = variogram, time_scale
        among = self._semivariances(positions)
        self._to_first = among[0, 1:]
        spreads, axes = np.linalg.eigh(self._to_first[:, None] + self._to_first - among[1:, 1:])
        useful = spreads > ROUNDING * len(spreads) * spreads.max(initial=0.0)
        self._whitening = axes[:, useful] / np.sqrt(spreads[useful])
        trends = positions[:, space.trends]
        self._trends = (trends[1:] - trends[0]).T @ self._whitening
        self._pulls = _inverse(self._trends @ self._trends.T + np.diag(space.firmness(variogram)))

    def weigh(self, targets: Floats) -> Stencil:
        semivariances, trends = self._semivariances(targets), self._space.trends
        to_first = semivariances[:, :1]
        scores = (to_first + self._to_first - semivariances[:, 1:]) @ self._whitening
        unmet = targets[:, trends] - self._positions[0, trends] - scores @ self._trends.T
        pulls = unmet @ self._pulls
        variances = 2 * to_first[:, 0] - np.sum(scores**2, axis=1) + np.sum(unmet * pulls, axis=1)
        weights = (scores + pulls @ self._trends) @ self._whitening.T
        # A target that is a sample takes just that, which rounding would blur.
        nearest = semivariances.argmin(axis=1)
        same = semivariances.min(axis=1) == 0
        same &= (targets[:, trends] == self._positions[nearest][:, trends]).all(axis=1)
        weights[same] = nearest[same, None] == np.arange(1, len(self._positions))
        variances[same] = 0.0
        return Stencil(None, weights, np.maximum(variances, 0.0))

    def _semivariances(self, targets: Floats) -> Floats:
        rows = np.tile(np.arange(len(self._positions)), (len(targets), 1))
        lags = lags_to(self._space, self._positions, targets, rows)
        return self._variogram.semivariances(lags, self._time_scale).reshape(rows.shape)


class DualKriging:
    """Estimates without errors or trends, each a sum of semivariances times coefficients.

    The coefficients solve a system for the neighbours' values, whichever the target. The cells of
    a grid mostly share their neighbours with others, and so need few systems.
    """

    def __init__(
        self,
        space: Space,
        positions: Floats,
        values: Floats,
        variogram: Variogram,
        time_scale: float,
    ) -> None:
        self._space, self._positions, self._values = space, positions, values
        self._variogram, self._time_scale = variogram, time_scale
        self._hashes = (rank_hashes(len(values)) * 2.0**53).astype(np.uint64)

    def estimate(self, targets: Floats, rows: Integers) -> Floats:
        """Take rows of neighbours that are full, with the nearest first."""
        keys = np.einsum("tn->t", self._hashes.take(rows))
        _, firsts, set_of = np.unique(keys, return_index=True, return_inverse=True)
        order = np.argsort(firsts)  # near sets stay together, and so share their lags
        sets, set_of = np.sort(rows[firsts[order]], axis=1), np.argsort(order)[set_of]
        constants, coefficients = self._solve(sets)
        lags = lags_to(self._space, self._positions, targets, sets.take(set_of, axis=0))
        semivariances = self._variogram.semivariances(lags, self._time_scale).reshape(rows.shape)
        estimates = np.einsum("tn,tn->t", semivariances, coefficients.take(set_of, axis=0))
        estimates += constants[set_of]
        # A target that is a sample takes just that, which rounding would blur.
        same, ranks = np.divmod(np.flatnonzero(semivariances == 0), rows.shape[1])
        estimates[same] = self._values[sets[set_of[same], ranks]]
        return estimates

    def _solve(self, sets: Integers) -> tuple[Floats, Floats]:
        """Aim each system at its first sample, which zeroes its right side, and add the values."""
        systems = Systems(self._space, self._positions, self._positions[sets[:, 0]], sets)
        semivariances = self._variogram.semivariances(systems.lags, self._time_scale)
        to_first = semivariances[: sets.size].reshape(sets.shape).copy()
        rises = self._values[sets] - self._values[sets[:, :1]]
        # In the semivariances' own unit, neither term of the difference is lost to rounding.
        units = np.abs(rises).max(axis=1, keepdims=True) / to_first.max(axis=1, keepdims=True)
        semivariances[: sets.size] -= (rises / np.where(units > 0, units, 1.0)).ravel()
        duals = systems.solve(semivariances, np.empty(0)).weights * units
        constants = self._values[sets[:, 0]] + np.einsum("sn,sn->s", duals, to_first[:, 1:])
        return constants, np.column_stack([duals.sum(axis=1), -duals])


def _inverse(spreads: Floats) -> Floats:
    """Invert in any units, passing over trends that are constant, fixed or repeat others."""
    diagonal = np.diag(spreads)
    useful = np.flatnonzero((diagonal > 0) & np.isfinite(diagonal))
    inverse, block = np.zeros_like(spreads), np.ix_(useful, useful)
    units = np.sqrt(np.outer(diagonal[useful], diagonal[useful]))
    inverse[block] = np.linalg.pinv(spreads[block] / units, REDUNDANT, hermitian=True) / units
    return inverse
