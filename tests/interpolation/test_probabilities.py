"""Transforms, bounds, directions, local errors, quantiles and probabilities."""

import json
import pickle
import shutil

import netCDF4
import numpy as np
import pytest
import rasterio
from scipy import integrate, stats

import stdb
from stdb.relations.distribution import Distribution
from stdb.relations.transforms import Log, Sqrt, Transform
from tests.support import CASES

GIVEN = {"method": "kriging", "variogram": "exponential(0.4, 3, nugget=0.05)", "neighbors": 10}
PLACES = stdb.PointRelation(x=[1.0, 4.5, 8.2, 12.0], y=[2.0, 5.5, 7.1, 3.0])


def wavy(count=80, seed=0):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 10, (2, count))
    return x, y, np.sin(x / 1.5) + np.cos(y / 2) + rng.normal(0, 0.3, count)


def points(x, y, v):
    return stdb.PointRelation(x=x, y=y, v=v)


@pytest.mark.parametrize("transform", [Transform(), Sqrt(), Log()], ids=lambda each: each.name)
@pytest.mark.parametrize("mean", [-1.0, 0.0, 0.7, 3.0, 9.0])
def test_moments_are_those_of_the_back_transformed_normal(transform, mean):
    normal = np.array([mean]), np.array([0.6])
    density = stats.norm(mean, 0.6).pdf
    first, second = (
        integrate.quad(lambda y, k=k: transform.back(y) ** k * density(y), mean - 7, mean + 7)[0]
        for k in (1, 2)
    )
    found = transform.moments(*normal)
    assert np.ravel(found) == pytest.approx([first, np.sqrt(second - first**2)], 1e-5, 1e-8)
    np.testing.assert_allclose(transform.normal(*found), normal, atol=1e-6)


def test_a_given_variogram_gives_normal_quantiles():
    options = {"quantile": [0.05, 0.5, 0.975], "exceed": [1, -0.5]} | GIVEN
    found = stdb.estimate(points(*wavy()), PLACES, **options).columns
    assert list(found)[2:] == ["estimate", "error", "q05", "q50", "q975", "exceed_1", "exceed_-0.5"]
    normal = stats.norm(found["estimate"], found["error"])
    np.testing.assert_allclose([found["q05"], found["q975"]], normal.ppf([[0.05], [0.975]]))
    np.testing.assert_allclose(found["exceed_-0.5"], normal.sf(-0.5))


def test_the_logarithm_gives_the_lognormal_mean_and_quantiles():
    x, y, v = wavy()
    plain = stdb.estimate(points(x, y, v), PLACES, **GIVEN).columns
    options = {"transform": "log", "quantile": 0.9, "exceed": 2} | GIVEN
    found = stdb.estimate(points(x, y, np.exp(v)), PLACES, **options).columns
    true = stats.lognorm(plain["error"], scale=np.exp(plain["estimate"]))
    expected = true.mean(), true.std(), true.ppf(0.9), true.sf(2)
    np.testing.assert_allclose(list(found.values())[2:], expected)


@pytest.mark.parametrize("transform", ["sqrt", "log"])
@pytest.mark.parametrize("method", ["idw", "natural", "kriging"])
def test_a_transform_keeps_the_samples_and_the_mean(method, transform):
    x, y, v = wavy(400)
    v = np.exp(v + np.random.default_rng(1).normal(0, 0.5, 400))
    options = {"method": method, "transform": transform, "outside": "nearest"}
    field = stdb.interpolate(points(x[:300], y[:300], v[:300]), **options)
    np.testing.assert_allclose(field.at(x=x[:9], y=y[:9]), v[:9], rtol=1e-5)
    plain = stdb.interpolate(points(x[:300], y[:300], v[:300]), **options | {"transform": None})
    means = [each.at(x=x[300:], y=y[300:]).mean() for each in (field, plain)]
    assert means[0] == pytest.approx(means[1], rel=0.07)  # the median would be 20% lower


def test_the_likeliest_transform_is_chosen():
    x, y, v = wavy(200)
    for values, expected in [(v + 9, None), (v, None), (np.exp(v), "log")]:
        field = stdb.interpolate(points(x, y, values), method="kriging", transform="auto")
        assert field.settings.get("transform") == expected


