"""Accuracy of the automatic choice, and honesty of its intervals.

A file with a `fold` or a `split` is held out by that. In the others whole sites are held out in ten
folds: the site ids are sorted as text, and a site's fold is its rank modulo 10. `--method auto`
chooses and fits afresh on each fold's training rows. The 90% interval runs from `--quantile 0.05`
to `--quantile 0.95`, ends included. The peers' figures are not rerun: they are the best of SciPy's
linear interpolation, IDW and gstat's kriging on the same folds, or published.
"""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import stdb
from benchmarks.harness import SAMPLES, Row, reference, seconds
from stdb_formats.columns import take, to_floats, to_text


@dataclass(frozen=True)
class Case:
    file: str  # among the samples, or else the reference data
    rmse: float  # the goal
    peer: str = ""
    reading: dict[str, str] = field(default_factory=dict)
    covariates: tuple[str, ...] = ()
    crps: float | None = None  # the goal
    most_covered: float | None = 93  # no limit where most values are the interval's lower end


HOUSES = {"value": "price_sqft"}
CASES = (
    Case("ozone.csv", 9.08, "SciPy 9.42 on the 92% that it answers"),
    Case("colorado_tmax.csv", 1.273, "gstat 1.279", {"z_col": "elevation"}),
    Case("ozone_us_1994_1999.csv", 0.00725, "SciPy 0.00768 on the 98.5% that it answers"),
    Case("house_sales.csv", 14.04, "IDW 14.17", HOUSES),
    Case("house_sales.csv", 13.35, "", HOUSES, ("year_built",)),
    Case("meuse.csv", 195, "", {"value": "zinc"}, ("sqrt_dist", "elev", "ffreq")),
    Case(
        "croatia_temperature.csv.gz",
        1.11,
        "RFSI 1.40",
        {"value": "temperature", "src_crs": "EPSG:32633"},
        ("dem", "dsea", "twi", "insol", "lst"),
    ),
    Case("catalonia_rain.csv.gz", 3.72, "IDW 3.79", {"value": "rain"}, crps=0.8, most_covered=None),
    Case("cloud_gaps_simulated.csv.gz", 0.85),
)


def run(folder: Path) -> Iterator[Row]:
    for case in CASES:
        path = SAMPLES / case.file if (SAMPLES / case.file).exists() else reference(case.file)
        yield from measure(case, stdb.read(path, **case.reading))
    yield many_samples()


def held_out(points: stdb.PointRelation) -> list[np.ndarray]:
    """Mark the rows of each fold."""
    columns = points.columns
    if "split" in columns:
        return [columns["split"] == "test"]
    if "fold" in columns:
        return [columns["fold"] == fold for fold in np.unique(columns["fold"])]
    ranks = np.unique(to_text(columns["site"]), return_inverse=True)[1]
    return [ranks % 10 == fold for fold in range(10)]


def measure(case: Case, points: stdb.PointRelation) -> Iterator[Row]:
    observed = to_floats(points.columns[points.value_name()])
    scored = np.isfinite(observed) & (points.columns.get("scored", 1) == 1)
    squares, inside, crps, choices, fits = [], [], [], Counter(), []
    for held in held_out(points):
        training = points.replace(columns=take(points.columns, ~held), fits={})
        start = time.perf_counter()
        chosen = stdb.interpolate(training, method="auto", covariate=case.covariates)
        fits.append(time.perf_counter() - start)
        named = filter(None, map(chosen.settings.get, ("method", "drift", "transform")))
        choices[" with ".join(named)] += 1

        places = points.replace(columns=take(points.columns, held & scored))
        true = observed[held & scored]
        found = stdb.estimate(chosen, places).columns
        squares.append((found["estimate"] - true) ** 2)
        if chosen.distribution is None:  # as `--quantile` does, turn to the best kriging
            options = {"covariate": case.covariates, "calibration": "local"}
            chosen = stdb.interpolate(training, method="auto", **options)
        found = stdb.estimate(chosen, places, quantile=[0.05, 0.95]).columns
        inside.append((found["q05"] <= true) & (true <= found["q95"]))
        crps.append(chosen.distribution.crps(found["estimate"], found["error"], true))

    name = f"`{case.file}`" + (f" with {', '.join(case.covariates)}" if case.covariates else "")
    chose = ", ".join(f"{choice} {count} times" for choice, count in choices.most_common())
    detail = "; ".join(filter(None, [f"chose {chose}", case.peer]))
    rmse = np.sqrt(np.concatenate(squares).mean())  # NaN, and missed, unless all are answered
    yield Row(f"{name}: RMSE", rmse, "", detail, at_most=case.rmse)
    yield Row(f"{name}: CRPS", np.concatenate(crps).mean(), "", at_most=case.crps)
    covered = 100 * np.concatenate(inside).mean()
    goal = {"at_least": 87, "at_most": case.most_covered}
    yield Row(f"{name}: inside the 90% interval", covered, "%", **goal)
    typical, limit = f"median {np.median(fits):.1f} s", 30 if len(training) < 100_000 else 60
    yield Row(f"{name}: slowest fit", max(fits), "s", typical, at_most=limit)


def many_samples() -> Row:
    random = np.random.default_rng(0)
    x, y, t = random.uniform(0, 1e5, (3, 100_000))
    value = np.exp(np.sin(x / 3e3) + np.cos(y / 5e3 + t / 4e4) + random.normal(0, 0.2, len(x)))
    points = stdb.PointRelation(x=x, y=y, t=t, value=value)
    spent = seconds(lambda: stdb.interpolate(points, method="auto"), repeat=1)
    return Row("The fit of 100,000 made-up samples in space and time", spent, "s", at_most=60)
