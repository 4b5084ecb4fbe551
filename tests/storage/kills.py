"""Kill writers at random moments and check their files: ``python -m tests.storage.kills 1000``.

The writes take turns: an append and a conversion in batches, to a store and to a shapefile.
"""

import itertools
import multiprocessing
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pyogrio
import shapely

import stdb
from stdb.cli import main
from stdb.storage import streaming
from stdb.storage.store import database
from stdb_formats import shapefile
from stdb_formats.notes import quietly
from stdb_formats.records import Layer
from tests.storage import stores

ROWS = 400


def _parcels(first):
    number = first + np.arange(ROWS)
    columns = {"number": number, "a_long_name": np.array([f"P{n}" for n in number], dtype=object)}
    return Layer("parcels", columns, shapely.box(number, 0, number + 1, 1), "EPSG:32616")


def _convert(arguments, started):
    database._LONG_CACHE_KIB = 16  # so that pages reach the file all through the write
    streaming.BATCH_ROWS = ROWS // 4
    started.set()
    with quietly():
        main(["convert", *arguments], standalone_mode=False)


def _run(arguments, kill_after=None):
    """Convert in a copy of this process, which has imported everything, and return the time."""
    context = multiprocessing.get_context("fork")
    started = context.Event()
    writer = context.Process(target=_convert, args=(arguments, started))
    writer.start()
    started.wait()
    begun = time.monotonic()
    writer.join(kill_after)
    writer.kill()
    writer.join()
    assert writer.exitcode in (0, -9)
    return time.monotonic() - begun, writer.exitcode != 0


def _numbers(path):
    """Return the rows' numbers, once they agree with the shapes, the names and GDAL."""
    found = stdb.read(f"{path}:parcels")
    numbers = found.columns["number"]
    assert found.crs == "EPSG:32616"
    assert np.array_equal(shapely.bounds(found.shapes)[:, 0], numbers)
    assert found.columns["a_long_name"].tolist() == [f"P{n}" for n in numbers]
    assert pyogrio.read_info(path, layer="parcels")["features"] == len(numbers)
    if path.suffix == ".gpkg":
        stores.assert_same(stdb.read(f"{path}:farms"), stores.regions())
        assert stores.sql(path, "PRAGMA integrity_check") == [("ok",)]
        assert stores.sql(path, "SELECT rtreecheck('rtree_parcels_geom')") == [("ok",)]
        assert stores.sql(path, "SELECT count(*) FROM rtree_parcels_geom") == [(len(numbers),)]
    return numbers.tolist()


def kill_writers(folder, count, seed=0):
    """Kill ``count`` writers while they run, and tell how their targets were left."""
    chance, source = random.Random(seed), folder / "source.shp"
    shapefile.write(_parcels(ROWS), source)
    shapefile.write(_parcels(0), folder / "start.shp")
    start, old, new = stdb.read(folder / "start.shp"), [*range(ROWS)], [*range(ROWS, 2 * ROWS)]
    stdb.write(stores.regions(), folder / "parcels.gpkg:farms")
    jobs = list(itertools.product((".gpkg", ".shp"), ("--append", "--overwrite")))
    for suffix, mode in 2 * jobs:  # so that no writer has anything left to import
        main(["convert", str(source), str(folder / f"warm{suffix}"), mode], standalone_mode=False)
    outcomes, durations, held = Counter(), {}, {}
    for job in itertools.islice(itertools.cycle(jobs), count):
        (suffix, mode), killed = job, False
        path = folder / f"parcels{suffix}"
        target = f"{path}:parcels"
        while not killed:
            if held.get(path) != old:
                stdb.write(start, target, overwrite=True)
            # Half of the kills aim at the last moments, in which the new takes the old one's place.
            share = chance.uniform(chance.choice([0, 0.8]), 1.05)
            delay = share * durations[job] if job in durations else None
            elapsed, killed = _run([str(source), target, mode], delay)
            durations[job] = durations[job] * 1.03 if killed else elapsed
            outcomes["left a journal"] += Path(f"{path}-journal").exists()
            outcomes["left links"] += any(each.is_symlink() for each in folder.iterdir())
            held[path] = found = _numbers(path)
            assert found in (old, old + new if mode == "--append" else new)
            assert killed or found != old
        outcomes[f"{suffix} {mode} {'old' if found == old else 'new'}"] += 1
    stdb.write(start, folder / "parcels.shp", overwrite=True)
    assert not list(folder.glob(".partial-*"))  # the next writer has cleared up
    return outcomes


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, quietly():
        print(dict(sorted(kill_writers(Path(scratch), int(sys.argv[1])).items())))
