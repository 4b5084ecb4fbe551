from datetime import timedelta
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pyproj
import pytest

import stdb
from stdb.analysis import estimate, sweep
from stdb.cli.output import print_table
from tests.support import SAMPLES

DAYS = np.datetime64("2021-01-01") + np.arange(91)


@pytest.fixture
def plane(cli):
    """``plane.csv`` holds x + 2y + days since 2021 on a square, for 90 days."""
    rows = [
        f"{x},{y},{DAYS[day]},{x + 2 * y + day}" for x in (0, 9) for y in (0, 9) for day in (0, 90)
    ]
    Path("plane.csv").write_text("\n".join(["lon,lat,date,level", *rows]))
    Path("homes.csv").write_text("home,lon,lat\n007,1,1\n008,50,1\n009,2,3\n")


def numbers(result, column="estimate"):
    return [float(row[column] or "nan") for row in result.rows]


def test_typed_places_with_a_leading_minus(cli, plane):
    result = cli("estimate", "plane.csv", "--at", "1,2,2021-01-11", "--at", "-1,2,2021-01-11")
    assert list(result.rows[0]) == ["x", "y", "t", "estimate"]
    assert numbers(result) == pytest.approx([15, np.nan], nan_ok=True)
    assert "1 of 2 rows got no estimate" in result.stderr


def test_rows_keep_their_columns_and_order_and_clashing_names_make_room(cli, plane):
    Path("visits.csv").write_text(
        "Estimate,date,lat,lon\nb,2021-01-03,1,1\na,2021-01-02,2,2\nc,,2,2\nd,2021-01-02,,\n"
    )
    result = cli("estimate", "plane.csv", "--points", "visits.csv")
    assert list(result.rows[0]) == ["Estimate_1", "date", "lat", "lon", "estimate"]
    assert [row["Estimate_1"] for row in result.rows] == list("bacd")
    assert numbers(result) == pytest.approx([5, 7, np.nan, np.nan], nan_ok=True)


@pytest.mark.parametrize("block", [2, 7, 2**21])
def test_places_are_crossed_with_times_whatever_the_block_size(cli, plane, monkeypatch, block):
    monkeypatch.setattr(sweep, "BLOCK", block)
    monkeypatch.setattr(estimate, "_FEWEST_ROWS", block - 1)
    when = "--time", "2021-01-01/2021-01-05", "--step", "P1D"
    result = cli("estimate", "plane.csv", "--points", "homes.csv", *when)
    assert [row["home"] for row in result.rows] == ["007", "008", "009"] * 5
    assert [row["time"] for row in result.rows[::3]] == [str(DAYS[day]) for day in range(5)]
    expected = np.add.outer(np.arange(5), [3, np.nan, 8]).ravel()
    assert numbers(result) == pytest.approx(expected, nan_ok=True)

    cli("estimate", "plane.csv", "--points", "homes.csv", *when, "-o", "out.parquet")
    table = pyarrow.parquet.read_table("out.parquet")
    assert table["estimate"].to_numpy() == pytest.approx(expected, nan_ok=True)


def test_periods_follow_the_calendar_and_skip_steps_with_no_estimate(cli, plane):
    when = "--time", "2021-01-30/2021-04-10", "--step", "1", "--period", "P1M"
    result = cli("estimate", "plane.csv", "--at", "0,0", *when)
    assert [row["time"] for row in result.rows] == [f"2021-0{month}-01" for month in range(1, 5)]
    assert numbers(result) == pytest.approx([29.5, 44.5, 74, 90])
    assert "1 mean had no estimate at some steps" in result.stderr


def test_a_period_in_days_counts_from_the_first_time(plane):
    home = stdb.PointRelation(x=[0], y=[0], crs="EPSG:4326")
    weeks = stdb.estimate(
        stdb.read("plane.csv"), home, time="2021-01-02/2021-01-15", step=1, period=7
    )
    assert weeks.columns["time"].tolist() == DAYS[[1, 8]].tolist()
    assert weeks.columns["estimate"] == pytest.approx([4, 11])


