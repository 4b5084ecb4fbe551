"""A program written against a release keeps working: its names and keywords are still there."""

import pytest

import stdb
from tests.release.names import pinned_names, public_names
from tests.support import SAMPLES

KRIGING = {
    "method": "kriging",
    "neighbors": 6,
    "variogram": "exponential(sill=2, range=9)",
    "drift": "t",
    "outside": "nearest",
    "time_scale": 1,
}
IDW = {"method": "idw", "approach": "reduction", "power": 1}


@pytest.fixture(scope="module")
def points():
    return stdb.PointRelation(
        x=[0, 4, 4, 0] * 2, y=[0, 0, 4, 5] * 2, t=[0] * 4 + [2] * 4, v=[1, 2, 3, 4, 3, 4, 5, 6]
    )


def test_every_released_name_is_still_public():
    assert sorted(pinned_names() - public_names()) == []


@pytest.mark.parametrize("method", [KRIGING, IDW], ids=["kriging", "idw"])
def test_functions_take_the_released_keywords_of_methods(points, method):
    zones = stdb.to_regions(points, triangles=True)
    near = {"time": 1, "max_error": 0.5}
    field = stdb.interpolate(points, value="v", **method)
    assert method.items() <= field.settings.items()
    middle = pytest.approx(field.at(x=2, y=2, t=1))
    place = stdb.PointRelation(x=[2], y=[2], t=[1])
    assert stdb.estimate(points, place, **method).columns["estimate"][0] == middle
    assert stdb.grid(points, res=4, bounds=(0, 0, 4, 4), time=1, **method).values.item() == middle
    assert len(stdb.contour(points, above=3, **near, **method)) == 1
    assert len(stdb.zonal(points, zones, **near, **method)) == 2
    assert len(stdb.validate(points, **method).results) == 1
    assert stdb.to_constraints(points, max_error=1, **method).kind == "constraints"
    assert stdb.plot(points, time=1, **method).axes


def test_conversions_take_the_released_keywords(points):
    zones = stdb.to_regions(points, triangles=True)
    assert stdb.to_voronoi(points, order=2, clip=zones).order == 2
    assert len(stdb.to_regions(points, zones=zones)) == 2
    assert len(stdb.to_constraints(points, fit="piecewise", max_error=1)) == 4
    surface = stdb.to_constraints(points, value="v")
    assert len(stdb.to_regions(surface, time="0/2", step=1, bbox=(0, 0, 2, 2))) > 0
    assert stdb.to_points(surface, time=1).kind == "points"


def test_read_takes_the_released_keywords(tmp_path):
    rows = "a;b;c;d;e;f\n10;50;1;02/01/2020;é;1,5\n11;50;1;02/01/2020;g;-9\n99;1;1;02/01/2020;h;3\n"
    (tmp_path / "a.csv").write_text(rows, "latin-1")
    columns = {"x_col": "a", "y_col": "b", "z_col": "c", "t_col": "d", "id_col": "e", "value": "f"}
    spelling = {"encoding": "latin-1", "decimal": ",", "nodata": [-9], "date_format": "%d/%m/%Y"}
    place = {"src_crs": "EPSG:4326", "dst_crs": "EPSG:32632", "bbox": (0, 40, 20, 60)}
    points = stdb.read(tmp_path / "a.csv", where="f > 0", **columns, **spelling, **place)
    assert (points.columns["e"].tolist(), points.columns["f"].tolist()) == (["é"], [1.5])

    (tmp_path / "t.csv").write_text("STATE_FIPS,year,crop,v\n53,2000,corn,1\n53,2000,rye,2\n")
    table = {"table": tmp_path / "t.csv", "key": "STATE_FIPS", "group": "crop"}
    assert stdb.read(SAMPLES / "states.shp", **table).table.columns["v"].tolist() == [1, 2]


def test_limits_take_the_released_keywords(points):
    names = "unzipped line depth tuples rounds cells lattice times frames"
    with stdb.limits(**dict.fromkeys(names.split(), 5)), pytest.raises(stdb.StdbError, match="5"):
        stdb.grid(points, res=1, time=1)
