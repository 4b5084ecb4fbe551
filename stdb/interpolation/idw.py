"""Inverse distance weighting: the nearest samples or sites, weighted by a power of distance."""

from typing import Any

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.kernels import kernel
from stdb.geometry.stencil import Stencil
from stdb.interpolation.metric import Metric, neighbour_count
from stdb.interpolation.reduction import Rows, WeightedField, Work
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method
from stdb_formats.notes import note

NEIGHBOURS = 12
POWER = 2.0

_WEIGHTS_AT_ONCE = 2**16  # by one thread


def fit(samples: Samples, method: Method) -> "IdwField":
    """Weigh samples in space and time, or by reduction sites in space."""
    return IdwField(samples, method)


class IdwField(WeightedField):
    """Inverse distance weighting. By extension, time is one more axis.

    By reduction one tree serves every epoch, since it knows when each site takes part.
    """

    exact_cells = "voronoi"

    def __init__(self, samples: Samples, method: Method) -> None:
        settings: dict[str, Any] = {"method": method.method}
        if samples.timed:
            settings["approach"] = method.approach or _default_approach(samples, method)
        super().__init__(samples, settings)
        self.metric, self.power = Metric.of(samples), float(method.power or POWER)
        points, noun = (samples.sites, "site") if self.reduced else (samples.points, "sample")
        self.count = neighbour_count(method.neighbors, NEIGHBOURS, len(points), noun)
        if method.method == "idw":
            self._settings |= {"neighbors": self.count, "power": self.power}
        if method.z_scale:
            self._settings["z_scale"] = method.z_scale
        time_scale = windows = None
        if self.reduced:
            windows = samples.time_series.lifetimes - self.metric.origin[-1]
        elif samples.timed:
            time_scale = self._settings["time_scale"] = method.time_scale or samples.time_scale
        positions = self.metric.positions(points)
        self.tree = self.metric.tree(
            positions, time_scale=time_scale, z_scale=method.z_scale or 1.0, windows=windows
        )

    def _in_blocks(self, points: Floats, work: Work, omitted: Integers | None = None) -> None:
        """Leave out one sample or site for each point, if told."""

        def weigh(rows: Integers, positions: Floats) -> None:
            skip = None if omitted is None else omitted[rows, None] + np.arange(2)
            found, weights = self.tree.nearest(positions, self.count, skip)
            _inverse_distances(found, weights, self.power, self.tree.rounding)
            work(rows, Stencil.from_rows(found, weights))

        self.metric.in_blocks(self.tree, points, weigh, _WEIGHTS_AT_ONCE // self.count + 1)

    def _stencil(self, places: Floats, time: float) -> Stencil:
        sites = np.zeros((len(places), self.count), np.int32)
        weights = np.full(sites.shape, np.nan)

        def keep(rows: Rows, stencil: Stencil) -> None:
            sites[rows] = stencil.sites.reshape(-1, self.count)
            weights[rows] = stencil.weights.reshape(-1, self.count)

        self._in_blocks(np.column_stack([places, np.full(len(places), time)]), keep)
        return Stencil.from_rows(sites, weights)

    def _from_others(self, wanted: Integers) -> Floats:
        points, values = self.samples.points[wanted], np.full(len(wanted), np.nan)

        def estimate(rows: Rows, stencil: Stencil) -> None:
            values[rows] = self._means(stencil, self.samples.time_series, points, rows)

        self._in_blocks(points, estimate, self.samples.site_of[wanted] if self.reduced else wanted)
        return values


def _default_approach(samples: Samples, method: Method) -> str:
    """No time scale suits staggered clocks: whichever station reported last would be nearest."""
    if method.time_scale is not None or not samples.is_staggered:
        return "extension"
    note(
        "the stations sample at different times, so each is interpolated in time first; "
        "--approach extension takes time as an axis instead"
    )
    return "reduction"


@kernel
def _inverse_distances(found: Integers, weights: Floats, power: float, rounding: float) -> None:
    """Turn distances into weights that sum to 1, or NaN. A neighbour at no distance takes all."""
    for row in range(len(found)):
        nearest, total = weights[row, 0], 0.0
        for rank in range(found.shape[1]):
            if nearest <= rounding:
                weight = 1.0 if weights[row, rank] <= rounding else 0.0
            else:
                ratio = nearest / weights[row, rank]  # which cannot overflow
                weight = ratio * ratio if power == 2 else ratio**power
            weights[row, rank] = weight
            total += weight
            if found[row, rank] < 0:  # a short row still needs something to weigh
                found[row, rank] = max(found[row, 0], 0)
        for rank in range(found.shape[1]):
            weights[row, rank] /= total
