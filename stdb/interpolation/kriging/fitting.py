"""Fitting a variogram, by how well it kriges sites and times that are held out.

Fitting a curve to an empirical variogram weighs lags that local kriging never uses. The likelihood
of held-out samples rewards exactly what is wanted: small residuals, and standard errors to match.
"""

import numpy as np

from stdb.geometry.tolerances import SAME_LOSS
from stdb.interpolation.kriging.cross_validation import site_trial, time_trial
from stdb.interpolation.kriging.initial_variograms import (
    FEW_SAMPLES,
    Sizes,
    excerpt,
    first_model,
    usual_templates,
)
from stdb.interpolation.kriging.likelihood import Likelihood
from stdb.interpolation.kriging.variogram import Structure, Variogram
from stdb.interpolation.samples import Samples
from stdb_formats.notes import note

_ROUGH_TRIAL, _FINE_TRIAL = 800, 4000  # samples held out with their sites
_TIME_SHARE = 6  # a sixth as many are held out with their times
_ROUGH_ROUNDS, _FINE_ROUNDS = 12, 6
_TIME_SCALES = 4.0 ** np.array([0, 1, -1, 2, -2, 3, -3])  # times the guess
_NO_SKILL = 0.97  # of the variance, left unexplained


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
    templates = [template] if template else usual_templates(samples, sizes, own_times=own_times)
    models = [first_model(each, sizes, own_times=own_times) for each in templates]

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
    if len(samples) >= FEW_SAMPLES and fine.unexplained(variogram) > _NO_SKILL:
        note(
            f"{samples.name} looks like a pure nugget, with no pattern in space: kriging "
            "estimates a site that is held out no better than the overall mean does"
        )
    return variogram, scale


def _first_least(losses: list[float]) -> int:
    """Choose among losses so that rounding errors never decide."""
    return int(np.argmax(np.array(losses) <= min(losses) + SAME_LOSS))
