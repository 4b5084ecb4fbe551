import numpy as np
import pytest

import stdb
from stdb.analysis.approximate import approximate
from stdb_formats.errors import StdbError
from tests.analysis.made_up import constraints, stations


def waves(x, y, t=0.0):
    return np.sin(x / 200) * np.cos(y / 300) + 0.2 * t


@pytest.mark.parametrize(
    ("times", "method", "max_error"),
    [
        (None, {"method": "natural"}, 0.01),
        (None, {"method": "kriging", "neighbors": 16}, 0.01),
        (None, {"method": "idw", "neighbors": 16}, 0.02),
        ((0, 1, 2), {"approach": "reduction"}, 0.05),
        ((0, 1), {"method": "kriging", "neighbors": 32}, 0.1),
    ],
)
def test_unseen_points_agree(times, method, max_error):
    field = stdb.interpolate(stations(times, waves, count=12), **method)
    mesh = approximate(field, max_error=max_error)
    box = field.domain.lower, field.domain.upper
    points = np.random.default_rng(0).uniform(*box, (20_000, len(box[0])))
    errors = np.abs(mesh.evaluate(points) - field.evaluate(points))
    assert np.quantile(errors, 0.999) <= max_error and errors.max() <= 1.5 * max_error
    assert mesh.settings["max_error"] == max_error


def test_the_mesh_ends_at_the_hull_of_natural_neighbours():
    x, y = np.random.default_rng(1).random((2, 30))
    field = stdb.interpolate(stdb.PointRelation(x=x, y=y, value=x * y), method="natural")
    points = np.vstack([np.random.default_rng(2).random((5000, 2)), np.column_stack([x, y])])
    found = approximate(field, max_error=0.01).evaluate(points)
    np.testing.assert_allclose(found, field.evaluate(points), atol=0.015)


def test_a_field_that_jumps_is_followed_nearly_everywhere(caplog):
    field = stdb.interpolate(stations(None, waves, count=2), method="nearest")
    points = np.random.default_rng(0).uniform(field.domain.lower, field.domain.upper, (20_000, 2))
    errors = np.abs(approximate(field, max_error=0.01).evaluate(points) - field.evaluate(points))
    assert (errors > 0.01).mean() < 0.002 and "value jumps" in caplog.text


def test_a_tolerance_out_of_reach(monkeypatch):
    monkeypatch.setattr("stdb.analysis.approximate.MOST_CELLS", 2000)
    field = stdb.interpolate(stations(None, waves), method="natural")
    with pytest.raises(StdbError, match=r"out of reach.*about 0\.\d+ is in reach"):
        approximate(field, max_error=1e-6)


def test_the_limit_on_tuples():
    field = stdb.interpolate(stations(None, waves), method="natural")
    with stdb.limits(tuples=500), pytest.raises(StdbError, match="tuples=N"):
        approximate(field, max_error=1e-6)


def test_curved_tuples(caplog):
    disc = "R(x,y,w) :- x >= -1, x <= 1, y >= -1, y <= 1, x*x + y*y <= 1, w = x*y."
    mesh = approximate(stdb.interpolate(constraints(disc)), max_error=0.01)
    np.testing.assert_allclose(mesh.at(x=[0.5, 0.9], y=0.6), [0.3, np.nan], atol=0.01)
    assert "stops short" in caplog.text
    with pytest.raises(StdbError, match="no end in x"):
        approximate(stdb.interpolate(constraints("R(x,y,w) :- w = x*y.")), max_error=1)
