"""``--method auto``: the method and options that best estimate sites held out of the data.

One fold of sites is held out after another. After each the worse half of the candidates drops out
(successive halving), so most cost one fit. The best of the first method, kriging, stays in and wins
unless it is clearly beaten, since with few sites the least RMSE is often luck.
"""

import hashlib
import json
import math
from collections.abc import Iterator, MutableMapping
from itertools import product
from typing import NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.geometry.tolerances import SAME_RMSE
from stdb.interpolation.fields import fit
from stdb.interpolation.kriging.fitting import Sizes, excerpt
from stdb.interpolation.kriging.likelihood import picked
from stdb.interpolation.kriging.variogram import parse_variogram, spell_variogram
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import METHODS, Method
from stdb.interpolation.validation.schemes import FOLDS, estimate_from
from stdb_formats.errors import StdbError
from stdb_formats.notes import counted, flag, note, progress, quietly

_EDITION = 1  # of the way of choosing; a choice kept by another is made again

# These only leave places unanswered, so they apply to the winner and not in the contest.
_COVERAGE = ("outside", "max_distance", "max_gap")

_CONTESTED = 16_000  # samples that stand for larger data
_TRIED_PER_FOLD = 2000  # samples
_ENOUGH_SITES, _ENOUGH_SAMPLES = 30, 1000  # held out, before anything drops out
_PLENTY_OF_SITES = 6000  # held out, after which further folds change nothing
_FINALISTS = 3
_CONTENDER = 1.1  # a method's best settings stay in while their RMSE is within this factor
_CLEARLY = 2.0  # standard errors of the gain over the sites, by which a challenger must win
_PREVIEW = 5000  # samples held out to tell which fit is worth a transform


def choose(samples: Samples, method: Method, fits: MutableMapping[str, str]) -> Method:
    """Return the choice kept in ``fits`` for these samples and options, making it if need be."""
    key = _key(samples, method)
    try:
        kept = json.loads(fits[key])
        choice, reason = Method(**kept["options"]), f"{kept['reason']} (fitted before)"
    except (LookupError, ValueError, TypeError, AttributeError, StdbError):  # absent or damaged
        with quietly():
            choice, reason = _best(samples, method)
        fits[key] = json.dumps({"options": choice.options, "reason": reason})
    note(f"auto chose {_flags(choice)}\n  {reason}")
    return choice


def _key(samples: Samples, method: Method) -> str:
    described = _EDITION, samples.axes, samples.frame.geographic, method.options
    digest = hashlib.sha256(json.dumps(described, default=float).encode())
    for array in (samples.points, samples.values, *samples.covariates.values()):
        digest.update(np.ascontiguousarray(array, "<f8").data)
    return f"auto {digest.hexdigest()}"


def _best(samples: Samples, asked: Method) -> tuple[Method, str]:
    sizes = Sizes.of(samples)
    coverage = {name: asked.options[name] for name in _COVERAGE if name in asked.options}
    entrants = _candidates(samples, sizes, asked.without(coverage))
    if not entrants:
        raise StdbError(f"no method takes all of {_flags(asked)}; leave some out")
    contest = _hold_contest(excerpt(samples, sizes, _CONTESTED), entrants)
    winner = contest.winner.replace(**coverage)
    if not contest.samples:
        return winner, "there are too few sites to hold any out, so nothing was compared"
    lucky = any(ratio < 1 for ratio in contest.rivals.values())
    verdict = "none clearly beat its RMSE" if lucky else "it had the least RMSE"
    reason = (
        f"of {counted(len(entrants), 'candidate')} {verdict}, {contest.rmse:.4g}, "
        f"on {counted(contest.samples, 'sample')} of sites held out"
    )
    rivals = ", ".join(f"{name} ({ratio - 1:+.1%})" for name, ratio in contest.rivals.items())
    return winner, f"{reason}; next came {rivals}" if rivals else reason


def _candidates(samples: Samples, sizes: Sizes, asked: Method) -> list[Method]:
    """List the settings to try, the likeliest first. Options that were given hold for them all."""
    usual = ["extension", "reduction"] if sizes.stations else ["extension"]
    names = sorted(METHODS, key=lambda name: METHODS[name].rank)
    found: list[Method] = []
    for approach, name in product([asked.approach] if asked.approach else usual, names):
        given = asked.replace(method=name)
        spanned = set(samples.axes) - ({"t"} if approach == "reduction" else set())
        entry = given.entry
        if approach in entry.candidates and spanned <= set(entry.axes) and not given.unused:
            found += _variations(samples, sizes, given, approach)
    return list(dict.fromkeys(found))


