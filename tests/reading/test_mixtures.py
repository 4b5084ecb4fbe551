"""Rows that measure different things are never averaged in silence."""

import pytest

from tests.reading.support import MIDDLE, corners, estimates, everywhere, table
from tests.support import CASES


def test_three_pollutants(cli):
    source = CASES / "mixed_pollutants.csv"
    refusal = cli("estimate", source, *MIDDLE, code=1).stderr
    assert "differ in Pollutant (PM10, CO, NO2); --where \"Pollutant = 'PM10'\"" in refusal
    result = cli("estimate", source, *MIDDLE, "--where", "Pollutant='CO'")
    assert result.stdout.split() == ["x,y,estimate", "10.5,50.5,300.0"]
    assert "--t-col 'Last Updated'" in result.stderr


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("Units,value", ["ppm,0.04", "µg/m³,80"], "Units (ppm, µg/m³)"),
        ("Parameter Code,value", ["44201,40", "42602,41"], '"[Parameter Code] = 44201"'),
        ("CharacteristicName,value", ["Iron,5", "Zinc,6"], "CharacteristicName"),
        ("what,value", ["TMAX,290", "TMIN,281"], "what (TMAX, TMIN)"),
        ("mitä,value", ["lyijy,2", "sinkki,90"], "mitä (lyijy, sinkki)"),
        ("depth_m,value", ["0.5,18", "10,7"], "--z-col depth_m"),
        ("pres,value", ["5,18", "2000,2"], "--z-col pres"),
        ("Depth,value", ["0-10 cm,3", "10-30 cm,2.5"], "Depth = '0-10 cm'"),
        (
            "POC,date,param,value",
            ["1,2020-01-01,a,3", "2,2020-01-01,b,4"],
            "and time differ in param",
        ),
    ],
)
def test_different_things_at_one_place_are_refused(cli, header, rows, message):
    assert message in cli("estimate", everywhere(header, *rows), *MIDDLE, code=1).stderr


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("POC,value", ["1,10", "2,12"]),
        ("instrument,value", ["BAM,2", "TEOM,20"]),
        ("maker,value", ["Acme,10", "Zenith,12"]),
        ("unit,value", ["ug/m3,10", "µg/m³,12"]),
        ("unit,value", ["A,10", "B,12"]),
        ("pressure,value", ["1013.2,10", "1012.8,12"]),
        ("parameter,value", ["Ozone,10", "ozone,12"]),
        ("parameter,value", ["Ozone,10", "Ozone,12", "Lead,"]),
        ("wave_height,value", ["1.5,10", "2.5,12"]),
        ("cloud_fraction,value", ["20,10", "60,12"]),
        ("Quality Indicator,value", ["good,10", "fair,12"]),
        ("depth_unit,value", ["m,10", "ft,12"]),
    ],
)
def test_two_instruments_are_averaged(cli, header, rows):
    result = cli("estimate", everywhere(header, *rows), *MIDDLE)
    assert estimates(result) == [11]
    assert "averaged 8 rows" in result.stderr


def test_different_things_at_different_places(cli):
    source = corners("unit,value", "°C,10", "°F,50", "°C,11", "°C,12")
    assert "differ in unit (°C, °F)" in cli("estimate", source, *MIDDLE, code=1).stderr
    source = corners("pollutant,value", "O3,30", "NO2,28", "O3,31", "O3,32")
    assert "differ in pollutant" in cli("estimate", source, *MIDDLE, code=1).stderr
    source = corners("parameter,value", "fine dust,9", "fine dust (other method),9", "fine dust,9")
    result = cli("estimate", source, *MIDDLE)
    assert estimates(result) == [9]
    assert "differ in parameter" in result.stderr


def test_no_command_mixes_them(cli):
    source = CASES / "mixed_pollutants.csv"
    zone = table("WKT", '"POLYGON ((9 49, 12 49, 12 52, 9 52, 9 49))"', name="zone.csv")
    for command in (
        ("zonal", source, zone),
        ("validate", source),
        ("convert", source, "out.csv", "--to", "voronoi"),
        ("convert", source, "out.csv", "--to", "regions", "--zones", zone),
    ):
        assert "differ in Pollutant" in cli(*command, code=1).stderr
    cli("convert", source, "copy.gpkg")
    assert "differ in Pollutant" in cli("estimate", "copy.gpkg", *MIDDLE, code=1).stderr
