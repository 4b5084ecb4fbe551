import numpy as np
import pytest
import rasterio
import shapely

import stdb
from stdb.relations.frame import Frame
from stdb.relations.regions import TimeTable
from stdb.relations.roles import Roles
from tests.analysis.made_up import regions
from tests.support import CASES

TRACTS = regions([shapely.box(0, 0, 10, 10), shapely.box(10, 0, 20, 10)], people=[1000, 3000])
WARDS = regions([shapely.box(0, 0, 5, 10), shapely.box(5, 0, 20, 10)])


def test_counts_keep_their_total_and_means_are_noted(cli):
    command = "--to", "regions", "--zones", CASES / "wards.csv"
    assert "gets means" in cli("convert", CASES / "tracts.csv", "m.csv", *command).stderr
    assert stdb.read("m.csv").columns["population"] == pytest.approx([1000, 7000 / 3])
    run = cli("convert", CASES / "tracts.csv", "w.csv", *command, "--extensive", "population")
    assert "gets means" not in run.stderr
    assert stdb.read("w.csv").columns["population"] == pytest.approx([500, 3500])


def test_what_lies_in_no_zone_is_noted(caplog):
    found = stdb.to_regions(TRACTS, zones=WARDS.select([1]), extensive="people")
    assert found.columns["people"] == pytest.approx([3500])
    assert "12.5% of 'people' lies in no zone" in caplog.text


def test_weights_share_out_a_region_that_has_any():
    homes = stdb.PointRelation(x=[1, 2, 7], y=[1, 1, 1], homes=[4, 5, 1])
    found = stdb.to_regions(TRACTS, zones=WARDS, extensive=["people"], weights=homes)
    assert found.columns["people"] == pytest.approx([900, 3100])


def test_counts_over_time():
    rows = {"t": np.array([0, 2, 0, 2]), "people": np.array([10.0, 20, 100, 300])}
    table, frame = TimeTable(np.array([0, 0, 1, 1]), rows), Frame(time="numeric")
    source = TRACTS.replace(columns={}, table=table, roles=Roles(t="t"), frame=frame)
    found = stdb.to_regions(source, zones=WARDS, extensive="people")
    assert found.table.columns["people"] == pytest.approx([5, 10, 105, 310])


def test_the_counts_of_points_are_added_up():
    cases = stdb.PointRelation(x=[1, 2, 7, 8], y=[1] * 4, t=[0, 0, 0, 1], cases=[4, 5, 1, 2])
    found = stdb.to_regions(cases, zones=WARDS, extensive="cases")
    assert found.table.columns["cases"].tolist() == [9, 1, 2]


def test_it_needs_zones():
    with pytest.raises(stdb.StdbError, match="does not apply"):
        stdb.to_regions(TRACTS, extensive="people")


def test_a_raster_shares_out_counts(cli):
    cells = {"width": 4, "height": 2, "transform": rasterio.Affine(5, 0, 0, 0, -5, 10)}
    with rasterio.open("homes.tif", "w", count=1, dtype="uint8", **cells) as file:
        file.write(np.array([[[3, 1, 1, 1]] * 2], np.uint8))
    options = "--zones", CASES / "wards.csv", "--extensive", "population", "--weights", "homes.tif"
    cli("convert", CASES / "tracts.csv", "w.csv", "--to", "regions", *options)
    assert stdb.read("w.csv").columns["population"] == pytest.approx([750, 3250])
