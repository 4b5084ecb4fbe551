"""``--neighborhood smooth``: continuous, close to kriging from all samples, and one field."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import stdb
from stdb.relations.field import Field
from tests.interpolation.made_up import field_of, places, rows_of, scattered, stations
from tests.support import SAMPLES

GIVEN = "nugget(0.05, time=2) + exponential(sill=2, range=6, time=3)"


def kriged(columns, **options):
    smooth = {"method": "kriging", "variogram": GIVEN, "neighborhood": "smooth"}
    return field_of(columns, **smooth | options)


def largest_steps(field, start, stop, count):
    points = np.linspace(start, stop, count + 1)
    return np.abs(np.diff(field.evaluate_with_error(points))).max(axis=1)


def shrinkage(field, start, stop, count=1500):
    """How many times smaller the largest step of estimates or errors is, in 10 times the steps.

    That is 1 at a seam, and nears 10 as the steps resolve the steepest stretch.
    """
    coarse, fine = (largest_steps(field, start, stop, each) for each in (count, 10 * count))
    return (coarse / fine).min()


def with_a_lake(count=1500):
    columns = scattered(count=count)
    return rows_of(columns, np.hypot(columns["x"] - 5, columns["y"] - 5) > 3)


def staggered():
    columns = stations(sites=40, times=8)
    return columns | {"t": columns["t"] + np.random.default_rng(1).random(len(columns["t"]))}


def lattice():
    x, y = np.mgrid[:20, :20].reshape(2, -1) / 2
    return {"x": x, "y": y, "value": np.random.default_rng(0).normal(size=400)}


LAYOUTS = {
    "scattered": scattered(count=300),
    "heights": scattered("xyz", 300),
    "one-off": scattered("xyt", 300),
    "lattice": lattice(),
    "lake": with_a_lake(),
    "network": stations(sites=50, times=8),
    "small network": stations(sites=10, times=8),
    "staggered": staggered(),
}
each_layout = pytest.mark.parametrize("columns", LAYOUTS.values(), ids=LAYOUTS)


@each_layout
def test_there_are_no_seams(columns):
    width = len(places(columns))
    ends = np.array([[-1.1, 0.3, -1.3], [11, 9.4, 9.1]])[:, :width]
    assert shrinkage(kriged(columns, neighbors=12), *ends) > 7
    if width == 3:
        assert shrinkage(kriged(columns, neighbors=12), [4, 5, -1.3], [4, 5, 9.1]) > 7


def test_the_nearest_alone_leave_seams():
    field = kriged(LAYOUTS["scattered"], neighbors=12, neighborhood="nearest")
    assert shrinkage(field, [-1.1, 0.3], [11, 9.4]) < 2


def test_the_default_has_no_seams_across_real_ozone():
    ozone = stdb.read(SAMPLES / "ozone.csv", where="date < '1987-06-10'")
    field = stdb.interpolate(ozone, method="kriging")
    day = field.times[3]
    assert shrinkage(field, [-93, 37.2, day], [-83, 44.1, day], 3000) > 7


@each_layout
def test_samples_are_reproduced(columns):
    field = kriged(columns, neighbors=12)
    np.testing.assert_allclose(field.at(**places(columns)), columns["value"], atol=1e-12)
    assert field.error_at(**places(columns)).max() < 1e-6


def from_all(columns, asked):
    """Solve the textbook system of GIVEN."""

    def covariances(these, those):
        gaps = {axis: np.subtract.outer(these[axis], those[axis]) for axis in asked}
        across, waits = np.hypot(gaps["x"], gaps["y"]), np.abs(gaps.get("t", 0))
        nugget = 0.05 * (across == 0) * np.exp(-waits / 2)
        return nugget + 2 * np.exp(-np.hypot(across / 6, waits / 3))

    matrix = np.pad(covariances(columns, columns), (0, 1), constant_values=1)
    matrix[-1, -1] = 0
    sides = np.pad(covariances(columns, asked), [(0, 1), (0, 0)], constant_values=1)
    weights = np.linalg.solve(matrix, sides)
    return columns["value"] @ weights[:-1], np.sqrt(2.05 - (weights * sides).sum(axis=0))


@pytest.mark.parametrize("missing", [0, 0.2, 0.6])
@pytest.mark.parametrize("neighbors", [32, 80])
def test_a_network_is_close_to_kriging_from_all_the_samples(missing, neighbors):
    columns, asked = stations(80, 10, missing), places(scattered("xyt", 300, seed=1))
    asked["t"] = np.round(asked["t"] * 0.9 * 2) / 2
    values, errors = from_all(columns, asked)
    field = kriged(columns, neighbors=neighbors)
    assert np.std((field.at(**asked) - values) / errors) < 0.15
    np.testing.assert_allclose(field.error_at(**asked), errors, rtol=0.04 + missing / 5)


def test_a_wide_gap_is_filled_from_all_its_shores():
    columns, (x, y) = LAYOUTS["lake"], np.mgrid[3.5:7, 3.5:7].reshape(2, -1)
    best = from_all(columns, {"x": x, "y": y})[0]
    smooth, nearest = (
        np.std(kriged(columns, neighbors=32, neighborhood=each).at(x=x, y=y) - best)
        for each in ("smooth", "nearest")
    )
    assert smooth < nearest / 3


def test_the_fit_sees_lags_far_beyond_the_neighbours():
    random, (x, y) = np.random.default_rng(0), np.mgrid[:70, :70].reshape(2, -1)
    hills = gaussian_filter(random.normal(size=(70, 70)), 8)
    value = 2 * hills / hills.std() + random.normal(size=hills.shape)
    fitted = kriged({"x": x, "y": y, "value": value.ravel()}, variogram="matern").variogram
    found = np.mean([np.mean((each[15:] - each[:-15]) ** 2) / 2 for each in (value, value.T)])
    assert fitted.in_space(np.array([15.0])) == pytest.approx(found, rel=0.3)


@pytest.mark.parametrize("missing", [0, 0.3, 0.8])
@pytest.mark.parametrize("options", [{"neighbors": 12}, {"neighbors": 60}, {"drift": "t"}])
def test_a_series_is_the_same_as_its_points(options, missing):
    field = kriged(stations(sites=60, times=12, missing=missing), crs=4326, **options)
    sites = np.random.default_rng(0).uniform(0, 10, (50, 2))
    sites[7] = np.nan
    times = np.array([-1, 0, 1, 2, 2.1, 3.5, np.nan, 11, 13])
    series, plain = field.series(sites), Field.series(field, sites)(times)
    np.testing.assert_allclose(series(times), plain, rtol=1e-10)
    np.testing.assert_allclose(series(times[2:4]), np.array(plain)[:, 2:4], rtol=1e-10)
    assert series(times[5:6]).values.shape == (1, 50)


@pytest.mark.parametrize(
    ("layout", "neighbors"),
    [("scattered", 12), ("network", 12), ("staggered", 12), ("small network", None)],
)
def test_holding_out_is_kriging_without_the_sample_or_the_site(layout, neighbors):
    columns = rows_of(LAYOUTS[layout], np.lexsort(list(places(LAYOUTS[layout]).values())[::-1]))
    field = kriged(columns, neighbors=neighbors, time_scale=2)
    alone, (rows, apart) = field.leave_one_out(), field.held_out(8)
    for place, row in enumerate(rows):
        asked = {axis: column[row] for axis, column in places(columns).items()}
        others = np.arange(len(columns["x"])) != row
        without = kriged(rows_of(columns, others), neighbors=neighbors, time_scale=2)
        assert alone.values[row] == pytest.approx(without.at(**asked))
        assert alone.errors[row] == pytest.approx(without.error_at(**asked))
        elsewhere = (columns["x"] != asked["x"]) | (columns["y"] != asked["y"])
        without = kriged(rows_of(columns, elsewhere), neighbors=neighbors, time_scale=2)
        slack = 0.4 * apart.errors[place] if layout == "network" else 1e-9
        assert apart.values[place] == pytest.approx(without.at(**asked), abs=slack)


def test_neighbors_alone_mean_the_nearest():
    columns = LAYOUTS["scattered"]
    told = kriged(columns, neighbors=12, neighborhood="nearest")
    implied = kriged(columns, neighbors=12, neighborhood=None)
    assert implied.at(x=3, y=4) == told.at(x=3, y=4) != kriged(columns, neighbors=12).at(x=3, y=4)
    assert kriged(columns, neighborhood=None).settings["neighborhood"] == "smooth"
