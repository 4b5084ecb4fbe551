"""Fields by reduction that weigh sites through a mesh: shape functions and natural neighbours."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.mesh import Mesh
from stdb.geometry.stencil import Stencil
from stdb.interpolation.reduction import Timelines
from stdb.interpolation.samples import Samples
from stdb.relations.field import Estimates, Field, Series
from stdb.relations.mesh_field import BLOCK

_SITES_KEPT = 1_000_000  # in all the meshes that a field remembers

# Takes times of one epoch, and fills in the values (then the errors) at fixed places.
Filler: TypeAlias = Callable[[Floats, Floats], object]


class ReducedMeshField(Field):
    """Each site linear in time, and a mesh of the sites that take part in each epoch."""

    def __init__(self, samples: Samples, settings: Mapping[str, Any]) -> None:
        self.samples, self.domain, self._settings = samples, samples.domain, dict(settings)
        self.timelines = Timelines(samples)
        self.sites, self.scale = samples.sites, samples.space_scale

    @abstractmethod
    def _triangulate(self, sites: Floats) -> Mesh:
        """Mesh some of the sites."""

    @abstractmethod
    def _weigh(self, mesh: Mesh, places: Floats) -> Stencil:
        """Weigh the vertices of such a mesh at some places."""

    @abstractmethod
    def _weigh_others(self, sites: Integers) -> Stencil:
        """Weigh, at each of an epoch's sites, the others."""

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self._settings)

    def mesh_of(self, sites: Integers) -> Mesh:
        """Return the mesh of an epoch's sites. Its vertices are those sites, in order."""
        return self._meshes(sites.astype(np.int64).tobytes())

    def stencil(self, sites: Integers, places: Floats) -> Stencil:
        """Weigh an epoch's sites at some places."""
        stencil = self._weigh(self.mesh_of(sites), self.domain.unwrapped(places))
        return stencil._replace(sites=sites.astype(np.int32)[stencil.sites])

    def evaluate(self, points: Floats) -> Floats:
        values = np.full(len(points), np.nan)
        for rows, stencil, times in self._stencils(points):
            values[rows] = stencil.mean(self.timelines.at(stencil.sites, times))
        return values

    def series(self, places: Floats) -> Series:
        fillers = lru_cache(maxsize=2)(
            lambda sites: self._filler(np.frombuffer(sites, np.int64), places)
        )

        def at_times(times: Floats) -> Estimates:
            layers = np.empty((1 + self.has_error, len(times), len(places)))
            changes = np.flatnonzero(np.diff(self.timelines.epochs(times))) + 1
            runs, outs = np.split(times, changes), np.split(layers, changes, axis=1)
            for run, out in zip(runs, outs, strict=True):
                if run.size and (sites := self.timelines.active(run[0])).size:
                    fillers(sites.tobytes())(run, out)
                else:
                    out.fill(np.nan)
            return Estimates(*layers)

        return at_times

    def leave_one_out(self) -> Estimates:
        """Estimate each sample from the others.

        Its site bridges the gap in time, unless the sample is the site's first or last.
        """
        estimates = self._per_sample(
            lambda sites, table: self._weigh_others(sites).apply(table), self.timelines.ends
        )
        self.timelines.bridge(estimates)
        return Estimates(estimates)

    def _per_sample(
        self, compute: Callable[[Integers, Floats], Floats], wanted: Integers | None = None
    ) -> Floats:
        """Map the table of an epoch's sites at its sampled times, and pick out each sample."""
        wanted = np.arange(len(self.samples)) if wanted is None else wanted
        results, site_of = np.full(len(self.samples), np.nan), self.samples.site_of
        for _, sites, within in self.timelines.by_epoch(self.timelines.times[wanted]):
            samples = wanted[within]
            times, rows = np.unique(self.timelines.times[samples], return_inverse=True)
            table = compute(sites, self.timelines.at(sites, times[:, None]))
            results[samples] = table[rows, np.searchsorted(sites, site_of[samples])]
        return results

    def _filler(self, sites: Integers, places: Floats) -> Filler:
        """Weigh the places once, for all the times of an epoch."""
        stencil = self.stencil(sites, places)
        return lambda times, out: stencil.apply(self.timelines.table(times), out[0])

    def _stencils(self, points: Floats) -> Iterator[tuple[Integers, Stencil, Floats]]:
        """Yield blocks of rows within one epoch, their stencil, and the time of each entry."""
        for _, sites, within in self.timelines.by_epoch(points[:, -1]):
            for rows in np.split(within, range(BLOCK, len(within), BLOCK)):
                stencil = self.stencil(sites, points[rows, :-1])
                yield rows, stencil, np.repeat(points[rows, -1], np.diff(stencil.starts))

    @cached_property
    def _meshes(self) -> Callable[[bytes], Mesh]:
        @lru_cache(maxsize=_SITES_KEPT // len(self.sites) + 2)
        def mesh(sites: bytes) -> Mesh:
            return self._triangulate(self.sites[np.frombuffer(sites, np.int64)])

        return mesh

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_meshes"}
