"""The totals of a field over zones, at instants and over an interval."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from stdb.analysis.slices import Slicer
from stdb.analysis.zones import Shares, Totals, Zones
from stdb.geometry.arrays import Booleans, Floats
from stdb.geometry.tolerances import APPROXIMATION, ON_BOUNDARY, SAME_VERTEX
from stdb.relations.region_triangles import RegionCells
from stdb_formats.notes import note, progress

MOST_SLICES = 400  # are taken through an interval, or two per sampled time if they are exact

_LOAD = 250_000  # triangles and results, of the slices that are integrated together


def at_instants(
    slicer: Slicer, zones: Zones, instants: list[float | None], above: float | None
) -> list[Totals]:
    """Integrate over each zone at each time."""
    if regions := slicer.field.exact_regions():
        overlay = _RegionOverlay(regions, zones)
        values = map(regions.values, instants)
        return [overlay.totals(~np.isnan(each), each, each, above) for each in values]
    return _of_slices(slicer.at, zones, instants, above)


def _of_slices(
    cut: Callable[[float | None], Floats],
    zones: Zones,
    instants: list[float | None],
    above: float | None,
) -> list[Totals]:
    found: list[Totals] = []
    waiting: list[Floats] = []
    load = 0
    for position, instant in enumerate(progress(instants, "integrating", len(instants)), start=1):
        waiting.append(cut(instant))
        load += len(waiting[-1]) + len(zones)
        if load > _LOAD or position == len(instants):
            found += zones.totals(waiting, above)
            waiting, load = [], 0
    return found


def over_interval(
    slicer: Slicer, zones: Zones, start: float, end: float, above: float | None
) -> Totals:
    """Integrate over each zone from one time to another."""
    field, span = slicer.field, end - start
    if (cells := field.exact_slice(slicer.fixed(), slicer.bounds, (start, end))) is not None:
        return zones.totals([cells], above, span)[0]
    sampled = field.times
    knots = np.concatenate([[start], sampled[(start < sampled) & (sampled < end)], [end]])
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
        low, high = np.minimum(first, last)[region], np.maximum(first, last)[region]
        totals = Totals.nothing(len(self.zones))
        np.add.at(totals.covered, zone, area)
        np.add.at(totals.integral, zone, area * (low + high) / 2)
        np.minimum.at(totals.least, zone, low)
        np.maximum.at(totals.greatest, zone, high)
        if above is not None:
            share = np.divide(high - above, high - low, out=1.0 * (low > above), where=high > low)
            np.add.at(totals.above, zone, area * share.clip(0.0, 1.0))
        return totals

    def _shares(self, present: Booleans) -> Shares:
        if self._last is None or self._last[0] != present.tobytes():
            self._last = present.tobytes(), self.zones.shares(*self.cells.of(present))
        return self._last[1]


def _thinned(knots: Floats) -> Floats:
    many = len(knots) > MOST_SLICES // 8
    return np.linspace(knots[0], knots[-1], MOST_SLICES // 16) if many else knots


def _by_slices(
    slicer: Slicer,
    zones: Zones,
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
    cut, finish = (slicer.rest, completed) if completed else (slicer.at, lambda totals: totals)
    starts, spans = knots[:-1], np.diff(knots)

    def weighed(times: Floats, weights: Floats) -> Totals:
        totals = Totals.nothing(len(zones))
        slices = _of_slices(cut, zones, times.tolist(), above)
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
