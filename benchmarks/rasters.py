"""Rasters

Zonal statistics of a GeoTIFF with exact shares of cells, beside exactextract. Each side opens the
file and has the zones in memory.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rasterio
import shapely
from exactextract import exact_extract

import stdb
from benchmarks.harness import SAMPLES, Row, seconds

CRS = "EPSG:5070"
SIDE = 4000  # cells
TRACTS = 3000


def write_raster(path: Path, bounds: tuple[float, ...]) -> None:
    waves = np.sin(np.arange(SIDE) / 90)
    cells = 50 + 20 * np.outer(waves, waves) + np.random.default_rng(0).normal(size=(SIDE, SIDE))
    transform = rasterio.transform.from_bounds(*bounds, SIDE, SIDE)
    layout = {"dtype": "float32", "tiled": True, "nodata": -9999}
    with rasterio.open(path, "w", "GTiff", SIDE, SIDE, 1, CRS, transform, **layout) as file:
        file.write(cells.astype(np.float32), 1)


def compare(path: Path, zones: stdb.RegionRelation, noun: str) -> Iterator[Row]:
    frame = zones.to_dataframe()

    def ours() -> np.ndarray:
        return stdb.zonal(stdb.read(path), zones).columns["mean"]

    def theirs() -> np.ndarray:
        return exact_extract(str(path), frame, ["mean", "min", "max"], output="pandas")["mean"]

    gap, job = np.abs(ours() - theirs()).max(), f"{len(zones):,} {noun}"
    own, peer = seconds(ours), seconds(theirs)
    what, detail = (
        f"Means of {job} on {SIDE:,} × {SIDE:,} cells",
        f"{own:.2f} s against {peer:.2f} s",
    )
    yield Row(what, own / peer, "× exactextract's time", detail, at_most=2)
    yield Row(f"Largest difference from it, on {job}", gap, "", "in values near 50", at_most=1e-6)


def run(folder: Path) -> Iterator[Row]:
    counties = stdb.read(SAMPLES / "illinois_counties.shp", dst_crs=CRS)
    write_raster(path := folder / "surface.tif", counties.bounds)
    yield from compare(path, counties, "counties")

    box, corners = shapely.box(*counties.bounds), np.reshape(counties.bounds, (2, 2))
    sites = shapely.multipoints(np.random.default_rng(1).uniform(*corners, (TRACTS, 2)))
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(sites)), box)
    tracts = stdb.RegionRelation(shapes=cells, columns={}, frame=counties.frame)
    yield from compare(path, tracts, "Voronoi cells")
