import datetime as dt
import sys

import geopandas
import pandas as pd
import pytest
import shapely

import stdb
from stdb_formats.columns import to_list
from tests.support import EXAMPLES, SAMPLES


def contents(relation):
    columns = {name: to_list(column) for name, column in relation.columns.items()}
    return relation.kind, relation.frame, relation.roles, relation.attributes, columns


@pytest.mark.parametrize("name", ["ozone.csv", "income.csv", "illinois_counties.shp"])
def test_a_relation_comes_back_from_its_data_frame(name):
    relation = stdb.read(SAMPLES / name)
    assert contents(stdb.from_dataframe(relation.to_dataframe())) == contents(relation)


def test_what_pandas_reads_is_what_we_read():
    ours, frame = stdb.read(SAMPLES / "ozone.csv"), pd.read_csv(SAMPLES / "ozone.csv")
    assert contents(stdb.from_dataframe(frame.set_index(["site", "date"]))) == contents(ours)


def test_a_geodataframe_gives_its_shapes_and_crs_and_takes_options():
    frame = geopandas.read_file(SAMPLES / "illinois_counties.shp").rename_geometry("outline")
    cook = stdb.from_dataframe(frame, where="NAME = 'Cook'", dst_crs=26916).to_dataframe()
    assert cook.crs.to_epsg() == 26916
    assert cook.area.item() == pytest.approx(frame[frame.NAME == "Cook"].to_crs(26916).area.item())


def test_the_types_and_nulls_of_pandas():
    frame = pd.DataFrame(
        {
            "n": pd.array([2**53 + 1, None], "Int64"),
            "ok": pd.array([True, None], "boolean"),
            "f": pd.array([0.5, None], "Float64"),
            "kind": pd.Categorical(["a", None]),
            "seen": pd.to_datetime(["2020-01-01 12:00", None]).tz_localize("Etc/GMT-2"),
            "month": pd.PeriodIndex(["1993-02", None], freq="M"),
            7: [b"x", None],
        }
    )
    table = stdb.from_dataframe(frame)
    firsts = [2**53 + 1, True, 0.5, "a", dt.datetime(2020, 1, 1, 10), dt.date(1993, 2, 1), b"x"]
    assert [to_list(column) for column in table.columns.values()] == [[v, None] for v in firsts]
    assert table.to_dataframe()["n"].equals(frame["n"])


def test_a_relation_shares_no_memory_with_a_frame():
    frame = pd.DataFrame({"x": [1.0], "y": [2.0]})
    points = stdb.from_dataframe(frame)
    frame.loc[0, "x"] = 9.0
    copy = points.to_dataframe()
    copy.loc[0, "y"] = 9.0
    assert points.bounds == (1, 2, 1, 2)


def test_without_geopandas_shapes_are_a_plain_column(monkeypatch):
    monkeypatch.setitem(sys.modules, "geopandas", None)
    frame = stdb.read(SAMPLES / "states.shp").to_dataframe()
    assert type(frame) is pd.DataFrame and shapely.is_geometry(frame.geometry).all()
    assert stdb.from_dataframe(frame).kind == "regions"


def test_what_has_no_rows_is_refused():
    with pytest.raises(stdb.StdbError, match="to_regions"):
        stdb.read(EXAMPLES / "triangle.mlpq").to_dataframe()
    with pytest.raises(stdb.StdbError, match="expected a pandas"):
        stdb.from_dataframe([1, 2])