def _variations(samples: Samples, sizes: Sizes, given: Method, approach: str) -> Iterator[Method]:
    """Combine what a method's entry offers. Where it would not answer, the nearest value does."""
    entry, reduced = given.entry, approach == "reduction"
    offers = dict(entry.candidates[approach])
    factors = offers.pop("time_scale", (1.0,))
    if entry.prefits:
        starts = _prefitted(samples, given)
    else:
        starts = [given.replace(outside="nearest" if reduced or entry.ends_at_hull else None)]
        if samples.timed:
            offers["approach"] = (approach,)
        if samples.timed and not reduced:
            offers = {"time_scale": tuple(sizes.time_scale * each for each in factors)} | offers
    if "neighbors" in offers:
        available = len(samples.sites if reduced else samples)
        offers["neighbors"] = tuple(
            count and min(count, available) for count in offers["neighbors"]
        )
    offers = {name: values for name, values in offers.items() if name not in given.options}
    for start, values in product(starts, product(*offers.values())):
        pairs = zip(offers, values, strict=True)
        yield start.replace(**{name: value for name, value in pairs if value is not None})


def _prefitted(samples: Samples, given: Method) -> list[Method]:
    """Settle each fit that a method suggests, and the best again under its likeliest transform."""
    module = given.entry.load()
    methods = list(module.worth_fitting(samples, given))
    settled = [Method(**fit(samples, each).settings) for each in methods]
    if given.transform or (given.variogram and parse_variogram(given.variogram).complete):
        return settled

    def loss(index: int) -> float:
        rows, estimates = module.fit(samples, settled[index]).held_out(_PREVIEW)
        return float(np.sum((estimates.values - samples.values[rows]) ** 2))

    best = min(range(len(settled)), key=loss) if len(settled) > 1 else 0
    if transform := fit(samples, settled[best].replace(transform="auto")).settings.get("transform"):
        settled.append(Method(**fit(samples, methods[best].replace(transform=transform)).settings))
    return settled


def _flags(method: Method) -> str:
    """Spell settings as flags, with numbers rounded for reading."""
    shown = {
        name: f"{option:.4g}" if isinstance(option, float) else option
        for name, option in method.options.items()
    }
    if method.variogram is not None:
        shown["variogram"] = repr(spell_variogram(parse_variogram(method.variogram), digits=3))
    return " ".join(
        flag(name) if value is True else f"{flag(name)} {value}"
        for name, option in shown.items()
        for value in (option if isinstance(option, tuple) else [option])
    )


class _Contest(NamedTuple):
    winner: Method
    rmse: float
    samples: int  # that were held out
    rivals: dict[str, float]  # each other method's best RMSE over the winner's, on the same samples


def _hold_contest(samples: Samples, candidates: list[Method]) -> _Contest:
    """Find the candidate with the least RMSE. One that leaves a sample unanswered cannot win."""
    site_of, inputs, favourite = samples.site_of, samples.inputs, candidates[0].method
    if site_of[-1] == 0:
        return _Contest(candidates[0], math.nan, 0, {})
    # For each fold, the sum of the squared residuals at each of its sites.
    squares: dict[Method, list[Floats]] = {candidate: [] for candidate in candidates}
    running, tried, sites = candidates, 0, 0
    folds = range(min(FOLDS, site_of[-1] + 1))
    for fold in progress(folds, "choosing a method", len(folds)):
        held = np.flatnonzero(site_of % FOLDS == fold)
        held = held[picked(len(held), _TRIED_PER_FOLD)]
        training = samples.select(np.flatnonzero(site_of % FOLDS != fold))
        owners = np.unique(site_of[held], return_inverse=True)[1]
        for candidate in running:
            estimates = estimate_from(training, candidate, inputs[held], errors=False).values
            sums = np.bincount(owners, (estimates - samples.values[held]) ** 2)
            squares[candidate].append(np.where(np.isnan(sums), np.inf, sums))
        tried, sites = tried + len(held), sites + len(sums)
        rmses = {
            each: math.sqrt(_total(squares[each]) / tried) for each in candidates if each in running
        }
        least = min(rmses.values()) + SAME_RMSE * samples.values.std()
        running = sorted(rmses, key=lambda each: max(rmses[each], least))
        holder = next(each for each in running if each.method == favourite)
        if sites >= _ENOUGH_SITES and tried >= _ENOUGH_SAMPLES:
            running = list(dict.fromkeys([*_survivors(running, rmses), holder]))
        if sites >= _PLENTY_OF_SITES:
            break
    winner = running[0] if _clearly_less(squares[running[0]], squares[holder]) else holder
    totals = {each: [float(fold.sum()) for fold in own] for each, own in squares.items()}
    return _Contest(winner, rmses[winner], tried, _rivals(winner, totals))


def _total(folds: list[Floats]) -> float:
    return float(sum(fold.sum() for fold in folds))


def _clearly_less(these: list[Floats], those: list[Floats]) -> bool:
    """Compare the squared residuals of the same sites, as a paired t-test does."""
    if _total(those) == math.inf:
        return _total(these) < math.inf
    gains = np.concatenate(those) - np.concatenate(these)
    return bool(gains.mean() > _CLEARLY * gains.std() / math.sqrt(max(len(gains) - 1, 1)))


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