def test_the_logarithm_of_zero_and_of_less(caplog):
    x, y, v = wavy()
    with pytest.raises(stdb.StdbError, match=r"no negative values, but v has \d+ samples below 0"):
        stdb.interpolate(points(x, y, v), transform="log")
    field = stdb.interpolate(points(x, y, v.clip(0).round()), transform="log", **GIVEN)
    assert "logarithm is that of v + 0.5" in caplog.text
    np.testing.assert_allclose(field.at(x=x, y=y), v.clip(0).round(), atol=1e-6)


def test_bounds_cut_estimates_and_quantiles(caplog):
    source, asked = points(*wavy()), {"quantile": [0.01, 0.99], "exceed": [-2, 0.5]} | GIVEN
    free = stdb.estimate(source, PLACES, **asked).columns
    found = stdb.estimate(source, PLACES, floor=-0.5, ceiling=0.5, **asked).columns
    np.testing.assert_equal(found["estimate"], free["estimate"].clip(-0.5, 0.5))
    assert found["q01"].min() == -0.5 and found["q99"].max() == 0.5
    assert found["exceed_-2"].tolist() == [1] * 4 and found["exceed_0.5"].tolist() == [0] * 4
    assert "samples below floor=" in caplog.text


def test_showers_are_never_negative_and_their_error_follows_the_day(cli):
    shutil.copy(CASES / "showers.csv", ".")
    line = "grid showers.csv o.nc --res 0.05 --method kriging --quantile 0.05 --exceed 1"
    assert "the least sample of prcp is 0" in cli(*line.split()).stderr
    with netCDF4.Dataset("o.nc") as file:
        rain, errors, low, wet = (file[n][:] for n in ("prcp", "prcp_error", "q05", "exceed_1"))
    assert rain.min() == 0 == low.min()
    assert errors[1::2].max() < 0.2 * np.ma.median(errors[::2])  # every other day is dry
    assert wet[1::2].max() < 0.01 and wet[::2].max() > 0.95


@pytest.mark.parametrize("transform", ["none", "log"])
def test_at_a_sample_rounding_does_not_decide_an_exceedance(transform):
    gauges = stdb.read(CASES / "showers.csv")
    options = {"method": "kriging", "variogram": "exponential(9, 30000)", "transform": transform}
    found = stdb.estimate(gauges, gauges, exceed=[0, 5.7], **options).columns
    for limit in (0, 5.7):
        np.testing.assert_equal(found[f"exceed_{limit}"], found["prcp"] > limit)


@pytest.fixture(scope="module")
def stormy():
    """Noise that is four times as strong in the east, and three times on odd days, cut at 0."""
    rng = np.random.default_rng(4)
    x, y = rng.uniform(0, 10, (2, 240)).repeat(12, axis=1)
    t = np.tile(np.arange(12.0), 240)
    noise = (1 + 3 * (x > 5)) * (1 + 2 * (t % 2)) * rng.normal(0, 0.25, len(x))
    v, known = (2 + 2 * np.sin(y / 2 + t) + noise).clip(0), np.arange(len(x)) < 120 * 12
    training, held = (
        stdb.PointRelation(x=x[rows], y=y[rows], t=t[rows], v=v[rows]) for rows in (known, ~known)
    )
    return training, held, stdb.interpolate(training, method="kriging")


def test_the_error_follows_the_place_and_the_day(stormy):
    errors = stormy[2].error_at(x=[[[2]], [[8]]], y=np.arange(2, 9)[:, None], t=np.arange(12))
    assert errors[1].mean() > 1.5 * errors[0].mean()
    assert errors[..., 1::2].mean() > 1.5 * errors[..., ::2].mean()


