import numpy as np
import pykrige
import pytest
from scipy.special import gamma, kv

import stdb
from stdb.interpolation.kriging.variogram import parse_variogram, spell_variogram
from stdb.relations.frame import EARTH_RADIUS
from stdb_formats.errors import UsageError
from tests.interpolation.made_up import field_of, places, rows_of, scattered, stations

# PyKrige's ranges are practical ones.
PEERS = {
    "linear(slope=0.5, nugget=0.1)": ("linear", {"slope": 0.5, "nugget": 0.1}),
    "exponential(2, 3, nugget=0.1)": ("exponential", {"psill": 2, "range": 9, "nugget": 0.1}),
    "spherical(sill=2, range=4)": ("spherical", {"psill": 2, "range": 4, "nugget": 0}),
    "nugget(0.1) + gaussian(2, 4)": ("gaussian", {"psill": 2, "range": 7, "nugget": 0.1}),
}


def kriged(columns, **options):
    return field_of(columns, method="kriging", **options)


def assert_agrees(field, asked, values, variances):
    np.testing.assert_allclose(field.at(**asked), values, rtol=1e-9)
    np.testing.assert_allclose(field.error_at(**asked) ** 2, variances, rtol=1e-8)


@pytest.mark.parametrize("spec", PEERS)
def test_agrees_with_pykrige_in_the_plane(spec):
    columns, asked = scattered(), places(scattered(count=70, seed=1))
    peer = pykrige.OrdinaryKriging(*columns.values(), *PEERS[spec])
    expected = peer.execute("points", *asked.values(), backend="loop", n_closest_points=16)
    assert_agrees(kriged(columns, variogram=spec, neighbors=16), asked, *expected)


@pytest.mark.parametrize("axes", ["xyz", "xyt"])
@pytest.mark.parametrize("drifting", [False, True])
def test_agrees_with_pykrige_in_three_dimensions(axes, drifting):
    columns, asked = scattered(axes, 40), places(scattered(axes, 20, seed=1))
    spec = f"exponential(2, 3, nugget=0.1{', z_scale=2' * ('z' in axes)})"
    drift = axes[2] if drifting else None
    field = kriged(columns, variogram=spec, neighbors=40, time_scale=2, drift=drift)
    peer = pykrige.UniversalKriging3D(
        *columns.values(),
        *PEERS["exponential(2, 3, nugget=0.1)"],
        anisotropy_scaling_z=2,
        drift_terms=["functional"] * drifting,
        functional_drift=[lambda x, y, z: z] * drifting,
    )
    assert_agrees(field, asked, *peer.execute("points", *asked.values()))


def test_agrees_with_pykrige_on_the_earth_across_the_180th_meridian():
    columns, asked = scattered(), places(scattered(count=30, seed=1))
    for each in (columns, asked):
        each["x"], each["y"] = (each["x"] * 3 + 345) % 360 - 180, each["y"] * 2 + 55
    spec = f"exponential(2, {3 * np.radians(EARTH_RADIUS)}, nugget=0.1)"
    model = PEERS["exponential(2, 3, nugget=0.1)"]
    peer = pykrige.OrdinaryKriging(*columns.values(), *model, coordinates_type="geographic")
    expected = peer.execute("points", *asked.values(), backend="loop", n_closest_points=16)
    assert_agrees(kriged(columns, crs=4326, variogram=spec, neighbors=16), asked, *expected)


def matern(lags, nu):
    lags = np.maximum(lags, 1e-30)
    return 2 ** (1 - nu) / gamma(nu) * lags**nu * kv(nu, lags)


COVARIANCES = {
    "matern(2, 1.5)": lambda h, t: 2 * matern(np.hypot(h, t) / 1.5, 1.5),
    "matern(2, 1.5, nu=2.5)": lambda h, t: 2 * matern(np.hypot(h, t) / 1.5, 2.5),
    "matern(2, 3, time=9, nu=0.8)": lambda h, t: 2 * matern(np.hypot(h / 3, t / 9), 0.8),
    "separable exponential(2, 3, time=9) + gaussian(1, inf, time=2)": lambda h, t: (
        2 * np.exp(-h / 3 - t / 9) + np.exp(-((t / 2) ** 2))
    ),
}


