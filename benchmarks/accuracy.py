"""Accuracy of the automatic choice.

Whole sites are held out in ten folds: the site ids are sorted as text, and a site's fold is its
rank modulo 10. `--method auto` chooses and fits afresh on each fold's training rows. The peers'
figures are not rerun: they are the best of SciPy's linear interpolation, IDW and gstat's kriging
on the same folds.
"""

import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import stdb
from benchmarks.harness import SAMPLES, Row, reference
from stdb_formats.columns import take, to_text

# The folder (None for the reference data), reading options, best peer and goal of each file.
FILES = {
    "ozone.csv": (SAMPLES, {}, "SciPy 9.42 on the 92% that it answers", 9.1),
    "colorado_tmax.csv": (SAMPLES, {"z_col": "elevation"}, "gstat 1.279", 1.30),
    "ozone_us_1994_1999.csv": (None, {}, "SciPy 0.00768 on the 98.5% that it answers", 0.0074),
    "house_sales.csv": (None, {"value": "price_sqft"}, "IDW 14.17", 14.3),
}


def run(folder: Path) -> Iterator[Row]:
    for name, (home, reading, peer, goal) in FILES.items():
        points = stdb.read(home / name if home else reference(name), **reading)
        yield from measure(name, points, peer, goal)


def measure(name: str, points: stdb.PointRelation, peer: str, goal: float) -> Iterator[Row]:
    observed = points.columns[points.value_name()]
    places = np.column_stack([points.coordinates(axis) for axis in points.roles.axes])
    folds = np.unique(to_text(points.columns["site"]), return_inverse=True)[1] % 10
    estimates, inside = np.full((2, len(points)), np.nan)
    choices, fits = Counter(), []
    for fold in range(10):
        held = folds == fold
        training = points.replace(columns=take(points.columns, ~held), fits={})
        start = time.perf_counter()
        field = stdb.interpolate(training, method="auto")
        fits.append(time.perf_counter() - start)
        settings = field.settings
        choices[" with drift ".join(filter(None, map(settings.get, ("method", "drift"))))] += 1
        estimates[held] = field.evaluate(places[held])
        if settings["method"] != "kriging":
            field = stdb.interpolate(training, method="kriging")
        kriged, errors = field.evaluate_with_error(places[held])
        inside[held] = np.abs(kriged - observed[held]) <= 1.96 * errors

    chosen = ", ".join(f"{choice} {count} times" for choice, count in choices.most_common())
    answered = f"answered {np.isfinite(estimates).sum():,} of {len(points):,}"
    rmse = np.sqrt(np.mean((estimates - observed) ** 2))  # NaN, and missed, unless all are
    yield Row(f"`{name}`: RMSE", rmse, "", f"{answered}; chose {chosen}; {peer}", at_most=goal)
    covered = 100 * inside.mean()
    yield Row(f"`{name}`: inside kriging's 95% interval", covered, "%", at_least=92, at_most=98)
    typical = f"median {np.median(fits):.1f} s"
    yield Row(f"`{name}`: slowest fit", max(fits), "s", typical, at_most=30)
