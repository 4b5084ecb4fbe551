"""How close estimates are to observations."""

from statistics import NormalDist

import numpy as np

from stdb.geometry.arrays import Booleans, Floats, Integers
from stdb_formats.columns import Columns

WITHIN = (5, 10, 15, 20, 50)  # per cent of the observation

HALF_WIDTH = NormalDist().inv_cdf(0.975)  # of the 95% interval, in standard errors


def statistics(
    observed: Floats,
    estimates: Floats,
    errors: Floats | None = None,
    groups: Integers | None = None,
) -> Columns:
    """Score all the estimates, or each numbered group of them. ``errors`` are standard errors.

    Relative errors leave out observations of zero, which ``zeros`` counts.
    """
    numbers = np.zeros(len(observed), np.int64) if groups is None else groups
    answered, residuals = np.isfinite(estimates), estimates - observed
    relative = answered & (observed != 0)

    def count(rows: Booleans) -> Integers:
        return np.bincount(numbers[rows], minlength=numbers.max() + 1)

    def mean(measure: np.ndarray, rows: Booleans) -> Floats:
        return np.bincount(numbers[rows], measure[rows], minlength=numbers.max() + 1) / count(rows)

    with np.errstate(divide="ignore", invalid="ignore"):
        percent = 100 * np.abs(residuals / observed)
        columns: Columns = {
            "n": np.bincount(numbers),
            "answered": count(answered),
            "mae": mean(np.abs(residuals), answered),
            "mbe": mean(residuals, answered),
            "rmse": np.sqrt(mean(residuals**2, answered)),
            "mape": mean(percent, relative),
            "unanswered": count(~answered),
            "zeros": count(answered & ~relative),
            **{f"within_{bound}": mean(percent <= bound, relative) for bound in WITHIN},
            "coverage": np.full(numbers.max() + 1, np.nan),
        }
        if errors is not None:
            covered = np.abs(residuals) <= HALF_WIDTH * errors
            columns["coverage"] = mean(covered, answered & np.isfinite(errors))
    return columns
