"""Time series against numpy.interp and brute force, on gappy, rounded and repeated data."""

from itertools import pairwise

import numpy as np
import pytest

from stdb.relations import time_series
from stdb.relations.time_series import TimeSeries

TIMES = np.append(np.arange(-1, 13, 0.25), [np.nan, np.inf, -np.inf])


def untidy(seed):
    """Some series are empty, some have one row, and some have no value."""
    random = np.random.default_rng(seed)
    counts = random.integers(0, 7, 12)
    times = np.concatenate([np.sort(random.choice(12, n, replace=False)) for n in counts])
    values = random.choice([0.1, 0.1, -2.5, 7.0, np.nan, np.nan, np.inf], len(times))
    return TimeSeries(np.append(0, np.cumsum(counts)), times.astype(float), values)


def known_rows(series, number):
    rows = np.arange(*series.starts[number : number + 2])
    return rows[np.isfinite(series.values[rows])]


@pytest.mark.parametrize("seed", range(10))
def test_values_are_those_of_numpy_interp_compiled_or_not(seed):
    series = untidy(seed)
    expected = np.full((len(TIMES), len(series) + 1), np.nan)
    for number in range(len(series)):
        if (rows := known_rows(series, number)).size:
            line = np.interp(TIMES, series.times[rows], series.values[rows], np.nan, np.nan)
            expected[:, number] = np.where(np.isnan(TIMES), np.nan, line)
    known, numbers = series.known(), np.append(np.arange(len(series)), -1)
    asked = [each.ravel() for each in np.broadcast_arrays(numbers, TIMES[:, None])]
    plain, compiled = np.empty((2, expected.size))
    arguments = known.starts, known.times, known.values, *asked
    time_series._interpolate(0, plain.size, *arguments, plain)
    time_series._compiled()(plain.size, *arguments, compiled)
    np.testing.assert_array_equal(plain, compiled)
    np.testing.assert_allclose(known.at(numbers, TIMES[:, None]), expected, atol=1e-14)


def test_an_observation_is_kept_whatever_follows_it():
    series = TimeSeries(
        np.array([0, 2, 3]), np.array([0.0, 1, 0]), np.array([1e308, -1e308, 1e308])
    )
    assert series.at(0, np.array([0.0, 1.0])).tolist() == [1e308, -1e308]


@pytest.mark.parametrize("seed", range(10))
def test_a_row_lies_on_the_segment_between_the_known_rows_around_it(seed):
    series = untidy(seed)
    expected = np.full((len(series.times), 2), -1)
    for number in range(len(series)):
        rows = known_rows(series, number)
        for first, last in [*zip(rows, rows, strict=True), *pairwise(rows)]:
            expected[first : last + 1] = first, last
    np.testing.assert_array_equal(series.segments(), expected)


@pytest.mark.parametrize("seed", range(10))
def test_the_times_of_an_epoch_have_the_same_series_active(seed):
    known = untidy(seed).known()
    times = np.random.default_rng(seed).choice(TIMES, 200)
    active = np.zeros((len(times), len(known)), bool)
    for series, rows in known.by_epoch(times):
        active[np.ix_(rows, series)] = True
    np.testing.assert_array_equal(active, np.isfinite(known.table(times)))
