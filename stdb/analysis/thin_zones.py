"""Zones with no area: lines, whose size is their length, and places, whose size is their weight."""

from collections.abc import Iterator

import numpy as np
import shapely

from stdb.analysis.measure import ellipsoid_of
from stdb.analysis.sweep import Evaluator, time_blocks
from stdb.analysis.zones import Totals
from stdb.geometry.arrays import Bounds, Floats, Integers, Shapes
from stdb.geometry.boxes import box_tree
from stdb.geometry.clipping import windows_of
from stdb.geometry.tolerances import ON_BOUNDARY
from stdb.geometry.triangulation import dissect
from stdb.relations.field import Domain, Field

_LONGEST = 0.05  # degrees, of a segment along which length counts as even
_MARGIN = 1e-3  # of their extent, around lines and places, so that their box has an area


class Lines:
    """Segments in the frame of a field, ready for many slices of it."""

    def __init__(self, shapes: Shapes, domain: Domain) -> None:
        if ellipsoid := ellipsoid_of(domain.frame):
            shapes = shapely.segmentize(shapes, _LONGEST)
        segments, self._zone = dissect(shapes)[1]
        self._lengths = np.hypot(*(segments[:, 1] - segments[:, 0]).T)
        if ellipsoid:
            from pyproj import Geod

            ends = segments.reshape(-1, 4).T * ellipsoid.degrees
            self._lengths = Geod(a=ellipsoid.equatorial, b=ellipsoid.polar).inv(*ends)[2]
        self._segments = segments + (domain.unwrapped(segments[:, 0]) - segments[:, 0])[:, None]
        self._tree = box_tree(self._segments.min(axis=1), self._segments.max(axis=1))
        self.areas = np.bincount(self._zone, self._lengths, len(shapes)).astype(np.float64)
        self.bounds, self.corners = _box(self._segments.reshape(-1, 2))

    def __len__(self) -> int:
        return len(self.areas)

    def totals(self, layers: list[Floats], above: float | None) -> list[Totals]:
        """Integrate along the lines, over each layer of triangles."""
        return [self._along(triangles, above) for triangles in layers]

    def _along(self, triangles: Floats, above: float | None) -> Totals:
        corners = triangles[..., :2]
        cell, segment = self._tree.meeting(corners.min(axis=1), corners.max(axis=1))
        planes = windows_of(corners - corners[:, :1])[cell]
        ends = self._segments[segment] - corners[cell, :1]
        heights = np.einsum("ipk,iek->eip", planes[..., :2], ends) + planes[..., 2]
        with np.errstate(all="ignore"):
            # The barycentric coordinates of each segment's start, and their change to its end.
            start, end = heights / planes[..., 2].sum(axis=1, keepdims=True)
            rise = end - start
            crossing, slack = -start / rise, ON_BOUNDARY / np.abs(rise)
        grazing = np.maximum(np.abs(start), np.abs(end)) <= ON_BOUNDARY  # along an edge
        entering, leaving = (rise > 0) & ~grazing, (rise < 0) & ~grazing
        first = np.where(entering, crossing, 0.0).max(axis=1, initial=0.0)
        last = np.where(leaving, crossing, 1.0).min(axis=1, initial=1.0)
        within = (np.maximum(start, end) >= -ON_BOUNDARY).all(axis=1)
        # Rounding lets a segment that only ends at a triangle reach into it.
        least = np.minimum(slack.min(axis=1), 0.5)
        pairs = np.flatnonzero(within & (last - first > least))
        pairs = pairs[np.lexsort((first[pairs], segment[pairs]))]
        segment, first, last = segment[pairs], first[pairs], last[pairs]
        # A stretch along an edge is in two triangles, and counts for the first.
        reached = np.maximum.accumulate(np.append(0.0, 2 * segment + last))[:-1]
        first = np.clip(reached - 2 * segment, first, last)
        values = triangles[cell[pairs], :, 2]
        shares = start[pairs] + np.array([first, last])[..., None] * rise[pairs]
        near, far = values[:, 0] + (shares * (values - values[:, :1])).sum(axis=2)
        lengths = (last - first) * self._lengths[segment]
        return Totals.of_ramps(len(self), self._zone[segment], lengths, near, far, above)


class Places:
    """Places that each count for an amount in one zone. A field is asked at the very places."""

    def __init__(
        self, places: Floats, zone: Integers, amount: Floats, count: int, domain: Domain
    ) -> None:
        order = np.argsort(zone, kind="stable")
        self._places, self._amount = domain.unwrapped(places[order]), amount[order]
        self._zones, self._starts = np.unique(zone[order], return_index=True)
        self.areas = np.bincount(zone, amount, count).astype(np.float64)
        self.bounds, self.corners = _box(self._places)

    def __len__(self) -> int:
        return len(self.areas)

    def totals(
        self, field: Field, level: list[float], instants: list[float | None], above: float | None
    ) -> Iterator[Totals]:
        """Add up the estimates at each time, with the field's weights found once."""
        places = np.hstack([self._places, np.tile(level, (len(self._places), 1))])
        times = None if instants == [None] else np.array(instants)
        for estimates in map(Evaluator(field), time_blocks(places, times)):
            for values in estimates.values:
                amount = self._amount * ~np.isnan(values)
                high = amount * (above is not None and values > above)
                sums = [amount, amount * np.nan_to_num(values), high]
                totals = np.array(Totals.nothing(len(self)))
                totals[:3, self._zones] = np.add.reduceat(sums, self._starts, axis=1)
                totals[3, self._zones] = np.fmin.reduceat(values, self._starts)
                totals[4, self._zones] = np.fmax.reduceat(values, self._starts)
                yield Totals.nothing(len(self)).plus(Totals(*totals))


def _box(points: Floats) -> tuple[Bounds, Floats]:
    """Return the bounds of some points, and corners whose hull holds them."""
    margin = _MARGIN * (np.ptp(points, axis=0).max() or 1.0)
    west, south, east, north = np.append(points.min(axis=0) - margin, points.max(axis=0) + margin)
    return (west, south, east, north), np.vstack([points, points[:1]])
