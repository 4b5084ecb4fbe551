"""The field: anything that gives a value at a place and time."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from stdb.geometry.arrays import Bounds, Floats, finite_bounds
from stdb.relations.frame import Frame
from stdb.relations.times import encode_times
from stdb_formats.errors import StdbError
from stdb_formats.longitudes import HALF_TURN, wrap_longitudes


class Estimates(NamedTuple):
    """Values, NaN where there is none, and their errors if the field has them."""

    values: Floats
    errors: Floats | None = None


# Takes m times and returns (m, n) estimates at the n places that it was made for.
Series: TypeAlias = Callable[[Floats], Estimates]


@dataclass(frozen=True, eq=False)
class Domain:
    """What a field is a function of, and where it has data."""

    name: str  # of the value
    frame: Frame
    axes: tuple[str, ...]  # x, y, then z and t if present
    lower: Floats  # the least and
    upper: Floats  # greatest coordinate along each axis, possibly infinite
    times: Floats = field(default_factory=lambda: np.empty(0))  # sampled, in order

    @property
    def bounds(self) -> Bounds | None:
        """West, south, east and north; None if it is unbounded."""
        return finite_bounds(self.lower, self.upper)

    def unwrapped(self, points: Floats) -> Floats:
        """Move the longitudes of points by whole turns to where the domain has them."""
        if not self.frame.geographic or not len(points):
            return points
        west, east, x = float(self.lower[0]), float(self.upper[0]), points[:, 0]
        centre, reach = (west + east) / 2, max(HALF_TURN, (east - west) / 2)
        if centre - reach <= x.min() and x.max() <= centre + reach:
            return points
        with np.errstate(invalid="ignore"):
            x = np.where((west <= x) & (x <= east), x, wrap_longitudes(x, centre))
        return np.column_stack([x, points[:, 1:]])


class Field(ABC):
    """A value at (x, y[, z][, t]): interpolated points, regions, Voronoi cells or constraints.

    A subclass gives `domain` and `evaluate`, and can be pickled so that it can travel to Dask
    workers. Estimates, grids, validation, plots and queries then work on it.
    """

    has_error: ClassVar[bool] = False
    domain: Domain

    @abstractmethod
    def evaluate(self, points: Floats) -> Floats:
        """Estimate at the rows of a C-ordered array with a column per axis. NaN gives NaN."""

    def evaluate_with_error(self, points: Floats) -> Estimates:
        """Estimate, with the error if the field `has_error`."""
        return Estimates(self.evaluate(points))

    def series(self, places: Floats) -> Series:
        """Fix the spatial coordinates. A method overrides this to reuse their weights."""

        def at_times(times: Floats) -> Estimates:
            points = np.empty((len(times), len(places), len(self.domain.axes)))
            points[..., :-1], points[..., -1] = places, times[:, None]
            values, errors = self.evaluate_with_error(points.reshape(-1, points.shape[-1]))
            shape = points.shape[:2]
            return Estimates(
                values.reshape(shape), None if errors is None else errors.reshape(shape)
            )

        return at_times

    @property
    def settings(self) -> dict[str, Any]:
        """The method and its options, defaults filled in, as `interpolate` takes them."""
        return {}

    @property
    def bounds(self) -> Bounds | None:
        """West, south, east and north of the data; None if it is unbounded."""
        return self.domain.bounds

    @property
    def times(self) -> Floats:
        """The sampled times."""
        return self.domain.times

    def at(self, *, x: Any, y: Any, z: Any = None, t: Any = None) -> Floats:
        """Estimate the value. Arguments broadcast; NaN stands for no estimate."""
        points, shape = self._points(x=x, y=y, z=z, t=t)
        return self.evaluate(points).reshape(shape)[()]

    def error_at(self, *, x: Any, y: Any, z: Any = None, t: Any = None) -> Floats:
        """Estimate the error of `at`, for kriging and natural neighbours."""
        points, shape = self._points(x=x, y=y, z=z, t=t)
        errors = self.evaluate_with_error(points).errors if self.has_error else None
        if errors is None:
            raise StdbError("only --method kriging and --method natural estimate their error")
        return errors.reshape(shape)[()]

    def check_axes(self, given: list[str]) -> None:
        """Refuse coordinates that are not exactly the field's axes."""
        axes = self.domain.axes
        shown = f"{self.domain.name} is a function of ({', '.join(axes)})"
        if missing := [axis for axis in axes if axis not in given]:
            raise StdbError(f"{shown}, but no {missing[0]} was given")
        if extra := [axis for axis in given if axis not in axes]:
            raise StdbError(f"{shown}, but {extra[0]} was given; --{extra[0]}-col adds that axis")

    def _points(self, **given: Any) -> tuple[Floats, tuple[int, ...]]:
        self.check_axes([axis for axis, values in given.items() if values is not None])
        try:
            coordinates = np.broadcast_arrays(
                *(
                    encode_times(given[axis], self.domain.frame)
                    if axis == "t"
                    else np.asarray(given[axis], dtype=np.float64)
                    for axis in self.domain.axes
                )
            )
        except ValueError as error:
            raise StdbError(f"the coordinates must be numbers that broadcast: {error}") from error
        return np.stack(coordinates, axis=-1).reshape(-1, len(coordinates)), coordinates[0].shape

    def __repr__(self) -> str:
        return f"<Field {self.domain.name}({', '.join(self.domain.axes)})>"
