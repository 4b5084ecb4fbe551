"""The totals of a field over zones, at instants and over an interval."""

import itertools
from collections.abc import Iterator

import numpy as np

from stdb.analysis.slices import Slicer
from stdb.analysis.zones import Shares, Totals, Zones
from stdb.geometry.arrays import Booleans, Floats
from stdb.geometry.tolerances import APPROXIMATION, ON_BOUNDARY, SAME_VERTEX
from stdb.interpolation.shape import ReducedShapeField
from stdb.relations.region_triangles import RegionCells
from stdb.relations.tuple_field import TupleField
from stdb_formats.notes import note, progress

MOST_SLICES = 400  # are taken through an interval, or two per sampled time if they are exact

_LOAD = 250_000  # triangles and results, of the slices that are integrated together


def at_instants(
    slicer: Slicer, zones: Zones, instants: list[float | None], above: float | None
) -> list[Totals]:
    """Integrate over each zone at each time."""
    if slicer.region_cells is not None:
        overlay = _RegionOverlay(slicer.region_cells, zones)
        values = (overlay.values(instant) for instant in instants)
        return [overlay.totals(~np.isnan(each), each, each, above) for each in values]
    found: list[Totals] = []
    waiting: list[Floats] = []
    load = 0
    for position, instant in enumerate(progress(instants, "integrating", len(instants)), start=1):
        waiting.append(slicer.at(instant))
        load += len(waiting[-1]) + len(zones)
        if load > _LOAD or position == len(instants):
            found += zones.totals(waiting, above)
            waiting, load = [], 0
    return found


def over_interval(
    slicer: Slicer, zones: Zones, start: float, end: float, above: float | None
) -> Totals:
    """Integrate over each zone from one time to another."""
    if slicer.linear:
        return zones.totals([slicer.during(start, end)], above, end - start)[0]
    sampled = slicer.field.times
    knots = np.concatenate([[start], sampled[(start < sampled) & (sampled < end)], [end]])
    if slicer.region_cells is None:
        return _by_slices(slicer, zones, knots, above)
    overlay, totals = _RegionOverlay(slicer.region_cells, zones), Totals.nothing(len(zones))
    for first, last in itertools.pairwise(knots):
        present = ~np.isnan(overlay.values((first + last) / 2))
        ends = overlay.values(first), overlay.values(last)
        totals = totals.plus(overlay.totals(present, *ends, above), last - first)
    return totals


class _RegionOverlay:
    """Regions laid over zones, anew only when the regions that have a value change."""

    def __init__(self, cells: RegionCells, zones: Zones) -> None:
        self.cells, self.zones = cells, zones
        self._last: tuple[bytes, Shares] | None = None

    def values(self, time: float | None) -> Floats:
        return self.cells.values(time)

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


def _by_slices(slicer: Slicer, zones: Zones, knots: Floats, above: float | None) -> Totals:
    """Apply the trapezoid rule between knots, halving its steps until the totals settle."""
    exact = isinstance(slicer.field, ReducedShapeField)  # and linear in time between its knots
    if not exact and len(knots) > MOST_SLICES // 8:
        knots = np.linspace(knots[0], knots[-1], MOST_SLICES // 16)
    starts, spans = knots[:-1], np.diff(knots)

    def weighed(times: Floats, weights: Floats) -> Totals:
        totals = Totals.nothing(len(zones))
        slices = at_instants(slicer, zones, times.tolist(), above)
        for each, weight in zip(slices, weights, strict=True):
            totals = totals.plus(each, weight)
        return totals

    if slicer.field.settings.get("approach") == "reduction" or isinstance(slicer.field, TupleField):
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
        value, area = _changes(coarse, totals, zones.areas * spans.sum())
        if (exact or value <= slicer.accuracy.tolerance) and area <= APPROXIMATION:
            break
    _note_steps(2 * steps * len(spans), None if exact else value, area)
    return totals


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
