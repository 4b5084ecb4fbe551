"""Queries over sources that have a local clock."""

from tests.reading.support import everywhere, table
from tests.support import CASES

BANGKOK = (CASES / "local_days.geojson", "--timezone", "+07:00")


def test_months_are_those_of_the_clock(cli):
    january = ("-e", "SELECT count(*) AS n FROM local_days WHERE month(date) = 1")
    assert cli("query", *BANGKOK, *january).rows == [{"n": "4"}]
    plain = cli("query", BANGKOK[0], *january)
    assert plain.rows == [{"n": "8"}]
    assert "--timezone +07:00" in plain.stderr


def test_constants_are_on_the_clock_of_a_file_of_one_zone(cli):
    source = everywhere("datetime,tz,value", "2021-07-07 12:00,CDT,1", "2021-07-07 17:00,CDT,2")
    for time in ("2021-07-07 12:00", "2021-07-07T17:00Z"):
        text = f"SELECT DISTINCT datetime, value FROM data WHERE datetime = '{time}'"
        rows = cli("query", source, "-e", text).rows
        assert rows == [{"datetime": "2021-07-07T17:00:00Z", "value": "1"}]


def test_sources_on_different_clocks_are_joined_by_their_instants(cli):
    local = table("datetime,tz,a", "2021-07-07 12:00,CDT,1", name="local.csv")
    world = table("datetime,b", "2021-07-07T12:00Z,2", "2021-07-07T17:00Z,3", name="world.csv")
    text = "SELECT b FROM local l, world w WHERE l.datetime = w.datetime AND year(l.datetime) > 0"
    result = cli("query", local, world, "-e", text)
    assert result.rows == [{"b": "3"}]
    assert "are UTC, not -05:00" in result.stderr


def test_a_time_may_be_written_as_its_file_has_it(cli):
    text = "SELECT count(*) AS n FROM hour_in_date WHERE date = 2020081324"
    assert cli("query", CASES / "hour_in_date.csv", "-e", text).rows == [{"n": "4"}]
