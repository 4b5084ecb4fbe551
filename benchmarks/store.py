"""A large store beside a small one.

Whole commands, start-up included. One store has 500,000 made-up polygons of 17 vertices and a
date, and the other one of them. Another has ten years of daily readings at 500 made-up stations,
and is timed beside a store of the month that is asked about.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import shapely

import stdb
from benchmarks.harness import STDB, Row, process
from stdb.relations.frame import Frame
from stdb.relations.roles import Roles

POLYGONS, CORNERS, PER_ROW, SPACING = 500_000, 16, 700, 100
STATIONS, DAYS = 500, 3653
WEST, SOUTH = 400_000, 4_400_000
ROUNDS = 3


def parcels() -> stdb.RegionRelation:
    """Irregular polygons on a grid, in UTM metres."""
    rng = np.random.default_rng(0)
    number = np.arange(POLYGONS)
    centres = complex(WEST, SOUTH) + SPACING * (number % PER_ROW + 1j * (number // PER_ROW))
    turn = np.exp(-2j * np.pi * np.arange(CORNERS) / CORNERS)
    corners = centres[:, None] + rng.uniform(25, 45, (POLYGONS, CORNERS)) * turn
    return stdb.RegionRelation(
        name="parcels",
        frame=Frame("EPSG:32616", "calendar"),
        roles=Roles(t="date"),
        shapes=shapely.polygons(np.stack([corners.real, corners.imag], axis=-1)),
        columns={
            "parcel": np.array([f"P{each:07}" for each in number], dtype=object),
            "value": rng.uniform(0, 1e6, POLYGONS).round(2),
            "date": np.datetime64("1990-01-01") + rng.integers(0, 10_000, POLYGONS),
        },
    )


def readings(days: range) -> stdb.PointRelation:
    """Daily values at fixed stations, of which one in twenty is missing."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 100_000, (2, STATIONS))
    values = rng.normal(20, 5, (DAYS, STATIONS))
    day, station = np.nonzero(rng.random(values.shape) > 0.05)
    kept = (days.start <= day) & (day < days.stop)
    day, station = day[kept], station[kept]
    times = np.datetime64("2010-01-01") + day
    return stdb.PointRelation(
        x=WEST + x[station], y=SOUTH + y[station], t=times, v=values[day, station], crs=32616
    )


def ratio(what: str, command: Sequence[object], large: Path, small: Path, goal: float) -> Row:
    """Time a command, in which None stands for the store, on two stores."""
    slow, fast = (
        process([*STDB, *(store if word is None else word for word in command)], ROUNDS).seconds
        for store in (large, small)
    )
    detail = f"{slow:.2f} s; {fast:.2f} s on the small one"
    return Row(what, slow / fast, "× the small store's time", detail, at_most=goal)


def run(folder: Path) -> Iterator[Row]:
    large, small, one = (folder / name for name in ("large.gpkg", "small.gpkg", "parcels.shp"))
    every = parcels()
    stdb.write(every, large)
    for target in (small, one):
        stdb.write(every.select([0]), target)
    box = f"{WEST},{SOUTH},{WEST + 9 * SPACING},{SOUTH + 4 * SPACING}"
    cut = ["convert", None, folder / "cut.shp", "--bbox", box, "--overwrite"]
    yield ratio("`info`", ["info", None], large, small, 2)
    yield ratio("`--bbox` that meets 50 polygons", cut, large, small, 2)
    yield ratio("`--append` of one row", ["convert", one, None, "--append"], large, small, 2)

    years, month, zones = (folder / name for name in ("years.gpkg", "month.gpkg", "zones.gpkg"))
    stdb.write(readings(range(DAYS)), years)
    stdb.write(readings(range(151, 181)), month)
    zone = shapely.box(WEST + 20_000, SOUTH + 20_000, WEST + 80_000, SOUTH + 80_000)
    stdb.write(every.select([0]).replace(shapes=np.array([zone])), zones)
    day = ["--time", "2010-06-15"]
    place = ["estimate", None, "--at", f"{WEST + 50_000},{SOUTH + 50_000}", *day]
    for what, command in {
        "`estimate` by reduction": [*place, "--approach", "reduction"],
        "`estimate` by IDW with a time scale": [*place, "--method", "idw", "--time-scale", 20_000],
        "`zonal` by reduction": ["zonal", None, zones, *day, "--approach", "reduction"],
    }.items():
        yield ratio(f"{what}, one day of ten years", command, years, month, 1.5)
