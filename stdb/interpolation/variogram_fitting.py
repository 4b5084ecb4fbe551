"""Fitting a variogram, by how well it kriges sites and times that are held out.

Fitting a curve to an empirical variogram weighs lags that local kriging never uses. The likelihood
of held-out samples rewards exactly what is wanted: small residuals, and standard errors to match.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stdb.geometry.distances import HEIGHT
from stdb.interpolation.metric import Metric
from stdb.interpolation.samples import Samples
from stdb.interpolation.variogram import Structure, Variogram
from stdb.interpolation.variogram_likelihood import Likelihood, Model, Parameter
from stdb.interpolation.variogram_trials import NEIGHBOURS, picked, site_trial, time_trial

_ROUGH_TRIAL, _FINE_TRIAL = 800, 4000  # samples held out
_ROUGH_ROUNDS, _FINE_ROUNDS = 8, 6
_TIME_SHARE = 6  # a sixth as many samples are held out by time as by site
_FEW_SAMPLES = 30  # too few to tell two structures apart
_TIME_SCALES = 4.0 ** np.arange(-4, 5)  # to try, times a guess
FAMILIES = [("exponential", "exponential"), ("matern", "exponential")]
SEPARABLE = False


def fit_variogram(
    samples: Samples, template: Variogram | None, drift: str | None, time_scale: float | None
) -> tuple[Variogram, float]:
    """Fill in what a template leaves open, or choose one. Return the time scale too."""
    if np.ptp(samples.values) == 0:
        return Variogram((Structure("nugget", 0.0),)), time_scale or samples.time_scale
    sizes = _Sizes.of(samples, time_scale)
    templates = [template] if template else _usual_templates(samples, sizes)
    models = [_model(each, sizes) for each in templates]

    def likelihood(size: int, scale: float, z_scale: float) -> Likelihood:
        trials = [site_trial(samples, size, drift, scale, z_scale)]
        if sizes.stations:
            trials.append(time_trial(samples, size // _TIME_SHARE, drift, scale, z_scale))
        return Likelihood([trial for trial in trials if len(trial)], sizes.variance)

    scale = sizes.time_scale
    rough = likelihood(_ROUGH_TRIAL, scale, models[0].variogram.z_scale)
    model, _ = min((rough.maximise(each, _ROUGH_ROUNDS) for each in models), key=lambda fit: fit[1])
    z_scale = model.variogram.z_scale
    if sizes.span and time_scale is None:
        scale = min(
            scale * _TIME_SCALES, key=lambda s: likelihood(2 * _ROUGH_TRIAL, s, z_scale).loss(model)
        )
    model, _ = likelihood(_FINE_TRIAL, scale, z_scale).maximise(model, _FINE_ROUNDS)
    return model.variogram, float(scale)


@dataclass(frozen=True)
class _Sizes:
    """Typical sizes in the data, from which every guess follows, so that units do not matter."""

    variance: float  # of the values
    semivariance: float  # between neighbouring sites
    gap: float  # to the nearest site
    reach: float  # of a neighbourhood
    z_scale: float | None  # None if heights do not vary
    span: float  # in time
    step: float
    time_scale: float
    time_scale_given: bool
    stations: bool  # whether sites are sampled again and again

    @classmethod
    def of(cls, samples: Samples, time_scale: float | None) -> Self:
        metric, times = Metric.of(samples), samples.domain.times
        sites = metric.positions(samples.sites)
        extent = np.ptp(samples.sites * samples.space_scale, axis=0)
        across, height = math.hypot(*extent[:2]), np.ptp(sites[:, HEIGHT])
        z_scale = float(across / height / 2) if across and height else None
        rows = picked(len(sites), _ROUGH_TRIAL)
        found, distances = metric.tree(sites, time_scale=None, z_scale=z_scale or 1.0).nearest(
            sites[rows], min(NEIGHBOURS, len(sites))
        )
        gap, reach = np.median(distances[:, [min(1, len(sites) - 1), -1]], axis=0)
        means = np.add.reduceat(samples.values, samples.site_starts[:-1])
        means /= np.diff(samples.site_starts)
        variance = float(samples.values.var())
        semivariance = float(np.mean((means[found] - means[rows, None]) ** 2)) / 2
        span, step = (np.ptp(times), np.median(np.diff(times))) if len(times) > 1 else (0.0, 1.0)
        stations = len(samples) >= 1.5 * len(sites)
        reach = reach or 1.0
        return cls(
            variance=variance,
            semivariance=max(semivariance, 1e-3 * variance),
            gap=gap or 1.0,
            reach=reach,
            z_scale=z_scale,
            span=span,
            step=step,
            time_scale=time_scale or (reach / step if stations or not span else 2 * reach / span),
            time_scale_given=time_scale is not None,
            stations=stations,
        )


def _usual_templates(samples: Samples, sizes: _Sizes) -> list[Variogram]:
    """A short structure, rough or smooth, and a long one; for stations one of time alone too."""
    nested = 2 if len(samples) >= _FEW_SAMPLES else 1
    timed = [Structure("exponential", range=math.inf)] * (
        sizes.stations and not sizes.time_scale_given
    )
    return [
        Variogram(
            (
                Structure("nugget"),
                *(Structure(m, separable=SEPARABLE and sizes.span > 0) for m in models[:nested]),
                *timed,
            )
        )
        for models in FAMILIES
    ]


def _model(template: Variogram, sizes: _Sizes) -> Model:
    parameters = list(_parameters(template, sizes))
    return Model(template, parameters, np.zeros(len(parameters)))


def _parameters(template: Variogram, sizes: _Sizes) -> Iterator[Parameter]:
    """List what is open. Ranges are guessed to grow from the first structure to the last."""
    structures = template.structures
    open_ranges = [i for i, each in enumerate(structures) if each.ranged and each.range is None]
    shortest = math.sqrt(sizes.gap * sizes.reach) if len(open_ranges) > 1 else sizes.reach
    lasting = math.sqrt(sizes.step * sizes.span) if sizes.stations else sizes.span
    for index, structure in enumerate(structures):
        growth = 8.0 ** open_ranges.index(index) if index in open_ranges else 1.0
        if structure.sill is None:
            share = {"nugget": 0.3, "linear": 1 / sizes.reach}.get(structure.model, growth**0.5 / 2)
            yield Parameter((index,), "sill", share * sizes.semivariance, 1e-10, 1e8)
        if index in open_ranges:
            yield Parameter((index,), "range", shortest * growth, 1e-2, 1e3)
        if structure.model == "nugget":
            own_time = sizes.stations and structure.sill is None
        else:
            own_time = index in open_ranges or structure.range == math.inf
        if own_time and structure.time is None and sizes.span and not sizes.time_scale_given:
            yield Parameter((index,), "time", lasting)
    tall = [
        i
        for i, each in enumerate(structures)
        if each.model != "nugget" and not each.z_scale and each.range != math.inf
    ]
    if sizes.z_scale and tall:
        yield Parameter(tuple(tall), "z_scale", sizes.z_scale)
