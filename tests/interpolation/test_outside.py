import pickle

import numpy as np
import pytest

import stdb
from tests.interpolation.test_shape import probes, stations

METHODS = [
    {"method": "shape"},
    {"method": "shape", "approach": "reduction"},
    {"method": "natural"},
    {"method": "idw"},
    {"method": "idw", "approach": "reduction"},
    {"method": "kriging"},
]


@pytest.mark.parametrize("method", METHODS, ids=lambda method: " ".join(method.values()))
@pytest.mark.parametrize("outside", ["null", "nearest"])
def test_only_what_is_beyond_the_hull_changes(method, outside):
    columns, asked = stations(missing=0), probes()
    asked["t"] = np.round(asked["t"] * 1.4 - 1)
    points = stdb.PointRelation(**columns)
    inside = np.isfinite(stdb.interpolate(points).at(**asked))
    assert 50 < inside.sum() < 250
    plain = stdb.interpolate(points, **method)
    field = pickle.loads(pickle.dumps(stdb.interpolate(points, **plain.settings, outside=outside)))

    squares = sum((asked[axis][:, None] - columns[axis]) ** 2 for axis in "xyt")
    beyond = columns["v"][squares.argmin(axis=1)] if outside == "nearest" else np.nan
    np.testing.assert_allclose(field.at(**asked), np.where(inside, plain.at(**asked), beyond))
    assert field.has_error == plain.has_error
    if field.has_error:
        np.testing.assert_allclose(
            field.error_at(**asked), np.where(inside, plain.error_at(**asked), np.nan)
        )

    places, times = np.column_stack([asked["x"], asked["y"]]), np.array([-3.0, 1, 2])
    expected = field.at(x=asked["x"], y=asked["y"], t=times[:, None])
    np.testing.assert_allclose(field.series(places)(times).values, expected)
    np.testing.assert_allclose(
        stdb.interpolate(points, **field.settings).at(**asked), field.at(**asked)
    )


def test_the_hull_of_collinear_samples_is_their_line():
    points = stdb.PointRelation(x=[0, 1, 2], y=[0, 1, 2], v=[1, 2, 3])
    field = stdb.interpolate(points, method="nearest", outside="null")
    np.testing.assert_equal(field.at(x=[0.2, 0.2, np.nan], y=[0.2, 0.3, 0]), [1, np.nan, np.nan])
