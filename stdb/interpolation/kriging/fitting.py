"""Fitting a variogram, by how well it kriges sites and times that are held out.

Fitting a curve to an empirical variogram weighs lags that local kriging never uses. The likelihood
of held-out samples rewards exactly what is wanted: small residuals, and standard errors to match.
Thinner copies of the samples are held out too, so that the fit sees the lags across wide gaps.
First guesses follow from sizes in the data, so units do not matter.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stdb.geometry.distances import HEIGHT
from stdb.geometry.tolerances import SAME_LOSS
from stdb.interpolation.kriging.covariates import LEFT_OUT, is_static
from stdb.interpolation.kriging.likelihood import (
    NEIGHBOURS,
    Likelihood,
    Search,
    independent,
    picked,
    site_trial,
    time_trial,
)
from stdb.interpolation.kriging.model import STRETCHES, Model, Parameter
from stdb.interpolation.kriging.space import Space, drift_slope, raised
from stdb.interpolation.kriging.variogram import Covariate, Structure, Variogram
from stdb.interpolation.metric import Metric
from stdb.interpolation.samples import Samples
from stdb.relations.frame import EARTH_RADIUS
from stdb_formats.notes import note

_FEW_SAMPLES = 30  # too few to tell two structures apart, or a pattern from none

_SITES_MEASURED = 800
_CEILING = 1.5  # variances: the semivariance of a plane halfway across its samples
_STATION = 1.5  # samples per site, from which sites count as stations
_EXCERPT, _PATCHES = 48_000, 8  # samples that stand for larger data, and the parts they come in

_ROUGH_TRIAL, _FINE_TRIAL = 800, 4000  # samples held out with their sites
_TIME_SHARE = 6  # a sixth as many are held out with their times
_ROUGH_ROUNDS, _FINE_ROUNDS, _LAST_ROUNDS = 12, 6, 2
_TIME_SCALES = 4.0 ** np.array([0, 1, -1, 2, -2, 3, -3])  # times the guess
_NO_SKILL = 0.97  # of the variance, left unexplained

_THINNING, _FEWEST_THINNED = 4, 200  # from one copy of the sites to the next, and sites in the last
_THINNED_SHARE = 8  # an eighth as many are held out of each copy
_FEWEST_FOR_AXES = 300  # independent samples; with fewer, covariates as axes fit the noise
_SKEWED = 1.0  # a covariate that is more skewed may do better as its square root
_STRETCH_SPREAD = 0.35  # of each of the two parts of the logarithm of an anisotropy's ratio
_WORTH = {"variance": 0.5, "scale": 1.5, "stretch": 3.0}  # the log-likelihood that each must gain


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


def excerpt(samples: Samples, sizes: Sizes, most: int = _EXCERPT) -> Samples:
    """Cut large data down to a few compact patches, which keep its density."""
    if len(samples) <= most:
        return samples
    metric = Metric.of(samples)
    positions = metric.positions(samples.points)
    order = metric.tree(positions, time_scale=sizes.time_scale, z_scale=sizes.z_scale or 1.0).order
    patches = [part[: most // _PATCHES] for part in np.array_split(order, _PATCHES)]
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
        if each.angle is not None and each.ratio is None:
            yield Parameter((index,), "ratio", 0.5, least=1e-2, most=1.99)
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
    samples: Samples,
    template: Variogram | None,
    terms: tuple[Covariate, ...],
    drift: str | None,
    time_scale: float | None,
) -> tuple[Variogram, float]:
    """Fill in what a template and the covariates' terms leave open. Return the time scale too.

    Without a template one is chosen. Without a given time scale each structure gets its own range
    in time, and the scale that is returned is the one that finds the best neighbours.
    """
    sizes = Sizes.of(samples, drift)
    scale = time_scale or sizes.time_scale
    if np.ptp(samples.values) == 0:
        return Variogram((Structure("nugget", 0.0),), (LEFT_OUT,) * len(terms)), scale
    own_times = sizes.span > 0 and time_scale is None
    templates = [template] if template else _usual_templates(samples, sizes, own_times=own_times)
    models = [
        _first_model(replace(each, covariates=terms), sizes, own_times=own_times)
        for each in templates
    ]
    trials = _Trials(samples, sizes, drift)
    rough = trials.likelihood(models[0], _ROUGH_TRIAL, scale)
    models = [rough.maximise(each, _ROUGH_ROUNDS) for each in models]
    model = models[_first_least([rough.loss(each) for each in models])]
    if own_times:
        scales = scale * _TIME_SCALES
        tried = (trials.likelihood(model, 2 * _ROUGH_TRIAL, each, thinned=False) for each in scales)
        scale = float(scales[_first_least([each.loss(model) for each in tried])])
    model = _with_powers(model, trials, scale)
    model = model.extended(_refinements(model, samples, sizes, shapes=template is None))
    fine = trials.likelihood(model, _FINE_TRIAL, scale)
    model = fine.maximise(model, _FINE_ROUNDS)
    if (pruned := _pruned(model, fine)) is not model:
        model = fine.maximise(pruned, _LAST_ROUNDS)
    variogram = _with_slopes(model.variogram, fine)
    if len(samples) >= _FEW_SAMPLES and fine.unexplained(variogram) > _NO_SKILL:
        note(
            f"{samples.name} looks like a pure nugget, with no pattern in space: kriging "
            "estimates a site that is held out no better than the overall mean does"
        )
    return variogram, scale


class _Trials:
    """Holds out samples, less their overall drift, and thinner copies of them."""

    def __init__(self, samples: Samples, sizes: Sizes, drift: str | None) -> None:
        if drift:
            along = samples.points[:, samples.axes.index(drift)]
            trend = drift_slope(samples, drift) * (along - along.mean())
            samples = replace(samples, values=samples.values - trend)
        self._all, self._sizes, self._drift = samples, sizes, drift
        self.samples, self._copies = excerpt(samples, sizes), []
        sites = len(samples.site_starts) - 1
        count = sites // _THINNING
        while count >= _FEWEST_THINNED:
            rows = np.flatnonzero(np.isin(samples.site_of, picked(sites, count)))
            self._copies.append(excerpt(samples.select(rows), sizes))
            count //= _THINNING

    def likelihood(
        self, model: Model, size: int, time_scale: float, *, thinned: bool = True
    ) -> Likelihood:
        space = Space.under(self._all, model.fullest, self._drift)
        search = Search(space, time_scale, model.variogram.z_scale)
        trials = [site_trial(self.samples, size, search)]
        if self._sizes.stations:
            trials.append(time_trial(self.samples, self._sizes.step, size // _TIME_SHARE, search))
        held = min(size, len(self.samples)) // _THINNED_SHARE
        trials += [site_trial(copy, held, search) for copy in self._copies if thinned]
        return Likelihood([trials[0], *filter(len, trials[1:])], self._sizes.variance)


def _with_powers(model: Model, trials: _Trials, time_scale: float) -> Model:
    """Take the square root of each skewed covariate that explains more so."""

    def loss(model: Model) -> float:
        return trials.likelihood(model, _FINE_TRIAL // 2, time_scale, thinned=False).loss(model)

    least = None
    for index, column in enumerate(trials.samples.covariates.values()):
        skew = np.mean((column - column.mean()) ** 3)
        if model.template.covariates[index] == Covariate() and skew > _SKEWED * column.std() ** 3:
            rooted, least = model.with_covariate(index, power=0.5), least or loss(model)
            if (lost := loss(rooted)) < least - SAME_LOSS:
                model, least = rooted, lost
    return model


def _refinements(model: Model, samples: Samples, sizes: Sizes, *, shapes: bool) -> list[Parameter]:
    """List what is kept only if it is worth its while.

    That is a local slope for each covariate that is constant in time, and with ``shapes`` also
    the covariate as a further axis of each structure, and one anisotropy for them all.
    """
    structures = dict(enumerate(model.variogram.structures))
    ranges = {i: each.range for i, each in structures.items() if 0 < (each.range or 0) < math.inf}
    shapes = shapes and len(samples.site_starts) > _FEW_SAMPLES
    found = []
    for index, column in enumerate(samples.covariates.values()):
        term = model.template.covariates[index]
        if term.variance is None and np.ptp(column) and is_static(samples, column):
            spread = float(raised(column, term.power or 1.0).std())
            found.append(Parameter((), "variance", sizes.semivariance / spread**2 / 30, index))
            found += [
                Parameter((i,), "scale", min(reach or 0.0, sizes.across) / spread / 8, index)
                for i, reach in ranges.items()
                if shapes and independent(samples) >= _FEWEST_FOR_AXES
            ]
    if shapes and sizes.across and not (samples.frame.geographic and sizes.across > EARTH_RADIUS):
        bounds = {"least": 0.2, "most": 5.0, "spread": _STRETCH_SPREAD}
        found += [Parameter(tuple(ranges), "stretch", 1.0, part, **bounds) for part in STRETCHES]
    return found


def _pruned(model: Model, likelihood: Likelihood) -> Model:
    """Drop the refinements that gain less than they must, the least useful first."""
    misfit = likelihood.misfit(model)

    def surplus(parameter: Parameter) -> tuple[float, Model, float]:
        simpler = model.without(parameter)
        lost = likelihood.misfit(simpler)
        return (lost - misfit) * likelihood.independent - _WORTH[parameter.name], simpler, lost

    optional = [each for each in model.parameters if each.name in _WORTH]
    for parameter in sorted(optional, key=lambda each: surplus(each)[0]):
        if parameter in model.parameters and (outcome := surplus(parameter))[0] < 0:
            _, model, misfit = outcome
    return model


def _with_slopes(variogram: Variogram, likelihood: Likelihood) -> Variogram:
    terms = [
        replace(term, slope=float(f"{slope:.12g}"), variance=term.variance or 0.0)
        for term, slope in zip(variogram.covariates, likelihood.slopes(variogram), strict=True)
    ]
    return replace(variogram, covariates=tuple(terms))


def _first_least(losses: list[float]) -> int:
    """Choose among losses so that rounding errors never decide."""
    return int(np.argmax(np.array(losses) <= min(losses) + SAME_LOSS))
