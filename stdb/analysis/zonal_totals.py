"""The totals of a field over zones, at instants and over an interval."""

import copy
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

from stdb.analysis.raster_totals import Overlay
from stdb.analysis.slices import Accuracy, Slicer
from stdb.analysis.sweep import on_cluster
from stdb.analysis.thin_zones import Lines, Places
from stdb.analysis.zones import Shares, Totals, Zones
from stdb.geometry.arrays import Booleans, Floats
from stdb.geometry.tolerances import APPROXIMATION, ON_BOUNDARY, SAME_VERTEX
from stdb.relations.region_triangles import RegionCells
from stdb_formats.notes import note, progress

AnyZones: TypeAlias = Zones | Lines | Places

MOST_SLICES = 400  # are taken through an interval, or two per sampled time if they are exact

_LOAD = 250_000  # triangles and results, of the slices that are integrated together
_INSTANTS_PER_TASK = 32  # on a cluster


def at_instants(
    slicer: Slicer,
    zones: AnyZones,
    instants: list[float | None],
    above: float | None,
    scheduler: Any = None,
) -> list[Totals]:
    """Integrate over each zone at each time: here, or on a Dask cluster."""
    if scheduler is not None:
        starts = range(0, len(instants), _INSTANTS_PER_TASK)
        jobs = ((slicer, zones, instants[at : at + _INSTANTS_PER_TASK], above) for at in starts)
        found = []
        for totals, accuracy in on_cluster(_task, jobs, scheduler):
            found += totals
            slicer.admit(accuracy)
        return found
    if isinstance(zones, Places):
        return list(zones.totals(slicer.field, slicer.fixed(), instants, above))
    if isinstance(zones, Zones) and (raster := slicer.field.exact_raster()):
        return Overlay(raster, zones).at_instants(list(map(slicer.fixed, instants)), above)
    if isinstance(zones, Zones) and (regions := slicer.field.exact_regions()):
        overlay = _RegionOverlay(regions, zones)
        values = map(regions.values, instants)
        return [overlay.totals(~np.isnan(each), each, each, above) for each in values]
    return _of_slices(slicer.each(instants), len(instants), zones, above)


def _task(
    slicer: Slicer, zones: AnyZones, instants: list[float | None], above: float | None
) -> tuple[list[Totals], Accuracy]:
    slicer = copy.copy(slicer)  # a worker's threads share the one that was sent
    return at_instants(slicer, zones, instants, above), slicer.accuracy


def _of_slices(
    slices: Iterable[Floats], count: int, zones: Zones | Lines, above: float | None
) -> list[Totals]:
    found: list[Totals] = []
    waiting: list[Floats] = []
    load = 0
    for position, triangles in enumerate(progress(slices, "integrating", count), start=1):
        waiting.append(triangles)
        load += len(waiting[-1]) + len(zones)
        if load > _LOAD or position == count:
            found += zones.totals(waiting, above)
            waiting, load = [], 0
    return found


def over_interval(
    slicer: Slicer, zones: AnyZones, start: float, end: float, above: float | None
) -> Totals:
    """Integrate over each zone from one time to another."""
    field, span = slicer.field, end - start
    sampled = field.times
    knots = np.concatenate([[start], sampled[(start < sampled) & (sampled < end)], [end]])
    if not isinstance(zones, Zones):
        return _by_slices(slicer, zones, knots, above)
    if raster := field.exact_raster():
        return Overlay(raster, zones).over_interval(slicer.fixed(), start, end, above)
    if (cells := field.exact_slice(slicer.fixed(), slicer.bounds, (start, end))) is not None:
        return zones.totals([cells], above, span)[0]
    if regions := field.exact_regions():
        overlay, totals = _RegionOverlay(regions, zones), Totals.nothing(len(zones))
        for first, last in itertools.pairwise(knots):
            present = ~np.isnan(regions.values((first + last) / 2))
            ends = regions.values(first), regions.values(last)
            totals = totals.plus(overlay.totals(present, *ends, above), last - first)
        return totals
    if slicer.parts and slicer.exact_part(start) is not None:
        inner = Slicer(slicer.parts.inner, slicer.z, slicer.bounds)
        inside = over_interval(inner, zones, start, end, above)
        return _filled(slicer, zones, knots, above, inside) if slicer.parts.beyond else inside
    exact = field.linear_in_time and field.exact_slice(slicer.fixed(start)) is not None
    return _by_slices(slicer, zones, knots if exact else _thinned(knots), above, exact=exact)