def test_the_local_factor_has_no_seams_and_a_series_has_the_same(stormy):
    training, _, field = stormy
    plain = stdb.interpolate(training, **field.settings | {"calibration": "none"})

    def largest_step(count):
        line = dict(zip("xyt", np.linspace([0, 1, -3], [10, 9, 14], count).T, strict=True))
        return np.abs(np.diff(field.error_at(**line) / plain.error_at(**line))).max()

    assert largest_step(20_000) < 0.15 * largest_step(2_000)
    places, times = np.random.default_rng(0).uniform(0, 10, (200, 2)), np.array([-5, 2, 2.3])
    expected = field.error_at(x=places[:, 0], y=places[:, 1], t=times[:, None])
    np.testing.assert_allclose(field.series(places)(times).errors, expected, rtol=1e-6)


def test_quantiles_and_probabilities_are_honest(stormy):
    _, held, field = stormy
    found = stdb.estimate(field, held, quantile=[0.05, 0.95], exceed=[0, 3]).columns
    assert 0.87 < np.mean((found["q05"] <= found["v"]) & (found["v"] <= found["q95"])) < 0.95
    for limit in (0, 3):
        assert found[f"exceed_{limit}"].mean() == pytest.approx(
            np.mean(found["v"] > limit), abs=0.03
        )


