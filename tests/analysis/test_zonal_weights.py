import numpy as np
import pandas as pd
import pytest
import shapely

import stdb
from stdb_formats.errors import StdbError
from tests.analysis.made_up import EAST, NORTH, UTM, ramp, regions, stations
from tests.analysis.test_zonal import ZONES, placed
from tests.support import SAMPLES


def people(counts):
    x, y = np.random.default_rng(3).uniform(0, 1200, (2, len(counts)))
    return stdb.PointRelation(x=EAST + x, y=NORTH + y, people=counts, crs=UTM)


@pytest.mark.parametrize("method", ["shape", "idw", "natural"])
def test_points_agree_with_pandas(method, caplog):
    field = stdb.interpolate(stations(value=lambda x, y, t: np.sin(x / 200 + t)), method=method)
    weights = people(np.append(np.arange(199.0) % 7, np.nan))
    found = stdb.zonal(field, ZONES, time=[1, 2.5], weights=weights, above=0.2, max_error=1).columns
    x, y = weights.coordinates("x"), weights.coordinates("y")
    for row, (shape, t) in enumerate((shape, t) for shape in ZONES.shapes for t in (1, 2.5)):
        rows = pd.DataFrame({"w": weights.columns["people"], "v": field.at(x=x, y=y, t=t)})
        rows = rows[shapely.contains_xy(shape, x, y)]
        mean = (rows.w * rows.v).sum() / rows.dropna().w.sum()
        assert found["mean"][row] == pytest.approx(mean, abs=1e-12)
        assert found["weight"][row] == rows.w.sum()
        assert found["weight_above"][row] == rows.w[rows.v > 0.2].sum()
    assert "left out 1 row" in caplog.text and "lies in no zone" in caplog.text
    assert ("where there is no value" in caplog.text) == (method != "idw")


@pytest.mark.parametrize("when", [{"time": 1}, {"during": "0/2"}])
def test_regions_spread_their_weight_evenly(when):
    tracts = placed(np.array([shapely.box(0, 0, 400, 1000), shapely.box(400, 0, 1000, 1000)]))
    zones = regions(placed(np.array([shapely.box(200, 0, 700, 500), shapely.box(0, 0, 9, 9)])), UTM)
    weights = regions(tracts, UTM, people=[800, 6000])
    found = stdb.zonal(stations(), zones, weights=weights, above=0, **when).columns
    values = ramp(EAST + np.array([300, 550]), NORTH + 250, 1)
    assert found["mean"][0] == pytest.approx(np.average(values, weights=[200, 1500]), rel=1e-10)
    assert found["weight"] == pytest.approx([1700, 0.162])
    assert found["weight_above"] == pytest.approx(found["weight"])


def test_points_over_an_interval():
    options = {"zones": ZONES.select([1]), "weights": people(np.arange(50))}
    middle = stdb.zonal(stations(), time=1.5, **options).columns["mean"]
    assert stdb.zonal(stations(), during="0/3", **options).columns["mean"] == pytest.approx(middle)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (people([1, -2]), "negative or infinite, but 'people' is -2 in row 2"),
        (people([0, 0]), "above 0"),
        (stations(), "one weight per place"),
        (regions([shapely.box(0, 0, 1, 1)], UTM, people=[1]), "no weight"),
        (regions([shapely.box(0, 0, 1, 1)], UTM, men=[1], women=[1]), "among men, women"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(StdbError, match=message):
        stdb.zonal(stations(), ZONES, time=1, weights=weights)


def test_every_person_in_illinois_is_counted_once(cli):
    tracts = SAMPLES / "illinois_tracts.csv"
    rows = cli(
        *("zonal", SAMPLES / "ozone.csv", SAMPLES / "illinois_counties.shp", "--period", "all"),
        *("--time", "1987-06-18/1987-06-19", "--weights", tracts, "--weight-col", "population"),
    ).rows
    total = pd.read_csv(tracts).population.sum()
    assert 0.999 * total < sum(float(row["weight"]) for row in rows) <= total
