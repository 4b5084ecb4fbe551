"""Which column is the value, and what its cells say."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import stdb
from stdb_formats.columns import as_column, to_list
from stdb_formats.quantities import Notation, read_quantities
from tests.reading.support import MIDDLE, at_corners, corners, estimates, table
from tests.support import CASES


@pytest.mark.parametrize("options", [(), ("--value", "temp")])
def test_a_value_with_units_wins_over_the_elevation(cli, options):
    result = cli("estimate", CASES / "value_with_units.csv", *MIDDLE, *options)
    assert estimates(result) == [10.75]
    assert ("taking 'temp' as the value" in result.stderr) == (not options)


@pytest.mark.parametrize(
    ("header", "rows", "name", "values"),
    [
        ("elevation,temp", ["300 m,5", "400 m,7", "500 m,6", "600 m,9"], "temp", [5, 7, 6, 9]),
        ("Alt (m),Pb", ["30,<4", "40,7", "50,6", "60,9"], "Pb", [2, 7, 6, 9]),
        ("elev_ft,rain", ["30,T", "40,T", "50,T", "60,0.2"], "rain", [0, 0, 0, 0.2]),
        ("Höhe,wind", ["30,5km/h", "40,7km/h", "50,6km/h", "60,9km/h"], "wind", [5, 7, 6, 9]),
        ("No.,zinc", ["3,5", "1,7", "2,6", "4,9"], "zinc", [5, 7, 6, 9]),
        ("sample,zinc", ["101,<8", "102,7", "103,6", "104,9"], "zinc", [4, 7, 6, 9]),
        ("site_code,zinc", ["17,<8", "31,7", "12,6", "8,9"], "zinc", [4, 7, 6, 9]),
        ("Elevation above sea level,Hg", ["30,ND", "40,ND", "50,ND", "60,ND"], "Hg", [0, 0, 0, 0]),
        ("ph,pb", ["5,<1", "7,2", "6,<1", "9,3"], "ph", [5, 7, 6, 9]),
        ("Sample Date,pb", ["44394,<4", "44394,7", "44394,6", "44394,9"], "pb", [2, 7, 6, 9]),
        # These have nothing better.
        ("elevation,notes", ["5,", "7,", "6,", "9,"], "elevation", [5, 7, 6, 9]),
        ("plot,height", ["1A,5", "2B,7", "3A,6", "4C,9"], "height", [5, 7, 6, 9]),
        ("zip,height", ["01234,5", "60601,7", "60602,6", "1234,9"], "height", [5, 7, 6, 9]),
        ("road,z", ["1 Oak St,5", "2 Elm St,7", "3 Oak St,6", "4 Ash St,9"], "z", [5, 7, 6, 9]),
        ("rain", ["1", "2", "3", "4"], "rain", [1, 2, 3, 4]),
        ("NO", ["3", "5", "8", "10"], "NO", [3, 5, 8, 10]),
    ],
)
def test_the_guessed_value_is_named(cli, header, rows, name, values):
    result = at_corners(cli, corners(header, *rows))
    assert result.values == values
    assert f"taking {name!r} as the value" in result.stderr


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("elevation,temp", ["300,", "400,", "500,", "600,"], "'temp' has no values"),
        ("elevation,temp", ["300,1", "400,2", "500,3", "600,4"], "among elevation, temp"),
        ("elevation,temp", ["300,5", "400,7", "500,6", "600,9"], "among elevation, temp"),
        ("elevation,temp", ["300,5", "400,err", "500,6", "600,9"], "row 2: temp is 'err'"),
        ("ph,result", ["7.1,<1", "6.5,3", "7.3,4", "7,5"], "among ph, result"),
        ("point", ["1", "2", "3", "4"], "counts the rows; --value point"),
        ("laufend", [str(row) for row in range(24)], "counts the rows"),
        ("temp", ["5 °C", "41 °F", "6 °C", "7 °C"], "several units, '°C', '°F'"),
        ("pb", ["5 mg/L", "410 µg/L", "6 mg/l", "7 mg/L"], "several units"),
        ("value", ["5", "2 million", "6", "7"], "row 2: value is '2 million'"),
        ("value", ["5", "5-10", "6", "7"], "row 2: value is '5-10'"),
        ("value", ['"1,250 mg"', "5 mg", "6 mg", "7 mg"], "--decimal"),
    ],
)
def test_a_doubtful_value_is_refused(cli, header, rows, message):
    assert message in cli("estimate", corners(header, *rows), *MIDDLE, code=1).stderr


def test_the_height_of_a_point_wins_over_its_number(cli):
    result = cli("estimate", CASES / "survey_z.geojson", "--at", "500005,5500010")
    assert estimates(result) == [100.5]
    renamed = (CASES / "survey_z.geojson").read_text().replace('"pt"', '"Messung"')
    Path("other.geojson").write_text(renamed)
    assert "--value z" in cli("estimate", "other.geojson", "--at", "5,5", code=1).stderr


def test_non_detects_count_as_half_their_limit(cli):
    def at_a(*options):
        source = CASES / "non_detects.csv"
        return cli("estimate", source, "--at", "10,50", "--method", "idw", *options)

    assert estimates(at_a()) == [0.25]
    assert "half the limit; --nondetect" in at_a().stderr
    assert estimates(at_a("--nondetect", "zero")) == [0]
    assert estimates(at_a("--nondetect", "limit", "--value", "value")) == [0.5]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[("< 0.4", 0.2), ("≤0.4", 0.2), ("ND<0.4", 0.2), ("ND (0.4)", 0.2), ("0.4 U", 0.2)],
        *[("<0.4 mg/L", 0.2), ("<4e-1", 0.2), ("T", 0), ("Trace", 0), ("n.d.", 0), ("<LOD", 0)],
        *[("BDL", 0), ("Not Detected", 0), (">2400", 2400), ("E0.7", 0.7), ("0.02s", 0.02)],
        *[("9.0 bp", 9), ("3.1*", 3.1), ("4.2 J", 4.2), ("5 ± 0.2", 5), ("−3 °C", -3), ("8%", 8)],
        *[("12 µg/m3", 12), ("$1,200.50", 1200.5), ("7.5 (p)", 7.5), ("5 m", 5)],
        *[(":", None), (": c", None), ("***", None), ("M", None), ("--", None), ("NA", None)],
    ],
)
def test_a_cell(cell, value, caplog):
    column = read_quantities(as_column(["1.5", cell]), "v", "file", Notation())
    assert to_list(column) == [1.5, value]
    assert repr(cell) in caplog.text


@given(
    st.lists(st.tuples(st.integers(1, 99_999), st.sampled_from(["", "<", "< "])), min_size=1),
    st.sampled_from(["", " mg/L", "°C", " b", "*"]),
    st.sampled_from(".,"),
)
def test_written_numbers_are_those_of_their_clean_form(cells, ending, mark):
    texts = [f"{sign}{n / 100:.2f}".replace(".", mark) + ending for n, sign in cells]
    column = read_quantities(as_column(texts), "v", "file", Notation())
    assert column.tolist() == [n / 100 / (2 if sign else 1) for n, sign in cells]


def test_a_sign_in_a_column_of_its_own(cli):
    source = corners("rk_pb,pb,rk_zn,zn", "<,4,,8", ",7,<,6", ",6,,5", ",9,,3")
    assert at_corners(cli, source, "--value", "pb").values == [2, 7, 6, 9]
    assert at_corners(cli, source, "--value", "zn").values == [8, 3, 5, 3]
    source = corners("pb,pb_rk,zn,zn_rk", "4,<,8,", "7,,6,<", "6,,5,", "9,,3,")
    assert at_corners(cli, source, "--value", "pb").values == [2, 7, 6, 9]
    assert at_corners(cli, source, "--value", "zn").values == [8, 3, 5, 3]
    points = stdb.read(source, value="pb").measured().measured()
    assert to_list(points.columns["pb"]) == [2, 7, 6, 9]


@pytest.mark.parametrize("options", [(), ("--value", "value", "--nondetect", "zero")])
def test_a_copy_keeps_the_text(cli, options):
    cli("convert", CASES / "non_detects.csv", "copy.csv", *options)
    assert to_list(stdb.read("copy.csv").columns["value"])[:4] == ["<0.5", "<0.05", "ND", "12"]
    cli("convert", CASES / "non_detects.csv", "copy.gpkg", *options)
    assert estimates(cli("estimate", "copy.gpkg", "--at", "10,50")) == [0.25]


def test_every_use_of_the_value_reads_it(cli):
    source = corners("pb", "<4", "8", "6", "4")
    zone = table("WKT", '"POLYGON ((9 49, 12 49, 12 52, 9 52, 9 49))"', name="zone.csv")
    cli("convert", source, "means.csv", "--to", "regions", "--zones", zone)
    assert to_list(stdb.read("means.csv").columns["pb"]) == [5]
    assert sorted(stdb.to_voronoi(stdb.read(source)).to_dataframe()["pb"]) == [2, 4, 6, 8]
    assert stdb.validate(stdb.read(source), methods=["idw"]).observed.tolist() == [2, 8, 6, 4]
    answer = cli("query", source, "--value", "pb", "-e", "SELECT avg(pb) AS a FROM data")
    assert float(answer.rows[0]["a"]) == 5
    assert len(stdb.read(source, where="pb < 5")) == 2


def test_where_comes_before_the_values_are_judged(cli):
    nitrate = ("--value", "result", "--where", "analyte='Nitrate'")
    result = cli("estimate", CASES / "other_analyte.csv", *MIDDLE, *nitrate)
    assert (estimates(result), result.stderr) == ([approx(5.45)], "")
    rows = ["N,5", "N,7", "N,6", "N,9", "odour,rotten eggs", "Fe,-9999", "Fe,3 µg/L"]
    result = at_corners(cli, corners("what,value", *rows), "--where", "what = 'N'")
    assert (result.values, result.stderr) == ([5, 7, 6, 9], "")
    source = table("lon,lat,v", "10,50,1", "999,999,2")
    assert len(stdb.read(source, where="lat <= 90")) == 1


def test_where_chooses_among_the_rows_of_a_time_table(cli):
    rows = ["BW,2020,cases,7", "BW,2020,deaths,few", "ZW,2020,cases,9"]
    joined = ("--table", table("iso2,year,indicator,value", *rows), "--at", "17,-22,2020")
    source = CASES / "countries.geojson"
    assert "several rows" in cli("estimate", source, *joined, code=1).stderr
    assert estimates(cli("estimate", source, *joined, "--where", "indicator = 'cases'")) == [7]


def test_fill_values_are_missing(cli):
    result = cli("estimate", CASES / "fill_value.csv", "--at", "10.55,50.3", "--method", "idw")
    assert 12 < estimates(result)[0] < 13
    assert "fill value 9.96921e+36 in 3 rows" in result.stderr
    for fill in (-3.4028235e38, 3.4e38, 9.97e36):
        points = stdb.PointRelation(x=[0, 4, 0, 1], y=[0, 0, 4, 1], v=[7, 7, 7, fill])
        assert stdb.interpolate(points).at(x=1, y=1) == approx(7)


@pytest.mark.parametrize(
    ("values", "advice"),
    [
        ("12 13 -99 11", "--nodata -99"),
        ("-20 35 -99 11", "--nodata -99"),
        ("12 13 999.9 11", "--nodata 999.9"),
        ("3 8 99.0 11", "--nodata 99"),
        ("12 1e20 13 11", "--nodata 1e+20"),
        ("12 -999 -9999 11 13", "--nodata -9999 --nodata -999"),
        ("12 -8888 11 13", "--nodata -8888"),
        ("1003.2 999.9 1012 1001", None),
        ("60 75 99 90", None),
        ("-9 -3 4 2", None),
        ("-99 -120 -80 -95", None),
    ],
)
def test_a_code_far_from_the_rest_is_noted(cli, values, advice):
    said = cli("info", corners("value", *values.split())).stderr
    assert said.endswith(f"give {advice}\n") if advice else said == ""


def test_na_is_a_code_among_codes(cli):
    cli("convert", CASES / "na_sites.csv", "sites.geojson")
    features = json.loads(Path("sites.geojson").read_text())["features"]
    assert [feature["properties"]["country"] for feature in features] == ["NA", "BW", "ZA"]
    joined = ("--table", CASES / "rates.csv", "--key", "iso2", "--at", "12,-22,2020")
    assert estimates(cli("estimate", CASES / "countries.geojson", *joined)) == [5]
    columns = stdb.read(table("zone,name,n", "NA,NA,NA", "EU,Paris,2", "APAC,Lima,3")).columns
    assert [to_list(column)[0] for column in columns.values()] == ["NA", None, None]
    by_r = stdb.read(table('"state","n"', "NA,1", '"IL",2'))
    assert to_list(by_r.columns["state"]) == [None, "IL"]


def test_flagged_numbers_are_values(cli):
    joined = ("--table", CASES / "flagged_numbers.csv", "--key", "iso2")
    places = ("--at", "22,-22,2019", "--at", "17,-22,2020", "--at", "17,-22,2021")
    result = cli("estimate", CASES / "countries.geojson", *joined, *places)
    np.testing.assert_array_equal(estimates(result), [9, 7.5, np.nan])
    assert "has a flag" in result.stderr
    long = table("iso2,year,rate", "BW,2019,7.1 e", "BW,2020,:", "BW,2021,8.1", "ZW,2019,: c")
    result = cli("estimate", CASES / "countries.geojson", "--table", long, "--at", "17,-22,2020")
    assert estimates(result) == [approx(7.6)]


def test_notes_are_about_what_is_used(cli):
    def notes(*options):
        return cli("estimate", CASES / "many_notes.csv", *MIDDLE, *options).stderr.splitlines()

    (rest,) = notes("--value", "temp")
    assert "20 other columns" in rest
    own, rest = notes("--value", "soil7")
    assert "soil7 is -999 in 5 rows" in own and "--nodata -999" in own
    assert "19 other columns" in rest
    source = corners("t2m,a,b,c", "5,1,x,-9999", "7,err,2,3", "6,2,3,4", "9,3,4,5")
    assert len(at_corners(cli, source, "--value", "t2m").stderr.splitlines()) == 1
