"""Contours and zones

Exact county means of the daily ozone samples, beside the raster route that other tools take.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely
from scipy.interpolate import LinearNDInterpolator

import stdb
from benchmarks.harness import SAMPLES, STDB, Row, process, seconds
from stdb.geometry.arrays import Floats

OZONE, COUNTIES = SAMPLES / "ozone.csv", SAMPLES / "illinois_counties.shp"
SIDE = 500  # cells along each side of the raster
JULY = "1987-07-01/1987-08-01"

# Fits and kriges each day onto cells of 0.05°.
PYKRIGE = """
import sys, numpy as np, pandas as pd, fiona, shapely
from pykrige import OrdinaryKriging
rows = pd.read_csv(sys.argv[1])
counties = [shapely.geometry.shape(each.geometry) for each in fiona.open(sys.argv[2])]
west, south, east, north = shapely.total_bounds(counties)
x, y = np.arange(west, east, 0.05), np.arange(south, north, 0.05)
centres = shapely.points(*(axis.ravel() for axis in np.meshgrid(x, y)))
county, cell = shapely.STRtree(centres).query(counties, "contains")
means = {}
for date, day in rows.groupby("date"):
    model = OrdinaryKriging(day.lon, day.lat, day.ozone, variogram_model="exponential")
    values = np.ravel(model.execute("grid", x, y)[0])
    means[date] = np.bincount(county, values[cell]) / np.bincount(county)
pd.DataFrame(means).to_csv(sys.argv[3])
"""


class Raster:
    """Cell centres over the counties, and the county of each."""

    def __init__(self, counties: stdb.RegionRelation) -> None:
        west, south, east, north = counties.bounds
        centres = (np.arange(SIDE) + 0.5) / SIDE
        self.x, self.y = np.meshgrid(
            west + centres * (east - west), south + centres * (north - south)
        )
        self.county = np.full((SIDE, SIDE), -1)
        for number, shape in enumerate(counties.shapes):
            west, south, east, north = shape.bounds
            near = (west <= self.x) & (self.x <= east) & (south <= self.y) & (self.y <= north)
            inside = shapely.contains_xy(shape, self.x[near], self.y[near])
            self.county[near] = np.where(inside, number, self.county[near])

    def means(self, values: Floats) -> Floats:
        used = (self.county >= 0) & ~np.isnan(values)
        county, count = self.county[used], self.county.max() + 1
        with np.errstate(invalid="ignore"):
            return np.bincount(county, values[used], count) / np.bincount(county, None, count)


def raster_route(ozone: stdb.PointRelation, counties: stdb.RegionRelation) -> Floats:
    """Interpolate each day with SciPy onto the raster, then average by mask."""
    raster = Raster(counties)
    x, y, t = map(ozone.coordinates, "xyt")
    values, means = ozone.columns["ozone"], []
    for day in ozone.times:
        rows = t == day
        surface = LinearNDInterpolator(np.column_stack([x[rows], y[rows]]), values[rows])
        means.append(raster.means(surface(raster.x, raster.y)))
    return np.transpose(means)


def run(folder: Path) -> Iterator[Row]:
    ozone, counties = stdb.read(OZONE), stdb.read(COUNTIES)
    job = f"{len(counties)} counties on {len(ozone.times)} days"
    ours, theirs = (
        seconds(lambda: stdb.zonal(ozone, counties)),
        seconds(lambda: raster_route(ozone, counties)),
    )
    detail = f"{ours:.2f} s with the mesh, against {theirs:.2f} s for SciPy onto {SIDE} × {SIDE}"
    yield Row(f"Means of {job}", theirs / ours, "× the raster route's rate", detail, at_least=1)

    field = stdb.interpolate(ozone)
    exact = stdb.zonal(field, counties).columns["mean"].reshape(len(counties), -1)
    gaps = np.abs(raster_route(ozone, counties) - exact)
    detail = f"mean {np.nanmean(gaps):.2g} ppb; SciPy meshes each day alone, in degrees"
    yield Row("Largest difference of that route", np.nanmax(gaps), "ppb", detail)

    raster = Raster(counties)
    series = field.series(np.column_stack([raster.x.ravel(), raster.y.ravel()]))
    days = (series(np.array([day])).values.reshape(SIDE, SIDE) for day in ozone.times)
    gaps = np.abs(np.transpose([raster.means(day) for day in days]) - exact)
    detail = f"mean {np.nanmean(gaps):.2g} ppb, with stdb's own field on the same raster"
    yield Row("Largest error of the raster alone", np.nanmax(gaps), "ppb", detail)

    cost = process([*STDB, "zonal", OZONE, COUNTIES, "-o", folder / "means.csv"])
    detail = f"the whole command, in {cost.seconds:.1f} s"
    yield Row(f"Memory for {job}", cost.megabytes, "MB", detail, at_most=1000)

    cost = process([*STDB, "zonal", OZONE, COUNTIES, "--method", "kriging", "-o", folder / "k.csv"])
    peer = process([sys.executable, "-c", PYKRIGE, OZONE, COUNTIES, folder / "pykrige.csv"])
    detail = f"whole commands, fit included: {cost.seconds:.1f} s against {peer.seconds:.1f} s"
    ratio = cost.seconds / peer.seconds
    yield Row(f"Kriged means of {job}", ratio, "× PyKrige's time on 0.05° cells", detail, at_most=1)

    cost = process([*STDB, "zonal", OZONE, COUNTIES, "--during", JULY])
    detail = f"the whole command, in {cost.megabytes:.0f} MB"
    yield Row("County means over July, integrated in time", cost.seconds, "s", detail)

    taken = seconds(lambda: stdb.contour(field, levels=[20, 40, 60, 80]))
    yield Row(f"Five contour bands on each of {len(ozone.times)} days", taken, "s")
