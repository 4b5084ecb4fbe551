import numpy as np
import pyproj
import pytest

import stdb
from stdb.relations.frame import EARTH_RADIUS
from tests.interpolation.made_up import field_of, places, rows_of, scattered, stations


def weighted(distances, values, count, power):
    nearest = np.argsort(distances)[:count]
    return np.average(values[nearest], weights=distances[nearest] ** -power)


def test_the_worked_triangle():
    triangle = {"x": [0, 10, 10], "y": [0, 0, 5], "value": [1, 2, 3]}
    field = field_of(triangle, method="idw", neighbors=3, power=2)
    assert field.at(x=8, y=2) == pytest.approx(2.287206, abs=5e-7)


@pytest.mark.parametrize("axes", ["xy", "xyz", "xyt", "xyzt"])
@pytest.mark.parametrize(("count", "power"), [(12, 2.0), (5, 0.7), (1, 1.0)])
def test_extension_matches_brute_force(axes, count, power):
    columns, asked = scattered(axes), places(scattered(axes, 50, seed=1))
    options = {"method": "idw", "neighbors": count, "power": power}
    field = field_of(columns, **options if count > 1 else {"method": "nearest"}, time_scale=3)
    scale = {axis: 3 if axis == "t" else 1 for axis in axes}
    distances = np.sqrt(sum(((asked[a][:, None] - columns[a]) * scale[a]) ** 2 for a in axes))
    expected = [weighted(row, columns["value"], count, power) for row in distances]
    np.testing.assert_allclose(field.at(**asked), expected)


def test_reduction_matches_brute_force():
    columns, asked = stations(missing=0.4), places(scattered("xyt", 60, seed=1))
    asked["t"] = asked["t"] * 0.6 - 0.5
    sites = [rows_of(columns, columns["x"] == x) for x in np.unique(columns["x"])]
    expected = []
    for x, y, t in zip(*asked.values(), strict=True):
        present = [site for site in sites if site["t"][0] <= t <= site["t"][-1]]
        values = np.array([np.interp(t, site["t"], site["value"]) for site in present])
        distances = np.array([np.hypot(site["x"][0] - x, site["y"][0] - y) for site in present])
        expected.append(weighted(distances, values, 20, 2.0) if present else np.nan)
    field = field_of(columns, method="idw", approach="reduction", neighbors=20)
    np.testing.assert_allclose(field.at(**asked), expected)
    assert 0 < np.isnan(expected).sum() < 20


@pytest.mark.parametrize("west", [170, -180], ids=["across 180", "globe"])
def test_distances_are_great_circles(west):
    random = np.random.default_rng(0)
    x = (random.uniform(west, 190 if west > 0 else 180, 90) + 180) % 360 - 180
    y, t, values = random.uniform(-89, 89, 90), random.random(90), random.random(90)
    columns = rows_of({"x": x, "y": y, "t": t, "value": values}, slice(60))
    field = field_of(columns, crs=4326, method="idw", time_scale=1e6)
    sphere = pyproj.Geod(a=EARTH_RADIUS, f=0)
    for lon, lat, time in zip(x[60:], y[60:], t[60:], strict=True):
        arcs = sphere.inv(np.full(60, lon), np.full(60, lat), x[:60], y[:60])[2]
        expected = weighted(np.hypot(arcs, 1e6 * (t[:60] - time)), values, 12, 2.0)
        assert field.at(x=[lon, lon + 360], y=lat, t=time) == pytest.approx(expected)


def test_ties_are_broken_as_in_every_release():
    x, y = np.mgrid[:4, :4].reshape(2, -1)
    field = field_of({"x": x, "y": y, "value": np.arange(16)}, method="nearest")
    assert field.at(x=[0.5, 1.5, 2.5], y=[0.5, 1.5, 2.5]).tolist() == [4, 6, 10]


def test_a_large_power_gives_the_nearest_value():
    columns, asked = scattered(), places(scattered(count=5, seed=1))
    nearest = field_of(columns, method="nearest").at(**asked)
    assert field_of(columns, method="idw", power=1e4).at(**asked) == pytest.approx(nearest)


def test_too_many_neighbours_are_a_stated_adjustment(caplog):
    field = field_of(scattered(count=5), method="idw", neighbors=9)
    assert field.settings["neighbors"] == 5
    assert "neighbors=9 is more than the 5 samples" in caplog.text


def test_an_option_of_another_method_is_refused():
    with pytest.raises(stdb.StdbError, match='neighbors= applies to method="idw" or "kriging"'):
        field_of(scattered(), neighbors=5)
