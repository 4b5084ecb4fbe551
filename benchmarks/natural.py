"""Natural neighbours

The exact form runs beside startinpy. The discrete form repeats the virtual-geography experiment of
Etherington (2020): 500 made-up landscapes of 100 × 120 cells, with smoothness h from 0 to 2, each
sampled at 10 to 100 cells. Its rows restate that paper's findings as figures.
"""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.stats import spearmanr

import stdb
from benchmarks.harness import Row, Unavailable, reference, seconds
from benchmarks.shape import durations, lengths
from stdb.geometry.arrays import Floats
from stdb.geometry.discrete_sibson import DiscreteVoronoi
from stdb.geometry.mesh import triangulate
from stdb.interpolation.discrete import discrete_grid
from stdb.interpolation.samples import gather_samples

EXPERIMENTS = 500
SHAPE = (100, 120)


def run(folder: Path) -> Iterator[Row]:
    yield from virtual_geographies()
    yield from beside_startinpy(reference("ozone_us_1994_1999.csv"))


def beside_startinpy(path: Path) -> Iterator[Row]:
    try:
        import startinpy
    except ImportError as error:
        raise Unavailable("needs startinpy") from error

    with path.open() as file:
        rows = [row for row in csv.DictReader(file) if row["year"] == "1999"]
    x, y, ozone = np.array([[row["lon"], row["lat"], row["ozone"]] for row in rows], float).T
    sites = stdb.PointRelation(x=x, y=y, ozone=ozone, crs=4326)
    samples = gather_samples(sites)[0]
    raster = stdb.grid(sites, method="natural", res=0.05)
    cells = np.stack(np.meshgrid(raster.x, raster.y), axis=-1).reshape(-1, 2)
    vertices = np.column_stack([lengths(samples, samples.points), samples.values])
    places, answers = lengths(samples, cells), []

    def peer() -> None:
        mesh = startinpy.DT()
        mesh.insert(vertices)
        answers.append(mesh.interpolate({"method": "NNI"}, places))

    ours = seconds(lambda: stdb.grid(sites, method="natural", res=0.05).values)
    theirs = seconds(peer, repeat=2)
    what = f"Exact, with errors: {len(samples):,} ozone sites onto {len(cells):,} cells"
    yield Row(what, theirs / ours, "× startinpy's rate", durations(ours, theirs), at_least=5)
    difference = np.nanmax(np.abs(raster.values.ravel() - answers[0]))
    yield Row("Exact: greatest difference from startinpy", difference, "ppm", at_most=1e-6)


def virtual_geographies() -> Iterator[Row]:
    random = np.random.default_rng(0)
    smoothness, counts = random.uniform(0, 2, EXPERIMENTS), random.integers(10, 101, EXPERIMENTS)
    trials = [
        trial(landscape(h, random), n, random) for h, n in zip(smoothness, counts, strict=True)
    ]
    inside, outside, misjudged, misjudged_outside, validated = np.transpose(trials)

    def correlation(what: str, first: Floats, second: Floats, **goal: float) -> Row:
        return Row(f"Discrete: {what}", spearmanr(first, second)[0], "rank correlation", **goal)

    def ratio(what: str, first: Floats, second: Floats) -> Row:
        detail = f"mean MAE {first.mean():.3f} against {second.mean():.3f}"
        return Row(f"Discrete: {what}", first.mean() / second.mean(), "×", detail, at_least=1)

    yield correlation("error against smoothness", inside, smoothness, at_most=0)
    yield correlation("error against the number of samples", inside, counts, at_most=0)
    yield correlation("error of the error field against error", misjudged, inside, at_least=0.8)
    yield correlation("cross-validation error against error", validated, inside, at_least=0.8)
    yield ratio("cross-validation error over error", validated, inside)
    yield ratio("error outside the hull over inside", outside, inside)
    yield ratio("error of the error field, outside over inside", misjudged_outside, misjudged)


def trial(truth: Floats, count: int, random: np.random.Generator) -> list[float]:
    """Return the MAE of the values and of their errors, inside and outside; then by leaving out."""
    cells = np.argwhere(np.ones(SHAPE))
    data = cells[np.sort(random.choice(len(cells), count, replace=False))]
    observed = truth[tuple(data.T)]
    samples = gather_samples(stdb.PointRelation(x=data[:, 1], y=data[:, 0], value=observed))[0]
    values, errors = discrete_grid(samples, [np.arange(size, dtype=float) for size in SHAPE[::-1]])
    hull = triangulate(data).locate(cells)[0].reshape(SHAPE) >= 0
    wrong = np.abs(values - truth)
    others = DiscreteVoronoi((1, *SHAPE), np.ones(3), np.pad(data, ((0, 0), (1, 0)))).others
    means = [layer[part].mean() for layer in (wrong, abs(errors - wrong)) for part in (hull, ~hull)]
    return [*means, np.abs(others.apply(observed) - observed).mean()]


def landscape(smoothness: float, random: np.random.Generator) -> Floats:
    """Make a fractal surface from 0 to 1 by midpoint displacement (diamonds and squares)."""
    surface, spread = random.uniform(-0.5, 0.5, (2, 2)), 1.0
    while len(surface) < max(SHAPE):
        spread /= 2**smoothness
        finer = np.full((2 * len(surface) - 1,) * 2, np.nan)
        finer[::2, ::2] = surface
        centres = (surface[1:, 1:] + surface[1:, :-1] + surface[:-1, 1:] + surface[:-1, :-1]) / 4
        finer[1::2, 1::2] = centres + spread * random.uniform(-0.5, 0.5, centres.shape)
        rim, gaps = np.pad(finer, 1, constant_values=np.nan), np.isnan(finer)
        around = np.array([rim[2:, 1:-1], rim[:-2, 1:-1], rim[1:-1, 2:], rim[1:-1, :-2]])[:, gaps]
        finer[gaps] = np.nanmean(around, axis=0) + spread * random.uniform(-0.5, 0.5, gaps.sum())
        surface = finer
    surface = surface[: SHAPE[0], : SHAPE[1]]
    return (surface - surface.min()) / np.ptp(surface)
