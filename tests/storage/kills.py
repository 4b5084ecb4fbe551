"""Kill a process at random moments of writing to a store: ``python -m tests.storage.kills 200``."""

import multiprocessing
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import stdb
from stdb.storage.store import database
from tests.storage import stores

ROWS = 10_000


def _write(path, relation, started):
    database._CACHE_KIB = 64  # so that pages reach the file all through the write
    with stdb.Store(path) as store:
        started.set()
        store.add("points", relation, overwrite=True)


def _timed_write(path, relation, kill_after=None):
    context = multiprocessing.get_context("fork")
    started = context.Event()
    writer = context.Process(target=_write, args=(path, relation, started))
    writer.start()
    started.wait()
    begun = time.monotonic()
    writer.join(kill_after)
    writer.kill()
    writer.join()
    return time.monotonic() - begun


def kill_writers(folder, count, seed=0):
    """Check the store after each kill, and count how the writes ended."""
    path, chance = folder / "killed.gpkg", random.Random(seed)
    held, other = stores.points(ROWS, seed=1), stores.points(ROWS, seed=2)
    stdb.write(stores.regions(), f"{path}:farms")
    duration = _timed_write(path, held)
    outcomes = Counter()
    for _ in range(count):
        _timed_write(path, other, chance.uniform(0, 1.3 * duration))
        outcomes["left a journal"] += Path(f"{path}-journal").exists()
        found = stdb.read(f"{path}:points")
        is_new = found.columns["x"][0] == other.columns["x"][0]
        if is_new:
            held, other = other, held
        outcomes["new" if is_new else "old"] += 1
        stores.assert_same(found, held)
        stores.assert_same(stdb.read(f"{path}:farms"), stores.regions())
        assert stores.sql(path, "PRAGMA integrity_check") == [("ok",)]
        assert stores.sql(path, "SELECT rtreecheck('rtree_points_geom')") == [("ok",)]
    return outcomes


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(dict(kill_writers(Path(scratch), int(sys.argv[1]))))
