"""When the samples around a span of time give the answers of all the samples.

Those samples are each site's from its last before the span to its first after it, and its very
first and last. So the sites, their lifetimes and the domain are those of the whole.
"""

import math

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.geometry.distances import TIME
from stdb.interpolation.metric import Metric
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import OPTIONS, Method

# Any other option, as a drift, a transform or a stand-in beyond the hull, draws on all the samples.
_LOCAL_OPTIONS = frozenset(
    ("method", "approach", "neighbors", "power", "variogram", "time_scale", "floor", "ceiling")
)
_CLEARLY_FARTHER = 1 + 1e-6  # far past what the search for neighbours takes for a tie


def weighs_sites(method: Method, *, at_places: bool) -> bool:
    """Whether a method works by reduction, and needs no other sample at places or over areas."""
    entry = method.entry
    if not _is_plain(method) or (method.approach != "reduction" and "t" in entry.axes):
        return False
    return "t" in entry.axes or not at_places  # natural neighbours' errors draw on all times


def _is_plain(method: Method) -> bool:
    given = {name for name, value in method.options.items() if (name, value) != ("outside", "null")}
    return given <= _LOCAL_OPTIONS and not method.entry.chooses


def neighbours_weighed(method: Method) -> int | None:
    """Count the nearest samples in space and time that a method takes, if it fits nothing."""
    if not _is_plain(method) or method.outside or method.time_scale is None:
        return None
    module = method.entry.load()
    if OPTIONS["variogram"] not in method.entry.options:
        weighs = OPTIONS["power"] in method.entry.options
        return int(method.neighbors or module.NEIGHBOURS) if weighs else None
    # Without --neighbors the neighbourhood is smooth, and its form follows all the samples.
    if method.neighbors is None or method.variogram is None or "ratio" in method.variogram:
        return None
    is_given = module.parse_variogram(method.variogram).complete
    return min(int(method.neighbors), module.MOST_NEIGHBOURS) if is_given else None


def reach_in_time(samples: Samples, method: Method, points: Floats) -> float:
    """Return how far before and after its time a point's neighbours may lie, among any samples.

    It is infinite if samples tie for a place among them, since all the samples' ranks settle that.
    """
    count, metric = neighbours_weighed(method), Metric.of(samples)
    if count is None or count >= len(samples.sites if method.variogram else samples):
        return math.inf
    positions = metric.positions(points[np.isfinite(points).all(axis=1)])
    if method.variogram is None:
        tree = metric.tree(metric.positions(samples.points), time_scale=method.time_scale)
        distances = tree.nearest(positions, count + 1).distances
        tied = distances[:, -1] <= distances[:, -2] * _CLEARLY_FARTHER + 2 * tree.rounding
        return math.inf if tied.any() else distances[:, -1].max(initial=0) / method.time_scale

    from stdb.interpolation.kriging.neighbours import Neighbourhoods

    # A site offers only the samples next to the time. Their order decides which pairs are taken.
    tree = Neighbourhoods(samples, metric, count, method.time_scale, 1.0).tree
    rows, distances = tree.nearest(positions, count + 1)
    tied = distances[:, 1:] <= distances[:, :-1] * _CLEARLY_FARTHER + 2 * tree.rounding
    tied[:, :-1] &= samples.site_of[rows[:, 1:-1]] != samples.site_of[rows[:, :-2]]
    sampled = np.isin(positions[:, TIME], metric.positions(samples.points)[:, TIME])
    # With an odd count, the order of a site's two offers decides which of them is the last.
    undecided = tied[:, -1] | (~sampled & (tied.any(axis=1) | bool(count % 2)))
    return math.inf if undecided.any() else 0.0
