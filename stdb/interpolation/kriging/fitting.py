"""Fitting a variogram, by how well it kriges sites and times that are held out.

Fitting a curve to an empirical variogram weighs lags that local kriging never uses. The likelihood
of held-out samples rewards exactly what is wanted: small residuals, and standard errors to match.
First guesses follow from sizes in the data, so units do not matter.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from stdb.geometry.distances import HEIGHT
from stdb.geometry.tolerances import SAME_LOSS
from stdb.interpolation.kriging.likelihood import (
    NEIGHBOURS,
    Likelihood,
    Model,
    Parameter,
    picked,
    site_trial,
    time_trial,
)
from stdb.interpolation.kriging.variogram import Structure, Variogram
from stdb.interpolation.metric import Metric
from stdb.interpolation.samples import Samples
from stdb_formats.notes import note

_FEW_SAMPLES = 30  # too few to tell two structures apart, or a pattern from none

_SITES_MEASURED = 800
_CEILING = 1.5  # variances: the semivariance of a plane halfway across its samples
_STATION = 1.5  # samples per site, from which sites count as stations
_EXCERPT, _PATCHES = 48_000, 8  # samples that stand for larger data, and the parts they come in

_ROUGH_TRIAL, _FINE_TRIAL = 800, 4000  # samples held out with their sites
_TIME_SHARE = 6  # a sixth as many are held out with their times
_ROUGH_ROUNDS, _FINE_ROUNDS = 12, 6
_TIME_SCALES = 4.0 ** np.array([0, 1, -1, 2, -2, 3, -3])  # times the guess
_NO_SKILL = 0.97  # of the variance, left unexplained


@dataclass(frozen=True)
class Sizes:
    """What is typical of some samples."""

    variance: float  # of the values
    semivariance: float  # between neighbouring sites
    gap: float  # to the nearest site
    reach: float  # of a neighbourhood
    across: float  # the diagonal of all the sites
    z_scale: float | None  # None unless sites differ both across and in height
    span: float  # of the times
    step: float  # between a site's samples
    slope: float  # at which the drift's axis would explain all the variance; 0 without one
    stations: bool  # whether sites are sampled again and again

    @classmethod
    def of(cls, samples: Samples, drift: str | None = None) -> Self:
        metric, times = Metric.of(samples), samples.domain.times
        sites = metric.positions(samples.sites)
        across = math.hypot(*np.ptp(samples.sites * samples.space_scale, axis=0)[:2])
        height = np.ptp(sites[:, HEIGHT])
        z_scale = float(across / height / 2) if across and height else None
        rows = picked(len(sites), _SITES_MEASURED)
        tree = metric.tree(sites, time_scale=None, z_scale=z_scale or 1.0)
        found, distances = tree.nearest(sites[rows], min(NEIGHBOURS, len(sites)))
        gap, reach = np.median(distances[:, [min(1, len(sites) - 1), -1]], axis=0)
        means = np.add.reduceat(samples.values, samples.site_starts[:-1])
        means /= np.diff(samples.site_starts)
        variance = float(samples.values.var())
        semivariance = float(np.mean((means[found] - means[rows, None]) ** 2)) / 2
        along = samples.points[:, samples.axes.index(drift)] if drift else np.zeros(1)
        waits = np.diff(samples.points[:, -1])[np.diff(samples.site_of) == 0]
        return cls(
            variance=variance,
            semivariance=max(semivariance, 1e-3 * variance),
            gap=float(gap) or 1.0,
            reach=float(reach) or 1.0,
            across=across,
            z_scale=z_scale,
            span=float(np.ptp(times)) if len(times) else 0.0,
            step=float(np.median(waits)) if len(waits) else 1.0,
            slope=math.sqrt(variance / along.var()) if np.ptp(along) else 0.0,
            stations=len(samples) >= _STATION * len(sites),
        )

    @property
    def time_scale(self) -> float:
        """Makes a neighbourhood as long as a step for stations, or else as half of all time."""
        return self.reach / (self.span / 2 if self.span and not self.stations else self.step)


def excerpt(samples: Samples, sizes: Sizes) -> Samples:
    """Cut large data down to a few compact patches, which keep its density."""
    if len(samples) <= _EXCERPT:
        return samples
    metric = Metric.of(samples)
    positions = metric.positions(samples.points)
    order = metric.tree(positions, time_scale=sizes.time_scale, z_scale=sizes.z_scale or 1.0).order
    patches = [part[: _EXCERPT // _PATCHES] for part in np.array_split(order, _PATCHES)]
    return samples.select(np.sort(np.concatenate(patches)))


def _usual_templates(samples: Samples, sizes: Sizes, *, own_times: bool) -> list[Variogram]:
    """A nugget, a rough or a smooth structure, a long one, and for stations one of time alone."""
    rest = [Structure("exponential")] if len(samples) >= _FEW_SAMPLES else []
    if sizes.stations and own_times:
        rest.append(Structure("exponential", range=math.inf))
    if sizes.slope:
        rest.append(Structure("drift"))
    return [
        Variogram((Structure("nugget"), first, *rest))
        for first in (Structure("exponential"), Structure("matern", nu=2.5))
    ]


def _first_model(template: Variogram, sizes: Sizes, *, own_times: bool) -> Model:
    """Guess what a template leaves open. With ``own_times``, that includes ranges in time."""
    parameters = [*_in_space(template, sizes), *(_in_time(template, sizes) if own_times else ())]
    bending = any(each.name == "range" for each in parameters)  # or else it could only shrink
    ceiling = (sizes.across / 2, _CEILING * sizes.variance) if bending else None
    return Model(template, parameters, np.zeros(len(parameters)), ceiling)


def _in_space(template: Variogram, sizes: Sizes) -> Iterator[Parameter]:
    """Ranges are guessed to grow from the first structure to the last."""
    structures = dict(enumerate(template.structures))
    unranged = [i for i, each in structures.items() if each.ranged and each.range is None]
    shortest = math.sqrt(sizes.gap * sizes.reach) if len(unranged) > 1 else sizes.reach
    for index, each in structures.items():
        growth = 8.0 ** unranged.index(index) if index in unranged else 1.0
        if each.sill is None:
            sill = _sill(each, sizes, growth)
            yield Parameter((index,), "sill", sill, least=1e-10, most=1e8)
        if index in unranged:
            yield Parameter((index,), "range", shortest * growth, least=1e-2, most=1e3)
    tall = [
        index
        for index, each in structures.items()
        if each.model not in ("nugget", "drift") and each.range != math.inf and each.z_scale is None
    ]
    if sizes.z_scale and tall:
        yield Parameter(tuple(tall), "z_scale", sizes.z_scale)


def _sill(structure: Structure, sizes: Sizes, growth: float) -> float:
    if structure.model == "drift":
        return sizes.slope**2 / 10 or 1.0
    if structure.range == math.inf:
        return sizes.variance / 2
    shares = {"nugget": 0.3, "linear": 1 / sizes.reach}
    return shares.get(structure.model, math.sqrt(growth) / 2) * sizes.semivariance


def _in_time(template: Variogram, sizes: Sizes) -> Iterator[Parameter]:
    lasting = math.sqrt(sizes.step * sizes.span) if sizes.stations else sizes.span
    for index, each in enumerate(template.structures):
        lasts = each.ranged or (each.model == "nugget" and sizes.stations)
        if lasts and each.time is None and not each.complete:
            yield Parameter((index,), "time", lasting)


def fit_variogram(
    samples: Samples, template: Variogram | None, drift: str | None, time_scale: float | None
) -> tuple[Variogram, float]:
    """Fill in what a template leaves open, or choose one. Return the time scale too.

    Without a given time scale each structure gets its own range in time, and the scale that is
    returned is the one that finds the best neighbours.
    """
    sizes = Sizes.of(samples, drift)
    if np.ptp(samples.values) == 0:
        return Variogram((Structure("nugget", 0.0),)), time_scale or sizes.time_scale
    samples = excerpt(samples, sizes)
    own_times = sizes.span > 0 and time_scale is None
    templates = [template] if template else _usual_templates(samples, sizes, own_times=own_times)
    models = [_first_model(each, sizes, own_times=own_times) for each in templates]

    def likelihood(size: int, scale: float, z_scale: float) -> Likelihood:
        trials = [site_trial(samples, size, drift, scale, z_scale)]
        if sizes.stations:
            trials.append(
                time_trial(samples, sizes.step, size // _TIME_SHARE, drift, scale, z_scale)
            )
        return Likelihood([trial for trial in trials if len(trial)], sizes.variance)

    scale = time_scale or sizes.time_scale
    rough = likelihood(_ROUGH_TRIAL, scale, models[0].variogram.z_scale)
    models = [rough.maximise(each, _ROUGH_ROUNDS) for each in models]
    model = models[_first_least([rough.loss(each) for each in models])]
    z_scale = model.variogram.z_scale
    if own_times:
        scales = scale * _TIME_SCALES
        losses = [likelihood(2 * _ROUGH_TRIAL, each, z_scale).loss(model) for each in scales]
        scale = float(scales[_first_least(losses)])
    fine = likelihood(_FINE_TRIAL, scale, z_scale)
    variogram = fine.maximise(model, _FINE_ROUNDS).variogram
    if len(samples) >= _FEW_SAMPLES and fine.unexplained(variogram) > _NO_SKILL:
        note(
            f"{samples.name} looks like a pure nugget, with no pattern in space: kriging "
            "estimates a site that is held out no better than the overall mean does"
        )
    return variogram, scale


def _first_least(losses: list[float]) -> int:
    """Choose among losses so that rounding errors never decide."""
    return int(np.argmax(np.array(losses) <= min(losses) + SAME_LOSS))
