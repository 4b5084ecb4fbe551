"""Samples as every method wants them: complete, distinct and in a canonical order."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from stdb.geometry.arrays import Floats, Integers, resolution
from stdb.geometry.tolerances import ON_BOUNDARY
from stdb.interpolation.stations import find_stations, labels_of, ranges_by
from stdb.relations.field import Domain
from stdb.relations.frame import EARTH_RADIUS, Frame
from stdb.relations.mixtures import check_one_quantity
from stdb.relations.points import PointRelation
from stdb.relations.time_series import TimeSeries
from stdb_formats.columns import codes, to_floats
from stdb_formats.errors import StdbError
from stdb_formats.longitudes import unwrap_sites
from stdb_formats.notes import counted, listed, note

METRES_PER_DEGREE = math.radians(EARTH_RADIUS)

# With sites held out of station and sales data, shape functions erred least at about 10 gaps per
# wait, and by up to 7% more at 1: samples of the same time should be the nearer ones.
_GAPS_PER_WAIT = 10.0
# Where each station has its own clock there are no such samples, and its own are the nearer ones.
_GAPS_PER_STAGGERED_WAIT = 0.25
_FEW_TWINS = 0.05  # share of the gap; huddles that change it by less leave it that of the places
_STAGGERED = 3  # distinct times in a wait, from which on the clocks differ
_DRIFT = 0.2  # share of the range of z that the typical station spans, if its samples are a profile


@dataclass(frozen=True, eq=False)
class Samples:
    """Distinct points sorted by x, y, z, then t, so that a site's samples are consecutive.

    A site that moved a little is still one: its samples stand together, in order of time.
    Longitudes are unwrapped: data that straddles the 180th meridian runs past 180, or -180.
    """

    name: str  # of the value
    frame: Frame
    axes: tuple[str, ...]
    points: Floats  # a column per axis, in the frame's units
    values: Floats
    covariates: Mapping[str, Floats] = field(default_factory=dict)  # NaN where one is missing
    # Labels of the samples, where their places alone do not tell.
    site_labels: Integers | None = None
    station_labels: Integers | None = None  # a station may have several sites, as a profile has
    z_scale: float = 1.0  # the length of a unit of z

    def __len__(self) -> int:
        return len(self.values)

    def select(self, rows: Integers) -> Self:
        """Keep the marked samples, or those at ascending positions."""
        covariates = {name: column[rows] for name, column in self.covariates.items()}
        return replace(
            self,
            points=self.points[rows],
            values=self.values[rows],
            covariates=covariates,
            site_labels=None if self.site_labels is None else self.site_labels[rows],
            station_labels=None if self.station_labels is None else self.station_labels[rows],
        )

    def with_z_scale(self, z_scale: float | None) -> Self:
        """Give a unit of z this length, if one is given."""
        return self if z_scale is None else replace(self, z_scale=z_scale)

    def at_their_sites(self) -> Self:
        """Move each sample to its site, so that the points alone tell the sites."""
        if self.site_labels is None:
            return self
        points = self.points.copy()
        points[:, : len(self.axes) - self.timed] = self.sites[self.site_of]
        return replace(self, points=points, site_labels=None, station_labels=None)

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
        keys = self.points[:, : len(self.axes) - self.timed]
        if self.site_labels is not None:
            keys = self.site_labels[:, None].astype(np.float64)
        return np.append(_run_starts(keys), len(self))

    @property
    def sites(self) -> Floats:
        """The spatial coordinates of each site."""
        return self.points[self._site_rows, : len(self.axes) - self.timed]

    @cached_property
    def _site_rows(self) -> Integers:
        """A site that moved stands at its outermost place, which keeps the others in the hull."""
        if self.site_labels is None:
            return self.site_starts[:-1]
        middle = (self.domain.lower[:2] + self.domain.upper[:2]) / 2
        distances = np.hypot(*((self.points[:, :2] - middle) * self.space_scale[:2]).T)
        return np.lexsort((-distances, self.site_of))[self.site_starts[:-1]]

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

        Lengths are metres in a geographic CRS, else the CRS's own unit.
        """
        scale = np.ones(len(self.axes) - self.timed)
        scale[2:] = self.z_scale
        if self.frame.geographic:
            middle = self.frame.degrees * (self.domain.lower[1] + self.domain.upper[1]) / 2
            scale[:2] = METRES_PER_DEGREE * math.cos(math.radians(middle)), METRES_PER_DEGREE
            scale[:2] *= self.frame.degrees
        return scale

    def scale(self, time_scale: float | None) -> Floats:
        """Return the length of a unit of every axis. That of time is `time_scale` unless given."""
        if not self.timed:
            return self.space_scale
        return np.append(self.space_scale, time_scale or self.time_scale)

    @property
    def time_scale(self) -> float:
        """The default length of a unit of time: a typical wait counts as ten typical gaps."""
        if self.gap is None or self.wait is None:
            return 1.0
        gaps = _GAPS_PER_STAGGERED_WAIT if self.is_staggered else _GAPS_PER_WAIT
        return gaps * self.gap / self.wait

    @cached_property
    def station_of(self) -> Integers:
        """The station of each sample: its place in plan, or a huddle of places."""
        if self.station_labels is not None:
            return labels_of(self.station_labels)
        return _run_numbers(self.points[:, :2])

    @cached_property
    def gap(self) -> float | None:
        """The median distance from a station to the nearest other; in z if there is only one."""
        plan, scale = self.points[:, :2], self.space_scale[:2]
        places = plan[_run_starts(plan)] * scale
        if len(places) == 1:
            return _median_gap(self.sites * self.space_scale)
        gap = _median_gap(places)
        if self.station_labels is None or not self.station_of.any():
            return gap
        firsts = np.unique(self.station_of, return_index=True)[1]
        between = _median_gap(plan[firsts] * scale)
        return gap if gap and between and abs(gap / between - 1) < _FEW_TWINS else between

    @cached_property
    def wait(self) -> float | None:
        """The median time to a station's next sample, or the whole span where none follows.

        So it is the step of stations, and the span of one-off samples.
        """
        if len(self.domain.times) < 2:
            return None
        series, times = self.site_of, self.points[:, -1]
        if self.station_labels is not None:
            series = self.station_of
            if self.is_profiles:
                series = labels_of(series, self.points[:, 2])
            rows = np.unique(labels_of(series, times), return_index=True)[1]
            series, times = series[rows], times[rows]
        waits = np.diff(times, append=0.0)
        waits[np.diff(series, append=-1) != 0] = np.ptp(self.domain.times)
        return float(np.median(waits))

    @cached_property
    def is_staggered(self) -> bool:
        """Whether there are stations, and they sample at different times."""
        times = self.domain.times
        if self.wait is None or self.wait >= np.ptp(times):
            return False
        within_a_wait = np.searchsorted(times, times + self.wait) - np.arange(len(times))
        crowd = np.bincount(np.searchsorted(times, self.points[:, -1]))
        # One crowded time in each wait is a shared clock, whatever a few other stations do.
        share = np.median(np.repeat(crowd, crowd)) * np.ptp(times) / self.wait / len(self)
        return bool(np.median(within_a_wait) >= _STAGGERED and share < 1 / _STAGGERED)

    @cached_property
    def is_profiles(self) -> bool:
        """Whether the typical station samples several z, as casts, wells and towers do."""
        if "z" not in self.axes:
            return False
        z, visit = self.points[:, 2], labels_of(*np.delete(self.points, 2, axis=1).T)
        spans = ranges_by(z, self.station_of)[self.station_of]
        return bool(
            np.median(ranges_by(z, visit)[visit]) > 0 or np.median(spans) > _DRIFT * np.ptp(z)
        )

    def z_steps(self) -> Floats:
        """Return how far the next z of its station is below and above each sample; 0 if none."""
        level = labels_of(self.station_of, self.points[:, 2])
        rows = np.unique(level, return_index=True)[1]
        steps = np.diff(self.points[rows, 2]) * (np.diff(self.station_of[rows]) == 0)
        return np.column_stack([np.append(0.0, steps), np.append(steps, 0.0)])[level]

    def mesh_z_scale(self) -> float | None:
        """Return the z scale for a mesh of profiles: a typical step counts as ten typical gaps."""
        if not self.is_profiles or not self.station_of.any():
            return None
        steps = self.z_steps()
        return _GAPS_PER_WAIT * (self.gap or 1.0) / float(np.median(steps[steps > 0]))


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
    samples = Samples(name, relation.frame, axes, points[rows[starts]], means)
    firsts = rows[starts[_run_starts(samples.points[:, :2])]]
    key = relation.roles.id
    ids = np.zeros_like(firsts) if key is None else codes(relation.columns[key][firsts])
    samples, moved_to = _by_station(samples, ids)
    sample_of = np.full(len(values), -1)
    sample_of[rows] = np.repeat(moved_to, counts)
    differing = check_one_quantity(relation, name, values, sample_of)
    if repeated := int(counts[counts > 1].sum()):
        shared = "place and time" if "t" in axes else "place"
        apart = f" and differ in {listed(differing, 4)}; --where chooses" if differing else ""
        note(f"averaged {repeated:,} rows that share their {shared}{apart}")
    return samples, sample_of


