"""Places as agencies write them."""

import json
from pathlib import Path

import pytest
from pytest import approx

import stdb
from tests.reading.support import MIDDLE, estimates, table
from tests.support import CASES


def test_an_agency_s_names(cli):
    value = ("--value", "Daily Mean PM2.5 Concentration")
    result = cli("estimate", CASES / "agency_names.csv", "--at", "10.5,50.5,2023-01-13", *value)
    assert estimates(result) == [approx(6.5)]
    assert "taking Site Longitude and Site Latitude" in result.stderr


@pytest.mark.parametrize(
    ("y", "x", "crs"),
    [
        ("SITE_LATITUDE", "SITE_LONGITUDE", "EPSG:4326"),
        ("LatitudeMeasure", "LongitudeMeasure", "EPSG:4326"),
        ("dec_lat_va", "dec_long_va", "EPSG:4326"),
        ("decimalLatitude", "decimalLongitude", "EPSG:4326"),
        ("Latitude (y)", "Longitude (x)", "EPSG:4326"),
        ("lat (°N)", "lon (°E)", "EPSG:4326"),
        ("geoBreite", "geoLaenge", "EPSG:4326"),
        ("LATITUD", "LONGITUD", "EPSG:4326"),
        ("Y_COORD", "X_COORD", None),
        ("utm_n", "utm_e", None),
        ("Northing (m)", "Easting (m)", None),
    ],
)
def test_other_names(cli, caplog, y, x, crs):
    points = stdb.read(table(f"{y},{x},v", "41.5,-88.5,3"))
    assert (points.roles.axes, points.crs) == ({"x": x, "y": y}, crs)
    assert f"taking {x} and {y}" in caplog.text


def test_of_several_pairs_only_one_place_is_taken(cli, caplog):
    usgs = table("lat_va,long_va,dec_lat_va,dec_long_va", "413000,883000,41.5,-88.5")
    assert stdb.read(usgs).bounds[:2] == (-88.5, 41.5)
    assert stdb.read(table("from_lat,from_lon,to_lat,to_lon", "41,-88,42,-87")).kind == "table"
    assert "several pairs of coordinates" in caplog.text
    assert stdb.read(table("site_lat,site_lon", "unknown,unknown")).kind == "table"
    assert "site_lon and site_lat do not hold degrees" in caplog.text
    assert stdb.read(table("Lat,Long W", "41,88")).kind == "table"
    assert stdb.read(table("E,N", "1.5,2")).kind == "table"


@pytest.mark.parametrize(
    ("name", "cell", "place"),
    [
        ("lat, lon", "41.5, -88.5", (-88.5, 41.5)),
        ("Location", "(41.5, -88.5)", (-88.5, 41.5)),
        ("lon_lat", "10.5 50.25", (10.5, 50.25)),
        ("coordinates", "[-122.5, 37.5]", (-122.5, 37.5)),
        ("where", "48.85661,2.35222", (2.35222, 48.85661)),
        ("position", "10.5E 50.5S", (10.5, -50.5)),
        ("scores", "3, 4", None),
    ],
)
def test_two_coordinates_in_a_cell(cli, caplog, name, cell, place):
    relation = stdb.read(table(f'"{name}",v', f'"{cell}",1.5', ",2.5"))
    assert relation.bounds == (place and place * 2)
    assert ("swaps them" in caplog.text) == (place is not None)


def test_the_order_in_a_cell_can_be_swapped(cli):
    source = table("coords,v", '"10.5, 50.5",1.5')
    assert stdb.read(source, x_col="lat", y_col="lon").bounds[:2] == (10.5, 50.5)


def test_a_station_at_zero_zero_is_noted(cli):
    source = table("lon,lat,value", "10,50,1", "11,50,2", "10,51,3", "0,0,99.5")
    assert 'give --where "lon <> 0 OR lat <> 0"' in cli("info", source).stderr
    assert cli("info", source, "--where", "lon <> 0 OR lat <> 0").stderr == ""
    utm = table("x,y,value", "500000,4e6,1", "500100,4e6,2", "0,0,3")
    assert "at (0, 0)" in cli("info", utm, "--src-crs", "EPSG:32616").stderr
    assert cli("info", table("lon,lat,value", "0,0,1", "10,0,2", "0,10,3")).stderr == ""


def test_multipoints_of_one_point_are_interpolated(cli):
    features = [
        {
            "type": "Feature",
            "properties": {"value": x},
            "geometry": {"type": "MultiPoint", "coordinates": [[x, y]]},
        }
        for x in (10, 11)
        for y in (50, 51)
    ]
    Path("s.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert estimates(cli("estimate", "s.geojson", *MIDDLE)) == [approx(10.5)]
    assert estimates(cli("estimate", "s.geojson", *MIDDLE, "--method", "idw")) == [approx(10.5)]
    cli("validate", "s.geojson", "--method", "idw")
    cli("convert", "s.geojson", "surface.gpkg", "--to", "constraints", "--method", "shape")
    assert estimates(cli("estimate", "surface.gpkg", *MIDDLE)) == [approx(10.5)]
    cli("convert", "s.geojson", "copy.geojson")
    assert Path("copy.geojson").read_text().count("MultiPoint") == 4


def test_multipoints_with_a_time_table(cli):
    shapes = ["MULTIPOINT ((10 50))", "MULTIPOINT ((11 50))", "POINT (10 52)"]
    sites = table("id,WKT", *(f"{n},{shape}" for n, shape in enumerate(shapes)), name="sites.csv")
    rows = [f"{n},{year},{year - 2000 + 2 * (n == 1)}" for n in range(3) for year in (2001, 2003)]
    joined = ("--table", table("id,year,value", *rows), "--key", "id")
    assert estimates(cli("estimate", sites, *joined, "--at", "10.5,50.5,2002")) == [approx(3)]
