"""Zonal results keep their zones' shapes, and still serve as the tables that they are."""

import pytest
import shapely

import stdb
from tests.analysis.made_up import stations
from tests.analysis.test_zonal import ZONES


@pytest.fixture
def means():
    return stdb.zonal(stations(), ZONES, time=[1, 2, 8]).replace(name="means")


@pytest.mark.parametrize("target", ["out.gpkg:means", "out.shp"])
def test_shapes_are_written(means, target, tmp_path):
    stdb.write(means, f"{tmp_path}/{target}")
    for found in (stdb.read(f"{tmp_path}/{target}"), stdb.to_regions(means)):
        assert shapely.area(found.shapes) == pytest.approx(means.columns["area"])
        assert found.columns["mean"] == pytest.approx(means.columns["mean"], nan_ok=True)


@pytest.mark.parametrize(
    "text",
    [
        "SELECT * FROM means",
        "SELECT name, avg(mean), count(*) FROM means WHERE time > 1 GROUP BY name ORDER BY name",
        "q(n, t, m) :- means(n, t, m, _, _, _, _, _), m > 30.",
    ],
)
def test_queries_see_the_table(means, cli, text):
    stdb.write(means, "shaped.gpkg")
    plain = stdb.Table(name="means", frame=means.frame, roles=means.roles, columns=means.columns)
    stdb.write(plain, "plain.gpkg")
    expected = cli("query", "plain.gpkg", "-e", text).rows
    assert expected and cli("query", "shaped.gpkg", "-e", text).rows == expected


def test_queries_may_ask_for_the_shapes(means, cli):
    stdb.write(means, "shaped.gpkg")
    text = "SELECT name FROM means WHERE x = 501200 AND y = 4600200 AND time = 1"
    assert cli("query", "shaped.gpkg", "-e", text).rows == [{"name": "astride"}]


def test_rows_are_appended_to_either_kind(means, tmp_path):
    plain = means.replace(columns={name: column[:1] for name, column in means.columns.items()})
    for first, kind in ((means, "regions"), (plain, "table")):
        stdb.write(first, target := tmp_path / f"{kind}.gpkg")
        stdb.write(means, target, append=True)
        found = stdb.read(f"{target}:means")
        assert (found.kind, len(found)) == (kind, len(first) + len(means))


def test_one_time_is_a_map_and_many_are_a_chart(means):
    assert stdb.plot(means, time=1).axes[0].get_aspect() != "auto"
    assert stdb.plot(means).axes[0].get_aspect() == "auto"
