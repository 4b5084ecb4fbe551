"""The Box-Cox scales with λ of 1, ½ and 0, on which a value's error is taken to be normal."""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from stdb.geometry.arrays import Floats

_CLEAR = 8.0  # standard deviations above 0, where a normal variable is as good as never negative
_LOST = -6.0  # and below, where its positive part drowns in rounding


@dataclass(frozen=True)
class Transform:
    """The identity. Every transform turns a normal variable into a value, and back."""

    name: ClassVar[str] = "none"

    @property
    def least(self) -> float:
        """The least value that it can give."""
        return -math.inf

    def forward(self, values: Floats) -> Floats:
        """Transform values."""
        return values

    def back(self, transformed: Floats) -> Floats:
        """Undo `forward`."""
        return transformed

    def log_slope(self, values: Floats) -> Floats:
        """Return the logarithm of the derivative of `forward`, its Jacobian."""
        return np.zeros_like(values)

    def moments(self, mean: Floats, deviation: Floats) -> tuple[Floats, Floats]:
        """Return the mean and standard deviation of a value whose transform has these."""
        return mean, deviation

    def normal(self, mean: Floats, deviation: Floats) -> tuple[Floats, Floats]:
        """Undo `moments`."""
        return mean, deviation


@dataclass(frozen=True)
class Log(Transform):
    """The logarithm, of the value plus a shift that makes room for zeros."""

    name: ClassVar[str] = "log"

    shift: float = 0.0

    @property
    def least(self) -> float:
        return 0.0

    def forward(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values + self.shift, 0))

    def back(self, transformed: Floats) -> Floats:
        return np.exp(transformed) - self.shift

    def log_slope(self, values: Floats) -> Floats:
        return -self.forward(values)

    def moments(self, mean: Floats, deviation: Floats) -> tuple[Floats, Floats]:
        shifted = np.exp(mean + deviation**2 / 2)
        return np.maximum(shifted - self.shift, 0), shifted * np.sqrt(np.expm1(deviation**2))

    def normal(self, mean: Floats, deviation: Floats) -> tuple[Floats, Floats]:
        variance = np.log1p((deviation / (mean + self.shift)) ** 2)
        return self.forward(mean) - variance / 2, np.sqrt(variance)


@dataclass(frozen=True)
class Sqrt(Transform):
    """The square root. A negative root stands for 0, so that a dry day has a probability."""

    name: ClassVar[str] = "sqrt"

    @property
    def least(self) -> float:
        return 0.0

    def forward(self, values: Floats) -> Floats:
        return np.sqrt(np.maximum(values, 0))

    def back(self, transformed: Floats) -> Floats:
        return np.maximum(transformed, 0) ** 2

    def log_slope(self, values: Floats) -> Floats:
        return -np.log(2 * self.forward(values))

    def moments(self, mean: Floats, deviation: Floats) -> tuple[Floats, Floats]:
        variance = deviation**2
        first = np.maximum(mean, 0) ** 2 + variance
        spread = np.sqrt(4 * mean**2 * variance + 2 * variance**2)
        cut = (mean < _CLEAR * deviation) & (deviation > 0)
        means, spreads = _squared_positive_part(np.maximum(mean[cut] / deviation[cut], _LOST))
        first[cut], spread[cut] = means * variance[cut], spreads * variance[cut]
        return first, spread

    def normal(self, mean: Floats, deviation: Floats) -> tuple[Floats, Floats]:
        ratios, log_means, log_variations = _square_table()
        with np.errstate(divide="ignore", invalid="ignore"):
            variation = np.log(deviation / mean)
            square = np.sqrt(mean**2 - deviation**2 / 2)
            variance = np.where(deviation == 0, 0.0, deviation**2 / 2 / (mean + square))
            root, spread = np.sqrt(square), np.sqrt(variance)
        cut = variation > log_variations[0]
        spread[cut] = np.sqrt(
            mean[cut] / np.exp(np.interp(variation[cut], log_variations, log_means))
        )
        root[cut] = spread[cut] * np.interp(variation[cut], log_variations, ratios)
        return root, spread


def _squared_positive_part(means: Floats) -> tuple[Floats, Floats]:
    """Return the mean and deviation of max(Y, 0)², for a normal Y with a deviation of 1."""
    from scipy.special import ndtr

    squares = means**2
    positive, density = ndtr(means), np.exp(-squares / 2) / math.sqrt(math.tau)
    second = (squares + 1) * positive + means * density
    fourth = (squares**2 + 6 * squares + 3) * positive + means * (squares + 5) * density
    return second, np.sqrt(fourth - second**2)


@functools.cache
def _square_table() -> tuple[Floats, Floats, Floats]:
    """Tabulate `_squared_positive_part` by its coefficient of variation, which fixes its shape."""
    ratios = np.linspace(_CLEAR, _LOST, 8001)
    means, deviations = _squared_positive_part(ratios)
    return ratios, np.log(means), np.log(deviations / means)
