"""A column per station, and a column per date."""

from pathlib import Path

import pytest

import stdb
from tests.storage.test_table_formats import CASES, values

SITES = CASES / "column_per_station_sites.csv"
BY_DATE = (
    "station,lon,lat,2016-10-01,2016-10-02\nA,10,50,0,4\nB,11,50,1,5\nC,10,51,2,6\nD,11,51,3,7\n"
)


def estimate(result):
    return float(result.rows[0]["estimate"])


def test_a_column_per_station():
    for key in ("station", None):
        found = values(SITES, table=CASES / "column_per_station.csv", key=key)
        assert found["station"] == list("ABCD") * 2
        assert found["value"] == [0, 1, 2, 3, 4, 0, 0, 1]
        assert [day.day for day in found["date"]] == [1] * 4 + [2] * 4


@pytest.mark.parametrize("prefix", ["", "X"])
def test_numbered_stations_with_gaps_non_detects_and_a_stranger(cli, prefix):
    Path("sites.csv").write_text("code,x,y\n0101,0,0\n0102,4,0\n0103,0,4\n")
    header = ";".join(f"{prefix}{number}" for number in (102, 101, 999, 103))
    Path("wide.csv").write_text(f"year;month;day;{header}\n2020;1;1;2;<1;9;3\n2020;1;2;;4;9;5\n")
    joined = "sites.csv", "--table", "wide.csv", "--key", "code", "--value", "rain"
    result = cli("estimate", *joined, "--at", "0,0,2020-01-01", "--method", "nearest")
    assert estimate(result) == 0.5
    assert "999" in result.stderr
    cli("convert", joined[0], "long.csv", *joined[1:])
    assert values("long.csv")["rain"] == ["2", "<1", "3", "4", "5"]


def test_a_column_per_date_is_a_value_over_time(cli):
    Path("wide.csv").write_text(BY_DATE)
    result = cli("estimate", "wide.csv", "--at", "10.5,50.5,2016-10-01")
    assert estimate(result) == pytest.approx(1.5)
    assert "--value 2016-10-01 takes one alone" in result.stderr
    assert estimate(
        cli("estimate", "wide.csv", "--at", "10.5,50.5,2016-10-01T12:00")
    ) == pytest.approx(3.5)
    assert "over time" in cli("validate", "wide.csv", "--method", "idw").stderr
    assert "over time" in cli("plot", "wide.csv", "map.png", "--time", "2016-10-02").stderr


def test_one_of_its_columns_and_a_copy_are_as_the_file_has_them(cli):
    Path("wide.csv").write_text(BY_DATE)
    result = cli("estimate", "wide.csv", "--value", "2016-10-02", "--at", "10.5,50.5")
    assert (list(result.rows[0]), estimate(result)) == (["x", "y", "estimate"], pytest.approx(5.5))
    cli("convert", "wide.csv", "copy.csv")
    assert Path("copy.csv").read_text() == BY_DATE


def test_regions_with_a_column_per_year(cli):
    Path("zones.csv").write_text(
        'name,pop_1990,pop_2000,WKT\nA,10,30,"POLYGON ((0 0, 2 0, 0 2, 0 0))"\n'
    )
    assert stdb.interpolate(stdb.read("zones.csv")).at(x=0.5, y=0.5, t=1995) == pytest.approx(20)


def test_a_word_among_the_years_is_refused_when_it_would_be_used(cli):
    Path("sites.csv").write_text("id,x,y\n1,0,0\n")
    Path("wide.csv").write_text("id,1990,1991\n1,1,(D)\n")
    asked = (
        "estimate",
        "sites.csv",
        "--table",
        "wide.csv",
        "--at",
        "0,0,1990",
        "--method",
        "nearest",
    )
    assert "'(D)', not a number" in cli(*asked, code=1).stderr
    assert estimate(cli(*asked, "--nodata", "(D)")) == 1
