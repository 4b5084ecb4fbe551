"""Inverse distance weighting and kriging.

Both sides get the same plane coordinates, settings and points, and their answers are compared.
The large jobs run on made-up data, in a process of their own.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

import stdb
from benchmarks.harness import SAMPLES, Row, process, reference, seconds

_MILLION = """
import numpy as np, stdb
random = np.random.default_rng(0)
x, y, u, v = random.uniform(0, 1e6, (4, 1_000_000))
value = np.sin(x / 3e4) + np.cos(y / 5e4) + random.normal(0, 0.1, x.size)
field = stdb.interpolate(stdb.PointRelation(x=x, y=y, value=value), method="kriging")
assert np.std(field.at(x=u, y=v) - np.sin(u / 3e4) - np.cos(v / 5e4)) < 0.05
"""


def run(folder: Path) -> Iterator[Row]:
    ozone = stdb.read(reference("ozone_us_1994_1999.csv"), dst_crs="EPSG:5070")
    samples = np.column_stack([*map(ozone.coordinates, "xyt"), ozone.columns["ozone"]])
    samples = samples[np.unique(samples[:, :3], axis=0, return_index=True)[1]]
    yield idw(samples[:, :3], samples[:, 3])
    last = samples[samples[:, 2] == 1999]
    yield kriging(last[:, :2], last[:, 3])
    yield series()
    yield from seams()
    cost = process([sys.executable, "-c", _MILLION])
    yield Row(
        "Kriging 1,000,000 made-up samples onto 1,000,000 points, fit included",
        cost.megabytes,
        "MB",
        f"{cost.seconds:.1f} s",
        at_most=2000,
    )


def idw(points: np.ndarray, values: np.ndarray) -> Row:
    x, y, t = points.T
    field = stdb.interpolate(stdb.PointRelation(x=x, y=y, t=t, value=values), method="idw")
    scale = np.array([1, 1, field.settings["time_scale"]])
    tree = cKDTree(points * scale)
    queries = np.random.default_rng(0).uniform(points.min(0), points.max(0), (500_000, 3))

    def theirs() -> np.ndarray:
        distances, rows = tree.query(queries * scale, k=12, workers=-1)
        weights = 1 / distances**2
        return (weights * values[rows]).sum(axis=1) / weights.sum(axis=1)

    def ours() -> np.ndarray:
        return field.at(x=queries[:, 0], y=queries[:, 1], t=queries[:, 2])

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-9)
    own, peer = seconds(ours), seconds(theirs)
    return Row(
        "IDW, 12 neighbours, US ozone in space and time, 500,000 random points",
        peer / own,
        "× the rate of cKDTree and NumPy",
        f"{own:.2f} s against {peer:.2f} s",
        at_least=2,
    )


def kriging(sites: np.ndarray, values: np.ndarray) -> Row:
    from pykrige import OrdinaryKriging

    points = stdb.PointRelation(x=sites[:, 0], y=sites[:, 1], value=values)
    variogram = "nugget(3e-5) + exponential(sill=2e-4, range=2e5)"
    field = stdb.interpolate(points, method="kriging", variogram=variogram, neighbors=16)
    model = {"psill": 2e-4, "range": 3 * 2e5, "nugget": 3e-5}  # PyKrige's is the practical range
    peer_field = OrdinaryKriging(*sites.T, values, "exponential", model)
    x, y = np.linspace(sites.min(axis=0), sites.max(axis=0), 500).T.copy()

    def theirs() -> np.ndarray:
        return peer_field.execute("grid", x, y, backend="C", n_closest_points=16)[0]

    def ours() -> np.ndarray:
        return field.at(x=x, y=y[:, None])

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-6)
    own, peer = seconds(ours), seconds(theirs, repeat=2)
    return Row(
        "Kriging, 16 neighbours, US ozone of 1999 onto a 500 × 500 grid",
        peer / own,
        "× the rate of PyKrige's C back end",
        f"{own:.3f} s against {peer:.2f} s",
        at_least=8,
    )


def series() -> Row:
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 3e6, (2, 1000, 1))
    x, y, t = np.broadcast_arrays(x, y, np.arange(365.0))
    value = 10 * np.sin(x / 3e5 + t) * np.cos(y / 4e5 - t / 3) + random.normal(size=t.shape)
    kept = random.random(t.shape) > 0.1
    points = stdb.PointRelation(x=x[kept], y=y[kept], t=t[kept], value=value[kept])
    field = stdb.interpolate(points, method="kriging")
    places = random.uniform(0, 3e6, (200_000, 2))
    spent = seconds(lambda: field.series(places)(np.arange(100.0, 150.0)), repeat=2)
    return Row(
        "Kriging with errors, 200,000 places a day from 1,000 made-up stations, a tenth missing",
        10 / spent,
        "million estimates a second",
        f"50 days in {spent:.2f} s, weights included",
    )


def seams() -> Iterator[Row]:
    """At a seam, the largest step along a line stays as the steps shrink."""
    for name, reading in [("ozone.csv", {}), ("colorado_tmax.csv", {"z_col": "elevation"})]:
        field = stdb.interpolate(stdb.read(SAMPLES / name, **reading), method="kriging")
        ends = np.array([field.domain.lower, field.domain.upper])
        for way, times in [("at one time", field.times[15]), ("through all time", ends[:, -1])]:
            line = np.column_stack([ends[:, :-1], np.broadcast_to(times, 2)])
            values = field.evaluate(np.linspace(*line, 400_001))
            coarse, fine = (np.abs(np.diff(values[::stride])).max() for stride in (10, 1))
            yield Row(
                f"Default kriging across `{name}` {way}: the largest of 40,000 steps",
                coarse / fine,
                "× the largest of 400,000",
                f"{coarse:.2g} against {fine:.2g}",
                at_least=9,
            )
