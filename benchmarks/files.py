"""Shapefiles and stores.

Whole commands, start-up included, beside `ogr2ogr` doing the same conversion. The shapefile is
made up: 100,000 polygons of 17 vertices, with five attributes. stdb also checks every polygon's
validity as it reads, and flushes what it writes to the disk.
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

POLYGONS, CORNERS = 100_000, 16
ROUNDS = 3


def parcels() -> Layer:
    """Irregular polygons on a grid, in UTM metres."""
    rng = np.random.default_rng(0)
    number = np.arange(POLYGONS)
    centres = 400_000 + 4_400_000j + 100 * (number % 320 + 1j * (number // 320))
    turn = np.exp(-2j * np.pi * np.arange(CORNERS) / CORNERS)
    corners = centres[:, None] + rng.uniform(25, 50, (POLYGONS, CORNERS)) * turn
    columns = {
        "parcel": np.array([f"P{each:07}" for each in number], dtype=object),
        "use": rng.choice(["crop", "forest", "pasture", "built"], POLYGONS).astype(object),
        "owners": rng.integers(1, 1000, POLYGONS),
        "value": rng.uniform(0, 1e6, POLYGONS).round(2),
        "sold": np.datetime64("1990-01-01") + rng.integers(0, 10_000, POLYGONS),
    }
    shapes = shapely.polygons(np.stack([corners.real, corners.imag], axis=-1))
    return Layer("parcels", columns, shapes, "EPSG:32616")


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
    shapefile.write(parcels(), folder / "parcels.shp")
    process([*STDB, "convert", folder / "parcels.shp", folder / "parcels.gpkg"])
    for job, source, target, goal in (
        ("Shapefile → store", "parcels.shp", "parcels.gpkg", 1.25),
        ("Store → shapefile", "parcels.gpkg", "parcels.shp", 3),
    ):
        ours, theirs = conversion(folder / source, target)
        detail = f"{ours.seconds:.2f} s; {version}: {theirs.seconds:.2f} s"
        yield Row(job, ours.seconds / theirs.seconds, "× ogr2ogr's time", detail, at_most=goal)
        detail = f"ogr2ogr: {theirs.megabytes:.0f} MB"
        yield Row(f"{job}, peak memory", ours.megabytes, "MB", detail, at_most=1000)
