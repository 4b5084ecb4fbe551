"""Tables and text.

The rows are made up: sites with a reading on each of 100 days. Growth is that of the whole command
`stdb convert`. The streamed rows are those of `estimate`: 200,000 places on 20 days. Each refusal
is a whole command under a 2 GB cap on memory. The translations are whole commands too. Their ten
times the vertices are the same counties with nine more along each edge, moved a little off it.
"""

import resource
import shutil
import subprocess
import time
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import shapely

import stdb
from benchmarks.harness import SAMPLES, STDB, Cost, Row, Unavailable, process, reference, seconds
from stdb_formats import csv, parquet
from stdb_formats.columns import Columns

DAYS = np.datetime64("2020-01-01") + np.arange(100)
MEMORY_CAP = 2 * 10**9


def readings(rows: int) -> stdb.PointRelation:
    rng, sites = np.random.default_rng(0), rows // len(DAYS)
    return stdb.PointRelation(
        x=rng.uniform(-100, -80, sites).round(5).repeat(len(DAYS)),
        y=rng.uniform(30, 50, sites).round(5).repeat(len(DAYS)),
        t=np.tile(DAYS, sites),
        site=np.array([f"{site:07}" for site in range(sites)], dtype=object).repeat(len(DAYS)),
        ozone=rng.uniform(0, 100, rows).round(3),
    )


def growth(folder: Path, label: str, suffix: str, rows: int) -> Row:
    """Time the conversion of ``rows``, of ten times as many, and of next to none."""
    costs = []
    for count in (len(DAYS), rows, 10 * rows):
        source = folder / f"{count}{suffix}"
        stdb.write(readings(count), source)
        command = [*STDB, "convert", source, folder / f"copy{suffix}", "--overwrite"]
        costs.append(process(command, repeat=2))
    start, small, large = (cost.seconds for cost in costs)
    return Row(
        f"Reading and writing {10 * rows:,} rows of {label}, against {rows:,}",
        large / small,
        "× the time",
        f"{large:.2f} s and {costs[-1].megabytes:.0f} MB; {small:.2f} s; start-up {start:.2f} s",
        at_most=12,
    )


def estimates() -> list[Columns]:
    rng, count = np.random.default_rng(0), 200_000
    places = {
        "geoid": np.array([f"{place:012}" for place in range(count)], dtype=object),
        "lon": rng.uniform(-100, -80, count),
        "lat": rng.uniform(30, 50, count),
    }
    return [
        places | {"time": np.full(count, day), "estimate": rng.uniform(0, 100, count)}
        for day in DAYS[:20]
    ]


def pyarrow_script(blocks: list[Columns], writer: Callable, path: Path) -> None:
    """Write the blocks as a user of pyarrow would, converting the places once."""
    import pyarrow

    places = {name: pyarrow.array(blocks[0][name]) for name in ("geoid", "lon", "lat")}
    with writer(path, pyarrow.table(blocks[0] | places).schema) as file:
        for block in blocks:
            file.write_table(pyarrow.table(block | places))


def streaming(path: Path) -> Iterator[Row]:
    import pyarrow.csv
    import pyarrow.parquet

    def stream(write_blocks: Callable) -> None:
        with path.open("wb") as file:
            write_blocks(blocks, file)

    blocks = estimates()
    for label, module, peer, goal in (
        ("Parquet", parquet, pyarrow.parquet.ParquetWriter, 1),
        ("CSV", csv, pyarrow.csv.CSVWriter, None),
    ):
        ours = seconds(partial(stream, module.write_blocks), 2)
        theirs = seconds(partial(pyarrow_script, blocks, peer, path), 2)
        what, detail = (
            f"Streaming 4,000,000 rows as {label}",
            f"{ours:.2f} s; pyarrow {theirs:.2f} s",
        )
        yield Row(what, ours / theirs, "× pyarrow's time", detail, at_most=goal)


def refusal(what: str, path: Path) -> Row:
    def cap() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))

    start = time.perf_counter()
    run = subprocess.run([*STDB, "info", path], capture_output=True, text=True, preexec_fn=cap)
    if run.returncode != 1 or "--limit" not in run.stderr:
        raise RuntimeError(f"{path} was not refused by a limit:\n{run.stderr}")
    return Row(f"Refusing {what}", time.perf_counter() - start, "s", at_most=5)


