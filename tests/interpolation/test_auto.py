import json

import numpy as np
import pytest

import stdb
from stdb.interpolation import auto
from tests.interpolation.made_up import field_of, places, rows_of, scattered, stations
from tests.support import SAMPLES


def test_finds_the_drift_and_says_why(caplog):
    columns = scattered("xyz", 100)
    columns["value"] += 20 * columns["z"]
    settings = field_of(columns, method="auto").settings
    assert (settings["method"], settings["drift"]) == ("kriging", "z")
    assert 'auto chose method="kriging"' in caplog.text
    assert "least RMSE" in caplog.text


@pytest.mark.parametrize(
    "given", [{"power": 3}, {"approach": "reduction"}, {"neighbors": 5}, {"time_scale": 2}]
)
def test_given_options_hold_and_every_point_is_answered(given):
    field = field_of(stations(sites=20, times=4), method="auto", **given)
    assert field.settings.items() >= given.items()
    assert np.isfinite(field.at(x=[-50, 5], y=5, t=[1, 99])).all()


def test_options_that_no_method_takes_together_are_refused():
    with pytest.raises(stdb.StdbError, match="no method takes all of"):
        field_of(stations(), method="auto", power=1, drift="t")


def test_a_choice_is_kept_until_the_data_or_options_change(caplog):
    columns = scattered(count=20)
    points = stdb.PointRelation(**columns, other=columns["x"])
    first = stdb.interpolate(points, method="auto").settings
    assert "fitted before" not in caplog.text
    assert stdb.interpolate(points, method="auto").settings == first
    assert "fitted before" in caplog.text
    points.fits.update(dict.fromkeys(points.fits, '{"options": 3}'))
    assert stdb.interpolate(points, method="auto").settings == first
    stdb.interpolate(points, method="auto", power=1)
    stdb.interpolate(points, method="auto", value="other")
    assert len(points.fits) == 3


def test_a_store_keeps_the_choice(cli):
    stdb.write(stdb.PointRelation(**scattered(count=20)), "made_up.gpkg")
    first, second = (
        cli("estimate", "made_up.gpkg", "--at", "4,4", "--method", "auto") for _ in "12"
    )
    assert ("fitted before" in first.stderr, "fitted before" in second.stderr) == (False, True)
    assert first.rows == second.rows


def test_large_data_is_judged_by_patches(monkeypatch):
    monkeypatch.setattr(auto, "_CONTESTED", 400)
    columns = scattered(count=3000)
    field = field_of(rows_of(columns, slice(2500)), method="auto")
    test = rows_of(columns, slice(2500, None))
    assert np.std(field.at(**places(test)) - test["value"]) < 0.115  # the noise is 0.1


@pytest.mark.parametrize("seed", range(3))
def test_kriging_is_kept_among_a_few_noisy_sites(seed):
    columns = scattered(count=15, seed=seed)
    columns["value"] = np.random.default_rng(seed + 9).normal(size=15)
    assert field_of(columns, method="auto").settings["method"] == "kriging"


def test_kriging_gives_way_when_it_is_clearly_beaten():
    gains = np.random.default_rng(0).normal(0, 1, 100)
    holder, gains = np.full(100, 9.0), (gains - gains.mean()) / gains.std()
    assert auto._clearly_less([holder - gains - 0.25], [holder])  # by 2.5 standard errors
    assert not auto._clearly_less([holder - gains - 0.15], [holder])


def test_a_limit_on_the_distance_applies_to_the_choice_but_does_not_sway_it():
    columns = scattered(count=20)
    free, limited = (field_of(columns, method="auto", max_distance=d) for d in (None, 0.01))
    assert limited.settings == free.settings | {"max_distance": 0.01}
    assert np.isnan(limited.at(x=-5, y=5))


def test_a_skewed_value_is_transformed():
    columns = scattered(count=200)
    columns["value"] = np.exp(2 * (columns["value"] - 10))
    assert field_of(columns, method="auto").settings["transform"] == "log"


def test_a_choice_that_a_release_stored_means_the_nearest(caplog):
    points = stdb.PointRelation(**scattered())
    stdb.interpolate(points, method="auto")
    options = {"method": "kriging", "neighbors": 12, "variogram": "linear(slope=1)"}
    stored = json.dumps({"options": options, "reason": "it had the least RMSE"})
    points.fits.update(dict.fromkeys(points.fits, stored))
    assert stdb.interpolate(points, method="auto").settings == options


def test_kriging_beats_the_peers_on_real_ozone():
    ozone = stdb.read(SAMPLES / "ozone.csv")
    settings = stdb.interpolate(ozone, method="kriging").settings
    (result,) = stdb.validate(ozone, **settings).results
    assert result.rmse < 9.1
    assert 0.92 < result.coverage < 0.98
