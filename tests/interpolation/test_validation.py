import json

import numpy as np
import pytest

import stdb
from stdb.interpolation.validation.statistics import forecasts, statistics
from stdb.relations.field import Estimates
from tests.interpolation.made_up import field_of, places, rows_of, scattered, stations

KRIGING = {"method": "kriging", "variogram": "exponential(2, 6, nugget=0.01)", "neighbors": 6}


def validated(columns, **options):
    return stdb.validate(stdb.PointRelation(**columns), **options)


def by_hand(columns, folds, **method):
    estimates = np.empty(len(folds))
    for fold in np.unique(folds):
        field = field_of(rows_of(columns, folds != fold), **method)
        estimates[folds == fold] = field.at(**places(rows_of(columns, folds == fold)))
    return estimates


@pytest.fixture
def source(cli):
    columns = stations(sites=20, times=4)
    stdb.write(stdb.PointRelation(**columns), "stations.csv")
    return columns


def test_worked_statistics():
    observed, estimates = np.array([10.0, 20, 0, 5]), np.array([10.4, 17, 2, np.nan])
    found = forecasts(field_of(scattered(), **KRIGING), Estimates(estimates, np.ones(4)), observed)
    scores = {k: v.item() for k, v in statistics(observed, found).items()}
    assert scores.pop("crps") == pytest.approx((0.296688 + 2.436575 + 1.452792) / 3, abs=1e-6)
    assert scores == pytest.approx(
        {"n": 4, "answered": 3, "unanswered": 1, "zeros": 1, "coverage": 1 / 3}
        | {"mae": 1.8, "mbe": -0.2, "rmse": np.sqrt(13.16 / 3), "mape": 9.5}
        | {"within_5": 0.5, "within_10": 0.5, "within_15": 1, "within_20": 1, "within_50": 1}
    )


@pytest.mark.parametrize(
    "method",
    [
        {"method": "idw"},
        {"method": "idw", "approach": "reduction"},
        {"method": "nearest"},
        {"method": "nearest", "approach": "reduction"},
        {"method": "shape", "approach": "reduction", "outside": "nearest"},
        {"method": "idw", "approach": "reduction", "outside": "null"},
        KRIGING,
        KRIGING | {"outside": "nearest"},
    ],
    ids=lambda method: " ".join(map(str, method.values())),
)
def test_leave_one_out_matches_brute_force(method):
    columns = stations(sites=14, times=4)
    columns["t"] = columns["t"] ** 1.5  # so that no two samples tie
    (result,) = validated(columns, scheme="loo", **method).results
    expected = by_hand(columns, np.arange(len(columns["x"])), **result.field.settings)
    np.testing.assert_allclose(result.estimates, expected)


@pytest.mark.parametrize(
    "method", [{"method": "idw"}, {"method": "shape"}, {"method": "kriging", "variogram": "linear"}]
)
def test_sites_are_dealt_by_their_ids_as_text_and_nothing_is_fitted_to_them(method):
    columns = stations(sites=25, times=3)
    site = np.unique(columns["y"], return_inverse=True)[1] * 7
    folds = np.unique(site.astype(str), return_inverse=True)[1] % 10
    (result,) = validated(columns | {"site": site}, **method).results
    np.testing.assert_allclose(result.estimates, by_hand(columns, folds, **method))


def test_an_id_per_row_does_not_split_a_site():
    columns = stations(sites=10, missing=0)
    (result,) = validated(columns | {"id": np.arange(60)}, methods="idw").results
    np.testing.assert_allclose(result.estimates, by_hand(columns, columns["x"], method="idw"))


def test_times_are_held_out_whole_and_scored_each():
    columns = stations(times=12)
    validation = validated(columns, methods="idw", scheme="times")
    residuals = by_hand(columns, columns["t"] % 10, method="idw") - columns["value"]
    np.testing.assert_allclose(validation.residuals().columns["residual"], residuals)
    each = [np.abs(residuals[columns["t"] == time]).mean() for time in range(12)]
    np.testing.assert_allclose(validation.by_time().columns["mae"], each)


