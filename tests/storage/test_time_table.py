"""--table, --key and --group."""

import pandas as pd
import pytest

import stdb
from stdb_formats.columns import to_list, to_text
from tests.support import SAMPLES

REGIONS = """\
GEOID,name,WKT
01001,Autauga,"POLYGON ((0 0, 1 0, 1 1, 0 0))"
31001,Adams,"POLYGON ((2 0, 3 0, 3 1, 2 0))"
"""
LONG = [(0, "1990", 1), (0, "1991", 2), (1, "1990", 3)]


@pytest.fixture
def join(tmp_path):
    def read(table, regions=REGIONS, **options):
        (tmp_path / "regions.csv").write_text(regions)
        (tmp_path / "table.csv").write_text(table)
        options = {"key": "GEOID", "table": tmp_path / "table.csv"} | options
        return stdb.read(tmp_path / "regions.csv", **options)

    return read


def observed(regions):
    columns = regions.table.columns
    times, values = to_text(columns[regions.roles.t]), to_list(columns[regions.value_name()])
    return list(zip(regions.table.region.tolist(), times, values, strict=True))


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("GEOID,year,v\n01001,1990,1\n01001,1991,2\n31001,1990,3\n", {}),
        ("geoid,year,v\n1001,1990,1\n1001,1991,2\n31001,1990,3\n", {}),
        (
            "code,yr,v\n1001.0,1990,1\n1001.0,1991,2\n31001.0,1990,3\n",
            {"key": "GEOID=code", "t_col": "yr"},
        ),
        ("county,year,v\nAUTAUGA,1990,1\nAUTAUGA,1991,2\nadams,1990,3\n", {"key": "name=county"}),
        ("GEOID,1990,1991\n1001,1,2\n31001,3,\n", {}),
        ("GEOID,X1990,X1991\n1001,1,2\n31001,3,-9\n", {"nodata": -9, "value": "yield"}),
        (
            "GEOID,pop_1990,inc_1990,pop_1991,inc_1991\n1001,1,7,2,8\n31001,3,9,,\n",
            {"value": "pop"},
        ),
    ],
)
def test_tables_of_any_layout_join_without_a_note(join, caplog, table, options):
    regions = join(table, **options)
    assert (observed(regions), regions.frame.time) == (LONG, "numeric")
    assert caplog.text == ""


def test_a_column_per_date(join):
    regions = join("GEOID,1/2/2020,1/13/2020\n1001,1,2\n31001,3,4\n")
    assert observed(regions)[:2] == [(0, "2020-01-02", 1), (0, "2020-01-13", 2)]
    with pytest.raises(stdb.StdbError, match="date_format="):
        join("GEOID,1/2/2020,1/3/2020\n1001,1,2\n")


def test_the_wide_form_of_the_sample_equals_its_long_form(tmp_path):
    long = pd.read_csv(SAMPLES / "income.csv")
    long.pivot(index="STATE_FIPS", columns="year", values="income").to_csv(tmp_path / "wide.csv")
    joined = [
        stdb.read(SAMPLES / "states.shp", table=table, key="STATE_FIPS")
        for table in (
            SAMPLES / "income.csv",
            tmp_path / "wide.csv",
            stdb.read(SAMPLES / "income.csv"),
            long,
        )
    ]
    assert len(observed(joined[0])) == 3888
    assert all(observed(each) == observed(joined[0]) for each in joined)


def test_unmatched_keys_on_either_side_are_reported(join, caplog):
    assert observed(join("GEOID,year,v\n1001,1990,1\n99,1990,2\n,1990,3\n")) == LONG[:1]
    assert "left out 2 rows" in caplog.text and "99, (blank)" in caplog.text
    assert "lacks 1 key" in caplog.text and "31001" in caplog.text


def test_a_loose_key_never_matches_two(join):
    regions = REGIONS.replace("31001", "001001")
    assert observed(join("GEOID,year,v\n1001,1990,1\n001001,1990,3\n", regions)) == LONG[2:]


def test_several_rows_per_time_need_a_group(join):
    table = "GEOID,year,practice,v\n1001,1990,dry,1.5\n1001,1990,wet,2.5\n"
    with pytest.raises(stdb.StdbError, match=r"GEOID 1001 at 1990; group= .* such as practice"):
        join(table)
    assert join(table, group="practice").roles.group == "practice"


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("GEOID,year,v\n5,1990,1\n", {}, r"no key of .* \(5\) matches one of .* \(01001, 31001\)"),
        ("code,year,v\n5,1990,1\n", {}, "no column 'GEOID' for key=\"LEFT=RIGHT\"; it has code"),
        ("code,year,v\n5,1990,1\n", {"key": None}, "table= needs key="),
        ("GEOID,when,v\n1001,1,1\n1001,2,1\n", {}, "t_col= names its time"),
    ],
)
def test_errors(join, table, options, message):
    with pytest.raises(stdb.StdbError, match=message):
        join(table, **options)


def test_a_clashing_column_is_renamed(join, caplog):
    regions = join("GEOID,NAME,year,v\n1001,a,1990,1\n31001,b,1990,1\n")
    assert list(regions.attributes) == ["GEOID", "name", "NAME_1", "year", "v"]
    assert "'NAME_1'" in caplog.text


def test_a_table_with_no_time_adds_attributes(join):
    regions = join("GEOID,v\n31001,3\n")
    assert (regions.table, to_list(regions.columns["v"])) == (None, [None, 3])


def test_readings_join_to_their_sites(join):
    points = join(
        "site,date,v\nb,1987-06-03,1\na,1987-06-04,2\n", "site,x,y\na,1,2\nb,3,4\n", key="site"
    )
    assert (points.columns["x"].tolist(), points.frame.time) == ([3, 1], "calendar")


def test_a_region_that_was_never_observed_is_still_written(join, tmp_path):
    stdb.write(join("GEOID,year,v\n1001,1990,1\n1001,1991,2\n"), tmp_path / "out.csv")
    back = stdb.read(tmp_path / "out.csv")
    assert (back.columns["name"][-1], to_list(back.columns["v"])) == ("Adams", [1, 2, None])
