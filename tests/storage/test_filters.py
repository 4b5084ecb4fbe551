"""--where and --bbox."""

import fiona
import numpy as np
import pytest
import shapely

import stdb
from tests.support import EXAMPLES, SAMPLES

ROWS = """\
id,lon,lat,date,seen,Site Name,fips,v
1,179.5,0,1987-06-30,1987-06-30T12:00:00Z,O'Neill,01,1.5
2,-179.5,1,1987-07-01,1987-07-01T00:00:00Z,Adams,09,
3,0,2,1988-07-02,1987-07-01T06:30:00Z,,10,3
"""


@pytest.fixture
def kept(tmp_path):
    (tmp_path / "rows.csv").write_text(ROWS)
    return lambda **options: stdb.read(tmp_path / "rows.csv", **options).columns["id"].tolist()


@pytest.mark.parametrize(
    ("condition", "ids"),
    [
        ("v > 2 OR id = 1", [1, 3]),
        ("NOT v > 2", [1]),
        ("v IS NULL", [2]),
        ("\"Site Name\" = 'O''Neill'", [1]),
        ("site_name LIKE 'a%'", [2]),
        ("date >= '1987-07-01'", [2, 3]),
        ("date = 1987-07-01", [2]),
        ("date < '1987-07'", [1]),
        ("date BETWEEN DATE '1987-06-30' AND '1987-07-01T12:00'", [1, 2]),
        ("seen = '1987-07-01'", [2]),
        ("seen > '1987-07-01T01:00-05:00'", [3]),
        ("year(date) = 1987 AND EXTRACT(MONTH FROM date) = 7", [2]),
        ("fips = 1", [1]),
        ("fips > 9", [3]),
        ("fips IN ('01', '10')", [1, 3]),
        ("id = '2'", [2]),
        ("abs(lon) > 100 -- near the date line", [1, 2]),
        ("1 = 0", []),
    ],
)
def test_where(kept, condition, ids):
    assert kept(where=condition) == ids


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("vv > 1", "no column 'vv' for where=; it has id, lon"),
        ('"vv" > 1', "no column 'vv'.*single quotes"),
        ("v >", "not an SQL condition"),
        ("", "not an SQL condition"),
        ("v = 'open", "not an SQL condition"),
        ("(" * 500 + "v" + ")" * 500, "not an SQL condition"),
        ("v > 1; DROP TABLE source", "where="),
        ("v IN (SELECT 1)", "a condition on one row"),
        ("date > 1987", "compares a date with the number 1987"),
        ("nonsense(v)", "no such function"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_condition_is_an_error(kept, condition, message):
    with pytest.raises(stdb.StdbError, match=message):
        kept(where=condition)


def test_a_box_includes_its_edges_and_may_cross_the_date_line(kept, caplog):
    assert kept(bbox=(0, 2, 0, 2)) == [3]
    assert kept(bbox=(179, -5, -179, 5)) == kept(bbox=(179, -5, 181, 5)) == [1, 2]
    assert kept(bbox=(10, 10, 20, 20)) == []
    assert "meets bbox=" in caplog.text


def test_a_box_keeps_the_whole_shapes_that_gdal_keeps():
    box, path = (-89.3, 39.6, -88.1, 41.2), SAMPLES / "illinois_counties.shp"
    with fiona.open(path) as source:
        expected = {
            f.properties["NAME"]: shapely.geometry.shape(f.geometry)
            for f in source.filter(bbox=box)
        }
    counties = stdb.read(path, bbox=box)
    assert counties.columns["NAME"].tolist() == list(expected)
    assert shapely.equals(counties.shapes, list(expected.values())).all()


def test_where_reaches_into_a_time_table():
    options = {"table": SAMPLES / "income.csv", "key": "STATE_FIPS"}
    states = stdb.read(SAMPLES / "states.shp", **options, where="year = 2009 AND income > 48000")
    assert sorted(states.columns["STATE_NAME"]) == ["Connecticut", "Massachusetts", "New Jersey"]
    assert (
        states.table.columns["name"].tolist()
        == states.columns["STATE_NAME"][states.table.region].tolist()
    )
    assert states.times.tolist() == [2009]


def test_a_box_cuts_constraints():
    lawn = f"{EXAMPLES / 'park.txt'}:lawn"
    west, south, _, _ = stdb.read(lawn).bounds
    assert stdb.read(lawn, bbox=(-99, -99, west + 1, south + 2)).bounds == (
        west,
        south,
        west + 1,
        south + 2,
    )
    assert len(stdb.read(lawn, bbox=(-99, -99, -98, -98))) == 0


def test_where_restricts_constraints():
    lawn = f"{EXAMPLES / 'park.txt'}:lawn"
    west = stdb.read(lawn).bounds[0]
    part = stdb.read(lawn, where=f"x <= {west + 1}")
    assert (part.name, part.bounds[2]) == ("lawn", west + 1)


def test_a_box_keeps_the_cells_of_a_surface_that_meet_it(tmp_path):
    x, y = np.random.default_rng(0).random((2, 200))
    surface = stdb.to_constraints(stdb.PointRelation(x=x, y=y, value=x * y))
    stdb.write(surface, tmp_path / "surface.gpkg")
    part = stdb.read(tmp_path / "surface.gpkg", bbox=(0.4, 0.4, 0.6, 0.6))
    inside = {"x": np.linspace(0.4, 0.6, 9), "y": np.linspace(0.4, 0.6, 9)[:, None]}
    assert len(part) < len(surface) / 4
    assert np.allclose(stdb.interpolate(part).at(**inside), stdb.interpolate(surface).at(**inside))
