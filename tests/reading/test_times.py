"""Time as agencies write it, and the clock by which it is asked for."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import stdb
from stdb_formats.dates.zones import find_zone, from_wall, to_wall
from tests.reading.support import MIDDLE, corners, estimates, everywhere, table, times
from tests.support import CASES

CHICAGO = ("--timezone", "America/Chicago")


def at(cli, source, time, *options):
    return estimates(cli("estimate", source, "--at", f"10.5,50.5,{time}", *options))[0]


@pytest.mark.parametrize("name", ["America/Chicago", "Australia/Lord_Howe", "Africa/Casablanca"])
def test_zones_agree_with_pandas(name):
    minutes = np.random.default_rng(1).integers(0, 30 * 525_600, 20_000)
    instants = np.datetime64("1995-01-01", "us") + minutes.astype("timedelta64[m]")
    shown = pd.DatetimeIndex(instants, tz="UTC").tz_convert(name).tz_localize(None).to_numpy()
    zone = find_zone(name)
    np.testing.assert_array_equal(to_wall(instants, zone), shown)
    first, second = from_wall(shown, zone), from_wall(shown, zone, later=True)
    assert np.all((first == instants) | (second == instants))


@pytest.mark.parametrize(
    ("header", "row", "time"),
    [
        ("YYYY,MM,DD,hh,mm", "2022,09,03,06,50", "2022-09-03T06:50:00Z"),
        ("Jahr,Monat,Tag,Stunde", "2022,9,3,6", "2022-09-03T06:00:00Z"),
        ("year,mo,dy,hr,mn", "2022,9,3,6,50", "2022-09-03T06:50:00Z"),
        ("date,hour,min", "2022-09-03,6,50", "2022-09-03T06:50:00Z"),
        ("date,hr,minute", "2022-09-03,6,50", "2022-09-03T06:50:00Z"),
        ("date,hour,min,max", "2022-09-03,6,5,9", "2022-09-03T06:00:00Z"),
        ("date,Hour Ending", "2022-09-03,24", "2022-09-04T00:00:00Z"),
        ("date,time", "2022-09-03,24:00", "2022-09-04T00:00:00Z"),
        ("date,Time (UTC)", "2022-09-03,06:50", "2022-09-03T06:50:00Z"),
        ("date,HR", "2022-09-03,85", "2022-09-03"),
        ("date", "202209032400", "2022-09-04"),
        ("date", "2022090306:50", "2022-09-03T06:50:00Z"),
        ("date", "20220903 0650", "2022-09-03T06:50:00Z"),
        ("datetime", "2022-09-03T24:00:00", "2022-09-04"),
        ("datetime", "2022-09-03 06:50 CDT", "2022-09-03T11:50:00Z"),
        ("datetime,utc_offset", "2022-09-03 06:50,-3.5", "2022-09-03T10:20:00Z"),
        ("datetime,utc_offset_seconds", "2022-09-03 06:50,7200", "2022-09-03T04:50:00Z"),
        ("date,time,TimeZone", "2022-09-03,06:50,Asia/Kathmandu", "2022-09-03T01:05:00Z"),
        ("datetime,tz", "2022-09-03T06:50Z,CDT", "2022-09-03T06:50:00Z"),
        ("date,tz", "2022-09-03,CDT", "2022-09-03"),
    ],
)
def test_spellings(cli, header, row, time):
    assert times(stdb.read(corners(f"{header},value", f"{row},5"))) == [time]


def test_the_25th_hour(cli):
    source = CASES / "hour_25.csv"
    result = cli("estimate", source, "--at", "10.5,50.5,2021-11-07T13:00")
    assert (estimates(result), "25th hour" in result.stderr) == ([approx(13)], True)
    assert at(cli, source, "2021-11-08T01:00") == approx(25)
    assert at(cli, source, "2021-11-08T00:00", *CHICAGO) == approx(25)


def test_hours_that_are_counted_through_the_change_of_the_clocks(cli):
    for days in (
        {"2021-11-06": 24, "2021-11-07": 25, "2021-11-08": 24},
        {"2021-03-14": 23, "2021-03-15": 24},
    ):
        rows = [f"1,2,{day},{hour + 1}" for day, count in days.items() for hour in range(count)]
        source = table("x,y,date,hour", *rows)
        hours = 24 * np.diff(stdb.read(source, timezone="America/Chicago").coordinates("t"))
        assert hours == approx(1)
        held = [time for time in times(stdb.read(source)) if time]
        assert len(set(held)) == len(held) == min(len(rows), 72)


@pytest.mark.parametrize("order", [1, -1])
def test_the_hour_that_comes_twice(cli, order):
    instants = pd.date_range("2021-10-30 22:00", periods=12, freq="30min", tz="UTC")[::order]
    shown = instants.tz_convert("Europe/Paris").strftime("%d/%m/%Y %H:%M")
    rows = [f"{x},0,{time},{gas}" for time in shown for x in (1, 2) for gas in "AB"]
    points = stdb.read(table("x,y,date,gas", *rows), timezone="Europe/Paris")
    assert times(points)[::4] == list(instants.strftime("%Y-%m-%dT%H:%M:%SZ"))
    assert times(points)[::4] == times(points)[3::4]


def test_an_hour_that_the_clocks_skip_is_noted(cli):
    source = corners("datetime,value", "2021-03-14 02:30,1")
    assert "skip 2021-03-14T02:30:00" in cli("info", source, *CHICAGO).stderr


def test_the_hour_in_a_date(cli):
    source = CASES / "hour_in_date.csv"
    assert times(stdb.read(source))[-1] == "2020-08-14T00:00:00Z"
    assert at(cli, source, "2020081324") == at(cli, source, "2020-08-14T00:00") == approx(2)
    assert len(stdb.read(source, where="date = 2020081324")) == 4
    assert len(stdb.read(source, where="date < 2020081324", timezone="+02:00")) == 4


def test_the_day_of_the_download_is_not_the_time(cli):
    result = cli("estimate", CASES / "retrieved.csv", "--at", "10.5,50.5,1984-08-18")
    assert estimates(result) == [approx(12)]
    assert "the time is year, month, day, and not 'timestamp'" in result.stderr
    rows = ["2024-05-01 10:00:01,2019-01-01,1", "2024-05-01 10:00:02,2019-01-03,5"]
    for name in ("date", "sampled_on"):
        assert at(cli, everywhere(f"timestamp,{name},value", *rows), "2019-01-02") == approx(3)
    local = everywhere(
        "timestamp,date,value", "2019-01-01 01:00,2018-12-31,1", "2019-01-01 09:00,2019-01-01,5"
    )
    assert stdb.read(local).roles.t == "timestamp"


def test_spreadsheet_serials(cli):
    source = everywhere("date,value", "31945,1", "31947,5")
    refusal = cli("estimate", source, "--at", "10.5,50.5,1987-06-18", code=1).stderr
    assert "--date-format excel" in refusal.split("Error:")[1]
    assert at(cli, source, "1987-06-18", "--date-format", "excel") == approx(3)
    assert at(cli, source, "31946") == approx(3)
    source = everywhere("Sample Date,value", "31945.25,1", "31945.75,5")
    assert "--date-format excel reads 31945.25" in cli("info", source).stderr
    assert at(cli, source, "1987-06-17T12:00", "--date-format", "excel", *CHICAGO) == approx(3)


@pytest.mark.parametrize(
    ("header", "first", "second", "between"),
    [
        ("Last Updated", "2023-11-12T06:00:00Z", "2023-11-12T08:00:00Z", "2023-11-12T07:00"),
        ("Fecha", "13/11/2023", "15/11/2023", "2023-11-14"),
        ("MESS_DATUM", "2023111206", "2023111208", "2023-11-12T07:00"),
        ("sample_dt,sample_tm", "2023-11-12,06:00", "2023-11-12,08:00", "2023-11-12T07:00"),
        ("analysed,taken", "2024-01-01,2023-11-13", "2024-02-01,2023-11-15", "2023-11-14"),
        (
            "ActivityStartDate,ActivityStartTime/Time,ActivityStartTime/TimeZoneCode",
            "2023-11-12,06:00:00,CST",
            "2023-11-12,09:00:00,EST",
            "2023-11-12T13:00Z",
        ),
    ],
)
def test_dates_under_any_name(cli, header, first, second, between):
    source = everywhere(f"{header},value", f"{first},1", f"{second},5")
    assert at(cli, source, between) == approx(3)
    result = cli("estimate", source, *MIDDLE, "--t-col", "none")
    assert result.stdout.split() == ["x,y,estimate", "10.5,50.5,3.0"]


def test_dates_are_not_the_time_unless_places_repeat(cli):
    rows = [f"2023-11-1{day},2" for day in range(4)]
    result = cli("estimate", corners("sampled,value", *rows), *MIDDLE)
    assert (estimates(result), "--t-col sampled" in result.stderr) == ([2], True)
    source = everywhere("seen,gas,value", "2023-11-12,CO,300", "2023-11-13,NO2,7")
    assert list(cli("estimate", source, *MIDDLE, "--where", "gas = 'CO'").rows[0]) == [
        "x",
        "y",
        "estimate",
    ]


def test_time_can_be_ignored_in_a_store(cli):
    cli("convert", everywhere("date,value", "2020-01-01,1", "2020-01-02,5"), "s.gpkg")
    assert estimates(cli("estimate", "s.gpkg", *MIDDLE, "--t-col", "none")) == [3]


def test_local_days(cli):
    source, january = CASES / "local_days.geojson", ("--where", "month(date)=1")
    plain = cli("info", source, *january)
    assert "8 rows" in plain.stdout and "--timezone +07:00" in plain.stderr
    local = cli("info", source, *january, "--timezone", "+07:00")
    assert "4 rows" in local.stdout and local.stderr == ""
    assert cli("info", source).stderr == ""
    asked = cli("estimate", source, "--at", "100.5,10.5", "--timezone", "Asia/Bangkok")
    assert [row["time"] for row in asked.rows] == ["2021-01-31", "2021-02-01"]


@pytest.mark.parametrize(
    ("condition", "hours"),
    [
        ("day(datetime) = 7", [5, 6, 7, 8]),
        ("datetime LIKE '2021-11-06%'", [4]),
        ("hour(datetime) = 1", [6, 7]),
        ("datetime < '2021-11-07'", [4]),
        ("datetime >= '2021-11-07T01:00-06:00'", [7, 8]),
        ("datetime = '2021-11-07 02:00'", [8]),
    ],
)
def test_where_is_on_the_clock(cli, condition, hours):
    source = table("x,y,datetime,n", *(f"0,0,2021-11-07T0{n}:00Z,{n}" for n in range(4, 9)))
    kept = stdb.read(source, where=condition, timezone="America/Chicago")
    assert kept.columns["n"].tolist() == hours


def test_a_zone_in_a_column(cli):
    place = ("--at", "-87,40.5,2021-07-07T12:00-05:00", "--method", "idw")
    assert estimates(cli("estimate", CASES / "zone_column.csv", *place)) == [approx(17)]
    bare = cli("estimate", CASES / "zone_column.csv", "--at", "-87,40.5,2021-07-07T17:00")
    assert (estimates(bare), "those of UTC" in bare.stderr) == ([approx(17)], True)
    unknown = corners("datetime,tz,value", "2021-07-07 12:00,IST,1", "2021-07-07 12:00,UTC,1")
    assert "unknown time zone 'IST'" in cli("info", unknown, code=1).stderr
    assert times(stdb.read(unknown, timezone="Asia/Kolkata"))[0] == "2021-07-07T06:30:00Z"


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "shp", "geojson", "parquet", "gpkg"])
def test_a_copy_is_not_moved_by_its_zone_again(cli, suffix):
    cli("convert", CASES / "zone_column.csv", f"copy.{suffix}")
    assert times(stdb.read(f"copy.{suffix}"))[:3] == ["2021-07-07T16:00:00Z"] * 3


@pytest.mark.parametrize("winter", [[], ["2021-12-07 12:00,CST,3"]])
@pytest.mark.parametrize("copy", [None, "copy.gpkg", "copy.mlpq"])
def test_a_file_of_one_zone_keeps_its_clock(cli, winter, copy):
    rows = [f"2021-07-07 {hour}:00,CDT,{hour + 5}" for hour in (11, 12, 13)]
    source = everywhere("datetime,tz_cd,value", *rows, *winter)
    if copy:
        cli("convert", source, source := copy)
    for time in ("2021-07-07T12:00", "2021-07-07T12:00-05:00", "2021-07-07T17:00Z"):
        (row,) = cli("estimate", source, "--at", f"10.5,50.5,{time}").rows
        assert (row["t"], float(row["estimate"])) == ("2021-07-07T17:00:00Z", approx(17))


@pytest.mark.parametrize("suffix", ["csv", "geojson", "parquet", "xlsx", "gpkg"])
def test_a_time_zone_applies_to_times_with_no_offset_in_any_format(cli, suffix):
    geopandas = pytest.importorskip("geopandas")
    for zone, expected in ((None, "17:00"), ("UTC", "12:00")):
        frame = pd.DataFrame({"datetime": pd.to_datetime(["2021-07-07 12:00"]).tz_localize(zone)})
        name = f"{zone}.{suffix}"
        if suffix in ("geojson", "gpkg"):
            points = geopandas.points_from_xy([1], [2])
            geopandas.GeoDataFrame(frame, geometry=points, crs=4326).to_file(name)
        elif suffix != "xlsx" or zone is None:
            getattr(frame.assign(v=1), f"to_{suffix}".replace("xlsx", "excel"))(name, index=False)
        else:
            continue
        assert times(stdb.read(name, timezone="-05:00")) == [f"2021-07-07T{expected}:00Z"]
        assert times(stdb.from_dataframe(frame, timezone="-05:00"))[0][11:16] == expected


def test_the_clock_of_times_that_are_asked_for(cli):
    source = everywhere("datetime,value", "2021-07-07T00:00Z,0", "2021-07-08T00:00Z,24")
    assert at(cli, source, "2021-07-07T12:00", *CHICAGO) == approx(17)
    assert at(cli, source, "2021-07-07", *CHICAGO) == approx(5)
    assert at(cli, source, "2021-07-08T00:00Z", *CHICAGO) == approx(24)
    homes = table("lon,lat,datetime", "10.5,50.5,2021-07-07 12:00", name="homes.csv")
    assert estimates(cli("estimate", source, "--points", homes, *CHICAGO)) == [approx(17)]
    asked = cli("estimate", source, *MIDDLE, "--time", "2021-07-07T12:00", *CHICAGO)
    assert estimates(asked) == [approx(17)]
    field = stdb.interpolate(stdb.read(source, timezone="America/Chicago"))
    assert field.at(x=10.5, y=50.5, t=dt.datetime(2021, 7, 7, 12)) == approx(17)
    assert field.at(x=10.5, y=50.5, t=dt.datetime(2021, 7, 7, 12, tzinfo=dt.UTC)) == approx(12)


def test_dates_stay_dates_in_a_time_zone(cli):
    source = everywhere("date,value", "2021-07-07,0", "2021-07-08,24")
    assert times(stdb.read(source, timezone="+07:00"))[0] == "2021-07-07"
    assert at(cli, source, "2021-07-08", "--timezone", "+07:00") == approx(24)
    assert at(cli, source, "2021-07-07T05:00Z", "--timezone", "+07:00") == approx(12)


def test_periods_are_local_days(cli):
    instants = pd.date_range("2021-11-06", "2021-11-08 23:00", freq="h", tz="America/Chicago")
    series = pd.Series(np.arange(len(instants)) % 7.0, instants)
    rows = [f"{time.isoformat()},{value}" for time, value in series.items()]
    source = everywhere("datetime,value", *rows)
    span = ("--time", "2021-11-06/2021-11-08T23:00", "--step", "PT1H", "--period", "P1D")
    result = cli("estimate", source, "--at", "10,50", *span, *CHICAGO, "--method", "idw")
    assert [row["time"] for row in result.rows] == ["2021-11-06", "2021-11-07", "2021-11-08"]
    assert estimates(result) == approx(series.resample("D").mean().tolist())
    days = ("--time", "2021-11-06/2021-11-08", "--step", "1", "--method", "idw")
    assert estimates(cli("estimate", source, "--at", "10,50", *days, *CHICAGO)) == approx([0, 3, 0])


def test_a_time_zone_that_cannot_be_applied(cli):
    source = corners("datetime,value", "2021-07-07T00:00Z,0", "2021-07-08T00:00,24")
    assert "some have none" in cli("info", source, *CHICAGO, code=1).stderr
    assert "Europe/Paris" in cli("info", source, "--timezone", "Mars/Olympus", code=2).stderr
