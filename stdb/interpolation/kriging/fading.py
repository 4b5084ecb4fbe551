"""The neighbours of ``--neighborhood smooth``, which fade in and out so that nothing jumps.

A site is as far as its sample that is nearest in time, and the nearest sites are the neighbours.
One fades without bound as it nears the first site that is left out. Between two of its samples a
site offers both, and each fades as the time nears that of the other. `Systems` says what a fade is.

In a wide gap the nearest sites crowd on one shore. There, ever sparser samples of the shores
fade in, which bring the other sides. Samples inland would add little, since those screen them.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.distances import TIME, WIDTH
from stdb.geometry.kernels import inlined, kernel
from stdb.geometry.neighbours import Neighbours, Tree
from stdb.interpolation.metric import Metric
from stdb.interpolation.samples import Samples

_RIM = 0.6  # of the way from the nearest site to the first that is left out: fading starts here
_MIDWAY = 0.25  # the fade halfway through any stretch of fading
_GONE = 1e12  # a fade at which a neighbour has no weight but for rounding
HANDOVER = 0.25  # of the time between two samples: this near to one, the other fades

# A place is in a gap by the ratio of its distances to the nearest site and the first left out.
_SHORE, _OPEN_WATER = 0.35, 0.6
_NARROWEST_GAP = 1.87  # its radius, in mean spacings of the samples; no round number, to avoid ties
_WIDENING = 3  # of the gaps, from one shore to the next
_PER_SHORE = 24  # neighbours
_FEWEST_FOR_GAPS = 500  # samples


class Faded(NamedTuple):
    """A row of neighbours per target, the nearest first, which ends in -1 if it is short."""

    rows: Integers
    fades: Floats


class FadingNeighbourhoods:
    """Finds the neighbours of any position, from ``count`` sites and the shores of any gap."""

    def __init__(
        self, samples: Samples, metric: Metric, count: int, time_scale: float, z_scale: float
    ) -> None:
        self.samples, self.metric, self.count = samples, metric, count
        self.time_scale, self.z_scale = time_scale, z_scale
        self.positions = metric.positions(samples.inputs)
        self._times, self._site_of = self.positions[:, TIME].copy(), samples.site_of
        self.tree = self._tree(self.positions, self._windows())

    def _tree(self, positions: Floats, windows: Floats | None = None) -> Tree:
        return self.metric.tree(
            positions[:, :WIDTH], time_scale=self.time_scale, z_scale=self.z_scale, windows=windows
        )

    def _windows(self) -> Floats:
        """A sample stands for its site while no other of the site's is nearer in time."""
        starts = self.samples.site_starts
        closes = (self._times + np.roll(self._times, -1)) / 2
        opens = np.nextafter(np.roll(closes, 1), np.inf)
        opens[starts[:-1]], closes[starts[1:] - 1] = -np.inf, np.inf
        return np.column_stack([opens, closes])

    def around(self, targets: Floats, skip: Integers | None = None, count: int = 0) -> Faded:
        """Return the neighbours of positions, each without its range of whole sites to ``skip``."""
        found = self.tree.nearest(targets[:, :WIDTH], (count or self.count) + 1, skip)
        return self._faded(targets, found, skip, np.full(len(targets), -1))

    def without_each(self, rows: Integers) -> Faded:
        """Return the neighbours that each of some samples would have if it were missing."""
        targets, skip = self.positions[rows], rows[:, None] + np.arange(2)
        found = self.tree.nearest(targets[:, :WIDTH], self.count + 1, skip)
        # The nearer of the samples on either side of it would then stand for its site.
        sides = (rows[:, None] + np.array([-1, 1])).clip(0, len(self.samples) - 1)
        offered = (self._site_of[sides] == self._site_of[rows, None]) & (sides != rows[:, None])
        waits = np.where(offered, np.abs(self._times[sides] - self._times[rows, None]), np.inf)
        nearer = np.arange(len(rows))[:, None], waits.argmin(axis=1)[:, None]
        self.tree.add(found, Neighbours(sides[nearer], waits[nearer] * self.time_scale))
        return self._faded(targets, found, skip, rows)

    def _faded(
        self, targets: Floats, found: Neighbours, skip: Integers | None, absent: Integers
    ) -> Faded:
        count = found.rows.shape[1] - 1
        nearest = found.distances[:, 0]
        extra = _gap_fades(nearest, found.distances[:, -1])
        shores = self._shores if (extra < _GONE).any() else []
        repeated = len(self.samples.site_starts) <= len(self.samples)
        shape = len(targets), count * (1 + repeated) + len(shores) * _PER_SHORE
        faded, sizes = Faded(np.full(shape, -1), np.zeros(shape)), np.zeros(len(targets), np.int64)
        series = self._times, self._site_of, targets[:, TIME].copy(), absent
        each = np.arange(len(targets))
        _append(each, *found, np.zeros(len(each)), *series, *faded, sizes)
        for members, tree in shores:
            each, extra = each[extra < _GONE], extra[extra < _GONE]
            skipped = None if skip is None else np.searchsorted(members, skip[each])
            rows, distances = tree.nearest(targets[each, :WIDTH], _PER_SHORE + 1, skipped)
            rows = np.where(rows < 0, -1, members[rows])
            _append(each, rows, distances, extra, *series, *faded, sizes)
            extra = extra + _gap_fades(nearest[each], distances[:, -1])
        width = sizes.max(initial=1)
        return Faded(faded.rows[:, :width], faded.fades[:, :width])

    @cached_property
    def _shores(self) -> list[tuple[Integers, Tree]]:
        """The rows and the index of the samples beside ever wider gaps, in data on a plane."""
        samples, shores = self.samples, []
        extents = np.ptp(samples.points, axis=0)
        if len(samples) < _FEWEST_FOR_GAPS or extents[2:].any():
            return []
        sides = extents[:2] * samples.space_scale[:2]
        spacing = max(math.sqrt(sides.prod() / len(samples)), sides.max() / len(samples))
        radius = _NARROWEST_GAP * spacing
        while len(members := self._beside_gaps(radius, sides)) > _PER_SHORE:
            shores.append((members, self._tree(self.positions[members])))
            radius *= _WIDENING
        return shores

    def _beside_gaps(self, radius: float, sides: Floats) -> Integers:
        """Find the sample nearest to each point of a lattice that has none within a radius."""
        domain, counts = self.samples.domain, (sides // radius).astype(int) + 2
        axes = map(np.linspace, domain.lower[:2], domain.upper[:2], counts)
        probes = np.tile(self.samples.inputs[0], (counts.prod(), 1))
        probes[:, :2] = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        rows, distances = self.tree.nearest(self.metric.positions(probes)[:, :WIDTH], 1)
        return np.unique(rows[distances >= radius])


def _gap_fades(nearest: Floats, left_out: Floats) -> Floats:
    """Return the fade of a shore, which is gone unless the target is in a gap."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.fmax(nearest / left_out, _SHORE)
        return _MIDWAY * (np.maximum(_OPEN_WATER - ratios, 0) / (ratios - _SHORE)) ** 2


@inlined
def _fade(progress: float) -> float:
    """Rise smoothly from 0, while ``progress`` is below 0, to infinity at 1."""
    if not progress > 0:
        return 0.0
    return _MIDWAY * (progress / (1 - progress)) ** 2 if progress < 1 else np.inf


@kernel
def _append(
    targets: Integers,
    found: Integers,
    distances: Floats,
    extra: Floats,
    times: Floats,
    site_of: Integers,
    asked: Floats,
    absent: Integers,
    rows: Integers,
    fades: Floats,
    sizes: Integers,
) -> None:
    """Add to the neighbours of some targets the samples of all the sites found but the last."""
    count = found.shape[1] - 1
    for query, target in enumerate(targets):
        size, nearest = sizes[target], distances[query, 0]
        breadth = max(distances[query, count] - nearest, 0.0)
        for rank in range(count):
            row = found[query, rank]
            if row < 0:
                break
            way = (distances[query, rank] - nearest) / breadth if breadth else 0.0
            fade = extra[query] + _fade((way - _RIM) / (1 - _RIM))
            if fade >= _GONE:
                continue
            rows[target, size], fades[target, size], size = row, fade, size + 1
            wait = asked[target] - times[row]
            onward = 1 if wait > 0 else -1
            other = row + onward * (2 if row + onward == absent[target] else 1)
            if wait and 0 <= other < len(times) and site_of[other] == site_of[row]:
                fade += _fade(1 - wait / (times[other] - times[row]) / HANDOVER)
                if fade < _GONE:
                    rows[target, size], fades[target, size], size = other, fade, size + 1
        sizes[target] = size
