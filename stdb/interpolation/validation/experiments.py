"""The two experiments of Li and Revesz (2004): coarser time, and rescaled axes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.geometry.tolerances import UNCHANGED
from stdb.interpolation.fields import without_rasters
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method
from stdb.interpolation.validation.schemes import Holdout
from stdb.interpolation.validation.statistics import Forecasts, statistics
from stdb.relations.frame import Frame
from stdb.relations.points import PointRelation
from stdb_formats.errors import StdbError
from stdb_formats.notes import note, progress, quietly

Row: TypeAlias = dict[str, Any]

MOST_STEPS = 12
# What each axis is multiplied by. The first two only change units.
RESCALINGS: dict[str, dict[str, float]] = {
    "none": {},
    "lengths x 1000": {"x": 1e3, "y": 1e3, "z": 1e3},
    "t x 12": {"t": 12.0},
    "x x 10": {"x": 10.0},
    "y x 10": {"y": 10.0},
    "z x 10": {"z": 10.0},
}


def naming(method: Method, among: Sequence[Method]) -> Row:
    """Return the columns that tell a method from others: its approach too, if they differ in it."""
    differ = any(each.approach != method.approach for each in among)
    return {"method": method.method} | ({"approach": method.approach} if differ else {})


def aggregation(holdout: Holdout, methods: Sequence[Method]) -> Iterator[Row]:
    """Score each method when every 1 to 12 time steps count as one time."""
    times = holdout.samples.domain.times
    if len(times) < 2:
        raise StdbError(
            f"--experiment aggregation needs several times, but {holdout.samples.name} has "
            f"{len(times) or 'none'}"
        )
    steps = range(1, min(MOST_STEPS, len(times) - 1) + 1)
    if len(steps) < MOST_STEPS:
        note(f"there are only {len(times)} times, so at most {len(steps)} are made one")
    for method in methods:
        rows = []
        for count in progress(steps, f"aggregating for {method.method}", len(steps)):
            estimates = _estimates(holdout, method, holdout.samples.frame, _merging(times, count))
            rows.append({**naming(method, methods), "steps": count, **_score(holdout, estimates)})
        slopes = {f"{name}_slope": _slope([row[name] for row in rows]) for name in ("mae", "rmse")}
        yield from (row | slopes for row in rows)


def rescaling(holdout: Holdout, methods: Sequence[Method]) -> Iterator[Row]:
    """Say how far each method's estimates move when axes are multiplied.

    Degrees cannot be stretched, so geographic samples are first laid out in the affine frame.
    """
    samples = holdout.samples
    tried = {name: by for name, by in RESCALINGS.items() if not by or set(by) & set(samples.axes)}
    plane = replace(samples.frame, crs=None)
    for method in methods:
        before = None
        for name, factors in progress(tried.items(), f"rescaling for {method.method}", len(tried)):
            found = _estimates(holdout, method, plane, _stretching(samples, factors))
            after = found.values
            before = after if before is None else before
            moves = np.abs(after - before)
            changed = moves > UNCHANGED * np.ptp(samples.values)
            changed |= np.isnan(after) != np.isnan(before)
            yield {
                **naming(method, methods),
                "rescaled": name,
                **_score(holdout, found),
                "changed": float(changed.mean()),
                "largest_change": float(np.fmax.reduce(moves)),
            }


def _merging(times: Floats, count: int) -> Callable[[Floats], Floats]:
    """Move each point to the middle of its run of ``count`` sampled times."""
    firsts = np.arange(0, len(times), count)
    middles = (times[firsts] + times[(firsts + count - 1).clip(max=len(times) - 1)]) / 2

    def merge(points: Floats) -> Floats:
        runs = (np.searchsorted(times[firsts], points[:, -1], side="right") - 1).clip(0)
        return points if count == 1 else np.column_stack([points[:, :-1], middles[runs]])

    return merge


def _stretching(samples: Samples, factors: dict[str, float]) -> Callable[[Floats], Floats]:
    scales = samples.scale(1.0) * [factors.get(axis, 1.0) for axis in samples.axes]
    return lambda points: samples.domain.unwrapped(points) * scales


def _estimates(
    holdout: Holdout, method: Method, frame: Frame, move: Callable[[Floats], Floats]
) -> Forecasts:
    """Estimate the same rows again, after moving every sample."""
    names = {name: f"covariate {name}" for name in holdout.samples.covariates}
    used = without_rasters(method).covariate or ()
    method = method.replace(covariate=[names[name] for name in used])

    def relation(samples: Samples, rows: Any, values: Floats) -> PointRelation:
        coordinates = dict(zip(samples.axes, move(samples.points)[rows].T, strict=True))
        points = PointRelation(**coordinates, value=values, crs=frame.crs).with_value("value")
        covariates = {names[name]: each[rows] for name, each in samples.covariates.items()}
        return points.replace(columns=points.columns | covariates)

    scored = relation(holdout.targets, holdout.target_of, holdout.observed)
    with quietly():
        if holdout.scheme == "test":
            training = relation(holdout.samples, slice(None), holdout.samples.values)
            moved = Holdout.of(training, "test", scored, method)
        else:
            moved = Holdout.of(scored, holdout.scheme, None, method)
            moved = replace(moved, relation=holdout.relation, rows=holdout.rows)  # for its site ids
    try:
        return replace(moved, fit=holdout.fit).estimate(method)
    except StdbError:
        return Forecasts(*np.full((len(Forecasts._fields), len(holdout.rows)), np.nan))


def _score(holdout: Holdout, found: Forecasts) -> Row:
    scores = statistics(holdout.observed, found)
    return {name: scores[name].item() for name in ("n", "answered", "mae", "rmse")}


def _slope(errors: list[float]) -> float:
    """Fit a line to the errors by their steps."""
    steps = np.flatnonzero(np.isfinite(errors))
    return float(np.polyfit(steps, np.array(errors)[steps], 1)[0]) if len(steps) > 1 else np.nan