def _by_station(samples: Samples, ids: Integers) -> tuple[Samples, Integers]:
    """Label the stations and sites that have several places; also give each sample's new row."""
    each, has_z = np.arange(len(samples)), "z" in samples.axes
    if len(samples.axes) == 2:
        return samples, each
    plan, layers = samples.points[:, :2], samples.points[:, 2:]
    places = plan[_run_starts(plan)] * samples.space_scale[:2]
    if has_z and samples.timed and not samples.is_profiles:
        layers = layers[:, 1:]  # z is a station's height, which may move with it
    found = find_stations(places, samples.station_of, layers, ids, has_z=has_z)
    if found is None:
        return samples, each
    samples = replace(samples, station_labels=found.station)
    if not samples.timed:
        return samples, each
    site = labels_of(found.instrument, samples.points[:, 2] if samples.is_profiles else 0 * each)
    if site.max() + 1 == len(samples.sites):
        return samples, each
    order = np.lexsort((samples.points[:, -1], site))
    return replace(samples, site_labels=site).select(order), np.argsort(order)


def _median_gap(places: Floats) -> float | None:
    from scipy.spatial import KDTree

    if len(places) < 2:
        return None
    return float(np.median(KDTree(places, balanced_tree=False).query(places, k=[2])[0]))


def _run_numbers(rows: Floats) -> Integers:
    starts = _run_starts(rows)
    return np.repeat(np.arange(len(starts)), np.diff(starts, append=len(rows)))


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
