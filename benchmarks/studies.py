"""Periods and windows.

The made-up network of the national job: 1,000 stations for 365 days, estimated by reduction. The
statistics are the mean, the maximum, the 98th percentile, the fourth highest and the days above 50.
Whole commands are set beside the one that writes the daily rows of 200,000 places to Parquet. The
peer of `Field.at` is one SciPy `LinearNDInterpolator` per day over spatially sorted places. Both
triangulate within the time; `stdb.interpolate`, which gathers the samples, comes before it.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.interpolate import LinearNDInterpolator

import stdb
from benchmarks.harness import STDB, Row, process, seconds
from benchmarks.national import DAYS, FIRST_DAY, PLACES, command, make_data

WINDOWS, WINDOW_DAYS, FIELD_DAYS = 100_000, 270, 100
METHOD = "--approach", "reduction"
STATISTICS = [f"--stat={each}" for each in ("mean", "max", "p98", "highest4", "above:50")]


def field_at(folder: Path, x: np.ndarray, y: np.ndarray) -> Row:
    stations, days = stdb.read(folder / "stations.csv"), FIRST_DAY + np.arange(FIELD_DAYS)
    sites = np.column_stack([stations.coordinates("x"), stations.coordinates("y")])
    times, values = stations.columns["t"], stations.columns["value"]
    queries = np.column_stack([x, y])[np.lexsort((x, y // 20_000))]

    def loop() -> object:
        return [LinearNDInterpolator(sites[times == d], values[times == d])(queries) for d in days]

    fields = [stdb.interpolate(stations, approach="reduction") for _ in range(3)]
    ours = seconds(lambda: fields.pop().at(x=x, y=y, t=days[:, None]), repeat=len(fields))
    theirs = seconds(loop)
    job, detail = (
        f"`Field.at`, {len(x):,} places × {FIELD_DAYS} days",
        f"{ours:.2f} s against {theirs:.2f} s",
    )
    return Row(job, theirs / ours, "× the loop's rate", detail, at_least=5)


def run(folder: Path) -> Iterator[Row]:
    make_data(folder)
    places = stdb.read(folder / "places.csv")
    x, y = places.coordinates("x"), places.coordinates("y")
    yield field_at(folder, x, y)

    command(folder, 1, *METHOD, *STATISTICS)  # compiles what it needs
    daily = command(folder, DAYS, *METHOD)
    annual = command(folder, DAYS, *METHOD, "--period", "P1Y", *STATISTICS)
    job = f"Annual statistics, {PLACES:,} places × {DAYS} days"
    detail = f"{annual.seconds:.1f} s against {daily.seconds:.1f} s"
    yield Row(job, annual.seconds / daily.seconds, "× the daily rows' time", detail, at_most=0.333)
    yield Row(job, annual.megabytes, "MB", at_most=1000)

    start = FIRST_DAY + np.random.default_rng(1).integers(0, DAYS - WINDOW_DAYS + 1, WINDOWS)
    end = start + np.timedelta64(WINDOW_DAYS - 1, "D")
    stays = stdb.PointRelation(x=x[:WINDOWS], y=y[:WINDOWS], start=start, end=end)
    stdb.write(stays, folder / "stays.csv")
    files = folder / "stations.csv", "--points", folder / "stays.csv", "-o", folder / "w.parquet"
    cost = process([*STDB, "estimate", *files, *METHOD, "--window", "start/end", *STATISTICS])
    job = f"Statistics of {WINDOWS:,} windows of {WINDOW_DAYS} days"
    detail = f"{cost.seconds:.1f} s against {daily.seconds:.1f} s"
    yield Row(job, cost.seconds / daily.seconds, "× the daily rows' time", detail, at_most=1)
