"""Anisotropy and covariates: given, as in gstat, and fitted."""

import pickle

import numpy as np
import pytest

import stdb
from stdb.interpolation.kriging.variogram import parse_variogram, spell_variogram
from stdb.relations.frame import EARTH_RADIUS
from stdb_formats.errors import UsageError
from tests.interpolation.made_up import places, rows_of, scattered, stations

i = np.arange(1, 41)
SAMPLES = {"x": i * 37 % 101, "y": i * i * 13 % 97, "a": i * 29 % 23, "b": i * i % 11}
SAMPLES["value"] = i * 53 % 17 + 0.5 * SAMPLES["a"] + 0.1 * SAMPLES["x"]
PLACES = {"x": [10.5, 50.25, 77.7, 120], "y": [20.3, 49.1, 90.9, -8]}
AT_PLACES = {"a": [3, 12.5, 30, 7], "b": [1, 4, 9, 2]}

# vgm(9, "Sph", 60, 2, anis=c(30, 0.4))
ONE = "spherical(9, 60, 2, angle=30, ratio=0.4)"
# vgm(4, "Exp", 25, anis=c(120, 0.5), add.to=vgm(6, "Gau", 40, 1, anis=c(75, 0.25)))
TWO = "gaussian(6, 40, 1, angle=75, ratio=0.25) + exponential(4, 25, angle=120, ratio=0.5)"
# By variogram, covariates and nmax, the estimates and variances of krige() in gstat 2.1.0.
GSTAT = {
    (ONE, "", None): (
        [17.107757760, 18.722300592, 18.902281659, 17.938233847],
        [3.504897216, 5.269362587, 10.234863363, 11.856447429],
    ),
    (ONE, "", 12): (
        [16.822913946, 18.731095172, 19.995544311, 22.372374453],
        [3.512229639, 5.289650601, 10.915465128, 13.747168667],
    ),
    (TWO, "", None): (
        [15.835925325, 21.344062399, 17.625308948, 17.917599540],
        [1.997591375, 3.849306951, 10.491275276, 11.954472070],
    ),
    (ONE, "a", None): (
        [14.174211719, 18.264603076, 22.829472895, 16.905290046],
        [4.204118386, 5.286383618, 11.487983910, 11.943140051],
    ),
    (TWO, "ab", None): (
        [8.078288180, 19.790363694, 27.191327786, 15.632577179],
        [2.961341360, 3.887198483, 11.886721240, 12.036013864],
    ),
    (ONE, "ab", 15): (
        [4.050501826, 17.988647624, 24.170865039, 17.432721187],
        [8.521938818, 5.367422252, 16.521357484, 14.170248810],
    ),
}


def kriged(columns, crs=None, **options):
    points = stdb.PointRelation(**columns, crs=crs)
    return stdb.interpolate(points, value="value", **{"method": "kriging"} | options)


def rmse(field, test):
    asked = places(test) | {name: test[name] for name in field.covariates}
    return np.sqrt(np.mean((field.at(**asked) - test["value"]) ** 2))


def halves(columns, count):
    return rows_of(columns, slice(count)), rows_of(columns, slice(count, None))


@pytest.mark.parametrize(("variogram", "covariates", "nmax"), GSTAT)
def test_agrees_with_gstat(variogram, covariates, nmax):
    values, variances = GSTAT[variogram, covariates, nmax]
    asked = PLACES | {name: AT_PLACES[name] for name in covariates}
    for neighbors in [nmax] if nmax else [None, 40]:
        options = {"variogram": variogram, "covariate": list(covariates), "neighbors": neighbors}
        field = kriged(SAMPLES, **options)
        for each in (field, kriged(SAMPLES, **field.settings)):
            np.testing.assert_allclose(each.at(**asked), values, atol=1e-8, rtol=0)
            np.testing.assert_allclose(each.error_at(**asked) ** 2, variances, atol=1e-8, rtol=0)


def test_an_angle_is_from_north_on_the_earth_too():
    def on_earth(columns):
        degrees = np.degrees(np.array([columns["x"], columns["y"]]) / EARTH_RADIUS)
        return columns | {"x": 179.9995 + degrees[0] * 2, "y": 60 + degrees[1]}  # cos 60° is ½

    field = kriged(on_earth(SAMPLES), crs=4326, variogram=ONE)
    np.testing.assert_allclose(field.at(**on_earth(PLACES)), GSTAT[ONE, "", None][0], rtol=1e-4)


