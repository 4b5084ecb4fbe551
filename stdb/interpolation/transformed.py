"""``--transform``: interpolating on another scale, and answering with the mean on the value's."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.interpolation.metric import Metric
from stdb.interpolation.samples import Samples
from stdb.relations.distribution import Distribution
from stdb.relations.field import Estimates, Field
from stdb.relations.transforms import Log, Sqrt, Transform
from stdb.relations.wrapper import Wrapper
from stdb_formats.errors import StdbError
from stdb_formats.notes import counted, note

_TRIED = 4000  # samples held out, to compare transforms
# A transform must raise the log-likelihood by this much in all, and by this much per sample.
_EVIDENCE, _WORTHWHILE = 3.0, 0.02


def transform_for(samples: Samples, name: str) -> Transform:
    """Return the square root or the logarithm, if the samples allow it."""
    values = samples.values
    if negative := int(np.sum(values < 0)):
        raise StdbError(
            f"--transform {name} takes no negative values, but {samples.name} has "
            f"{counted(negative, 'sample')} below 0, down to {values.min():g}; "
            "leave it out, or mark them as missing with --nodata or --where"
        )
    if name == Sqrt.name:
        return Sqrt()
    if values.min() > 0:
        return Log()
    shift = _resolution(values)
    note(f"{samples.name} has zeros, so the logarithm is that of {samples.name} + {shift:g}")
    return Log(shift)


def _resolution(values: Floats) -> float:
    """Return what a zero is taken to be less than: half the least positive value."""
    return float(values[values > 0].min()) / 2 if values.any() else 1.0


def likeliest_transform(samples: Samples, refit: Callable[[Samples], Field]) -> str:
    """Name the transform under which samples that are held out are likeliest."""
    values = samples.values
    if values.min() < 0 or np.ptp(values) == 0:
        return Transform.name
    candidates = [Transform(), Sqrt(), *([Log()] if values.min() > 0 else [])]
    plain, *others = (_log_likelihoods(samples, each, refit) for each in candidates)
    best, most = Transform.name, max(_EVIDENCE, _WORTHWHILE * len(plain))
    for candidate, likelihoods in zip(candidates[1:], others, strict=True):
        if (gain := np.nansum(likelihoods - plain)) > most:
            best, most = candidate.name, gain
    return best


def _log_likelihoods(
    samples: Samples, transform: Transform, refit: Callable[[Samples], Field]
) -> Floats:
    """Score samples held out, with the Jacobian. A zero is a value too small to be measured."""
    from scipy.special import log_ndtr

    transformed = transform.forward(samples.values)
    stretch = samples.values.std() / transformed.std()  # so that one variogram serves all
    rows, (means, errors) = refit(replace(samples, values=transformed * stretch)).held_out(_TRIED)
    observed, means = samples.values[rows], means / stretch
    errors = np.ones(len(rows)) if errors is None else errors
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = (transformed[rows] - means) / errors
        known = np.isfinite(scores)
        errors = errors * np.sqrt(np.sum(scores[known] ** 2) / known.sum())
        scores = (transformed[rows] - means) / errors
        density = transform.log_slope(observed) - np.log(errors) - scores**2 / 2
        least = transform.forward(np.array(_resolution(samples.values)))
        return np.where(observed == 0, log_ndtr((least - means) / errors), density)


class BackTransformed(Wrapper):
    """The mean and standard deviation of a value whose transform is normal about the estimate."""

    def __init__(self, inner: Field, samples: Samples, transform: Transform) -> None:
        super().__init__(inner, transform=transform.name)
        self.samples, self.transform = samples, transform
        self._scatter = None if inner.error_kind == "standard" else _Scatter(inner)
        self.uses_points = self._scatter is not None

    def evaluate(self, points: Floats) -> Floats:
        return self.evaluate_with_error(points).values

    def adjust(self, estimates: Estimates, points: Floats) -> Estimates:
        return self._back(estimates, self._scatter.at(points) if self._scatter else None)

    def leave_one_out(self) -> Estimates | None:
        estimates = self.inner.leave_one_out()
        scatter = self._scatter.left_out() if self._scatter else None
        return estimates and self._back(estimates, scatter)

    def _back(self, estimates: Estimates, scatter: Floats | None) -> Estimates:
        means, errors = estimates
        deviations = errors if scatter is None else scatter
        assert deviations is not None
        values, spreads = self.transform.moments(means, deviations)
        if scatter is None:
            return Estimates(values, spreads)
        return Estimates(
            values, errors if errors is None else self.transform.moments(means, errors)[1]
        )

    @cached_property
    def distribution(self) -> Distribution | None:
        return self.inner.distribution and Distribution.around(self.samples.values, self.transform)


class _Scatter:
    """Stands in for a standard error: the spread that a method smooths away, 0 at the samples."""

    def __init__(self, field: Field) -> None:
        from scipy.spatial import KDTree

        samples = field.samples
        rows, estimates = field.held_out(_TRIED)
        known = np.isfinite(estimates.values)
        lost = (
            samples.values[rows[known]].var() - estimates.values[known].var() if known.any() else 0
        )
        self._variance = max(lost, 0.0)
        self._metric = Metric.of(samples)
        used = {"z_scale": 1.0, "time_scale": samples.time_scale} | field.settings
        self._scales = np.array([1.0, 1.0, 1.0, used["z_scale"], used["time_scale"]])
        self._tree = KDTree(self._metric.positions(samples.points) * self._scales)
        self._gaps = self._tree.query(self._tree.data, k=[2])[0][:, 0]
        self._gap = np.median(self._gaps)

    def at(self, points: Floats) -> Floats:
        positions = np.nan_to_num(self._metric.positions(points), posinf=0, neginf=0)
        return self._beyond(self._tree.query(positions * self._scales, workers=-1)[0])

    def left_out(self) -> Floats:
        return self._beyond(self._gaps) if self._variance else np.zeros(len(self._gaps))

    def _beyond(self, distances: Floats) -> Floats:
        return np.sqrt(self._variance * np.minimum(distances / self._gap, 1))
