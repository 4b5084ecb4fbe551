"""The reduction approach: each site is linear in time, and a method weighs the sites in space.

A site takes part from its first sample to its last, so a place's weights hold for a whole epoch.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.mesh import Mesh
from stdb.geometry.stencil import Stencil
from stdb.interpolation.samples import Samples
from stdb.relations.field import Estimates, Field, Series
from stdb.relations.mesh_field import BLOCK
from stdb.relations.time_series import TimeSeries

_SITES_KEPT = 1_000_000  # in all the meshes that a field remembers

# Takes times of one epoch, and fills in the values (then the errors) at fixed places.
Filler: TypeAlias = Callable[[Floats, Floats], object]
Rows: TypeAlias = Integers | slice
# Takes the rows of some points, and their stencil.
Work: TypeAlias = Callable[[Rows, Stencil], None]


@dataclass(frozen=True)
class _Epoch:
    """Equal to any other in which the same sites take part."""

    sites: bytes
    time: float = field(compare=False)


class WeightedField(Field):
    """A weighted mean: of the sites' time series if `reduced`, and otherwise of the samples.

    A method gives the weights.
    """

    def __init__(self, samples: Samples, settings: Mapping[str, Any]) -> None:
        self.samples: Samples = samples
        self.domain, self._settings = samples.domain, dict(settings)
        self.reduced = self.reuses_weights = settings.get("approach") == "reduction"

    @abstractmethod
    def _stencil(self, places: Floats, time: float) -> Stencil:
        """Weigh, at some places, the sites that take part at a time."""

    @abstractmethod
    def _in_blocks(self, points: Floats, work: Work) -> None:
        """Weigh at some points, a block at a time. Those with no estimate may be left out."""

    @abstractmethod
    def _from_others(self, wanted: Integers) -> Floats:
        """Estimate some samples, each without itself or, by reduction, without its site."""

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self._settings)

    def evaluate(self, points: Floats) -> Floats:
        values = np.full(len(points), np.nan)

        def estimate(rows: Rows, stencil: Stencil) -> None:
            values[rows] = self._means(stencil, self.samples.time_series, points, rows)

        self._in_blocks(points, estimate)
        return values

    def series(self, places: Floats) -> Series:
        if not self.reduced:
            return super().series(places)
        observed = self.samples.time_series
        fillers = lru_cache(maxsize=2)(
            lambda epoch: self._filler(self._stencil(places, epoch.time), places)
        )

        def at_times(times: Floats) -> Estimates:
            order = np.argsort(times, kind="stable")
            layers = np.empty((1 + self.has_error, len(times), len(places)))
            changes = np.flatnonzero(np.diff(observed.epochs(times[order]))) + 1
            runs, outs = np.split(times[order], changes), np.split(layers, changes, axis=1)
            for run, out in zip(runs, outs, strict=True):
                if run.size and (sites := observed.active(run[0])).size:
                    fillers(_Epoch(sites.tobytes(), run[0]))(run, out)
                else:
                    out.fill(np.nan)
            in_order = (np.diff(order) == 1).all()
            return Estimates(*(layers if in_order else layers[:, np.argsort(order)]))

        return at_times

    def leave_one_out(self) -> Estimates:
        return Estimates(self.without_each())

    def without_each(self) -> Floats:
        """Estimate each sample from the others.

        By reduction its site bridges the gap in time, unless the sample is its first or last.
        """
        each = np.arange(len(self.samples))
        if not self.reduced:
            return self._from_others(each)
        observed, estimates = self.samples.time_series, np.empty(len(each))
        ends = np.union1d(observed.starts[:-1], observed.starts[1:] - 1)
        inner = np.delete(each, ends)
        sides = np.column_stack([inner - 1, inner + 1]).ravel()
        pairs = TimeSeries(
            2 * each[: len(inner) + 1], observed.times[sides], observed.values[sides]
        )
        estimates[inner] = pairs.at(each[: len(inner)], observed.times[inner])
        estimates[ends] = self._from_others(ends)
        return estimates

    def _means(self, stencil: Stencil, series: TimeSeries, points: Floats, rows: Rows) -> Floats:
        """Weigh a quantity that each sample has, by the stencil of some of the points."""
        if not self.reduced:
            return stencil.apply(series.values)
        times = points[rows, -1].repeat(np.diff(stencil.starts))
        return stencil.mean(series.at(stencil.sites, times))

    def _filler(self, stencil: Stencil, places: Floats) -> Filler:
        return lambda times, out: stencil.apply(self.samples.time_series.table(times), out[0])


class TriangulatedField(WeightedField):
    """Weights that come from a mesh of each epoch's sites. Samples without time are one epoch."""

    def __init__(self, samples: Samples, settings: Mapping[str, Any]) -> None:
        super().__init__(samples, settings)
        self.sites, self.scale, self.reduced = samples.sites, samples.space_scale, samples.timed
        self.reuses_weights = self.reduced

    @abstractmethod
    def _triangulate(self, sites: Integers) -> Mesh:
        """Mesh some of the sites."""

    @abstractmethod
    def _weigh(self, mesh: Mesh, places: Floats) -> Stencil:
        """Weigh the vertices of such a mesh at some places."""

    @abstractmethod
    def _weigh_others(self, sites: Integers) -> Stencil:
        """Weigh, at each of an epoch's sites, the others."""

    def mesh_of(self, sites: Integers) -> Mesh:
        """Return the mesh of an epoch's sites. Its vertices are those sites, in order."""
        return self._meshes(sites.astype(np.int64).tobytes())

    def _stencil(self, places: Floats, time: float) -> Stencil:
        return self._among(self.samples.time_series.active(time), places)

    def _in_blocks(self, points: Floats, work: Work) -> None:
        if not self.reduced:
            for start in range(0, len(points), BLOCK):
                block = slice(start, start + BLOCK)
                work(block, self._among(np.arange(len(self.sites)), points[block]))
            return
        for sites, within in self.samples.time_series.by_epoch(points[:, -1]):
            for rows in np.split(within, range(BLOCK, len(within), BLOCK)):
                work(rows, self._among(sites, points[rows, :-1]))

    def _among(self, sites: Integers, places: Floats) -> Stencil:
        stencil = self._weigh(self.mesh_of(sites), self.domain.unwrapped(places))
        if len(sites) == len(self.sites):
            return stencil
        return stencil._replace(sites=sites.astype(np.int32)[stencil.sites])

    def _from_others(self, wanted: Integers) -> Floats:
        return self._per_sample(wanted, lambda sites, table: self._weigh_others(sites).apply(table))

    def _per_sample(
        self, wanted: Integers, compute: Callable[[Integers, Floats], Floats]
    ) -> Floats:
        """Map the table of an epoch's sites at its sampled times, and pick out some samples."""
        observed, site_of = self.samples.time_series, self.samples.site_of[wanted]
        results = np.full(len(wanted), np.nan)
        for sites, within in observed.by_epoch(observed.times[wanted]):
            times, rows = np.unique(observed.times[wanted[within]], return_inverse=True)
            table = compute(sites, observed.at(sites, times[:, None]))
            results[within] = table[rows, np.searchsorted(sites, site_of[within])]
        return results

    @cached_property
    def _meshes(self) -> Callable[[bytes], Mesh]:
        @lru_cache(maxsize=_SITES_KEPT // len(self.sites) + 2)
        def mesh(sites: bytes) -> Mesh:
            return self._triangulate(np.frombuffer(sites, np.int64))

        return mesh

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_meshes"}
