"""How close estimates are to observations, and how honest their errors are."""

from typing import NamedTuple

import numpy as np

from stdb.geometry.arrays import Booleans, Floats, Integers
from stdb.relations.distribution import Distribution
from stdb.relations.field import Estimates, Field
from stdb_formats.columns import Columns
from stdb_formats.longitudes import wrap_longitudes

WITHIN = (5, 10, 15, 20, 50)  # per cent of the observation

TAIL = 0.025  # on each side of the 95% interval


class Forecasts(NamedTuple):
    """What was said of some observations that were held out. NaN stands for nothing."""

    values: Floats
    errors: Floats
    residuals: Floats  # the estimate less the observation; for directions, the short way round
    crps: Floats
    below: Floats  # the probability given to values less than the observation,
    at_most: Floats  # and to those or the observation itself

    def covered(self, tail: float = TAIL) -> Floats:
        """Give 1 where the observation is between two quantiles, or on one, and else 0."""
        inside = (self.at_most >= tail) & (self.below <= 1 - tail)
        return np.where(np.isnan(self.below), np.nan, inside)

    def share_below(self, probability: float) -> float:
        """Return the share of the observations that are below a quantile.

        One that had a probability of its own, as a dry day has, counts in part (Czado et al. 2009).
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            parts = (probability - self.below) / np.abs(self.at_most - self.below)
        return float(np.nanmean(parts.clip(0, 1)))


def forecasts(field: Field, estimates: Estimates, observed: Floats) -> Forecasts:
    """Set a field's estimates against observations. An error with no distribution is normal."""
    values, errors = estimates
    if field.circular:
        observed = wrap_longitudes(observed, values)
    nothing = np.full(len(values), np.nan)
    if errors is None:
        return Forecasts(values, nothing, values - observed, nothing, nothing, nothing)
    distribution = field.distribution or Distribution()
    crps = distribution.crps(values, errors, observed)
    if field.error_kind != "standard":
        return Forecasts(values, errors, values - observed, crps, nothing, nothing)
    below = distribution.below(values, errors, observed)
    at_most = distribution.at_most(values, errors, observed)
    return Forecasts(values, errors, values - observed, crps, below, at_most)


def statistics(observed: Floats, found: Forecasts, groups: Integers | None = None) -> Columns:
    """Score all the estimates, or each numbered group of them.

    Relative errors leave out observations of zero, which ``zeros`` counts.
    """
    numbers = np.zeros(len(observed), np.int64) if groups is None else groups
    answered, residuals, covered = np.isfinite(found.values), found.residuals, found.covered()
    relative = answered & (observed != 0)

    def count(rows: Booleans) -> Integers:
        return np.bincount(numbers[rows], minlength=numbers.max() + 1)

    def mean(measure: np.ndarray, rows: Booleans) -> Floats:
        return np.bincount(numbers[rows], measure[rows], minlength=numbers.max() + 1) / count(rows)

    with np.errstate(divide="ignore", invalid="ignore"):
        percent = 100 * np.abs(residuals / observed)
        return {
            "n": np.bincount(numbers),
            "answered": count(answered),
            "mae": mean(np.abs(residuals), answered),
            "mbe": mean(residuals, answered),
            "rmse": np.sqrt(mean(residuals**2, answered)),
            "mape": mean(percent, relative),
            "unanswered": count(~answered),
            "zeros": count(answered & ~relative),
            **{f"within_{bound}": mean(percent <= bound, relative) for bound in WITHIN},
            "coverage": mean(covered, np.isfinite(covered)),
            "crps": mean(found.crps, np.isfinite(found.crps)),
        }