def _filled(
    slicer: Slicer, zones: Zones, knots: Floats, above: float | None, inside: Totals
) -> Totals:
    """Add to the totals inside a hull those of the rest, whose size is known exactly."""
    whole = zones.areas * np.ptp(knots)
    missing = np.where(inside.covered < (1 - ON_BOUNDARY) * whole, whole - inside.covered, 0.0)
    if not missing.any():
        return inside

    def completed(rest: Totals) -> Totals:
        scale = np.divide(missing, rest.covered, out=np.zeros(len(zones)), where=rest.covered > 0)
        covered, integral, high = scale * np.array(rest[:3])
        return inside.plus(Totals(covered, integral, high, rest.least, rest.greatest))

    for chosen in (_thinned(knots), knots):  # the hull may shrink between those of the first
        totals = _by_slices(slicer, zones, chosen, above, completed=completed)
        if len(chosen) == len(knots) or (totals.covered >= (1 - ON_BOUNDARY) * whole).all():
            break
    return totals


class _RegionOverlay:
    """Regions laid over zones, anew only when the regions that have a value change."""

    def __init__(self, cells: RegionCells, zones: Zones) -> None:
        self.cells, self.zones = cells, zones
        self._last: tuple[bytes, Shares] | None = None

    def totals(self, present: Booleans, first: Floats, last: Floats, above: float | None) -> Totals:
        """Average over a time in which each region's value goes from ``first`` to ``last``."""
        region, zone, area = self._shares(present)
        return Totals.of_ramps(len(self.zones), zone, area, first[region], last[region], above)

    def _shares(self, present: Booleans) -> Shares:
        if self._last is None or self._last[0] != present.tobytes():
            self._last = present.tobytes(), self.zones.shares(*self.cells.of(present))
        return self._last[1]


def _thinned(knots: Floats) -> Floats:
    many = len(knots) > MOST_SLICES // 8
    return np.linspace(knots[0], knots[-1], MOST_SLICES // 16) if many else knots


def _by_slices(
    slicer: Slicer,
    zones: AnyZones,
    knots: Floats,
    above: float | None,
    *,
    exact: bool = False,
    completed: Callable[[Totals], Totals] | None = None,
) -> Totals:
    """Apply the trapezoid rule between knots, halving its steps until the totals settle.

    ``exact`` slices are also linear in time. With ``completed``, only the rest beyond the hull is
    sliced, and that function turns its totals into those of the whole.
    """
    finish = completed or (lambda totals: totals)
    starts, spans = knots[:-1], np.diff(knots)

    def weighed(times: Floats, weights: Floats) -> Totals:
        totals = Totals.nothing(len(zones))
        if completed and isinstance(zones, Zones):
            slices = _of_slices(map(slicer.rest, times.tolist()), len(times), zones, above)
        else:
            slices = at_instants(slicer, zones, times.tolist(), above)
        for each, weight in zip(slices, weights, strict=True):
            totals = totals.plus(each, weight)
        return totals

    if slicer.field.jumps_in_time:
        # Sites and tuples start and end at knots, so look at each from either side.
        aside = np.maximum(SAME_VERTEX * spans, np.spacing(np.abs(knots).max()))
        totals = weighed(np.append(starts + aside, knots[1:] - aside), np.tile(spans / 2, 2))
    else:
        totals = weighed(knots, np.convolve(spans, [0.5, 0.5]))
    if exact and above is None:
        return totals
    for steps in _doublings(len(spans)):
        middles = starts[:, None] + spans[:, None] * (np.arange(steps) + 0.5) / steps
        coarse, added = totals, weighed(middles.ravel(), np.repeat(spans / steps, steps))
        totals = Totals.nothing(len(zones)).plus(coarse, 0.5).plus(added, 0.5)
        value, area = _changes(finish(coarse), finish(totals), zones.areas * spans.sum())
        if (exact or value <= slicer.accuracy.tolerance) and area <= APPROXIMATION:
            break
    _note_steps(2 * steps * len(spans), None if exact else value, area)
    return finish(totals)


def _note_steps(steps: int, mean_change: float | None, area_change: float) -> None:
    moved = [] if mean_change is None else [f"means by {mean_change:.2g}"]
    if area_change > ON_BOUNDARY:
        moved.append(f"areas by {area_change:.2%}")
    if moved:
        note(
            f"approximate: the interval is taken in {steps:,} steps; "
            f"half as many would change {' and '.join(moved)}"
        )


def _doublings(spans: int) -> Iterator[int]:
    steps = 1
    while steps == 1 or 2 * steps * spans <= MOST_SLICES:
        yield steps
        steps *= 2


def _changes(coarse: Totals, fine: Totals, whole: Floats) -> tuple[float, float]:
    """Return the largest change of a mean, and of an area as a share of its zone."""
    with np.errstate(all="ignore"):
        means = fine.integral / fine.covered - coarse.integral / coarse.covered
        areas = np.array([fine.covered - coarse.covered, fine.above - coarse.above]) / whole
    return float(np.nan_to_num(np.abs(means)).max()), float(np.nan_to_num(np.abs(areas)).max())
