"""A field at one time and level, as triangles that are linear in the plane."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from stdb.analysis.approximate import MOST_TRIANGLES, USUAL_TRIANGLES, approximate_slice
from stdb.analysis.results import check_level, check_max_error
from stdb.analysis.subdivision import Subdivision
from stdb.geometry.arrays import Bounds, Floats
from stdb.geometry.clipping import beyond
from stdb.geometry.overlay import windows
from stdb.geometry.triangulation import dissect
from stdb.relations.field import Field, Patchwork
from stdb.relations.times import spell_gaps
from stdb_formats.errors import UsageError
from stdb_formats.notes import note

_TRIANGLES_AT_ONCE = 750_000  # in the budgets of the slices that are refined together


class Accuracy(NamedTuple):
    """How far slices are from their field. The default is exact."""

    tolerance: float = 0.0
    rough: float = 0.0  # the share of the area where probes are further off than that


class Slicer:
    """Cuts one field at many times, and keeps the worst accuracy so far.

    ``bounds`` hold all that is wanted, but a slice may reach further. So does the convex hull of
    ``corners``, more closely.
    """

    def __init__(
        self,
        field: Field,
        z: float | None = None,
        bounds: Bounds | None = None,
        max_error: float | None = None,
        corners: Floats | None = None,
    ) -> None:
        self.field, self.z, self.bounds, self.max_error = field, z, bounds, max_error
        self.accuracy = Accuracy()
        check_max_error(max_error)
        if field.circular:
            raise UsageError(
                "directions have no order and no plain mean, so --circular has no contours or "
                "means over areas; grids and estimates take it"
            )
        check_level(field.domain, z)
        if z is not None:
            if not math.isfinite(z):
                raise UsageError(f"--z must be a number, not {z}")
            field.check_axes([*field.domain.axes, "z"])
        self.parts: Patchwork | None = None
        if (parts := field.patchwork()) and (box := bounds or field.bounds):
            wanted = shapely.box(*box) if corners is None else shapely.LineString(corners)
            self._outline = shapely.get_coordinates(wanted.convex_hull)
            # Bounds that reach further round the globe may meet the hull on another turn.
            if np.array_equal(field.domain.unwrapped(self._outline), self._outline):
                self.parts = parts

    def fixed(self, time: float | None = None) -> list[float]:
        """Return the coordinates of a slice along the axes after x and y."""
        return [each for each in (self.z, time) if each is not None]

    def at(self, time: float | None = None) -> Floats:
        """Return triangles that do not overlap, as x, y and the value at each corner."""
        field, fixed, parts = self.field, self.fixed(time), self.parts
        if parts and self._is_inside(parts, fixed):
            field = parts.inner
        elif parts and (inside := self.exact_part(time)) is not None:
            return np.concatenate([inside, self.rest(time, inside)])
        exact = field.exact_slice(fixed, self.bounds)
        return self._approximate(field, fixed) if exact is None else exact

    def each(self, instants: Sequence[float | None]) -> Iterator[Floats]:
        """Cut at many times, sharing the work. Neighbouring triangles need not share corners."""
        field, bounds = self.field, self.bounds
        if self.parts or field.samples is None or bounds is None or None in instants:
            yield from map(self.at, instants)
            return
        subdivision = Subdivision(field, self.fixed(), bounds, self.max_error)
        budget = MOST_TRIANGLES if self.max_error else USUAL_TRIANGLES
        count = max(1, _TRIANGLES_AT_ONCE // (budget + 4 * len(field.samples.sites)))
        for start in range(0, len(instants), count):
            times = np.array(instants[start : start + count])
            exact = [field.exact_slice(self.fixed(time), bounds) for time in times.tolist()]
            curved = times[[triangles is None for triangles in exact]]
            slices = iter(subdivision.slices(curved) if curved.size else ())
            for time, triangles in zip(times.tolist(), exact, strict=True):
                if triangles is None and (found := next(slices)):
                    triangles = found.triangles
                    self.admit(Accuracy(found.tolerance, found.rough))
                yield self.at(time) if triangles is None else triangles

    def admit(self, accuracy: Accuracy) -> None:
        """Take in the accuracy of more slices."""
        self.accuracy = Accuracy(*map(max, self.accuracy, accuracy))

    def exact_part(self, time: float | None) -> Floats | None:
        """Return the slice of a patchwork within its hull, if that is exact."""
        if self.parts is None or self.parts.hull is not self.parts.inner:
            return None
        return self.parts.inner.exact_slice(self.fixed(time), self.bounds)

    def rest(self, time: float | None, inside: Floats | None = None) -> Floats:
        """Return what a slice has beyond its `exact_part`, which is ``inside`` if at hand."""
        parts, fixed = self.parts, self.fixed(time)
        if parts is None or parts.beyond is None or self._is_inside(parts, fixed):
            return np.empty((0, 3, 3))
        inside = self.exact_part(time) if inside is None else inside
        if inside is None or not inside.size:
            return self._approximate(parts.beyond, fixed)
        hull = shapely.LineString(inside[..., :2].reshape(-1, 2)).convex_hull
        shapely.prepare(hull)
        return _without(self._approximate(parts.beyond, fixed, hull), hull)

    def within_bounds(self, triangles: Floats) -> Floats:
        """Cut a slice back to the bounds."""
        for position, level in enumerate(self.bounds or ()):
            triangles = beyond(triangles, position % 2, level, +1 if position < 2 else -1)[0]
        return triangles

    def report(self) -> dict[str, float]:
        """Say if the slices were approximate; return that as options for a relation's origin."""
        tolerance, rough = self.accuracy
        if not tolerance:
            return {}
        exception = ""
        if round(rough, 4):  # it shows as a percentage
            exception = f", except on {rough:.2%} of the area, where it is too rough"
        note(
            f"approximate: {self.field.domain.name} is not linear, and triangles follow it within "
            f"{tolerance:g}{exception}; --max-error sets that"
        )
        return {"max_error": tolerance}

    def nowhere(self, times: Sequence[float], place: str = "no area") -> str:
        """Say that the field has no value at some times."""
        domain = self.field.domain
        message = f"{domain.name} has a value in {place}"
        if self.z is not None:
            message += f" at z = {self.z}"
        if times:
            lifetime = np.array([domain.lower[-1], domain.upper[-1]])
            message += f" {spell_gaps(times, lifetime, domain.frame)}"
        return message

    def _is_inside(self, parts: Patchwork, fixed: list[float]) -> bool:
        corners = np.hstack([self._outline, np.tile(fixed, (len(self._outline), 1))])
        return not np.isnan(parts.hull.evaluate(corners)).any()

    def _approximate(
        self, field: Field, fixed: list[float], hole: shapely.Geometry | None = None
    ) -> Floats:
        if (bounds := self.bounds or field.bounds) is None:
            raise field.domain.unbounded()
        triangles, *reached = approximate_slice(field, fixed, bounds, self.max_error, hole)
        self.admit(Accuracy(*reached))
        return triangles


def _without(triangles: Floats, hole: shapely.Geometry) -> Floats:
    """Cut an area out of triangles."""
    shapes = shapely.polygons(triangles[..., :2])
    around = shapely.box(*shapely.total_bounds(shapes)).difference(hole)
    kept = [triangles[~(meeting := shapely.intersects(hole, shapes))]]
    if (frame := dissect(np.array([around]))[0][0]).size:
        kept += [parts.simplices for parts in windows(frame).overlay(triangles[meeting])]
    return np.concatenate(kept)
