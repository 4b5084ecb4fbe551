"""Shapefiles and stores.

Whole commands, start-up included, beside `ogr2ogr` doing the same conversion. The shapefile is
made up: 500,000 polygons of 17 vertices, with five attributes, and ten times as many to show how
memory grows. stdb also checks every polygon's validity as it reads, and flushes what it writes to
the disk.
"""

import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely

from benchmarks.harness import STDB, Cost, Row, Unavailable, process
from stdb_formats import shapefile
from stdb_formats.records import Layer

POLYGONS, CORNERS = 500_000, 16
GROWTH, ROUNDS = 10, 3
_BATCH = 50_000  # polygons made at a time


def parcels(count: int = POLYGONS, first: int = 0) -> Layer:
    """Irregular polygons on a grid, in UTM metres."""
    rng = np.random.default_rng(first)
    number = first + np.arange(count)
    centres = 400_000 + 4_400_000j + 100 * (number % 1000 + 1j * (number // 1000))
    turn = np.exp(-2j * np.pi * np.arange(CORNERS) / CORNERS)
    corners = centres[:, None] + rng.uniform(25, 50, (count, CORNERS)) * turn
    columns = {
        "parcel": np.array([f"P{each:07}" for each in number], dtype=object),
        "use": rng.choice(["crop", "forest", "pasture", "built"], count).astype(object),
        "owners": rng.integers(1, 1000, count),
        "value": rng.uniform(0, 1e6, count).round(2),
        "sold": np.datetime64("1990-01-01") + rng.integers(0, 10_000, count),
    }
    shapes = shapely.polygons(np.stack([corners.real, corners.imag], axis=-1))
    return Layer("parcels", columns, shapes, "EPSG:32616")


def write_parcels(count: int, path: Path) -> None:
    batches = (parcels(min(_BATCH, count - first), first) for first in range(0, count, _BATCH))
    shapefile.write_batches(batches, path)


def conversion(source: Path, target: str) -> tuple[Cost, Cost]:
    """Return the best cost of stdb and of ogr2ogr, run by turns and each into an empty folder."""
    ours, theirs = [], []
    for _ in range(ROUNDS):
        for program in ("stdb", "ogr2ogr"):
            shutil.rmtree(source.parent / program, ignore_errors=True)
            (source.parent / program).mkdir()
        ours.append(process([*STDB, "convert", source, source.parent / "stdb" / target]))
        theirs.append(process(["ogr2ogr", source.parent / "ogr2ogr" / target, source, source.stem]))
    return min(ours, key=lambda cost: cost.seconds), min(theirs, key=lambda cost: cost.seconds)


def run(folder: Path) -> Iterator[Row]:
    if shutil.which("ogr2ogr") is None:
        raise Unavailable("needs ogr2ogr, from Debian's gdal-bin")
    version = subprocess.check_output(["ogr2ogr", "--version"], text=True).split(",")[0]
    write_parcels(POLYGONS, folder / "parcels.shp")
    write_parcels(GROWTH * POLYGONS, folder / "many.shp")
    process([*STDB, "convert", folder / "parcels.shp", folder / "parcels.gpkg"])
    for job, source, target in (
        ("Shapefile → store", ".shp", ".gpkg"),
        ("Store → shapefile", ".gpkg", ".shp"),
    ):
        ours, theirs = conversion(folder / f"parcels{source}", f"parcels{target}")
        detail = f"{ours.seconds:.2f} s; {version}: {theirs.seconds:.2f} s"
        yield Row(job, ours.seconds / theirs.seconds, "× ogr2ogr's time", detail, at_most=1)
        detail = f"ogr2ogr: {theirs.megabytes:.0f} MB"
        yield Row(f"{job}, peak memory", ours.megabytes, "MB", detail, at_most=500)
        many = process(
            [*STDB, "convert", folder / f"many{source}", folder / f"many{target}", "--overwrite"]
        )
        yield Row(
            f"{job}, {GROWTH * POLYGONS:,} polygons",
            many.megabytes / ours.megabytes,
            "× that memory",
            f"{many.megabytes:.0f} MB, {many.seconds:.0f} s",
            at_most=1.5,
        )
