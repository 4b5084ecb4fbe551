"""How far apart samples are: on the plane or the Earth, in height and in time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.distances import HEIGHT, TIME, WIDTH
from stdb.geometry.kernels import in_parallel
from stdb.geometry.neighbours import Tree
from stdb.geometry.tolerances import COORDINATE_ERROR
from stdb.interpolation.samples import Samples
from stdb.relations.frame import EARTH_RADIUS
from stdb_formats.notes import counted, note

COLUMNS = {"z": HEIGHT, "t": TIME}  # of a position

_BATCH = 2**19  # points arranged at once, which bounds the memory of an estimate


@dataclass(frozen=True, eq=False)
class Metric:
    """Turns coordinates into positions, between which distances are true."""

    axes: tuple[str, ...]
    geographic: bool
    origin: Floats  # of the coordinates
    rounding: Floats  # the error that each column of a position has from its coordinates
    degrees: float = 1.0  # in a unit of longitude and latitude

    @classmethod
    def of(cls, samples: Samples) -> Self:
        lower, upper = samples.domain.lower, samples.domain.upper
        largest = dict(zip(samples.axes, np.maximum(-lower, upper), strict=True))
        across = EARTH_RADIUS if samples.frame.geographic else max(largest["x"], largest["y"])
        sizes = np.array([across, 0.0, 0.0, largest.get("z", 0.0), largest.get("t", 0.0)])
        return cls(
            samples.axes,
            samples.frame.geographic,
            (lower + upper) / 2,
            COORDINATE_ERROR * sizes,
            samples.frame.degrees,
        )

    @property
    def curvature(self) -> float:
        return (2 * EARTH_RADIUS) ** -2 if self.geographic else 0.0

    def positions(self, points: Floats) -> Floats:
        """Place points, or sites, which have no time. Heights and times keep their units."""
        positions = np.zeros((len(points), WIDTH))
        for axis, name in enumerate(self.axes[: points.shape[1]]):
            positions[:, COLUMNS.get(name, axis)] = points[:, axis] - self.origin[axis]
        if self.geographic:
            longitudes, latitudes = (
                np.radians(each * self.degrees) for each in (positions[:, 0], points[:, 1])
            )
            from_axis = EARTH_RADIUS * np.cos(latitudes)
            positions[:, 0] = from_axis * np.cos(longitudes)
            positions[:, 1] = from_axis * np.sin(longitudes)
            positions[:, 2] = EARTH_RADIUS * np.sin(latitudes)
        return positions

    def tree(
        self,
        positions: Floats,
        *,
        time_scale: float | None,
        z_scale: float = 1.0,
        windows: Floats | None = None,
    ) -> Tree:
        """Index positions. Without a time scale, distances are those in space."""
        scales = np.array([1.0, 1.0, 1.0, z_scale, time_scale or 0.0])
        rounding = float(self.rounding @ scales)
        return Tree(positions, scales, curvature=self.curvature, rounding=rounding, windows=windows)

    def in_blocks(
        self, tree: Tree, points: Floats, work: Callable[[Integers, Floats], None], size: int
    ) -> None:
        """Call ``work(rows, positions)`` on every core, for blocks of near, finite points."""
        for start in range(0, len(points), _BATCH):
            batch = points[start : start + _BATCH]
            rows = np.arange(start, start + len(batch))
            if not np.isfinite(batch).all():
                rows = rows[np.isfinite(batch).all(axis=1)]
                batch = points[rows]
            positions = self.positions(batch)
            order = tree.arrange(positions)
            in_parallel(_work_through, len(rows), order, rows, positions, work, size, grain=size)


def _work_through(
    start: int,
    stop: int,
    order: Integers,
    rows: Integers,
    positions: Floats,
    work: Callable[[Integers, Floats], None],
    size: int,
) -> None:
    for first in range(start, stop, size):
        block = order[first : min(first + size, stop)]
        work(rows[block], positions.take(block, axis=0))


def neighbour_count(asked: int | None, default: int, available: int, noun: str) -> int:
    """Settle how many neighbours to use, with a note if fewer exist than were asked for."""
    if asked is not None and asked > available:
        note(f"--neighbors {asked} is more than the {counted(available, noun)}; using them all")
    return min(int(asked or default), available)
