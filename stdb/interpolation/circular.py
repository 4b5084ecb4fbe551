"""``--circular``: directions, interpolated as the two components of their unit vectors."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stdb.geometry.arrays import Bounds, Floats, Integers
from stdb.geometry.tolerances import ANGLE_DIGITS, NO_RESULTANT
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method
from stdb.relations.field import Estimates, Field, Series
from stdb_formats.errors import StdbError
from stdb_formats.longitudes import HALF_TURN, TURN
from stdb_formats.notes import note, quietly

_DIRECTION = re.compile(
    r"direction|bearing|azimuth|heading|richtung"
    r"|(?<![a-z])(?:(?:w|wind|wnd|wave|m?w|cur)?dir|m?wd|wdf|drct|aspect)(?![a-z])"
)
_LIFT = 2.0  # added to the components, so that none is 0 and passes for a floor
_UNKNOWN = HALF_TURN / np.sqrt(3)  # the deviation of a direction that could be any


def note_directions(samples: Samples) -> None:
    """Point out values that seem to be directions, which plain interpolation gets wrong."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", samples.name).lower()
    if _DIRECTION.search(words):
        note(
            f"if {samples.name} is a direction in degrees, give --circular; "
            "without it, the mean of 350 and 10 is 180"
        )


def as_directions(samples: Samples, degrees: Floats, sample_of: Integers) -> Samples:
    """Give each sample the mean direction of its rows."""
    rows = np.flatnonzero(sample_of >= 0)
    if (widest := degrees[rows][np.abs(degrees[rows]).argmax()]) > TURN or widest < -TURN:
        raise StdbError(
            f"--circular takes directions within 360°, but {samples.name} has {widest:g}; "
            "--nodata names a code that means missing"
        )
    rows = rows[np.argsort(degrees[rows], kind="stable")]  # sums that ignore the row order
    vectors = np.zeros(len(samples), complex)
    np.add.at(vectors, sample_of[rows], unit_vectors(degrees[rows]))
    return replace(samples, values=_degrees(vectors))


def unit_vectors(degrees: Floats) -> Any:
    """Return directions as complex numbers."""
    return np.exp(1j * np.radians(degrees))


def direction_of(vectors: Any) -> Floats:
    """Return the directions of mean unit vectors, from 0 up to 360; NaN where they cancel."""
    return np.where(np.abs(vectors) > NO_RESULTANT, _degrees(vectors), np.nan)


def _degrees(vectors: Any) -> Floats:
    return np.round(np.angle(vectors, deg=True), ANGLE_DIGITS) % TURN


class Directions(Field):
    """Both components share the settings that suit the one along which the directions vary most.

    So the answer does not depend on where north is.
    """

    circular = True

    def __init__(
        self, samples: Samples, method: Method, fit: Callable[[Samples, Method], Field]
    ) -> None:
        vectors = unit_vectors(samples.values)
        self._axis = np.exp(0.5j * np.angle(np.mean((vectors - vectors.mean()) ** 2)))
        turned = vectors / self._axis
        plain = method.replace(circular=None, transform="none" if method.entry.chooses else None)
        self._along = fit(replace(samples, values=turned.real + _LIFT), plain)
        with quietly():
            settled = Method(**self._along.settings)
            self._across = fit(replace(samples, values=turned.imag + _LIFT), settled)
        self.samples, self.domain = samples, self._along.domain
        self.error_kind, self.jumps_in_time = self._along.error_kind, self._along.jumps_in_time

    @property
    def settings(self) -> dict[str, Any]:
        return self._along.settings | {"circular": True}

    def evaluate(self, points: Floats) -> Floats:
        along, across = self._along.evaluate(points), self._across.evaluate(points)
        return self._joined(Estimates(along), Estimates(across)).values

    def evaluate_with_error(self, points: Floats) -> Estimates:
        parts = (part.evaluate_with_error(points) for part in (self._along, self._across))
        return self._joined(*parts)

    def series(self, places: Floats) -> Series:
        along, across = self._along.series(places), self._across.series(places)
        return lambda times: self._joined(along(times), across(times))

    def leave_one_out(self) -> Estimates | None:
        along, across = self._along.leave_one_out(), self._across.leave_one_out()
        return along and across and self._joined(along, across)

    def key_places(self, fixed: Sequence[float], bounds: Bounds) -> Floats:
        return self._along.key_places(fixed, bounds)

    def _joined(self, along: Estimates, across: Estimates) -> Estimates:
        """The error is the angle that the components' errors span at the end of the mean vector."""
        vectors = along.values - _LIFT + 1j * (across.values - _LIFT)
        directions = direction_of(vectors * self._axis)
        if along.errors is None or across.errors is None:
            return Estimates(directions)
        with np.errstate(divide="ignore", invalid="ignore"):
            sideways = np.hypot(along.errors * vectors.imag, across.errors * vectors.real)
            errors = np.minimum(np.degrees(sideways / np.abs(vectors) ** 2), _UNKNOWN)
        return Estimates(directions, np.where(np.isnan(directions), np.nan, errors))