@pytest.mark.parametrize("neighbors", [None, 40])
def test_a_shrunken_slope_and_a_further_axis_agree_with_the_textbook_system(neighbors):
    def covariances(these, those):
        gaps = {name: np.subtract.outer(these[name], those[name]) for name in "xyb"}
        lags = np.sqrt(gaps["x"] ** 2 + gaps["y"] ** 2 + (3 * gaps["b"]) ** 2)
        return 9 * np.exp(-lags / 30) + 0.2 * np.sqrt(np.outer(these["a"], those["a"]))

    asked = PLACES | AT_PLACES
    matrix = np.pad(covariances(SAMPLES, SAMPLES), (0, 1), constant_values=1)
    matrix[-1, -1] = 0
    sides = np.vstack([covariances(SAMPLES, asked), np.ones(4)])
    weights = np.linalg.solve(matrix, sides)
    values = (SAMPLES["value"] - 2 * np.sqrt(SAMPLES["a"])) @ weights[:-1] + 2 * np.sqrt(asked["a"])
    variances = np.diag(covariances(asked, asked)) - (weights * sides).sum(axis=0)
    spec = "exponential(9, 30, scale2=3) + covariate(2, 0.2, power=0.5) + covariate(0, 0)"
    field = kriged(SAMPLES, variogram=spec, covariate=["a", "b"], neighbors=neighbors)
    np.testing.assert_allclose(field.at(**asked), values, rtol=1e-9)
    np.testing.assert_allclose(field.error_at(**asked) ** 2, variances, rtol=1e-9)


def simulated(angle, ratio, count=900):
    columns, turn = scattered(count=count), np.radians(angle)
    east, north = (np.subtract.outer(columns[axis], columns[axis]) for axis in "xy")
    along = east * np.sin(turn) + north * np.cos(turn)
    lags = np.hypot(along, (east * np.cos(turn) - north * np.sin(turn)) / ratio)
    factor = np.linalg.cholesky(np.exp(-lags / 4) + 0.01 * np.eye(count))
    return columns | {"value": factor @ np.random.default_rng(1).normal(size=count)}


@pytest.mark.parametrize(
    ("angle", "template"), [(40, None), (115, None), (40, "exponential(angle=40)")]
)
def test_an_anisotropy_is_found(angle, template):
    training, test = halves(simulated(angle, 0.25), 500)
    field = kriged(training, variogram=template)
    structure = field.variogram.structures[1]
    assert structure.angle == pytest.approx(angle, abs=8)
    assert structure.ratio == pytest.approx(0.25, abs=0.12)
    ideal = kriged(training, variogram=f"exponential(1, 4, 0.01, angle={angle}, ratio=0.25)")
    assert rmse(field, test) < 1.03 * rmse(ideal, test)


def test_no_anisotropy_is_found_where_there_is_none():
    assert "ratio" not in kriged(simulated(0, 1, 500)).settings["variogram"]


def with_covariates(columns, seed=2):
    useful, useless = np.random.default_rng(seed).normal(size=(2, len(columns["x"])))
    return columns | {"value": columns["value"] + 3 * useful, "a": useful, "b": useless}


@pytest.mark.parametrize("method", ["kriging", "auto"])
def test_a_useful_covariate_gets_its_slope_and_a_useless_one_does_no_harm(method):
    training, test = halves(with_covariates(scattered(count=500)), 120)
    field = kriged(training, method=method, covariate=["b", "a"], transform="none")
    useless, useful = field.variogram.covariates
    assert (useless.slope, useful.slope) == pytest.approx((0, 3), abs=0.03)
    plain = halves(scattered(count=500), 120)
    assert rmse(field, test) < 1.05 * rmse(kriged(plain[0]), plain[1])
    for twin in (pickle.loads(pickle.dumps(field)), kriged(training, **field.settings)):
        assert rmse(twin, test) == rmse(field, test)


def test_a_covariate_may_vary_in_time():
    columns = with_covariates(stations(sites=60, times=10))
    held = np.isin(columns["x"], np.unique(columns["x"])[::6])
    field = kriged(rows_of(columns, ~held), covariate="a")
    assert field.variogram.covariates[0].slope == pytest.approx(3, abs=0.05)
    assert rmse(field, rows_of(columns, held)) < 0.3  # the covariate alone accounts for 3


