"""Samples as every method wants them: complete, distinct and in a canonical order."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from stdb.geometry.arrays import Floats, Integers, resolution
from stdb.geometry.tolerances import ON_BOUNDARY
from stdb.relations.field import Domain
from stdb.relations.frame import EARTH_RADIUS, Frame
from stdb.relations.mixtures import check_one_quantity
from stdb.relations.points import PointRelation
from stdb.relations.time_series import TimeSeries
from stdb_formats.columns import to_floats
from stdb_formats.errors import StdbError
from stdb_formats.longitudes import unwrap_sites
from stdb_formats.notes import counted, listed, note

METRES_PER_DEGREE = math.radians(EARTH_RADIUS)

# With sites held out of station and sales data, shape functions erred least at about 10 gaps per
# wait, and by up to 7% more at 1: samples of the same time should be the nearer ones.
_GAPS_PER_WAIT = 10.0


@dataclass(frozen=True, eq=False)
class Samples:
    """Distinct points sorted by x, y, z, then t, so that a site's samples are consecutive.

    Longitudes are unwrapped: data that straddles the 180th meridian runs past 180, or -180.
    """

    name: str  # of the value
    frame: Frame
    axes: tuple[str, ...]
    points: Floats  # a column per axis, in the frame's units
    values: Floats
    covariates: Mapping[str, Floats] = field(default_factory=dict)  # NaN where one is missing

    def __len__(self) -> int:
        return len(self.values)

    def select(self, rows: Integers) -> Self:
        """Keep the marked samples, or those at ascending positions."""
        covariates = {name: column[rows] for name, column in self.covariates.items()}
        return replace(
            self, points=self.points[rows], values=self.values[rows], covariates=covariates
        )

    @property
    def inputs(self) -> Floats:
        """The points, then a column per covariate, as a field with covariates takes them."""
        if not self.covariates:
            return self.points
        return np.column_stack([self.points, *self.covariates.values()])

    @property
    def timed(self) -> bool:
        return "t" in self.axes

    @cached_property
    def domain(self) -> Domain:
        times = np.unique(self.points[:, -1]) if self.timed else np.empty(0)
        lower, upper = self.points.min(axis=0), self.points.max(axis=0)
        return Domain(self.name, self.frame, self.axes, lower, upper, times)

    @cached_property
    def site_starts(self) -> Integers:
        """Where each site's samples start, and lastly where they all end."""
        places = self.points[:, : len(self.axes) - self.timed]
        return np.append(_run_starts(places), len(self))

    @property
    def sites(self) -> Floats:
        """The spatial coordinates of each site."""
        return self.points[self.site_starts[:-1], : len(self.axes) - self.timed]

    @property
    def site_of(self) -> Integers:
        """The site of each sample."""
        counts = np.diff(self.site_starts)
        return np.repeat(np.arange(len(counts)), counts)

    @cached_property
    def time_series(self) -> TimeSeries:
        """The series of each site. A sample without time is at time 0."""
        times = self.points[:, -1].copy() if self.timed else np.zeros(len(self))
        return TimeSeries(self.site_starts, times, np.array(self.values, np.float64))

    @property
    def space_scale(self) -> Floats:
        """The length of a unit of each spatial axis in the affine frame (lon·cos φ₀, lat).

        Lengths are metres in a geographic CRS, else the CRS's own unit; z is a length already.
        """
        scale = np.ones(len(self.axes) - self.timed)
        if self.frame.geographic:
            middle = (self.domain.lower[1] + self.domain.upper[1]) / 2
            scale[:2] = METRES_PER_DEGREE * math.cos(math.radians(middle)), METRES_PER_DEGREE
        return scale

    def scale(self, time_scale: float | None) -> Floats:
        """Return the length of a unit of every axis. That of time is `time_scale` unless given."""
        if not self.timed:
            return self.space_scale
        return np.append(self.space_scale, time_scale or self.time_scale)

    @cached_property
    def time_scale(self) -> float:
        """The default length of a unit of time: a typical wait counts as ten typical gaps.

        The gap is the median distance from a site to the nearest other, in plan if they differ
        so. The wait is the median time from a sample to the next at its site, or the whole span
        where none follows. So it is the step of stations, and the span of one-off samples.
        """
        from scipy.spatial import KDTree

        sites = self.sites * self.space_scale
        if len(plan := sites[_run_starts(sites[:, :2]), :2]) > 1:
            sites = plan
        if len(sites) < 2 or len(self.domain.times) < 2:
            return 1.0
        gaps = KDTree(sites, balanced_tree=False).query(sites, k=[2])[0]
        waits = np.diff(self.points[:, -1], append=0.0)
        waits[self.site_starts[1:] - 1] = np.ptp(self.domain.times)
        return float(_GAPS_PER_WAIT * np.median(gaps) / np.median(waits))


def gather_samples(relation: PointRelation) -> tuple[Samples, Integers]:
    """Return the samples of a relation, and the sample of each row (-1 if it is incomplete)."""
    relation = relation.measured()
    name, axes = relation.value_name(), tuple(relation.roles.axes)
    values = to_floats(relation.columns[name])
    points = np.column_stack([relation.coordinates(axis) for axis in axes])
    rows = np.flatnonzero(np.isfinite(values) & np.isfinite(points).all(axis=1))
    if not rows.size:
        raise StdbError(f"{relation.name} has no row with both coordinates and a value of {name}")
    if rows.size < len(values):
        note(f"left out {counted(len(values) - rows.size, 'row')} with no coordinate or no {name}")
    if relation.frame.geographic:
        points[rows, 0] = unwrap_sites(points[rows, 0])
    space = len(axes) - ("t" in axes)
    points[rows, :space] = _coalesced(points[rows, :space])

    # Sorting by value too makes the sum of repeated samples independent of the row order.
    rows = rows[np.lexsort((values[rows], *points[rows].T[::-1]))]
    starts = _run_starts(points[rows])
    counts = np.diff(starts, append=rows.size)
    means = np.add.reduceat(values[rows], starts) / counts
    sample_of = np.full(len(values), -1)
    sample_of[rows] = np.repeat(np.arange(starts.size), counts)
    differing = check_one_quantity(relation, name, values, sample_of)
    if repeated := int(counts[counts > 1].sum()):
        shared = "place and time" if "t" in axes else "place"
        apart = f" and differ in {listed(differing, 4)}; --where chooses" if differing else ""
        note(f"averaged {repeated:,} rows that share their {shared}{apart}")
    return Samples(name, relation.frame, axes, points[rows[starts]], means), sample_of


def _run_starts(rows: Floats) -> Integers:
    return np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))


def _coalesced(places: Floats) -> Floats:
    """Make places one that differ only by rounding, as those of a station often do."""
    labels, rounded = np.empty_like(places), False
    for axis, slack in enumerate(resolution(places, ON_BOUNDARY)):
        distinct = np.unique(places[:, axis])
        firsts = distinct[np.diff(distinct, prepend=-np.inf) > slack]
        labels[:, axis] = places[:, axis]
        if len(firsts) < len(distinct):
            labels[:, axis] = firsts[np.searchsorted(firsts, places[:, axis], "right") - 1]
            rounded = True
    if not rounded:
        return places
    order = np.lexsort((*places.T, *labels.T))
    starts = _run_starts(labels[order])
    places[order] = np.repeat(places[order[starts]], np.diff(starts, append=len(order)), axis=0)
    return places
