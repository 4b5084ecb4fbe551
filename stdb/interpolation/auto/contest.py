"""Finding the best of many settings, by holding out one fold of sites after another.

After each fold the worse half drops out (successive halving), so most settings cost one fit.
"""

import math
from typing import NamedTuple

import numpy as np

from stdb.geometry.tolerances import SAME_RMSE
from stdb.interpolation.kriging.cross_validation import picked
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method
from stdb.interpolation.validation.schemes import FOLDS, estimate_from
from stdb_formats.notes import progress

_TRIED_PER_FOLD = 2000  # samples
_ENOUGH_SITES, _ENOUGH_SAMPLES = 30, 1000  # held out, before anything drops out
_FINALISTS = 3
_CONTENDER = 1.1  # a method's best settings stay in while their RMSE is within this factor


class Contest(NamedTuple):
    winner: Method
    rmse: float
    samples: int  # that were held out
    rivals: dict[str, float]  # each other method's best RMSE over the winner's, on the same samples


def hold_contest(samples: Samples, candidates: list[Method]) -> Contest:
    """Find the candidate with the least RMSE. One that leaves a sample unanswered cannot win."""
    site_of = samples.site_of
    if site_of[-1] == 0:
        return Contest(candidates[0], math.nan, 0, {})
    squares: dict[Method, list[float]] = {candidate: [] for candidate in candidates}  # per fold
    running, tried, sites = candidates, 0, 0
    folds = range(min(FOLDS, site_of[-1] + 1))
    for fold in progress(folds, "choosing a method", len(folds)):
        held = np.flatnonzero(site_of % FOLDS == fold)
        held = held[picked(len(held), _TRIED_PER_FOLD)]
        training = samples.select(np.flatnonzero(site_of % FOLDS != fold))
        for candidate in running:
            estimates = estimate_from(training, candidate, samples.points[held]).values
            total = float(np.sum((estimates - samples.values[held]) ** 2))
            squares[candidate].append(math.inf if math.isnan(total) else total)
        tried, sites = tried + len(held), sites + len(np.unique(site_of[held]))
        rmses = {
            each: math.sqrt(sum(squares[each]) / tried) for each in candidates if each in running
        }
        least = min(rmses.values()) + SAME_RMSE * samples.values.std()
        running = sorted(rmses, key=lambda each: max(rmses[each], least))
        if sites >= _ENOUGH_SITES and tried >= _ENOUGH_SAMPLES:
            running = _survivors(running, rmses)
    winner = running[0]
    return Contest(winner, rmses[winner], tried, _rivals(winner, squares))


def _survivors(ranked: list[Method], rmses: dict[Method, float]) -> list[Method]:
    best = {candidate.method: candidate for candidate in reversed(ranked)}.values()
    return [
        candidate
        for place, candidate in enumerate(ranked)
        if place == 0
        or (
            rmses[candidate] <= _CONTENDER * rmses[ranked[0]]
            and (place < max(len(ranked) / 2, _FINALISTS) or candidate in best)
        )
    ]


def _rivals(winner: Method, squares: dict[Method, list[float]]) -> dict[str, float]:
    """Compare each method's longest-lasting settings with the winner, on the folds both had."""
    ratios: dict[str, float] = {}
    for candidate, own in sorted(squares.items(), key=lambda item: (-len(item[1]), sum(item[1]))):
        winning = sum(squares[winner][: len(own)])
        if candidate.method != winner.method and winning > 0 and sum(own) < math.inf:
            ratios.setdefault(candidate.method, math.sqrt(sum(own) / winning))
    return dict(sorted(ratios.items(), key=lambda item: item[1]))
