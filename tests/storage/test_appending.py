import pytest

import stdb
from stdb.storage.appending import appended
from stdb_formats.columns import to_list
from tests.support import EXAMPLES, SAMPLES


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        (tmp_path / "rows.csv").write_text(text)
        return stdb.read(tmp_path / "rows.csv", **options)

    return read_text


def lists(relation):
    return {name: to_list(column) for name, column in relation.columns.items()}


def test_columns_pair_by_role_and_name_and_widen(read, caplog):
    old = read("site,lon,lat,v,old\n007,1,2,3,1\n")
    new = read("V,latitude,longitude,station,new\n0.5,5,4,12,x\n")
    assert lists(appended(old, new)) == {
        "site": ["007", "12"],
        "lon": [1, 4],
        "lat": [2, 5],
        "v": [3, 0.5],
        "old": [1, None],
        "new": [None, "x"],
    }
    assert "the new rows have no old" in caplog.text and "the old rows have no new" in caplog.text


def test_new_rows_are_reprojected(read):
    both = appended(read("x,y\n1,2\n", src_crs=32616), read("lon,lat\n-87,0\n"))
    assert both.columns["x"].tolist() == pytest.approx([1, 500_000])


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ("x,y,date,v\n0,0,1987-06-03,1\n", "calendar time to rows, which has numeric"),
        ("x,y,year,v\n0,0,1991,M\n", "v is integer in the old rows and text in the new"),
        ("year,v\n1991,1\n", "cannot append table"),
    ],
)
def test_what_does_not_fit_is_refused(read, new, message):
    with pytest.raises(stdb.StdbError, match=message):
        appended(read("x,y,year,v\n0,0,1990,1\n"), read(new))


def test_later_observations_join_the_same_regions():
    options = {"table": SAMPLES / "income.csv", "key": "STATE_FIPS"}
    early = stdb.read(SAMPLES / "states.shp", **options, where="year = 1929 AND STATE_FIPS < 10")
    both = appended(early, stdb.read(SAMPLES / "states.shp", **options, where="year = 1930"))
    assert (len(both), len(both.table.region)) == (48, len(early) + 48)
    names = both.columns["STATE_NAME"][both.table.region]
    assert names.tolist() == both.table.columns["name"].tolist()


def test_constraints_gain_tuples():
    lawn, cart = (stdb.read(f"{EXAMPLES / 'park.txt'}:{name}") for name in ("lawn", "cart"))
    assert list(appended(lawn, lawn).tuples) == 2 * list(lawn.tuples)
    with pytest.raises(stdb.StdbError, match="cannot append"):
        appended(lawn, cart)


@pytest.mark.parametrize(
    "suffix", [".gpkg", ".csv", ".xlsx", ".parquet", ".shp", ".geojson", ".fgb"]
)
def test_two_halves_make_the_whole(cli, tmp_path, suffix):
    (tmp_path / "all.csv").write_text(
        "site,lon,lat,date,v\n007,1,2,1987-06-03,1.5\n12,3,4,1987-06-04,\n"
    )
    for condition in ("lon > 9", "lon < 2", "lon > 2"):
        cli("convert", "all.csv", f"out{suffix}", "--where", condition, "--append")
    whole, back = stdb.read("all.csv"), stdb.read(f"out{suffix}")
    assert back.shapes.tolist() == whole.shapes.tolist()
    assert {name: lists(back)[name] for name in whole.properties} == {
        name: lists(whole)[name] for name in whole.properties
    }
