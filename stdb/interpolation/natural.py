"""Exact natural neighbours (Sibson, 1981), with Etherington's (2020) error-distance field."""

from functools import cached_property

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.mesh import Mesh, triangulate
from stdb.geometry.ragged import offsets_of
from stdb.geometry.sibson import sibson_removal, sibson_stencil
from stdb.geometry.stencil import Stencil
from stdb.interpolation.affine_frame import check_dimensions, note_distortion
from stdb.interpolation.reduced_mesh import Filler, ReducedMeshField
from stdb.interpolation.reduction import Timelines
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method
from stdb.relations.field import Estimates, Field
from stdb.relations.mesh_field import BLOCK
from stdb_formats.errors import StdbError, UsageError


def fit(samples: Samples, method: Method) -> "NaturalField | ReducedNaturalField":
    """Interpolate in the plane, and by reduction if there is time."""
    if "z" in samples.axes:
        raise StdbError(
            "exact natural neighbours are for the plane: leave out --z-col, "
            "or use stdb grid --discrete"
        )
    if samples.timed and method.approach == "extension":
        raise UsageError("natural neighbours take time by reduction: leave out --approach")
    note_distortion(samples)
    check_dimensions(samples, samples.sites)
    if samples.timed:
        return ReducedNaturalField(samples, {"method": "natural", "approach": "reduction"})
    return NaturalField(samples)


def leave_one_out(samples: Samples, method: Method) -> Estimates:
    """Estimate each sample from the others."""
    return fit(samples, method).leave_one_out()


class NaturalField(Field):
    """Natural neighbours of samples with no time."""

    error_kind = "distance"

    def __init__(self, samples: Samples) -> None:
        self.samples, self.domain, self.scale = samples, samples.domain, samples.space_scale
        self.mesh = _delaunay(samples.points * self.scale)

    @property
    def settings(self) -> dict[str, str]:
        return {"method": "natural"}

    def evaluate(self, points: Floats) -> Floats:
        return self._layers(points, with_error=False)[0]

    def evaluate_with_error(self, points: Floats) -> Estimates:
        return Estimates(*self._layers(points, with_error=True))

    def leave_one_out(self) -> Estimates:
        return Estimates(self.without_each())

    def without_each(self) -> Floats:
        """Estimate each sample from the others."""
        return sibson_removal(self.mesh).apply(self.samples.values)

    def _layers(self, points: Floats, *, with_error: bool) -> Floats:
        layers = np.empty((1 + with_error, len(points)))
        for start in range(0, len(points), BLOCK):
            rows = slice(start, start + BLOCK)
            places = self.domain.unwrapped(points[rows]) * self.scale
            stencil = sibson_stencil(self.mesh, places)
            layers[0, rows] = stencil.apply(self.samples.values)
            if with_error:
                distances = stencil.distances(self.mesh.points, places)
                layers[1, rows] = error_distance(stencil.apply(self._rates), distances)
        return layers

    @cached_property
    def _rates(self) -> Floats:
        return _error_rates(self.mesh, self.samples.values[None])[0]


class ReducedNaturalField(ReducedMeshField):
    """Natural neighbours by reduction. A site's rate of error is linear in time too."""

    error_kind = "distance"

    def evaluate_with_error(self, points: Floats) -> Estimates:
        values, errors = np.full((2, len(points)), np.nan)
        for rows, stencil, times in self._stencils(points):
            values[rows] = stencil.mean(self.timelines.at(stencil.sites, times))
            rates = stencil.mean(self._rates.at(stencil.sites, times))
            errors[rows] = error_distance(rates, self._distances(stencil, points[rows, :-1]))
        return Estimates(values, errors)

    def _filler(self, sites: Integers, places: Floats) -> Filler:
        stencil = self.stencil(sites, places)
        distances = self._distances(stencil, places)

        def fill(times: Floats, out: Floats) -> None:
            stencil.apply(self.timelines.table(times), out[0])
            out[1] = error_distance(stencil.apply(self._rates.table(times)), distances)

        return fill

    def _distances(self, stencil: Stencil, places: Floats) -> Floats:
        return stencil.distances(
            self.sites * self.scale, self.domain.unwrapped(places) * self.scale
        )

    @cached_property
    def _rates(self) -> Timelines:
        rates = self._per_sample(lambda sites, table: _error_rates(self.mesh_of(sites), table))
        return Timelines(self.samples, rates)

    def _triangulate(self, sites: Floats) -> Mesh:
        return _delaunay(sites * self.scale)

    def _weigh(self, mesh: Mesh, places: Floats) -> Stencil:
        return sibson_stencil(mesh, places * self.scale)

    def _weigh_others(self, sites: Integers) -> Stencil:
        return sibson_removal(self.mesh_of(sites))


def error_distance(rates: Floats, distances: Floats) -> Floats:
    """Multiply rates of error by distances. At a sample the error is 0, whatever the rate."""
    return np.where(distances == 0.0, 0.0, rates * distances)


def _delaunay(sites: Floats) -> Mesh:
    """Sibson's weights are the same however ties are broken, so the sites need no lifts."""
    return triangulate(sites, np.zeros(len(sites)))


def _error_rates(mesh: Mesh, table: Floats) -> Floats:
    """Return each vertex's error per unit of distance when left out, for rows of values.

    A corner of the hull takes the mean rate of those of its neighbours that have one.
    """
    others = sibson_removal(mesh)
    distances = others.distances(mesh.points, mesh.points)
    rates, known = np.abs(table - others.apply(table)) / distances, np.isfinite(distances)
    vertices = others.places
    while (useful := known[others.sites] & ~known[vertices]).any():
        counts = np.bincount(vertices[useful], minlength=len(known))
        starts = offsets_of(counts)
        means = Stencil(starts, others.sites[useful], 1.0 / counts[vertices[useful]]).apply(rates)
        rates, known = np.where(known, rates, means), known | (counts > 0)
    return rates
