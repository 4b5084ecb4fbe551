"""Every layout that CF has for time series gives the same rows."""

import datetime as dt
from pathlib import Path

import netCDF4
import numpy as np
import pytest

import stdb
from stdb_formats.columns import to_list

CASES = Path(__file__).parents[1] / "cases"
NAMES, LONS, LATS = ["Elm", "Oak", "Yew"], [10.1, 11.2, 10.7], [50.3, 50.1, 51.9]
OBSERVED = [
    (0, 0, 1.5),
    (0, 6, 2.5),
    (0, 30, None),
    (2, 6, -4.25),
    (2, 30, 5.0),
]  # site, hour, value


def add(file, name, kind, dimensions, values, **attributes):
    variable = file.createVariable(name, kind, dimensions, fill_value=attributes.pop("fill", None))
    variable.setncatts(attributes)
    variable[:] = values


def write(path, layout):
    sites, hours, readings = np.array(OBSERVED, dtype=float).T
    sites = sites.astype(int)
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.featureType = "timeSeries"
        for name, size in (("station", 3), ("length", 4), ("obs", 5), ("step", 3), ("two", 2)):
            file.createDimension(name, size)
        letters = np.array(NAMES, "S4").view("S1").reshape(3, 4)
        add(file, "name", "S1", ("station", "length"), letters, cf_role="timeseries_id")
        add(file, "XLON", "f4", ("station",), LONS, units="degrees_east")
        add(file, "YLAT", "f4", ("station",), LATS, standard_name="latitude")
        if layout in ("contiguous", "indexed"):
            order = np.argsort(hours) if layout == "indexed" else np.arange(5)
            timed = measured = ("obs",)
            hours, readings = hours[order], readings[order]
            if layout == "indexed":
                add(file, "index", "i4", ("obs",), sites[order], instance_dimension="station")
            else:
                add(file, "size", "i4", ("station",), [3, 0, 2], sample_dimension="obs")
        else:
            steps = np.searchsorted([0, 6, 30], hours)
            table = np.full((2, 3, 3), np.nan)
            table[:, sites, steps] = hours, readings
            timed = measured = ("station", "step")
            hours, readings = table
            if layout == "orthogonal":
                timed, hours, measured, readings = ("step",), [0, 6, 30], measured[::-1], readings.T
        days = np.ma.masked_invalid(hours) / 24
        add(file, "when", "f8", timed, days, units="days since 2021-03-01 01:00 +01:00", bounds="b")
        add(file, "b", "f8", (*timed, "two"), 0, units="days since 2021-03-01")
        packed = np.ma.masked_array(np.nan_to_num(readings), np.isnan(readings))
        add(file, "temp", "i2", measured, packed, scale_factor=0.25, fill=-999)


@pytest.mark.parametrize("layout", ["orthogonal", "incomplete", "contiguous", "indexed"])
def test_each_layout_gives_the_observations(tmp_path, layout):
    write(tmp_path / "a.nc", layout)
    points = stdb.read(tmp_path / "a.nc")
    assert list(points.columns) == ["lon", "lat", "time", "name", "temp"]
    assert (points.kind, points.crs, points.value_name()) == ("points", "EPSG:4326", "temp")
    rows = set(zip(*map(to_list, points.columns.values()), strict=True))
    start = dt.datetime(2021, 3, 1)
    expected = {
        (LONS[site], LATS[site], start + dt.timedelta(hours=hour), NAMES[site], value)
        for site, hour, value in OBSERVED
    }
    assert expected <= rows
    assert [row[-1] for row in rows - expected] == [None] * (4 if layout == "orthogonal" else 0)


def test_stations_as_xarray_writes_them(cli):
    result = cli(
        "estimate", CASES / "stations.nc", "--at", "10.5,50.5,2021-03-02", "--method", "idw"
    )
    assert float(result.rows[0]["estimate"]) == pytest.approx(4, abs=0.05)
    assert (
        "--limit unzipped"
        in cli("info", "--limit", "unzipped=99", CASES / "stations.nc", code=1).stderr
    )


def test_one_station_with_scalar_coordinates_and_depths(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 2)
        file.createDimension("depth", 2)
        add(file, "lon", "f8", (), 10)
        add(file, "lat", "f8", (), 50)
        add(
            file,
            "time",
            "i4",
            ("time",),
            [58, 59],
            units="days since 2020-01-01",
            calendar="noleap",
        )
        add(file, "depth", "f4", ("depth",), [0.1, 0.5])
        add(file, "moisture", "f4", ("time", "depth"), [[1, 2], [3, 4]])
    columns = stdb.read(tmp_path / "a.nc").columns
    assert to_list(columns["time"]) == [dt.date(2020, 2, 28)] * 2 + [dt.date(2020, 3, 1)] * 2
    assert to_list(columns["depth"]) == [0.1, 0.5] * 2
    assert to_list(columns["moisture"]) == [1, 2, 3, 4]


@pytest.mark.parametrize(("layout", "name"), [("contiguous", "size"), ("indexed", "index")])
def test_counts_and_indices_out_of_range_are_refused(tmp_path, layout, name):
    write(tmp_path / "a.nc", layout)
    with netCDF4.Dataset(tmp_path / "a.nc", "a") as file:
        file[name][0] = 7
    with pytest.raises(stdb.StdbError, match=name):
        stdb.read(tmp_path / "a.nc")


def test_only_netcdf_is_handed_to_the_library(tmp_path):
    (tmp_path / "a.nc").write_text("lon,lat\n1,2\n")
    with pytest.raises(stdb.StdbError, match="not a NetCDF file"):
        stdb.read(tmp_path / "a.nc")