def test_json_lists_every_method_best_first(cli, source):
    result = cli("validate", "stations.csv", "--json", "--power", 1, "--variogram", "linear(1)")
    report = json.loads(result.stdout)
    results = {each["method"]: each for each in report["results"]}
    assert report["scheme"] == "sites"
    assert results.keys() == {"shape", "idw", "kriging", "natural", "nearest"}
    assert list(results) == sorted(results, key=lambda name: results[name]["rmse"])
    assert " ".join(results["idw"]).startswith("method options n answered mae mbe rmse mape")
    assert results["idw"]["options"]["power"] == 1
    assert results["shape"]["answered"] < results["idw"]["answered"] == len(source["x"])
    assert [name for name in results if results[name]["coverage"]] == ["kriging"]
    assert "that all answered" in result.stderr


def test_a_test_file_is_scored_and_its_residuals_written(cli, source):
    test = scattered("xyt", 9, seed=3)
    test["value"][0] = 0
    stdb.write(stdb.PointRelation(**test, residual=np.arange(9)), "test.csv")
    result = cli(
        "validate", "stations.csv", "--test", "test.csv", "--method", "idw", "-o", "r.gpkg"
    )
    residuals = field_of(source, method="idw").at(**places(test)) - test["value"]
    assert float(result.rows[0]["rmse"]) == pytest.approx(np.sqrt(np.mean(residuals**2)))
    assert "leave out 1 observation of 0" in result.stderr
    written = stdb.read("r.gpkg")
    assert isinstance(written, stdb.PointRelation)
    np.testing.assert_allclose(written.columns["residual"], residuals)
    assert written.columns["residual_1"].tolist() == list(range(9))


def test_aggregation_merges_times_and_fits_a_slope():
    columns = stations(sites=10, times=14, missing=0)
    table = validated(columns, methods="idw", experiment="aggregation").experiment.columns
    assert table["steps"].tolist() == list(range(1, 13))
    merged = columns | {"t": columns["t"] // 2 * 2 + 0.5}
    residuals = by_hand(merged, columns["x"], method="idw") - columns["value"]
    assert table["mae"][1] == pytest.approx(np.abs(residuals).mean())
    assert table["rmse_slope"] == pytest.approx(np.polyfit(table["steps"], table["rmse"], 1)[0])


def test_only_stretching_one_axis_of_space_changes_estimates(cli, source):
    methods = "--method", "idw", "--method", "shape", "--src-crs", "EPSG:4326"
    rows = cli("validate", "stations.csv", *methods, "--experiment", "rescaling").rows
    assert len(rows) == 10
    for row in rows:
        assert (float(row["changed"]) > 0) == (row["rescaled"] in ("x x 10", "y x 10"))


def test_a_method_that_cannot_apply_is_left_out_unless_asked_for(caplog):
    columns = scattered("xyz", 20)
    assert len(validated(columns, scheme="loo").results) == 4
    assert "left out natural" in caplog.text
    with pytest.raises(stdb.StdbError, match="natural neighbours"):
        validated(columns, methods=["idw", "natural"])


def test_the_empirical_variogram_lies_along_the_fitted_one():
    (result,) = validated(scattered(count=300), methods="kriging", scheme="loo").results
    curve = result.variogram
    assert (np.diff(curve.distances) > 0).all()
    np.testing.assert_allclose(curve.semivariances[:6], curve.fitted[:6], rtol=0.6)


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["--scheme", "loo", "--test", "stations.csv"], 2, "not both"),
        (["--method", "shape", "--power", "2"], 2, "--power applies to --method idw"),
        (["--scheme", "times", "--where", "t = 1"], 1, "needs two times"),
        (["--experiment", "aggregation", "--where", "t = 1"], 1, "needs several times"),
        (["--test", "timeless.csv"], 1, "has no t"),
        (["-o", "stations.csv"], 1, "--overwrite"),
    ],
)
def test_bad_requests_are_named(cli, source, arguments, code, cause):
    stdb.write(stdb.PointRelation(**scattered()), "timeless.csv")
    assert cause in cli("validate", "stations.csv", *arguments, code=code).stderr
