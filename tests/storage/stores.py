"""Relations of every kind, and ways to look at a store from outside."""

import datetime as dt
import sqlite3
import subprocess
from contextlib import closing
from fractions import Fraction

import numpy as np
import shapely

import stdb
from stdb.constraints.tuples import Conjunction, linear
from stdb.relations.frame import Frame
from stdb.relations.regions import TimeTable
from stdb.relations.roles import Roles
from stdb_formats.columns import as_column, to_list
from tests.support import program


def points(count=30, seed=0):
    random = np.random.default_rng(seed)
    x, y = random.uniform(-90, -88, count), random.uniform(40, 42, count)
    days = np.datetime64("2020-01-01") + np.arange(count) % 3
    return stdb.PointRelation(x=x, y=y, t=days, value=2 * x - y, crs="EPSG:4326")


def regions():
    holed = shapely.box(0, 0, 4, 4).difference(shapely.box(1, 1, 2, 2))
    islands = shapely.MultiPolygon([shapely.box(5, 0, 6, 1), shapely.box(7, 0, 8, 1)])
    return stdb.RegionRelation(
        name="farms",
        frame=Frame("EPSG:32616", "numeric"),
        roles=Roles(id="code", t="year"),
        shapes=np.array([holed, islands, None]),
        columns={"code": as_column(["01", "02", "03"]), "owner": as_column(["Åse", None, "O'N"])},
        table=TimeTable(
            np.array([0, 1, 0]),
            {"year": as_column([2000, 2000, 2001]), "yield": as_column([1.5, None, 2.5])},
        ),
    )


def table():
    return stdb.Table(
        columns={
            "count": as_column([2**53 + 1, None]),
            "Count": as_column([1.234e-20, float("inf")]),
            'say "hi"; DROP TABLE x': as_column(["=1+1", ""]),
            "fid": as_column([True, None]),
            "day": as_column([dt.date(1850, 1, 2), None]),
            "instant": as_column([dt.datetime(2020, 1, 2, 3, 4, 5, 678901), None]),
            "bytes": as_column([b"\0\1", None]),
        }
    )


def constraints():
    third = linear({"x": 1, "y": Fraction(1, 3)}, "<", Fraction(10**40 + 1, 10**39))
    sides = (third, linear({"x": 1}, ">=", 0), linear({"y": 1}, ">=", 0))
    return stdb.ConstraintRelation(
        variables=("name", "x", "y"),
        types={"name": "text"},
        roles=Roles(x="x", y="y"),
        tuples=[Conjunction(sides, (("name", 'a "b"\n'),)), Conjunction(sides, (("name", None),))],
    )


def listed(columns):
    return [(name, column.dtype, to_list(column)) for name, column in columns.items()]


def assert_same(found, expected):
    assert (type(found), found.frame, found.roles) == (
        type(expected),
        expected.frame,
        expected.roles,
    )
    assert found.attributes == expected.attributes
    if found.kind == "constraints":
        assert list(found.tuples) == list(expected.tuples)
        return
    assert listed(found.columns) == listed(expected.columns)
    if found.kind in ("regions", "voronoi"):
        assert shapely.to_wkb(found.shapes).tolist() == shapely.to_wkb(expected.shapes).tolist()
        assert (found.table is None) == (expected.table is None)
        if found.table is not None:
            assert found.table.region.tolist() == expected.table.region.tolist()
            assert listed(found.table.columns) == listed(expected.table.columns)


def sql(path, statement, *values):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement, values).fetchall()


def gdal(name, *arguments):
    run = subprocess.run([program(name), *map(str, arguments)], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run


def assert_valid_geopackage(path):
    """Run GDAL's validator, which Debian installs for the system's own Python."""
    program("ogr2ogr")
    gdal("/usr/bin/python3", "-m", "osgeo_utils.samples.validate_gpkg", "--extra", path)
