"""The field: anything that gives a value at a place and time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np

from stdb.geometry.arrays import Bounds, Floats, Integers, finite_bounds
from stdb.geometry.ordering import rank_hashes
from stdb.relations.distribution import Distribution
from stdb.relations.frame import Frame
from stdb.relations.times import encode_times, spell_time
from stdb.relations.transforms import Transform
from stdb_formats.errors import StdbError
from stdb_formats.longitudes import HALF_TURN, wrap_longitudes
from stdb_formats.notes import note

if TYPE_CHECKING:
    from stdb.geometry.mesh import Mesh
    from stdb.relations.region_triangles import RegionCells

_OUTAGE = 5  # steps

Interval: TypeAlias = tuple[float, float]


class Estimates(NamedTuple):
    """Values, NaN where there is none, and their errors if the field has them."""

    values: Floats
    errors: Floats | None = None

    def reshape(self, *shape: int) -> "Estimates":
        """Give both the same new shape."""
        return Estimates(*(layer.reshape(shape) for layer in self if layer is not None))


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

    def unbounded(self) -> StdbError:
        """Return the error for work that needs bounds."""
        return StdbError(f"{self.name} has no bounds of its own: give --bbox W,S,E,N")

    def spell_extent(self) -> str:
        """Say where the data is, which shows up swapped coordinates or a wrong CRS or year."""

        def spell(axis: str, at: float) -> str:
            return spell_time(at, self.frame) if axis == "t" and math.isfinite(at) else f"{at:.8g}"

        spans = zip(self.axes, self.lower.tolist(), self.upper.tolist(), strict=True)
        return ", ".join(f"{a} {spell(a, low)} to {spell(a, high)}" for a, low, high in spans)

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


class Patchwork(NamedTuple):
    """How a field is made of two others."""

    inner: "Field"  # gives the value
    hull: "Field"  # where this one has any, which in every slice is a convex area;
    beyond: "Field | None"  # this one gives it elsewhere, and has a value everywhere


class RasterCells(NamedTuple):
    """Cells in rows and columns, each with one value at a level and a time."""

    x: Floats  # the edges of the columns and
    y: Floats  # of the rows, both rising
    knots: Floats  # the times between which each cell is linear, or has no value
    # Takes the coordinates after x and y, some rows and some columns. NaN stands for no value.
    read: Callable[[Sequence[float], slice, slice], Floats]


class Field(ABC):
    """A value at (x, y[, z][, t]): interpolated points, regions, Voronoi cells or constraints.

    A subclass gives `domain` and `evaluate`, and can be pickled so that it can travel to Dask
    workers. Estimates, grids, validation, plots and queries then work on it. They ask it what
    else it can do, never what it is, and each answer has a default that is sound for any field.
    """

    domain: Domain
    samples: Any = None  # the `Samples` that it interpolates
    variogram: Any = None  # the `Variogram` that it kriges with
    error_kind: Literal["standard", "distance"] | None = None  # a standard error, or a rough size
    circular = False  # its values are directions in degrees, which have no order and no plain mean
    # By name, each with the raster that gives it, if any. A point or a place may carry them all,
    # in this order after its coordinates. NaN stands for one that it lacks.
    covariates: Mapping[str, str | None] = {}
    reuses_weights = False  # so that a `series` of many times costs little more than one
    linear_in_time = False  # at every place, from each of its `times` to the next
    # It weighs its sites by one formula in each such cell of theirs, which gives exact tuples.
    exact_cells: Literal["simplices", "voronoi"] | None = None

    @abstractmethod
    def evaluate(self, points: Floats) -> Floats:
        """Estimate at the rows of a C-ordered array with a column per axis. NaN gives NaN."""

    def evaluate_with_error(self, points: Floats) -> Estimates:
        """Estimate, with the error if the field `has_error`."""
        return Estimates(self.evaluate(points))

    def series(self, places: Floats) -> Series:
        """Fix the spatial coordinates. A method overrides this to reuse their weights."""

        def at_times(times: Floats) -> Estimates:
            points = at_each_time(places, times, len(self.domain.axes) - 1)
            return self.evaluate_with_error(points).reshape(len(times), len(places))

        return at_times

    def leave_one_out(self) -> Estimates | None:
        """Estimate each of the `samples` from the others; None if only refitting does that."""
        return None

    def held_out(self, count: int) -> tuple[Integers, Estimates]:
        """Pick about ``count`` samples, and estimate each without it, or without its site."""
        rows = np.flatnonzero(rank_hashes(len(self.samples)) * len(self.samples) < count)
        estimates = self.leave_one_out() if len(self.samples) > 1 else None
        values, errors = estimates or Estimates(*np.full((2, len(self.samples)), np.nan))
        return rows, Estimates(values[rows], None if errors is None else errors[rows])

    def exact_slice(
        self, fixed: Sequence[float], bounds: Bounds | None = None, during: Interval | None = None
    ) -> Floats | None:
        """Cut the field at the coordinates after x and y; None unless it is linear on the parts.

        Return triangles that do not overlap, as x, y and the value at each corner. They may reach
        beyond the bounds. ``during`` takes the place of a time, and gives tetrahedra with t too.
        """
        return None

    def exact_mesh(self) -> "tuple[Mesh, Floats] | None":
        """Return a mesh over all axes on which it is linear, and the values at the vertices."""
        return None

    def exact_regions(self) -> "RegionCells | None":
        """Return the regions, if it has one value in each."""
        return None

    def exact_raster(self) -> RasterCells | None:
        """Return the cells, if means over areas are to be taken of those."""
        return None

    def patchwork(self) -> Patchwork | None:
        """Return its parts, if it is another field with only the coverage changed."""
        return None

    def key_points(self) -> Floats:
        """List the points at which it may peak, bend or end."""
        return np.empty((0, len(self.domain.axes))) if self.samples is None else self.samples.points

    def key_places(self, fixed: Sequence[float], bounds: Bounds) -> Floats:
        """List the x and y of such points for one slice."""
        return np.empty((0, 2)) if self.samples is None else self.samples.sites[:, :2]

    @cached_property
    def has_error(self) -> bool:
        """Whether `evaluate_with_error` gives errors."""
        return self.error_kind is not None

    @cached_property
    def distribution(self) -> Distribution | None:
        """What turns its estimates and errors into quantiles, if they are standard errors."""
        if self.error_kind != "standard" or self.circular:
            return None
        if self.samples is None:
            return Distribution()
        return Distribution.around(self.samples.values, Transform())

    @cached_property
    def jumps_in_time(self) -> bool:
        """Whether it may jump at its `times`, as it does when sites start and end there."""
        return self.settings.get("approach") == "reduction"

    @cached_property
    def outages(self) -> Floats:
        """The start and end of each stretch without samples that is far longer than their step."""
        if "method" not in self.settings or len(gaps := np.diff(self.times)) < 2:
            return np.empty((0, 2))
        step = np.median(gaps)
        if gaps.max() > _OUTAGE * step:
            # Where each station has its own clock, the step is a station's wait.
            step = 2 * step if self.samples is None else max(step, self.samples.wait)
        long = np.flatnonzero(gaps > _OUTAGE * step)
        return np.column_stack([self.times[long], self.times[long + 1]])

    def note_outages(self, starts: Floats | None, ends: Floats | None = None) -> None:
        """Say if any of some times, or intervals, reaches into one of the `outages`."""
        if starts is None or not len(self.outages):
            return
        first, last = self.outages.T
        following = np.searchsorted(last, starts, "right")
        reached = np.append(first, np.inf)[following] < (starts if ends is None else ends)
        if (met := np.unique(following[reached])).size:
            frame, longest = self.domain.frame, met[(last - first)[met].argmax()]
            length = f"{last[longest] - first[longest]:.3g}" + " days" * (frame.time == "calendar")
            note(
                f"{self.domain.name} has no sample between {spell_time(first[longest], frame)} and "
                f"{spell_time(last[longest], frame)}, a gap of {length}"
                + (f" (one of {met.size})" if met.size > 1 else "")
                + ", which the estimates bridge; --max-gap S leaves longer gaps than S empty"
            )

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
        """The sampled times, which are its knots: it bends or jumps there."""
        return self.domain.times

    def at(self, *, x: Any, y: Any, z: Any = None, t: Any = None, **covariates: Any) -> Floats:
        """Estimate the value. Arguments broadcast; NaN stands for no estimate.

        A covariate is given by its name, or else read from its raster.
        """
        return self._broadcast(self._coordinates(x=x, y=y, z=z, t=t, **covariates), error=False)

    def error_at(
        self, *, x: Any, y: Any, z: Any = None, t: Any = None, **covariates: Any
    ) -> Floats:
        """Estimate the error of `at`, for kriging and natural neighbours."""
        coordinates = self._coordinates(x=x, y=y, z=z, t=t, **covariates)
        if not self.has_error:
            raise StdbError("only --method kriging and --method natural estimate their error")
        return self._broadcast(coordinates, error=True)

    def check_axes(self, given: list[str]) -> None:
        """Refuse coordinates that are not exactly the field's axes."""
        axes = self.domain.axes
        shown = f"{self.domain.name} is a function of ({', '.join(axes)})"
        if missing := [axis for axis in axes if axis not in given]:
            raise StdbError(f"{shown}, but no {missing[0]} was given")
        if extra := [axis for axis in given if axis not in axes]:
            raise StdbError(f"{shown}, but {extra[0]} was given; --{extra[0]}-col adds that axis")

    def check_covariates(self, given: Collection[str]) -> None:
        """Refuse places that lack a covariate which no raster gives."""
        for name, raster in self.covariates.items():
            if raster is None and name not in given:
                raise StdbError(
                    f"{self.domain.name} needs its covariate {name!r} wherever it is estimated: "
                    f"give the points that column, or name a raster, as in "
                    f"--covariate {name + '=FILE.tif'!r}"
                )

    def _coordinates(self, /, **given: Any) -> list[Floats]:
        """Return an array per axis and covariate; they broadcast, and are not yet expanded."""
        given = {name: values for name, values in given.items() if values is not None}
        if unknown := given.keys() - {*"xyzt", *self.covariates}:
            raise StdbError(f"{self.domain.name} has no covariate {min(unknown)!r}")
        self.check_axes([n for n in given if n in self.domain.axes or n not in self.covariates])
        self.check_covariates(given)
        try:
            coordinates = [
                *(
                    encode_times(given[axis], self.domain.frame)
                    if axis == "t"
                    else np.asarray(given[axis], dtype=np.float64)
                    for axis in self.domain.axes
                ),
                *(np.asarray(given.get(name, np.nan), np.float64) for name in self.covariates),
            ]
            np.broadcast_shapes(*(each.shape for each in coordinates))
        except ValueError as error:
            raise StdbError(f"the coordinates must be numbers that broadcast: {error}") from error
        if "t" in self.domain.axes:
            self.note_outages(coordinates[len(self.domain.axes) - 1])
        return coordinates

    def _broadcast(self, coordinates: list[Floats], *, error: bool) -> Floats:
        """Estimate values or errors. Places that are crossed with times keep their weights."""
        shape = np.broadcast_shapes(*(each.shape for each in coordinates))
        if "t" in self.domain.axes:
            others = [np.array(each, ndmin=len(shape), copy=None) for each in coordinates]
            times = others.pop(len(self.domain.axes) - 1)
            spread = np.broadcast_shapes(*(each.shape for each in others))
            crossed = 1 < times.size < times.size * math.prod(spread) == math.prod(shape)
            if crossed and np.isfinite(times).all():
                values, errors = self.series(_as_rows(others))(times.ravel())
                table = np.asarray(errors if error else values)
                # Of each such pair of dimensions, one has the length 1.
                pairs = np.arange(2 * len(shape)).reshape(2, -1).T.ravel()
                return table.reshape(times.shape + spread).transpose(pairs).reshape(shape)
        points = _as_rows(coordinates)
        found = self.evaluate_with_error(points).errors if error else self.evaluate(points)
        return np.asarray(found).reshape(shape)[()]

    def __repr__(self) -> str:
        return f"<Field {self.domain.name}({', '.join(self.domain.axes)})>"


def _as_rows(coordinates: list[Floats]) -> Floats:
    return np.stack(np.broadcast_arrays(*coordinates), axis=-1).reshape(-1, len(coordinates))


def at_each_time(places: Floats, times: Floats, space: int | None = None) -> Floats:
    """Return the points of all the places at the first time, then at the second, and so on.

    The time follows the first ``space`` columns; unless told, all of them.
    """
    space = places.shape[1] if space is None else space
    points = np.empty((len(times), len(places), places.shape[1] + 1))
    points[..., :space], points[..., space] = places[:, :space], times[:, None]
    points[..., space + 1 :] = places[:, space:]
    return points.reshape(-1, points.shape[-1])