def test_settings_and_pickles_give_the_same_odds(stormy):
    training, held, field = stormy
    again = stdb.interpolate(training, **json.loads(json.dumps(field.settings)))
    expected, *others = (
        stdb.estimate(each, held, quantile=0.8).columns["q80"]
        for each in (field, again, pickle.loads(pickle.dumps(again)))
    )
    np.testing.assert_allclose(others, [expected] * 2, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("transform", [Transform(), Sqrt()], ids=lambda each: each.name)
@pytest.mark.parametrize("measured", [False, True])
def test_quantiles_probabilities_and_crps_describe_one_distribution(transform, measured):
    rng = np.random.default_rng(5)
    values, errors = rng.uniform(0.2, 5.8, 3000), rng.uniform(0.3, 1.5, 3000)
    observed = (values + errors * rng.standard_t(4, 3000)).clip(0, 6)
    distribution = Distribution(transform, 0.0, 6.0)
    distribution = distribution.measured(values, errors, observed) if measured else distribution
    some = values[:40], errors[:40]
    for probability in (0.02, 0.4, 0.93):
        quantiles = distribution.quantile(*some, probability)
        assert (distribution.at_most(*some, quantiles) >= probability - 1e-9).all()
        assert (distribution.at_most(*some, quantiles - 1e-6) <= probability).all()
    limits = (np.arange(3000) + 0.5) / 500
    squares = [
        (distribution.at_most(*some, each) - (each >= observed[:40])) ** 2 for each in limits
    ]
    crps = distribution.crps(*some, observed[:40])
    np.testing.assert_allclose(crps, np.sum(squares, axis=0) / 500, atol=4e-3)
    sure = np.array([2.0, np.nan]), np.array([0.0, np.nan])
    np.testing.assert_equal(distribution.quantile(*sure, 0.001), [2, np.nan])
    np.testing.assert_equal(distribution.at_most(*sure, 2), [1, np.nan])


def test_validation_scores_the_distribution_of_the_fit(stormy):
    training, held, field = stormy
    validation = stdb.validate(
        training,
        test=held,
        methods=["kriging", "idw"],
        **{name: each for name, each in field.settings.items() if name != "method"},
    )
    kriging, idw = sorted(validation.results, key=lambda each: each.method, reverse=True)
    levels = (np.arange(50) + 0.5) / 50
    found = stdb.estimate(field, held, quantile=levels).columns
    misses = found["v"] - np.array(list(found.values())[-50:])
    pinball = np.mean(misses * (levels[:, None] - (misses < 0)))
    assert kriging.crps == pytest.approx(2 * pinball, rel=0.01) and idw.crps is None
    assert kriging.forecasts.share_below(0.3) == pytest.approx(0.3, abs=0.04)


def test_a_grid_has_a_band_for_each_quantile(tmp_path):
    grid = stdb.grid(points(*wavy()), res=2, quantile=0.05, exceed=1, **GIVEN)
    stdb.write(grid, tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert file.descriptions == ("v", "v_error", "q05", "exceed_1")
        values, errors, low, above = file.read()
    np.testing.assert_allclose(low, stats.norm(values, errors).ppf(0.05))
    np.testing.assert_equal(grid.to_xarray()["exceed_1"].values, above)


def test_plots_show_quantiles_and_probabilities(stormy, monkeypatch):
    monkeypatch.setattr("stdb.plotting.plot._STILL_PIXELS", 2000)
    field = stormy[2]
    low, high, _ = stdb.plot(field, time=3, quantile=[0.05, 0.95]).axes
    assert (low.get_title(), high.get_title()) == ("5% quantile", "95% quantile")
    assert (low.images[0].get_array() < high.images[0].get_array()).all()
    chances = stdb.plot(field, time=3, exceed=2)
    assert chances.get_suptitle() == "v, probability above 2 · 3"
    lines = stdb.plot(field, style="series", at=[3, 4], quantile=[0.1, 0.9]).axes[0].lines
    assert (lines[0].get_ydata() < lines[1].get_ydata()).all()


def test_auto_gives_odds_even_where_it_chose_another_method():
    source = points(*wavy(30))
    stdb.interpolate(source, method="auto")
    (key,) = source.fits
    source.fits[key] = '{"options": {"method": "idw"}, "reason": "it was stored"}'
    found = stdb.estimate(source, PLACES, method="auto", quantile=0.05).columns
    assert (found["q05"] < found["estimate"]).all()


def test_wind_from_the_north(cli):
    line = "estimate", CASES / "wind.csv", "--at", "10.5,50.5", "--method", "idw"
    plain, circular = cli(*line), cli(*line, "--circular")
    assert float(plain.rows[0]["estimate"]) == pytest.approx(180) and "--circular" in plain.stderr
    assert float(circular.rows[0]["estimate"]) == 0 and "--circular" not in circular.stderr


@pytest.mark.parametrize("method", ["shape", "idw", "kriging"])
def test_directions_do_not_depend_on_where_north_is(method):
    x, y, v = wavy(40)
    first, second = (
        stdb.interpolate(points(x, y, (30 * v + turn) % 360), method=method, circular=True)
        for turn in (0, 180)
    )
    at = {"x": [3, 5, 7], "y": [4, 5, 6]}
    np.testing.assert_allclose((second.at(**at) - first.at(**at)) % 360, 180, atol=0.01)


def test_directions_are_averaged_and_scored_the_short_way_round():
    vanes = stdb.PointRelation(x=[0, 0, 0, 9], y=[0] * 4, t=[0, 0, 1, 1], v=[350, 10, 340, 20])
    field = stdb.interpolate(vanes, method="nearest", circular=True, approach="reduction")
    assert field.at(x=0, y=0, t=0) == 0
    here = stdb.PointRelation(x=[0], y=[0])
    assert stdb.estimate(field, here, time=[0, 1], period=2).columns["estimate"] == pytest.approx(
        350
    )
    pair = points([0, 1], [0, 0], [350, 10])
    assert stdb.validate(pair, method="nearest", circular=True).results[0].mae == pytest.approx(20)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("estimate --at 10,50,2016-10-01 --quantile 95", "between 0 and 1"),
        ("estimate --at 10,50,2016-10-01 --exceed nan", "finite"),
        ("estimate --at 10,50,2016-10-01 --quantile 0.5 --method idw", "need standard errors"),
        ("estimate --at 10,50 --exceed 1 --method kriging --period P1M", "describe one time"),
        ("estimate --at 10,50 --floor 3 --ceiling 1", "must be below --ceiling"),
        ("estimate --at 10,50 --circular --floor 3", "cannot be combined"),
        ("contour o.geojson --above 3 --circular", "no contours"),
        ("grid o.tif --res 1 --method natural --discrete --transform log", "takes no --transform"),
        ("plot o.png --method kriging --quantile 0.5 --exceed 1", "one scale"),
    ],
)
def test_what_makes_no_sense_is_refused(cli, line, cause):
    command, *rest = line.split()
    code = 1 if "standard" in cause else 2
    assert cause in cli(command, CASES / "showers.csv", *rest, code=code).stderr