def test_a_covariate_that_acts_by_no_line_becomes_an_axis():
    columns = scattered(count=1200)
    columns["a"] = np.random.default_rng(3).uniform(-2, 2, 1200)
    columns["value"] += np.cos(2 * columns["a"])
    training, test = halves(columns, 800)
    field = kriged(training, covariate="a")
    assert "scale1" in field.settings["variogram"]
    assert rmse(field, test) < 0.4 * rmse(kriged(training), test)


def test_a_skewed_covariate_is_rooted_only_if_that_explains_more():
    columns, skewed = scattered(count=150), np.random.default_rng(4).lognormal(size=150)
    for effect, power in [(np.sqrt(skewed), 0.5), (skewed, None)]:
        field = kriged(columns | {"value": columns["value"] + effect, "a": skewed}, covariate="a")
        assert field.variogram.covariates[0].power == power


@pytest.mark.parametrize("variogram", [None, ONE])
@pytest.mark.parametrize(
    ("column", "said"),
    [
        (np.full(40, 0.1), "'c' is the same at every sample"),
        (7 - SAMPLES["a"] / 3, "'c' is a linear function of 'a'"),
    ],
    ids=["constant", "collinear"],
)
def test_a_covariate_that_can_add_nothing_is_left_out(caplog, variogram, column, said):
    asked = PLACES | {"a": AT_PLACES["a"]}
    field = kriged(SAMPLES | {"c": column}, variogram=variogram, covariate=["a", "c"])
    assert said in caplog.text
    expected = kriged(SAMPLES, variogram=variogram, covariate="a").at(**asked)
    np.testing.assert_allclose(field.at(**asked, c=99), expected, rtol=1e-6)


@pytest.mark.parametrize("neighborhood", ["smooth", "nearest"])
def test_a_covariate_that_is_level_nearby_takes_the_overall_slope(neighborhood):
    x = np.arange(100.0)
    columns = {"x": x, "y": x % 3, "a": x > 50, "value": 4.0 * (x > 50)}
    options = {"variogram": ONE, "neighbors": 8, "neighborhood": neighborhood}
    field = kriged(columns | {"a": columns["a"] * 1.0}, covariate="a", **options)
    assert field.at(x=10.2, y=1, a=1) == pytest.approx(4)


def test_a_missing_covariate_takes_its_kriged_value(caplog):
    columns = scattered(count=200)
    true = np.sin(columns["x"] / 2)
    columns |= {"value": 5 * true, "a": np.where(np.arange(200) % 10, true, np.nan)}
    field = kriged(columns, covariate="a")
    assert "'a' is missing at 20 samples" in caplog.text
    assert field.at(x=3, y=5, a=np.nan) == pytest.approx(5 * np.sin(1.5), abs=0.1)
    np.testing.assert_allclose(field.at(**places(columns), a=columns["a"]), 5 * true, atol=1e-9)
    with pytest.raises(stdb.StdbError, match="'a'"):
        kriged(columns | {"a": np.full(200, np.nan)}, covariate="a")


def test_a_spec_with_covariates_reads_back_as_it_is_spelled():
    spec = (
        "spherical(sill=1, range=2, angle=-30, ratio=0.5, scale2=4) + "
        "covariate(slope=-2, variance=inf) + covariate(slope=0, variance=0, power=0.5)"
    )
    assert spell_variogram(parse_variogram(spec)) == spec


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("spherical(ratio=2)", "to 1"),
        ("spherical(ratio=0)", "to 1"),
        ("spherical(angle=inf)", "finite"),
        ("nugget(angle=3)", "takes sill"),
        ("spherical(scale1=-1)", "0 or more"),
        ("covariate(1, 0)", "needs a model"),
        ("linear(1) + covariate(1, -1)", "0 or more"),
        ("linear(1) + covariate(1, 0) + covariate(1, 0)", "for 2 covariates"),
        ("linear(1, scale3=1)", "for 3 covariates"),
    ],
)
def test_a_malformed_spec_is_refused(spec, cause):
    with pytest.raises(UsageError, match=cause):
        kriged(SAMPLES, variogram=spec, covariate="a")
