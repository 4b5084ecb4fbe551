"""The totals of a field over zones, at instants and over an interval."""

import itertools
from collections.abc import Iterator

import numpy as np

from formats.notes import note, progress
from stdb.analysis.region_cells import RegionCells
from stdb.analysis.slices import Slicer
from stdb.analysis.zones import Shares, Totals, Zones
from stdb.geometry.arrays import Booleans, Floats
from stdb.geometry.kernels import in_parallel
from stdb.geometry.tolerances import APPROXIMATION, ON_BOUNDARY
from stdb.interpolation.shape import ReducedShapeField
from stdb.relations.mesh_field import MeshField

MOST_SLICES = 400  # are taken through an interval, or two per sampled time if they are exact

_SLICES_AT_ONCE = 16


def at_instants(
    slicer: Slicer, zones: Zones, instants: list[float | None], above: float | None
) -> list[Totals]:
    """Integrate over each zone at each time."""
    if slicer.region_cells is not None:
        overlay = _RegionOverlay(slicer.region_cells, zones)
        values = (overlay.values(instant) for instant in instants)
        return [overlay.totals(each, each, above) for each in values]
    found = [Totals.nothing(0)] * len(instants)

    def integrate(start: int, stop: int, offset: int) -> None:
        for i in range(offset + start, offset + stop):
            found[i] = zones.totals(slicer.at(instants[i]), above)

    # Other fields spread their own work over the threads.
    step = _SLICES_AT_ONCE if isinstance(slicer.field, MeshField) else 1
    firsts = range(0, len(instants), step)
    for first in progress(firsts, "integrating", len(firsts)):
        in_parallel(integrate, min(step, len(instants) - first), first, grain=1)
    return found


def over_interval(
    slicer: Slicer, zones: Zones, start: float, end: float, above: float | None
) -> Totals:
    """Integrate over each zone from one time to another."""
    if slicer.linear:
        return _over_tetrahedra(slicer.during(start, end), zones, above, end - start)
    sampled = slicer.field.times
    knots = np.concatenate([[start], sampled[(start < sampled) & (sampled < end)], [end]])
    if slicer.region_cells is None:
        return _by_slices(slicer, zones, knots, above)
    overlay, totals = _RegionOverlay(slicer.region_cells, zones), Totals.nothing(len(zones))
    for first, last in itertools.pairwise(knots):
        totals = totals.plus(
            overlay.totals(*map(overlay.values, (first, last)), above, (first + last) / 2),
            last - first,
        )
    return totals


def _over_tetrahedra(cells: Floats, zones: Zones, above: float | None, duration: float) -> Totals:
    found: dict[int, Totals] = {}
    blocks = np.array_split(cells, _SLICES_AT_ONCE)  # a fixed number, so that sums repeat exactly

    def integrate(start: int, stop: int) -> None:
        found.update({i: zones.totals(blocks[i], above, duration) for i in range(start, stop)})

    in_parallel(integrate, len(blocks), grain=1)
    totals = Totals.nothing(len(zones))
    for i in range(len(blocks)):
        totals = totals.plus(found[i])
    return totals


class _RegionOverlay:
    """Regions laid over zones, anew only when the regions that have a value change."""

    def __init__(self, cells: RegionCells, zones: Zones) -> None:
        self.cells, self.zones = cells, zones
        self._last: tuple[bytes, Shares] | None = None

    def values(self, time: float | None) -> Floats:
        return self.cells.field.region_values(None if time is None else np.array([time]))[0]

    def totals(
        self, first: Floats, last: Floats, above: float | None, middle: float | None = None
    ) -> Totals:
        """Average over a time in which each region's value goes from ``first`` to ``last``."""
        present = ~np.isnan(first + last + (0.0 if middle is None else self.values(middle)))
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
        for each, weight in zip(
            at_instants(slicer, zones, times.tolist(), above), weights, strict=True
        ):
            totals = totals.plus(each, weight)
        return totals

    # Sites join and leave at knots, so look at each from either side.
    aside = np.maximum(1e-12 * spans, np.spacing(np.abs(knots).max()))
    totals = weighed(np.append(starts + aside, knots[1:] - aside), np.tile(spans / 2, 2))
    if exact and above is None:
        return totals
    for steps in _doublings(len(spans)):
        middles = starts[:, None] + spans[:, None] * (np.arange(steps) + 0.5) / steps
        coarse, added = totals, weighed(middles.ravel(), np.repeat(spans / steps, steps))
        totals = Totals.nothing(len(zones)).plus(coarse, 0.5).plus(added, 0.5)
        value, area = _changes(coarse, totals, zones.areas * spans.sum())
        if value <= slicer.accuracy.tolerance + exact * np.inf and area <= APPROXIMATION:
            break
    moved = [f"means by {value:.2g}"] * (not exact) + [f"areas by {area:.2%}"] * (
        area > ON_BOUNDARY
    )
    if moved:
        note(
            f"approximate: the interval is taken in {2 * steps * len(spans):,} steps; "
            f"half as many would change {' and '.join(moved)}"
        )
    return totals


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