@pytest.mark.parametrize("spec", COVARIANCES)
def test_agrees_with_the_textbook_system_in_four_dimensions(spec):
    columns, asked = scattered("xyzt", 30), places(scattered("xyzt", 10, seed=1))

    def covariances(these, those):
        across = np.sqrt(sum((these[a][:, None] - those[a]) ** 2 for a in "xyz"))
        return COVARIANCES[spec](across, np.abs(these["t"][:, None] - those["t"]))

    matrix = np.pad(covariances(columns, columns), (0, 1), constant_values=1)
    matrix[-1, -1] = 0
    sides = np.vstack([covariances(columns, asked), np.ones(10)])
    weights = np.linalg.solve(matrix, sides)
    expected = columns["value"] @ weights[:-1], matrix[0, 0] - (weights * sides).sum(axis=0)
    assert_agrees(kriged(columns, variogram=spec, neighbors=30, time_scale=1), asked, *expected)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e12])
def test_a_grid_without_errors_has_the_same_estimates(unit):
    columns, cells = scattered(), np.mgrid[:40, :40].reshape(2, -1).T.copy() / 4
    columns["value"] = np.maximum(columns["value"] - 10, 0) * unit
    field = kriged(columns, variogram=f"gaussian({unit**2}, 3, {unit**2 / 50})", neighbors=8)
    expected = field.evaluate_with_error(cells).values
    np.testing.assert_allclose(field.evaluate(cells), expected, rtol=0, atol=1e-12 * unit)
    np.testing.assert_array_equal(field.at(**places(columns)), columns["value"])


def test_one_station_does_not_fill_a_neighbourhood():
    columns = stations(sites=12, times=40, missing=0)
    options = {"variogram": "linear(1)", "neighbors": 8, "time_scale": 1e-3}
    now = rows_of(columns, columns["t"] == 20)
    assert kriged(columns, **options).at(x=3, y=4, t=20) == kriged(now, **options).at(
        x=3, y=4, t=20
    )


def test_between_sampled_times_both_sides_count():
    columns, times = stations(sites=30, times=3, missing=0), np.linspace(1, 2, 11)
    options = {"variogram": "separable exponential(1, 5, time=99)", "time_scale": 1e3}
    field = kriged(columns | {"value": columns["t"]}, **options)
    assert field.at(x=3, y=4, t=times) == pytest.approx(times, abs=0.01)


def test_leaving_one_out_of_unaligned_series_is_kriging_without_it():
    columns = stations(sites=6, times=4, missing=0)
    columns["t"] = columns["t"] + np.random.default_rng(0).random(24)
    options = {"variogram": "exponential(1, 5)", "neighbors": 5, "time_scale": 9}
    found = stdb.validate(stdb.PointRelation(**columns), methods="kriging", scheme="loo", **options)
    for row, estimate in enumerate(found.results[0].estimates):
        others = kriged(rows_of(columns, np.arange(24) != row), **options)
        assert estimate == pytest.approx(others.at(**{a: columns[a][row] for a in "xyt"}))


@pytest.mark.parametrize("variogram", [None, "exponential(1, 5)"])
@pytest.mark.parametrize("drift", ["z", "t"])
def test_a_drift_reproduces_a_linear_trend_beyond_the_samples(drift, variogram):
    columns = stations(axes="xyz")
    field = kriged(columns | {"value": 3 - 2 * columns[drift]}, drift=drift, variogram=variogram)
    assert field.at(x=4, y=4, z=40, t=40) == pytest.approx(-77)


def test_a_fitted_drift_stays_sane_where_neighbours_are_level():
    columns = scattered("xyz", 300)
    columns["z"] = np.where(columns["x"] < 5, columns["z"], columns["z"] * 1e-3)
    columns["value"] = (
        np.sin(columns["y"]) - columns["z"] + np.random.default_rng(0).normal(0, 0.2, 300)
    )
    estimates = kriged(columns, drift="z").at(x=9, y=np.arange(10), z=10)
    assert np.abs(estimates + 10).max() < 3


def test_a_singular_system_gives_the_answer_without_the_redundant_samples():
    columns, asked = scattered(), places(scattered(count=50, seed=1))
    columns["value"] = columns["x"] / 10
    twice = {name: np.append(column, column + 1e-12) for name, column in columns.items()}
    field = kriged(twice, variogram="gaussian(1, 30)")
    np.testing.assert_allclose(field.at(**asked), asked["x"] / 10, atol=1e-3)
    assert (field.error_at(**asked) < 1e-2).all()


