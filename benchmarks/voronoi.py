"""Voronoi diagrams.

`to_voronoi` on 10,000 made-up sites, spread evenly at random, with the sites and the mean of each
cell. The peer is Shapely's `voronoi_polygons`, which has order 1 only, and its `intersection`
with the same box.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import shapely

import stdb
from benchmarks.harness import STDB, Row, process, seconds

SITES = 10_000
BOX = (500_000.0, 4_600_000.0, 600_000.0, 4_700_000.0)


def run(folder: Path) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    sites = rng.uniform(BOX[:2], BOX[2:], (SITES, 2))
    points = stdb.PointRelation(x=sites[:, 0], y=sites[:, 1], value=rng.random(SITES))
    box = shapely.box(*BOX)

    def peer() -> object:
        cells = shapely.voronoi_polygons(shapely.multipoints(sites), extend_to=box)
        return shapely.intersection(shapely.get_parts(cells), box)

    theirs = seconds(peer, repeat=5)
    for order, goal in ((1, None), (3, 10), (5, None)):
        convert = partial(stdb.to_voronoi, points, order=order, bbox=BOX)
        cells = convert()
        if abs(shapely.area(cells.shapes).sum() / box.area - 1) > 1e-9:
            raise RuntimeError(f"the cells of order {order} do not tile the box")
        ours = seconds(convert)
        detail = f"{len(cells):,} cells in {ours:.2f} s; Shapely's order 1 in {theirs:.2f} s"
        yield Row(f"Order {order}", ours / theirs, "× Shapely's time", detail, at_most=goal)

    stdb.write(points, folder / "sites.csv")
    arguments = folder / "sites.csv", folder / "cells.gpkg", "--to", "voronoi", "--order", 3
    cost = process([*STDB, "convert", *arguments])
    what = "Order 3, the whole command from CSV into a store"
    yield Row(what, cost.megabytes, "MB", f"{cost.seconds:.1f} s", at_most=1000)