def refusals(folder: Path) -> Iterator[Row]:
    with (folder / "line.csv").open("wb") as file:
        file.write(b"x,y\n" + b"1" * 2**27)
        file.truncate(3 * 10**9)  # the rest is a hole, which takes no room
    yield refusal("a CSV file with a line of 3 GB", folder / "line.csv")
    stdb.write(readings(100), folder / "dense.xlsx")
    with (
        zipfile.ZipFile(folder / "dense.xlsx", "a", zipfile.ZIP_DEFLATED) as book,
        book.open("xl/worksheets/sheet2.xml", "w") as part,
    ):
        part.writelines([b" " * 10**6] * 1000)
    yield refusal("a workbook of 1 MB that unzips to 1 GB", folder / "dense.xlsx")


def translation(source: object, folder: Path) -> list[Cost]:
    """Time shapes to MLPQ, and that back to a shapefile."""
    steps = (source, folder / "shapes.mlpq"), (folder / "shapes.mlpq", folder / "back.shp")
    return [process([*STDB, "convert", *step, "--overwrite"], repeat=2) for step in steps]


def through_geojson(source: Path, folder: Path) -> list[Cost]:
    if not shutil.which("ogr2ogr"):
        raise Unavailable("needs GDAL's ogr2ogr")
    trips = []
    for trip in range(2):  # each to new files, since GDAL does not overwrite GeoJSON
        text, back = folder / f"peer{trip}.geojson", folder / f"peer{trip}.shp"
        steps = (text, f"/vsizip/{source}"), (back, text)
        trips.append([process(["ogr2ogr", *step]) for step in steps])
    return [min(costs, key=lambda cost: cost.seconds) for costs in zip(*trips, strict=True)]


def tenfold(vertices: np.ndarray) -> np.ndarray:
    """Put nine vertices along each edge of a ring, on a slight arc."""
    shares = np.arange(10)[:, None] / 10
    runs = np.diff(vertices, axis=0)[:, None]
    bulges = runs[..., ::-1] * [1, -1] * shares * (1 - shares) / 1000
    return (vertices[:-1, None] + runs * shares + bulges).reshape(-1, 2)


def denser(shape: shapely.Geometry) -> shapely.Geometry:
    parts = []
    for polygon in shapely.get_parts(shape):
        shell, *holes = (tenfold(np.array(ring.coords)) for ring in shapely.get_rings(polygon))
        parts.append(shapely.Polygon(shell, holes))
    return shapely.MultiPolygon(parts)


def counties(folder: Path) -> Iterator[Row]:
    source = reference("california_counties.zip")
    ours, theirs = translation(source, folder), through_geojson(source, folder)
    regions = stdb.read(source)
    stdb.write(regions.replace(shapes=np.array([*map(denser, regions.shapes)])), folder / "ten.shp")
    larger = translation(folder / "ten.shp", folder)
    for way, own, peer, large in zip(("to", "from"), ours, theirs, larger, strict=True):
        what = f"California's counties {way} MLPQ"
        detail = f"{own.seconds:.2f} s; ogr2ogr {way} GeoJSON {peer.seconds:.2f} s"
        yield Row(what, own.seconds / peer.seconds, "× ogr2ogr's time", detail, at_most=4)
        yield Row(f"{what}, memory", own.megabytes, "MB", at_most=400)
        detail = f"{large.seconds:.1f} s and {large.megabytes:.0f} MB"
        growth = large.seconds / own.seconds
        yield Row(f"{what}, ten times the vertices", growth, "× the time", detail, at_most=12)


def surface_as_text(folder: Path) -> Row:
    surface, times = stdb.to_constraints(stdb.read(SAMPLES / "ozone.csv")), []
    for path in (folder / "surface.mlpq", folder / "surface.gpkg"):
        stdb.write(surface, path)
        times.append(process([*STDB, "estimate", path, "--at", "-88,41,1987-07-04"], 3).seconds)
    text, store = times
    what, detail = "One estimate from the sample surface as MLPQ", f"{text:.2f} s; {store:.2f} s"
    return Row(what, text / store, "× a store's time", detail, at_most=3)


def run(folder: Path) -> Iterator[Row]:
    yield growth(folder, "CSV", ".csv", 300_000)
    yield growth(folder, "MLPQ", ".mlpq", 10_000)
    yield from streaming(folder / "estimates")
    yield from refusals(folder)
    yield surface_as_text(folder)
    yield from counties(folder)
