"""``stdb query``."""

from pathlib import Path

import fiona
import pytest
import shapely

import stdb
from tests.support import EXAMPLES, SAMPLES

PARK = EXAMPLES / "park.txt"
COUNTIES = SAMPLES / "illinois_counties.shp"


def test_a_finite_answer_is_csv_and_an_infinite_one_mlpq(cli):
    text = "Tall(name) :- keeper(_, name, h), h > 180. Cart(x, y) :- cart(_, x, y, 3)."
    assert cli("query", PARK, "-e", text, "--goal", "Tall").rows == [{"name": "O'Neill"}]
    printed = cli("query", PARK, "-e", text).stdout
    assert "Cart(x, y) :- x >= 6, x <= 7, y >= 1, y <= 2." in printed


def test_a_file_with_rules_is_a_query_a_source_and_converts(cli):
    path = EXAMPLES / "exposure.mlpq"
    assert float(cli("query", "-f", path).rows[0]["volume"]) == 40 / 3
    assert float(cli("query", path, "--goal", "Total").rows[0]["volume"]) == 18
    assert len(cli("query", path, "-f", path).rows) == 1
    cli("convert", EXAMPLES / "profit.mlpq", "profit.gpkg")
    with stdb.Store("profit.gpkg") as store:
        assert store.query("SELECT t3 FROM Time_to_Profit").columns["t3"].tolist() == [8, 1]


def test_points_are_used_as_their_interpolation(cli):
    Path("w.csv").write_text("x,y,w\n0,0,1\n10,0,2\n10,5,3\n")
    arguments = "query", "w.csv", "-e", "Q(v) :- w(8, 2, v)."
    assert cli(*arguments).rows == []
    assert cli(*arguments, "--interpolate", "w").rows == [{"v": "2.2"}]
    (row,) = cli(*arguments, "--interpolate", "w", "--method", "idw", "--neighbors", 3).rows
    assert float(row["v"]) == pytest.approx(2.287206)
    assert "needs --interpolate" in cli(*arguments, "--method", "idw", code=2).stderr
    assert "unknown relation" in cli(*arguments, "--interpolate", "v", code=1).stderr


def test_an_answer_is_stored_or_written_to_any_format(cli):
    text = "West(id, x, y) :- illinois_counties(id, x, y), x < -91.2."
    counties = stdb.read(COUNTIES)
    expected = shapely.union_all(counties.shapes & shapely.box(-99, 0, -91.2, 99)).area
    cli("query", COUNTIES, "-e", text, "-o", "store.gpkg")
    cli("convert", "store.gpkg:West", "stored.shp")
    cli("query", COUNTIES, "-e", text, "-o", "west.shp")
    for name in ("west.shp", "stored.shp"):
        with fiona.open(name) as features:
            assert features.crs.to_epsg() == 4269
            areas = {f.properties["id"]: shapely.geometry.shape(f.geometry).area for f in features}
        assert sum(areas.values()) == pytest.approx(expected)
        assert "17001" in areas
    assert "--overwrite" in cli("query", COUNTIES, "-e", text, "-o", "west.shp", code=1).stderr


def test_a_flag_applies_to_the_sources_that_have_its_column(cli):
    Path("a.csv").write_text("east,north,n\n-88.2,40.1,1\n-70,40,2\n")
    text = "SELECT n, NAME FROM a, illinois_counties c WHERE a.east = c.x AND a.north = c.y"
    result = cli("query", "a.csv", COUNTIES, "--x-col", "east", "--y-col", "north", "-e", text)
    assert result.rows == [{"n": "1", "NAME": "Champaign"}]
    assert "read without --x-col, --y-col" in result.stderr


def test_wrong_usage_and_clashing_names(cli):
    assert "-e TEXT or -f FILE" in cli("query", PARK, code=2).stderr
    assert "cannot read" in cli("query", PARK, "-f", "missing.dl", code=1).stderr
    Path("lawn.csv").write_text("n\n1\n")
    clash = cli("query", PARK, "lawn.csv", "-e", "Q(n) :- lawn(n).", code=1)
    assert "each have a relation named lawn" in clash.stderr
