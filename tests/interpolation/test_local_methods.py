"""What IDW, nearest neighbour, kriging and the automatic choice all promise."""

import pickle

import numpy as np
import pytest

from stdb.relations.field import Field
from tests.interpolation.made_up import field_of, places, rows_of, scattered, stations

GIVEN = "nugget(0.01, time=2) + exponential(sill=2, range=6, time=3)"
METHODS = {
    "idw": {"method": "idw"},
    "idw by reduction": {"method": "idw", "approach": "reduction"},
    "nearest": {"method": "nearest"},
    "nearest by reduction": {"method": "nearest", "approach": "reduction"},
    "kriging": {"method": "kriging", "neighbors": 8},
    "auto": {"method": "auto"},
}
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def lattice():
    """Samples and points between them that are full of ties."""
    x, y, t = np.mgrid[:5, :5, :3].reshape(3, -1).astype(float)
    noise = np.random.default_rng(0).normal(0, 0.2, x.size)
    asked = dict(zip("xyt", np.mgrid[:9, :9, :5].reshape(3, -1) / 2, strict=True))
    return {"x": x, "y": y, "t": t, "value": np.sin(x) + y * t / 4 + noise}, asked


@each_method
def test_order_units_and_offsets_change_nothing(method):
    def moved(columns):
        x, y, t = columns["x"] * 0.3 + 500_000, columns["y"] * 0.3 + 4_400_000, columns["t"] / 12
        return columns | {"x": x, "y": y, "t": t + 1990}

    columns, asked = lattice()
    shuffled = rows_of(moved(columns), np.random.default_rng(0).permutation(75))
    shuffled["value"] = shuffled["value"] * 1.8 + 32
    expected = field_of(columns, **method).at(**asked) * 1.8 + 32
    np.testing.assert_allclose(field_of(shuffled, **method).at(**moved(asked)), expected, rtol=1e-7)


@each_method
def test_samples_are_reproduced_and_fields_rebuilt(method):
    columns, asked = stations(axes="xyz", sites=20), places(scattered("xyzt", 30, seed=1))
    field = field_of(columns, crs=4326, **method)
    np.testing.assert_allclose(field.at(**places(columns)), columns["value"], rtol=1e-12)
    for twin in (pickle.loads(pickle.dumps(field)), field_of(columns, crs=4326, **field.settings)):
        np.testing.assert_array_equal(twin.at(**asked), field.at(**asked))
    assert np.isnan(field.at(x=[np.nan, 1], y=1, z=1, t=[1, np.nan])).all()
    assert field.at(x=[], y=[], z=[], t=[]).shape == (0,)


@each_method
@pytest.mark.parametrize(
    "columns",
    [
        {"x": [1], "y": [1], "t": [0], "value": [0.1]},
        {"x": [0, 2], "y": [0, 2], "t": [0, 0], "value": [0, 0.2]},
        {"x": [0, 0, 0], "y": [0, 0, 0], "t": [-1, 0, 1], "value": [0, 0.1, 0.2]},
        {"x": [0, 1, 2, 3], "y": [0, 1, 2, 3], "t": [0] * 4, "value": [0, 0.1, 0.2, 0.5]},
        {"x": [1, 1, 3], "y": [1, 1, 0], "t": [0] * 3, "value": [0, 0.2, 0.1]},
        stations() | {"value": np.full(len(stations()["x"]), 0.1)},
    ],
    ids=["one", "two", "one site", "collinear", "repeated", "constant"],
)
def test_degenerate_samples_still_answer(method, columns):
    field = field_of(columns, **method)
    low, high = min(columns["value"]), max(columns["value"])
    estimates = field.at(x=[1, 0.7], y=[1, 0.4], t=0)
    assert ((low <= estimates) & (estimates <= high)).all()


@pytest.mark.parametrize("missing", [0, 0.15, 0.7])
@pytest.mark.parametrize(
    "method",
    [
        {"method": "idw", "approach": "reduction"},
        {"method": "kriging", "variogram": GIVEN, "neighbors": 8, "time_scale": 20},
        {"method": "kriging", "variogram": GIVEN, "neighbors": 8, "time_scale": 0.5, "drift": "t"},
    ],
)
def test_a_series_is_the_same_as_its_points(method, missing):
    field = field_of(stations(sites=60, times=12, missing=missing), crs=4326, **method)
    sites = np.random.default_rng(0).uniform(0, 10, (150, 2))
    sites[7] = np.nan
    times = np.array([-1, 0, 1, 2, 2.5, 3.5, 4.25, np.nan, 11, 13])
    quick, plain = field.series(sites)(times), Field.series(field, sites)(times)
    np.testing.assert_array_equal(quick.values, plain.values)
    np.testing.assert_array_equal(quick.errors, plain.errors)