def test_a_pure_nugget_is_announced_and_gives_the_mean(caplog):
    columns = scattered(count=10)
    assert kriged(columns, variogram="nugget(1)").at(x=1, y=1) == pytest.approx(
        columns["value"].mean()
    )
    assert "pure nugget" in caplog.text


@pytest.mark.parametrize("noise", [False, True])
def test_only_noise_is_fitted_as_a_pure_nugget(caplog, noise):
    columns = scattered(count=300)
    if noise:
        columns["value"] = np.random.default_rng(5).normal(size=300)
    kriged(columns)
    assert ("pure nugget" in caplog.text) == noise


@pytest.mark.parametrize("template", [None, "exponential", "spherical", "nugget(0.2) + matern"])
def test_a_fit_does_nearly_as_well_as_the_true_variogram(template):
    columns, random = scattered(count=900), np.random.default_rng(1)
    distances = np.hypot(*(columns[axis][:, None] - columns[axis] for axis in "xy"))
    factor = np.linalg.cholesky(3 * np.exp(-distances / 2) + 0.2 * np.eye(900))
    columns["value"] = factor @ random.normal(size=900)
    training, test = rows_of(columns, slice(400)), rows_of(columns, slice(400, None))
    field = kriged(training, variogram=template)
    ideal = kriged(training, variogram="exponential(3, 2, nugget=0.2)")
    residuals, best = (each.at(**places(test)) - test["value"] for each in (field, ideal))
    assert residuals.std() < 1.03 * best.std()
    errors, true = (each.error_at(**places(test)).mean() for each in (field, ideal))
    assert errors == pytest.approx(true, rel=0.2)
    if template and "0.2" in template:
        assert field.settings["variogram"].startswith("nugget(sill=0.2) + matern(sill=")


def test_a_fit_to_skewed_values_stays_near_their_variance():
    columns = scattered(count=150, seed=2)
    columns["value"] = np.exp(2 * np.sin(columns["x"]) * np.cos(columns["y"]))
    halfway = kriged(columns).variogram.in_space(np.array([7.0]))
    assert halfway < 10 * columns["value"].var()


def test_a_fit_is_the_same_on_every_machine():
    field = kriged(stations(), calibration="none")
    assert field.at(x=4, y=5, t=[2, 2.5]) == pytest.approx([10.660139, 10.150069], abs=1e-4)


def test_a_spec_reads_back_as_it_is_spelled():
    spec = "Separable Matérn(1e+2, range=inf, time=0.1, nu=1) + linear(2, nugget=0) + drift(3)"
    assert spell_variogram(parse_variogram(spec)) == (
        "separable matern(sill=100, range=inf, time=0.1, nu=1) + nugget(sill=0) + "
        "linear(slope=2) + drift(variance=3)"
    )


@pytest.mark.parametrize(
    ("spec", "meaning"),
    [
        ("spherical(9, 300, 2)", "nugget(2) + spherical(sill=9, range=300)"),
        ("spherical:psill=9,range=3e+2,nugget=2", "nugget(2) + spherical(sill=9, range=300)"),
        ("nugget:2 + linear,slope=1", "linear(1, 2)"),
        ("separable", "separable exponential"),
    ],
)
def test_a_spec_may_be_spelled_as_in_other_tools(spec, meaning):
    assert parse_variogram(spec) == parse_variogram(meaning)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("", "cannot read"),
        ("cubic", "no model 'cubic'"),
        ("linear(1", "cannot read"),
        ("linear(range=1)", "takes slope"),
        ("nugget(1, 2, 3)", "takes sill"),
        ("spherical(1, sill=2)", "each once"),
        ("spherical(-1)", "0 or more"),
        ("spherical(1, 0)", "positive"),
        ("spherical(1, nan)", "positive"),
        ("spherical(one)", "a number"),
        ("matern(nu=99)", "at most 20"),
        ("separable linear", "cannot be separable"),
    ],
)
def test_a_malformed_spec_is_refused(spec, cause):
    with pytest.raises(UsageError, match=cause):
        kriged(scattered(), variogram=spec)


def test_what_cannot_apply_is_named():
    with pytest.raises(UsageError, match="no reduction approach"):
        kriged(stations(), approach="reduction")
    with pytest.raises(stdb.StdbError, match="z_col="):
        kriged(scattered(), drift="z")
    with pytest.raises(stdb.StdbError, match="no z was given"):
        kriged(scattered("xyz"), variogram="linear(1)").at(x=1, y=1)
