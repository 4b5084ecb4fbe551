"""Thin-plate splines, by SciPy.

One spline costs the cube of its samples. So many samples are halved again and again into patches
that overlap, and the patches' splines are blended: a partition of unity, which leaves no seams.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.mesh import spanning_simplex
from stdb.geometry.tolerances import ON_BOUNDARY
from stdb.interpolation.affine_frame import note_distortion
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method
from stdb.relations.field import Estimates, Field
from stdb_formats.errors import UsageError

MOST_IN_ONE = 2000  # samples

_PATCH = 300  # samples; more than 3⁴, so that some axis has the four coordinates that a cut needs
_AS_WIDE = 2**-0.1  # the first axis this near the widest is cut; no lattice has such a ratio
_UNSHARED = np.array([0.32, 0.44])  # the least and most of the coordinates, on each side of a cut
_OVERLAP = 2**-3.5  # of the width to each side, within those bounds; less would crease a cluster
_ANCHORS = 8  # samples from beyond each cut, which steady a patch whose own lie along one track


def fit(samples: Samples, method: Method) -> "SplineField":
    """Bend a plate through the samples, or with smoothing near them. Time is one more axis."""
    if samples.timed and method.approach == "reduction":
        raise UsageError("a spline takes time as an axis: leave out --approach")
    note_distortion(samples)
    samples = samples.with_z_scale(method.z_scale)
    return SplineField(samples, float(method.smoothing or 0.0), method.time_scale)


class SplineField(Field):
    """A thin-plate spline in the affine frame."""

    def __init__(self, samples: Samples, smoothing: float, time_scale: float | None) -> None:
        self.samples, self.domain, self.smoothing = samples, samples.domain, smoothing
        self.scale = samples.scale(time_scale)
        kind = _Plate if len(samples) <= MOST_IN_ONE else _Halves
        self._surface = kind(samples.points * self.scale, samples.values, smoothing)

    @property
    def settings(self) -> dict[str, Any]:
        in_time = {"time_scale": float(self.scale[-1])} if self.samples.timed else {}
        in_z = {"z_scale": self.samples.z_scale} if self.samples.z_scale != 1 else {}
        return {"method": "spline", "smoothing": self.smoothing, **in_z, **in_time}

    def evaluate(self, points: Floats) -> Floats:
        values, finite = np.full(len(points), np.nan), np.isfinite(points).all(axis=1)
        values[finite] = self._surface.at(self.domain.unwrapped(points[finite]) * self.scale)
        return values

    def leave_one_out(self) -> Estimates:
        return Estimates(self._surface.without_each())


class _Plate:
    """One spline, in the dimensions that its points span, and constant across the others."""

    def __init__(self, points: Floats, values: Floats, smoothing: float) -> None:
        self.points, self.values, self.smoothing = points, values, smoothing
        self.centre = points.mean(axis=0)
        self.size = float(np.ptp(points, axis=0).max()) or 1.0
        directions = np.linalg.svd(points - self.centre, full_matrices=False)[2]
        self.directions = directions[: len(spanning_simplex(points)) - 1]

    def _placed(self, points: Floats) -> Floats:
        return (points - self.centre) @ self.directions.T / self.size

    @cached_property
    def _spline(self) -> RBFInterpolator:
        # Shrinking lengths divides r² log r by the size squared, but for a term that cancels.
        smoothing = self.smoothing / self.size**2
        return RBFInterpolator(self._placed(self.points), self.values, smoothing=smoothing)

    def at(self, points: Floats) -> Floats:
        if np.ptp(self.values) == 0 or not len(self.directions):
            return np.full(len(points), self.values[0])
        return np.asarray(self._spline(self._placed(points)))

    def without_each(self) -> Floats:
        """Estimate each point from the others, by Rippa's formula for the residuals."""
        placed, count = self._placed(self.points), len(self.points)
        squares = cdist(placed, placed, "sqeuclidean")
        bending = xlogy(squares, squares) / 2 + self.smoothing / self.size**2 * np.eye(count)
        trend = np.linalg.qr(np.column_stack([np.ones(count), placed]))[0]
        system = np.block([[bending, trend], [trend.T, np.zeros((trend.shape[1],) * 2)]])
        inverse = np.linalg.inv(system)[:count, :count]
        with np.errstate(divide="ignore", invalid="ignore"):
            estimates = self.values - inverse @ self.values / inverse.diagonal()
        # The formula fails for a point without which the others span a dimension less.
        for row in np.flatnonzero(np.sum(trend**2, axis=1) > 1 - ON_BOUNDARY):
            others = np.arange(count) != row
            plate = _Plate(self.points[others], self.values[others], self.smoothing)
            estimates[row] = plate.at(self.points[[row]])[0]
        return np.asarray(estimates)


class _Halves:
    """Two surfaces, of which one fades into the other where their points overlap.

    The last ``anchors`` points lie outside, and have no say in where the cut is.
    """

    def __init__(self, points: Floats, values: Floats, smoothing: float, anchors: int = 0) -> None:
        self.points, self.values, self.smoothing = points, values, smoothing
        self.own = len(points) - anchors
        coordinates = [np.unique(column) for column in points[: self.own].T]
        widths = np.array([np.ptp(each) if len(each) > 3 else 0.0 for each in coordinates])
        self.axis = int(np.argmax(widths >= _AS_WIDE * widths.max()))
        along = coordinates[self.axis]
        unshared = (_UNSHARED * (len(along) - 1)).astype(np.int64).clip(1)
        middle, reach = np.median(along), _OVERLAP * widths[self.axis]
        self.start = np.clip(middle - reach, *along[unshared])
        self.end = np.clip(middle + reach, *along[-1 - unshared[::-1]])

    @cached_property
    def _halves(self) -> "list[tuple[Integers, _Plate | _Halves]]":
        along, halves = self.points[: self.own, self.axis], []
        for inside in (along <= self.end, along >= self.start):
            own, beyond = np.flatnonzero(inside), np.flatnonzero(~inside)
            anchors = beyond[:: len(beyond) // _ANCHORS + 1]
            rows = np.concatenate([own, anchors, np.arange(self.own, len(self.points))])
            held = self.points[rows], self.values[rows], self.smoothing
            half = _Plate(*held) if len(own) <= _PATCH else _Halves(*held, len(rows) - len(own))
            halves.append((rows, half))
        return halves

    def _weights(self, points: Floats) -> tuple[Floats, Floats]:
        shares = ((points[:, self.axis] - self.start) / (self.end - self.start)).clip(0, 1)
        upper = shares**2 * (3 - 2 * shares)
        return 1 - upper, upper

    def at(self, points: Floats) -> Floats:
        values = np.zeros(len(points))
        for (_, half), weights in zip(self._halves, self._weights(points), strict=True):
            if (rows := np.flatnonzero(weights)).size:
                values[rows] += weights[rows] * half.at(points[rows])
        return values

    def without_each(self) -> Floats:
        values = np.zeros(len(self.points))
        for (rows, half), weights in zip(self._halves, self._weights(self.points), strict=True):
            values[rows] += weights[rows] * half.without_each()
        return values
