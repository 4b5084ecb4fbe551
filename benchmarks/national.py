"""National scale.

Made-up data: 1,000 stations for 365 days with a tenth of the values missing, estimated at 200,000
places on every day, which is 73 million estimates. The peer is the script that a user would write:
one SciPy `LinearNDInterpolator` per day over spatially sorted places, and pyarrow for the file.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import STDB, Cost, Row, process, seconds

STATIONS, DAYS, PLACES = 1_000, 365, 200_000
EXTENT = 4_000_000, 2_500_000  # metres
FIRST_DAY = np.datetime64("2023-01-01")


def make_data(folder: Path) -> None:
    import stdb

    random = np.random.default_rng(0)
    day, site = np.nonzero(random.random((DAYS, STATIONS)) >= 0.1)
    x, y = random.uniform(0, EXTENT, (STATIONS, 2)).round()[site].T
    wave = np.sin(x / 4e5 + day / 5) * np.cos(y / 3e5 - day / 9)
    value = (40 + 15 * wave + random.normal(0, 3, len(day))).round(2)
    stations = stdb.PointRelation(x=x, y=y, t=FIRST_DAY + day, value=value)
    stdb.write(stations, folder / "stations.csv")
    x, y = random.uniform(0, EXTENT, (PLACES, 2)).round().T
    stdb.write(stdb.PointRelation(x=x, y=y, id=np.arange(PLACES)), folder / "places.csv")


def peer(folder: Path, output: Path | None) -> None:
    import pyarrow
    import pyarrow.csv
    import pyarrow.parquet
    from scipy.interpolate import LinearNDInterpolator

    stations, places = (pyarrow.csv.read_csv(folder / f"{n}.csv") for n in ("stations", "places"))
    places = places.take(np.lexsort((places["x"], np.asarray(places["y"]) // 20_000)))
    queries = np.column_stack([places["x"], places["y"]])
    sites = np.column_stack([stations["x"], stations["y"]])
    days, values = stations["t"].to_numpy(), stations["value"].to_numpy()
    writer = None
    for day in np.unique(days):
        estimates = LinearNDInterpolator(sites[days == day], values[days == day])(queries)
        if output is not None:
            table = places.append_column("time", [np.full(len(places), day)])
            table = table.append_column("estimate", [estimates])
            writer = writer or pyarrow.parquet.ParquetWriter(output, table.schema)
            writer.write_table(table)
    if writer is not None:
        writer.close()


def estimate_only(folder: Path) -> None:
    import stdb
    from stdb.analysis.sweep import sweep, time_blocks

    field = stdb.interpolate(stdb.read(folder / "stations.csv"), approach="reduction")
    places = stdb.read(folder / "places.csv")
    coordinates = np.column_stack([places.coordinates("x"), places.coordinates("y")])
    for _ in sweep(field, time_blocks(coordinates, field.times)):
        pass


def command(folder: Path, days: int, *options: str) -> Cost:
    output = folder / "estimates.parquet"
    when = "--time", f"{FIRST_DAY}/{FIRST_DAY + np.timedelta64(days - 1, 'D')}", "--step", "1"
    files = folder / "stations.csv", "--points", folder / "places.csv", "-o", output
    cost = process([*STDB, "estimate", *files, *when, *options])
    output.unlink()
    return cost


def run(folder: Path) -> Iterator[Row]:
    make_data(folder)
    ours = seconds(lambda: estimate_only(folder), repeat=2)
    theirs = seconds(lambda: peer(folder, None), repeat=2)
    detail = f"{ours:.1f} s against {theirs:.1f} s"
    yield Row("Estimating by reduction", theirs / ours, "× the script's rate", detail, at_least=3)

    year = command(folder, DAYS, "--approach", "reduction")
    script = process([sys.executable, "-m", "benchmarks.national", folder])
    (folder / "peer.parquet").unlink()
    job, detail = (
        "The whole command into Parquet",
        f"{year.seconds:.1f} s against {script.seconds:.1f} s",
    )
    yield Row(job, year.seconds / script.seconds, "× the script's time", detail, at_most=1)
    yield Row(job, year.megabytes, "MB", at_most=2000)

    tenth = command(folder, DAYS // 10, "--approach", "reduction")
    job = f"{DAYS} days against {DAYS // 10}"
    detail = f"{year.seconds:.1f} s against {tenth.seconds:.1f} s"
    yield Row(job, year.seconds / tenth.seconds, "× the time", detail, at_most=12)
    yield Row(job, year.megabytes / tenth.megabytes, "× the memory", at_most=1.5)

    command(folder, 1, "--approach", "extension")  # compiles what it needs
    cost = command(folder, DAYS, "--approach", "extension")
    yield Row("The whole command by extension", cost.seconds, "s", f"{cost.megabytes:,.0f} MB")

    command(folder, 1, "--method", "kriging")
    cost = command(folder, DAYS, "--method", "kriging")
    job, detail = "The whole command by kriging, with errors", f"{cost.seconds:.1f} s"
    yield Row(job, cost.seconds / year.seconds, "× the time by reduction", detail, at_most=3)
    yield Row(job, cost.megabytes, "MB", at_most=2000)


if __name__ == "__main__":
    peer(Path(sys.argv[1]), Path(sys.argv[1]) / "peer.parquet")
