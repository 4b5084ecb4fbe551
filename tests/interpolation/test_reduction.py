"""Every method reduces time alike: as numpy.interp at each site, then the method in space."""

import numpy as np
import pytest

from tests.interpolation.made_up import field_of, rows_of, stations

METHODS = ["shape", "natural", "idw", "nearest"]
COLUMNS = stations(sites=25, times=6, missing=0.4, seed=3)
PLACES = np.random.default_rng(0).uniform(0, 10, (40, 2))


def in_space(columns, time, method):
    sites, values = np.unique(np.column_stack([columns["x"], columns["y"]]), axis=0), []
    for x, _ in sites:
        own = rows_of(columns, columns["x"] == x)
        values.append(np.interp(time, own["t"], own["value"], np.nan, np.nan))
    reduced = {"x": sites[:, 0], "y": sites[:, 1], "value": np.array(values)}
    return field_of(rows_of(reduced, np.isfinite(values)), method=method)


@pytest.mark.parametrize("method", METHODS)
def test_times_may_come_in_any_order_repeated_or_out_of_range(method):
    field = field_of(COLUMNS, method=method, approach="reduction")
    times = np.array([4.5, 0.0, -1.0, 2.0, 4.5, np.nan, 0.25, 5.0, 5.5, 1.0])
    expected = np.full((len(times), len(PLACES)), np.nan)
    for row in np.flatnonzero((times >= 0) & (times <= 5)):
        expected[row] = in_space(COLUMNS, times[row], method).evaluate(PLACES)
    np.testing.assert_allclose(field.series(PLACES)(times).values, expected, rtol=1e-12)
    points = np.column_stack([np.tile(PLACES, (len(times), 1)), times.repeat(len(PLACES))])
    np.testing.assert_allclose(field.evaluate(points), expected.ravel(), rtol=1e-12)