def test_points_in_another_crs_are_reprojected_but_keep_their_coordinates(plane):
    x, y = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform([4], [5])
    found = stdb.estimate(
        stdb.read("plane.csv"), stdb.PointRelation(x=x, y=y, crs=3857), time="2021-01-01"
    )
    assert (found.crs, found.columns["x"].tolist()) == ("EPSG:3857", x)
    assert found.columns["estimate"] == pytest.approx([14])


def test_regions_are_estimated_at_their_centroids_with_the_error(cli):
    result = cli(
        "estimate", SAMPLES / "ozone.csv", "--points", SAMPLES / "illinois_counties.shp",
        "--time", "1987-07-04", "--method", "natural",
    )  # fmt: skip
    assert (len(result.rows), list(result.rows[0])[-3:]) == (102, ["time", "estimate", "error"])
    assert "centroids" in result.stderr


def test_a_file_with_no_rows_gives_only_the_header(cli, plane):
    Path("none.csv").write_text("lon,lat\n")
    result = cli("estimate", "plane.csv", "--points", "none.csv", "--time", "2021-01-01")
    assert result.stdout.split() == ["lon,lat,time,estimate"]


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ([], 2, "either --at"),
        (["--at", "1,2,3,4"], 2, "must be X,Y,T"),
        (["--at", "east,2,2021-01-01"], 2, "must be X,Y,T"),
        (["--at", "1,2,2021"], 1, "must be a date"),
        (["--at", "1,2,2021-01-01", "--period", "P1M"], 2, "--period needs times"),
        (["--at", "1,2", "-o", "homes.csv"], 1, "--overwrite"),
    ],
)
def test_mistakes_are_named(cli, plane, arguments, code, message):
    assert message in cli("estimate", "plane.csv", *arguments, code=code).stderr


def test_a_failure_midway_leaves_no_output(cli, plane, monkeypatch):
    def fail_at_second(self, block):
        if block.times[0] > block.times[0] // 1:
            raise stdb.StdbError("broke")
        return evaluate(self, block)

    evaluate = sweep.Evaluator.__call__
    monkeypatch.setattr(sweep.Evaluator, "__call__", fail_at_second)
    monkeypatch.setattr(sweep, "BLOCK", 1)
    monkeypatch.setattr(estimate, "_FEWEST_ROWS", 1)
    when = "--time", "2021-01-01/2021-01-02", "--step", "0.5"
    cli("estimate", "plane.csv", "--points", "homes.csv", *when, "-o", "out.csv", code=1)
    assert sorted(path.name for path in Path().iterdir()) == ["homes.csv", "plane.csv"]


def test_the_usual_slips_are_pointed_out(cli, plane):
    missed = cli("estimate", "plane.csv", "--at", "1,2,2012-01-11").stderr
    assert "(x 0 to 9, y 0 to 9, t 2021-01-01 to 2021-04-01)" in missed
    january = "--time", "2021-01-01/2021-02-01", "--step", 1, "--period", "P1M"
    assert (
        "2021-02-01 is of one step" in cli("estimate", "plane.csv", "--at", "1,2", *january).stderr
    )
    metres = cli("grid", "plane.csv", "a.nc", "--res", 1000, "--time", "2021-01-11").stderr
    assert "--res 1000 is in degrees" in metres


def test_python_s_own_types_are_taken_or_explained(plane):
    source, homes = stdb.read("plane.csv"), stdb.read("homes.csv")
    rows = stdb.estimate(source, homes, time="2021-01-01/2021-01-02", step=timedelta(hours=6))
    assert rows.columns["estimate"][::3] == pytest.approx([3, 3.25, 3.5, 3.75, 4])
    with pytest.raises(stdb.StdbError, match="from_dataframe"):
        stdb.estimate(source, homes.to_dataframe())


def test_a_wide_table_keeps_every_cell_whole_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    columns = {f"column_{n}": np.array([1_000_000.25 + n]) for n in range(12)}
    print_table(columns)
    printed = capsys.readouterr().out
    assert {*printed.split()} >= {*columns, *(str(cell) for (cell,) in columns.values())}
    assert max(map(len, printed.splitlines())) <= 40
