"""The empirical variogram, to show beside a fitted one."""

from typing import NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.interpolation import kriging
from stdb.interpolation.kriging.likelihood import picked
from stdb.interpolation.kriging.neighbours import Neighbourhoods
from stdb.interpolation.kriging.systems import lags_to
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method
from stdb_formats.notes import quietly

_CENTRES, _PARTNERS = 1500, 48  # samples, and the neighbours that each is paired with
_BINS = 14


class EmpiricalVariogram(NamedTuple):
    """Pairs of neighbouring samples at different places, in bins of their distance across.

    ``fitted`` is the model's mean over the same pairs, so it includes their lags in z and time.
    """

    distances: Floats
    semivariances: Floats
    fitted: Floats
    pairs: Integers


def empirical_variogram(samples: Samples, method: Method) -> EmpiricalVariogram:
    """Bin the pairs that kriging weighs, once the overall trend is taken out."""
    with quietly():
        field = kriging.fit(samples, method)
    problem = field.problem
    around = Neighbourhoods(*problem.search(_PARTNERS))
    centres = picked(len(samples), _CENTRES)
    partners = around.around(around.positions[centres])
    first, second = centres.repeat((partners >= 0).sum(axis=1)), partners[partners >= 0]
    positions = around.positions
    lags = lags_to(problem.space, positions, positions[first], second[:, None])
    fitted = problem.variogram.semivariances(lags, problem.time_scale)
    distances, values = np.sqrt(lags.arcs), problem.samples.values
    measures = np.array([distances, (values[first] - values[second]) ** 2 / 2, fitted])
    measures = measures[:, np.argsort(distances, kind="stable")[np.sum(distances == 0) :]]
    # The bins widen with distance, since short lags are few and matter most.
    starts = np.unique((np.linspace(0, 1, _BINS + 1) ** 2 * measures.shape[1]).astype(np.int64))
    pairs = np.diff(starts)
    means = np.add.reduceat(measures, starts[:-1], axis=1) / pairs
    return EmpiricalVariogram(means[0], means[1], means[2], pairs)
