"""Many files as one source."""

import datetime as dt
import gzip
from pathlib import Path

import pandas
import pytest

import stdb
from tests.storage.test_table_formats import values


def write(**texts):
    for name, text in texts.items():
        Path(f"{name}.csv").write_text(text)


def square(value, day=""):
    corners = (f"{x},{y},{day}{value}\n" for x in (10, 11) for y in (50, 51))
    return "lon,lat," + "date," * bool(day) + "rain\n" + "".join(corners)


def test_the_files_that_match_are_one_relation(cli):
    write(daily_2=square(2, "2021-03-02,"), daily_10=square(10.5, "2021-03-10,"), other="a\n1\n")
    result = cli("estimate", "daily_*.csv", "--at", "10.5,50.5,2021-03-06")
    assert float(result.rows[0]["estimate"]) == pytest.approx(6.25)
    points = stdb.read("daily_*.csv")
    assert (points.name, list(points.columns)) == ("daily", ["lon", "lat", "date", "rain"])
    assert points.columns["rain"].tolist() == [2] * 4 + [10.5] * 4
    assert "no file matches weekly_*.csv" in cli("info", "weekly_*.csv", code=1).stderr
    assert "not parts of one table" in cli("info", "*.csv", code=1).stderr


def test_files_with_no_time_take_the_date_in_their_names(cli):
    write(rain_20210301=square(1), rain_20210303=square(5))
    result = cli("estimate", "rain_*.csv", "--at", "10.5,50.5,2021-03-02")
    assert float(result.rows[0]["estimate"]) == pytest.approx(3)
    assert "each file's name" in result.stderr


def test_a_file_per_station_is_told_apart(cli):
    write(
        sites="station,x,y\nElm,0,0\nOak,1,1\n",
        at_Elm="year,v\n2020,1\n2021,3\n",
        at_Oak="year,v\n2020,2\n",
    )
    found = values("sites.csv", table="at_*.csv", key="station=file")
    assert (found["station"], found["v"]) == (["Elm", "Elm", "Oak"], [1, 3, 2])


def test_parts_are_typed_together_and_paired_by_name(cli, caplog):
    Path("[2021]").mkdir()
    for number, text in enumerate(
        [
            "site,date,v,w\n007,02/01/2021,,1\n",
            "V,Date,site\n1,,a\n",
            "site,date,v\n12,13/01/2021,2.5\n",
        ]
    ):
        Path(f"[2021]/{number}.csv.gz").write_bytes(gzip.compress(f"A title\n{text}".encode()))
    assert values("[[]2021]/[02].csv.gz")["date"] == [dt.date(2021, 1, 2), dt.date(2021, 1, 13)]
    caplog.clear()
    assert values("[2021]/*.gz") == {
        "site": ["007", "a", "12"],
        "date": [dt.date(2021, 1, 2), None, dt.date(2021, 1, 13)],
        "v": [None, 1, 2.5],
        "w": [1, None, None],
    }
    assert caplog.text.count("above the table") == 1
    assert "'w' is missing in 2 files" in caplog.text


def test_an_error_names_the_part(cli):
    write(a_1=square(1), a_2=square(1) + "1,2,3,4\n")
    assert "a_2.csv, line 6" in cli("info", "a_*.csv", code=1).stderr


def test_shapes_in_two_crss_are_refused(cli):
    write(a=square(1, "2021-03-01,"))
    cli("convert", "a.csv", "p_1.shp")
    cli("convert", "a.csv", "p_2.shp")
    assert len(stdb.read("p_*.shp")) == 8
    cli("convert", "a.csv", "p_3.shp", "--dst-crs", "EPSG:25832")
    assert "p_3.shp in EPSG:25832" in cli("info", "p_*.shp", code=1).stderr


def test_a_folder_of_parquet_parts_with_partitions(cli):
    frame = pandas.DataFrame(
        {"x": [0.0, 1, 2], "y": [3.0, 4, 6], "v": [1, 2, 3], "year": [2020, 2021, 2021]}
    )
    frame.assign(site=["a/b", "c", "d"]).to_parquet("set.parquet", partition_cols=["year", "site"])
    Path("set.parquet/_SUCCESS").touch()
    assert values("set.parquet") == frame.to_dict("list") | {"site": ["a/b", "c", "d"]}
    Path("set.parquet/other.csv").write_text("a\n1\n")
    assert "is a folder" in cli("info", "set.parquet", code=1).stderr
