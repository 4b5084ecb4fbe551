"""Queries.

Each query runs as a whole command, beside the command or the script that was made for just that
job. The surface is the constraint relation of the US ozone data. Scaling is timed inside one
process, where start-up cannot hide it, on surfaces through made-up samples.
"""

import csv
import io
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import stdb
from benchmarks.harness import STDB, Row, process, reference, seconds

POINTS = 100_000
CELLS = 1_000
READINGS = 3_000_000

JOIN = "Q(x, y, t, w) :- places(x, y, t), surface(x, y, t, w)."
SMOG = "Smog(x, y) :- surface(x, y, 1998, w), w > 0.09. Q(area<x, y>) :- Smog(x, y)."
OVERLAY = "Q(a, b, area<x, y>) :- counties(a, x, y), cells(b, x, y)."
SHAPELY_OVERLAY = """
import sys, pyogrio.raw, shapely
a, b = (shapely.from_wkb(pyogrio.raw.read(sys.argv[1], layer=n)[2]) for n in ("counties", "cells"))
i, j = shapely.STRtree(b).query(a, "intersects")
print("area", *shapely.area(shapely.intersection(a[i], b[j])), sep="\\n")
"""

JULY = """Q(id, MAX(w), avg(w)) :- illinois_counties(id, x, y), ozone(x, y, t, w),
    t >= 1987-07-01, t <= 1987-07-31."""
NEVER = """Bad(x, y) :- ozone(x, y, t, w), w > 120.
    Q(id, area<x, y>) :- illinois_counties(id, x, y), not Bad(x, y)."""

WINDOW = """SELECT site, max(m) AS peak FROM (SELECT site, avg(ozone) OVER
    (PARTITION BY site ORDER BY date ROWS BETWEEN 7 PRECEDING AND CURRENT ROW) AS m FROM readings)
    GROUP BY site"""
PANDAS_WINDOW = """
import sys, pandas
readings = pandas.read_csv(sys.argv[1], parse_dates=["date"]).sort_values(["site", "date"])
means = readings.groupby("site").ozone.rolling(8, 1).mean()
means.groupby("site").max().rename("peak").to_csv(sys.stdout)
"""


def run(folder: Path) -> Iterator[Row]:
    yield from scaling(folder)
    yield from surface(folder)
    yield from zones()
    yield from overlay(folder)
    yield from window(folder)


def beside(what: str, ours: Sequence, peer: Sequence, peer_name: str, goal: float) -> Row:
    own, other = process(ours, repeat=2), process(peer, repeat=2)
    detail = f"{own.seconds:.2f} s and {own.megabytes:,.0f} MB against {other.seconds:.2f} s"
    return Row(
        what, own.seconds / other.seconds, f"× the time of {peer_name}", detail, at_most=goal
    )


def disagreement(what: str, ours: float, peer: float) -> Row:
    detail = f"{ours:,.1f} and {peer:,.1f} m²"
    return Row(what, abs(ours / peer - 1), "relative difference", detail, at_most=1e-9)


def total(command: Sequence, column: str = "area") -> float:
    printed = subprocess.run([*map(str, command)], capture_output=True, text=True, check=True)
    return sum(float(row[column]) for row in csv.DictReader(io.StringIO(printed.stdout)))


def random_places(relation: stdb.Relation, count: int) -> stdb.PointRelation:
    west, south, east, north = relation.bounds
    lower, upper = (west, south, relation.times[0]), (east, north, relation.times[-1])
    x, y, t = np.random.default_rng(0).uniform(lower, upper, (count, 3)).T
    return stdb.PointRelation(x=x, y=y, t=t, crs=relation.crs)


def surface(folder: Path) -> Iterator[Row]:
    tuples = stdb.to_constraints(stdb.read(reference("ozone_us_1994_1999.csv")))
    source, places, smog = f"{folder}/air.gpkg:surface", folder / "places.csv", folder / "smog.gpkg"
    stdb.write(tuples, source)
    stdb.write(random_places(tuples, POINTS), places)
    yield beside(
        f"Join {POINTS:,} points with {len(tuples):,} tuples",
        [*STDB, "query", source, places, "-e", JOIN],
        [*STDB, "estimate", source, "--points", places],
        "`stdb estimate`",
        5,
    )
    area = [*STDB, "query", source, "-e", SMOG]
    contour = [*STDB, "contour", source, smog, "--above", 0.09, "--time", 1998, "--overwrite"]
    yield beside("Area above 0.09 ppm in 1998", area, contour, "`stdb contour`", 5)
    yield disagreement("The same two areas", total(area), stdb.read(smog).columns["area"][0])


