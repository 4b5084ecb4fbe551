"""Exact natural neighbours (Sibson, 1981), with Etherington's (2020) error-distance field."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.mesh import Mesh, triangulate
from stdb.geometry.ragged import offsets_of
from stdb.geometry.sibson import sibson_removal, sibson_stencil
from stdb.geometry.stencil import Stencil
from stdb.interpolation.affine_frame import check_dimensions, note_distortion
from stdb.interpolation.reduction import Filler, Rows, TriangulatedField
from stdb.interpolation.samples import Samples
from stdb.interpolation.seam import without_seam
from stdb.interpolation.settings import Method
from stdb.relations.field import Estimates, Field
from stdb.relations.time_series import TimeSeries
from stdb_formats.errors import StdbError, UsageError


def fit(samples: Samples, method: Method) -> Field:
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
    approach = {"approach": "reduction"} if samples.timed else {}
    return without_seam(samples, partial(NaturalField, settings={"method": "natural"} | approach))


class NaturalField(TriangulatedField):
    """Natural neighbours. By reduction, a site's rate of error is linear in time too."""

    error_kind = "distance"

    def evaluate_with_error(self, points: Floats) -> Estimates:
        values, errors = np.full((2, len(points)), np.nan)

        def estimate(rows: Rows, stencil: Stencil) -> None:
            values[rows] = self._means(stencil, self.samples.time_series, points, rows)
            rates = self._means(stencil, self._rates, points, rows)
            errors[rows] = error_distance(rates, self._distances(stencil, points[rows, :2]))

        self._in_blocks(points, estimate)
        return Estimates(values, errors)

    def _filler(self, stencil: Stencil, places: Floats) -> Filler:
        distances = self._distances(stencil, places)

        def fill(times: Floats, out: Floats) -> None:
            stencil.apply(self.samples.time_series.table(times), out[0])
            out[1] = error_distance(stencil.apply(self._rates.table(times)), distances)

        return fill

    def _distances(self, stencil: Stencil, places: Floats) -> Floats:
        places = self.domain.unwrapped(places)
        return stencil.distances(self.sites * self.scale, places * self.scale)

    @cached_property
    def _rates(self) -> TimeSeries:
        each = np.arange(len(self.samples))
        rates = self._per_sample(each, lambda sites, rows: _error_rates(self.mesh_of(sites), rows))
        return replace(self.samples.time_series, values=rates)

    def _triangulate(self, sites: Integers) -> Mesh:
        """Sibson's weights are the same however ties are broken, so the sites need no lifts."""
        return triangulate(self.sites[sites] * self.scale, np.zeros(len(sites)))

    def _weigh(self, mesh: Mesh, places: Floats) -> Stencil:
        return sibson_stencil(mesh, places * self.scale)

    def _weigh_others(self, sites: Integers) -> Stencil:
        return sibson_removal(self.mesh_of(sites))


def error_distance(rates: Floats, distances: Floats) -> Floats:
    """Multiply rates of error by distances. At a sample the error is 0, whatever the rate."""
    return np.where(distances == 0.0, 0.0, rates * distances)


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
