"""The axes along which kriging measures lags and follows trends."""

import math
from dataclasses import dataclass, fields

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.geometry.distances import WIDTH
from stdb.interpolation.kriging.variogram import EAST, FIRST_COVARIATE, NORTH, Variogram
from stdb.interpolation.metric import COLUMNS, Metric
from stdb.interpolation.samples import Samples

COVARIATES = WIDTH + FIRST_COVARIATE  # the column of a position at which they start


@dataclass(frozen=True, eq=False, kw_only=True)
class Space(Metric):
    """A metric whose positions go on with any further axes: east, north and each covariate.

    On the Earth, east and north are those at the middle of the samples, which keeps every
    anisotropic variogram valid.
    """

    drift: str | None
    powers: tuple[float, ...]  # of the covariates
    centres: Floats  # of the covariates, once raised to their powers
    sloping: tuple[int, ...]  # the covariates whose slope each neighbourhood may adjust
    further_axes: tuple[int, ...]  # those that lags need

    @classmethod
    def under(cls, samples: Samples, variogram: Variogram, drift: str | None) -> "Space":
        """Lay out what a variogram needs, for samples that lack no covariate."""
        metric = Metric.of(samples)
        powers = tuple(each.power or 1.0 for each in variogram.covariates)
        columns = map(raised, samples.covariates.values(), powers)
        return cls(
            **{each.name: getattr(metric, each.name) for each in fields(metric)},
            drift=drift,
            powers=powers,
            centres=np.array([column.min() / 2 + column.max() / 2 for column in columns]),
            sloping=tuple(i for i, each in enumerate(variogram.covariates) if each.variance != 0),
            further_axes=variogram.further_axes,
        )

    def positions(self, points: Floats) -> Floats:
        """Place points that have all the axes, and then the covariates."""
        if not self.further_axes and not self.powers:
            return super().positions(points)
        positions = np.empty((len(points), COVARIATES + len(self.powers)))
        positions[:, :WIDTH] = super().positions(points)
        east, north = positions[:, 0], positions[:, 1]
        if self.geographic:
            latitude = math.radians(self.origin[1] * self.degrees)
            east, north = north, positions[:, 2] * math.cos(latitude) - east * math.sin(latitude)
        positions[:, WIDTH + EAST], positions[:, WIDTH + NORTH] = east, north
        for index, power in enumerate(self.powers):
            column = raised(points[:, len(self.axes) + index], power)
            positions[:, COVARIATES + index] = column - self.centres[index]
        return positions

    @property
    def trends(self) -> list[int]:
        """The columns of a position along which a neighbourhood may have a slope of its own."""
        drift = [COLUMNS[self.drift]] if self.drift else []
        return drift + [COVARIATES + index for index in self.sloping]

    def firmness(self, variogram: Variogram) -> Floats:
        """Return how firmly each of the `trends` is held to its overall slope: 1 / its variance."""
        variances = [variogram.covariates[index].variance for index in self.sloping]
        drift = [variogram.firmness] if self.drift else []
        return np.array(drift + [1 / each if each else math.inf for each in variances])


def raised(covariate: Floats, power: float) -> Floats:
    return covariate if power == 1 else np.copysign(np.abs(covariate) ** power, covariate)


def drift_slope(samples: Samples, drift: str | None) -> float:
    """Return the slope of all the samples along the drift's axis, by least squares."""
    if drift is None or not np.ptp(along := samples.points[:, samples.axes.index(drift)]):
        return 0.0
    along = along - along.mean()
    return float(np.sum(along * (samples.values - samples.values[0])) / np.sum(along**2))


def overall_trend(positions: Floats, drift: str | None, slopes: Floats) -> Floats:
    """Return the trend of slopes along the drift's axis and then along each covariate."""
    trend = positions[:, COLUMNS[drift]] * slopes[0] if drift else np.zeros(len(positions))
    for column, slope in enumerate(slopes[1:], COVARIATES):
        trend += positions[:, column] * slope
    return trend