def zones() -> Iterator[Row]:
    samples = Path(__file__).parents[1] / "samples"
    sources = samples / "ozone.csv", samples / "illinois_counties.shp"
    zonal = [*STDB, "zonal", *sources, "--during", "1987-07-01/1987-07-31"]
    query = [*STDB, "query", *sources, "--interpolate", "ozone", "-e"]
    for what, text, goal in (
        ("Each county's July maximum and mean", JULY, 2),
        ("Each county's area that was never above 120", NEVER, 5),
    ):
        yield beside(what, [*query, text], zonal, "`stdb zonal --during`", goal)
        yield Row("Its memory", process([*query, text]).megabytes, "MB", at_most=1_000)
    ours, peer = total([*query, JULY], "avg"), total(zonal, "mean")
    yield Row("The two sums of means", abs(ours / peer - 1), "relative difference", at_most=1e-9)


def overlay(folder: Path) -> Iterator[Row]:
    counties = stdb.read(reference("nebraska_counties.shp"), dst_crs="EPSG:32104")
    x, y = np.random.default_rng(0).uniform(*np.reshape(counties.bounds, (2, 2)), (CELLS, 2)).T
    cells = stdb.to_voronoi(stdb.PointRelation(x=x, y=y, value=x, crs=counties.crs))
    regions, tuples = folder / "regions.gpkg", folder / "tuples.gpkg"
    for name, relation in (("counties", counties), ("cells", cells)):
        stdb.write(relation, f"{regions}:{name}")
        stdb.write(stdb.to_constraints(relation), f"{tuples}:{name}")
    script = [sys.executable, "-c", SHAPELY_OVERLAY, regions]
    for kind, store in (("regions", regions), ("constraint tuples", tuples)):
        query = [*STDB, "query", store, "-e", OVERLAY]
        what = f"Overlay {len(counties)} counties with {CELLS:,} Voronoi cells, as {kind}"
        yield beside(what, query, script, "a Shapely script", 10)
        yield disagreement("The same two total areas", total(query), total(script))


def window(folder: Path) -> Iterator[Row]:
    random, source = np.random.default_rng(0), folder / "readings.csv"
    day, site = np.divmod(np.arange(READINGS), 1_000)
    columns = {
        "site": 170_000_000 + site,
        "date": np.datetime64("2000-01-01") + day,
        "ozone": random.gamma(6, 8, READINGS).round(2),
    }
    stdb.write(stdb.Table(columns=columns), source)
    commands = [*STDB, "query", source, "-e", WINDOW], [sys.executable, "-c", PANDAS_WINDOW, source]
    yield beside(f"Each site's highest moving mean, of {READINGS:,} rows", *commands, "pandas", 2)
    ours, peer = (total(command, "peak") for command in commands)
    yield Row(
        "The same two sums of them", abs(ours / peer - 1), "relative difference", at_most=1e-9
    )


def made_up_surface(samples: int) -> stdb.Relation:
    x, y, t = np.random.default_rng(samples).uniform((0, 0, 1994), (100, 100, 1999), (samples, 3)).T
    value = 0.085 + 0.02 * np.sin(x / 7 + t) * np.cos(y / 9)
    return stdb.to_constraints(stdb.PointRelation(x=x, y=y, t=t, value=value))


def scaling(folder: Path) -> Iterator[Row]:
    small, large = made_up_surface(4_600), made_up_surface(45_000)
    sizes = f"{len(large):,} tuples against {len(small):,}"
    for what, text, count, goal in (
        ("the area", SMOG, POINTS, 15),
        ("the join", JOIN, POINTS, 15),
        ("the join, with ten times the points too", JOIN, 10 * POINTS, None),
    ):
        times = []
        for tuples, places in ((small, POINTS), (large, count)):
            given = {"surface": tuples, "places": random_places(tuples, places)}
            times.append(seconds(lambda text=text, given=given: stdb.query(text, **given), 2))
        detail = f"{times[1]:.2f} s against {times[0]:.3f} s"
        yield Row(f"{sizes}: {what}", times[1] / times[0], "× the time", detail, at_most=goal)
    store = folder / "large.gpkg"
    stdb.write(large, f"{store}:surface")
    stdb.write(random_places(large, POINTS), f"{store}:places")
    costs = [process([*STDB, "query", store, "-e", text]) for text in (JOIN, SMOG)]
    peak = max(cost.megabytes for cost in costs)
    yield Row(f"Memory of either command on {len(large):,} tuples", peak, "MB", at_most=2_000)
