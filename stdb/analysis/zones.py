"""Zones as triangles, and the integrals of a field's simplices over them."""

from typing import NamedTuple, Self

import numpy as np
import shapely

from stdb.analysis.measure import density_under, ellipsoid_of, note_distorted_areas
from stdb.analysis.weights import Weights
from stdb.geometry.areas import corner_weights
from stdb.geometry.arrays import Bounds, Floats, Integers
from stdb.geometry.clipping import beyond
from stdb.geometry.integrals import GREATEST, INTEGRAL, LEAST, SIZE, Cover, zone_integrals
from stdb.geometry.tiles import tiled
from stdb.geometry.tolerances import FLAT
from stdb.geometry.triangulation import dissect
from stdb.relations.field import Domain
from stdb.relations.regions import RegionRelation
from stdb_formats.errors import StdbError
from stdb_formats.longitudes import HALF_TURN, TURNS

_DETAILED = 50_000  # vertices: zones with more are cut into tiles


class Totals(NamedTuple):
    """What a field adds up to in each zone. Over an interval, area is area times time."""

    covered: Floats  # the area in which it has a value
    integral: Floats
    above: Floats  # the area in which it is above the threshold
    least: Floats
    greatest: Floats

    @classmethod
    def nothing(cls, count: int) -> Self:
        return cls(*np.repeat([[0.0], [0.0], [0.0], [np.inf], [-np.inf]], count, axis=1))

    @classmethod
    def of_ramps(
        cls,
        count: int,
        zone: Integers,
        size: Floats,
        one: Floats,
        other: Floats,
        above: float | None,
    ) -> Self:
        """Add up parts of zones, in each of which the value goes evenly from one to the other."""
        low, high, totals = np.minimum(one, other), np.maximum(one, other), cls.nothing(count)
        np.add.at(totals.covered, zone, size)
        np.add.at(totals.integral, zone, size * (low + high) / 2)
        np.minimum.at(totals.least, zone, low)
        np.maximum.at(totals.greatest, zone, high)
        if above is not None:
            share = np.divide(high - above, high - low, out=1.0 * (low > above), where=high > low)
            np.add.at(totals.above, zone, size * share.clip(0.0, 1.0))
        return totals

    def plus(self, other: "Totals", weight: float = 1.0) -> Self:
        """Add other totals, which count ``weight`` times."""
        return type(self)(
            self.covered + weight * other.covered,
            self.integral + weight * other.integral,
            self.above + weight * other.above,
            np.fmin(self.least, other.least),
            np.fmax(self.greatest, other.greatest),
        )


class Shares(NamedTuple):
    """The area that some cell has in some zone."""

    cell: Integers
    zone: Integers
    area: Floats


class Zones:
    """Zones in the frame of a field, ready for many slices of it.

    With ``weights`` that have parts, their amounts take the place of area.
    """

    def __init__(
        self, regions: RegionRelation, domain: Domain, weights: Weights | None = None
    ) -> None:
        shapes = regions.shapes if weights is None or weights.parts is None else weights.parts
        detailed = shapely.get_num_coordinates(shapes).sum() > _DETAILED
        pieces, owner = tiled(shapes) if detailed else (shapes, np.arange(len(shapes)))
        triangles, piece = dissect(pieces)[0]
        zone = owner[piece]
        if not zone.size:
            raise StdbError(f"zones must be polygons, and {regions.name} has none")
        ellipsoid = ellipsoid_of(domain.frame)
        south, north = float(triangles[..., 1].min()), float(triangles[..., 1].max())
        density = density_under(triangles, ellipsoid)
        sizes = corner_weights(triangles, density).sum(axis=1)
        worth = np.ones(len(zone))
        if weights is not None:
            worth, zone = weights.amount[zone] / np.bincount(zone, sizes)[zone], weights.zone[zone]
        self.areas = np.bincount(zone, sizes * worth, len(regions)).astype(np.float64)
        if ellipsoid and np.isfinite([domain.lower[0], domain.upper[0]]).all():
            triangles, source = _wrapped(triangles, (domain.lower[0] + domain.upper[0]) / 2)
            order = np.argsort(source, kind="stable")
            triangles, source = triangles[order], source[order]
            zone, piece, worth = zone[source], piece[source], worth[source]
        west, east = float(triangles[..., 0].min()), float(triangles[..., 0].max())
        self.bounds: Bounds = west, south, east, north
        note_distorted_areas(domain.frame, self.bounds)
        self.corners = triangles.reshape(-1, 2)
        self.owner, self.worth, self.density = zone, worth, density  # the first two per triangle
        self._origin = np.array([west + east, south + north]) / 2
        density = density._replace(middle=density.middle - self._origin[1])
        self._cover = Cover(
            triangles - self._origin, zone, worth, density, piece if detailed else None
        )

    def __len__(self) -> int:
        return len(self.areas)

    def totals(
        self,
        layers: list[Floats],
        above: float | None,
        duration: float = 1.0,
        *,
        contacts: bool = False,
    ) -> list[Totals]:
        """Integrate over each layer: triangles, or tetrahedra that last for ``duration`` in all.

        With ``contacts``, parts of no size count for the extremes too.
        """
        layers = [self._centred(layer) for layer in layers]
        high = [] if above is None else [beyond(s, s.shape[2] - 1, above, +1)[0] for s in layers]
        # Rounding lets a cell that only borders a zone reach into it.
        smallest = np.full(len(self), -np.inf) if contacts else FLAT * duration * self.areas
        found = zone_integrals(layers + high, self._cover, smallest)
        sizes = found[len(layers) :, SIZE] if high else np.zeros((len(layers), len(self)))
        return [
            Totals(own[SIZE], own[INTEGRAL], size, own[LEAST], own[GREATEST])
            for own, size in zip(found, sizes, strict=False)
        ]

    def shares(self, triangles: Floats, owner: Integers) -> Shares:
        """Measure the overlap of each zone with each owner of triangles."""
        keys, areas = [np.empty(0, np.int64)], [np.empty(0)]
        for parts in self._cover.windows.overlay(self._centred(triangles)):
            keys.append(owner[parts.cell] * len(self) + self._cover.zone[parts.window])
            areas.append(self._cover.weights(parts).sum(axis=1))
        pairs, pair_of = np.unique(np.concatenate(keys), return_inverse=True)
        cell, zone = np.divmod(pairs, len(self))
        area = np.bincount(pair_of, np.concatenate(areas), len(pairs)).astype(np.float64)
        real = area > FLAT * self.areas[zone]
        return Shares(cell[real], zone[real], area[real])

    def _centred(self, simplices: Floats) -> Floats:
        return simplices - np.append(self._origin, np.zeros(simplices.shape[2] - 2))


def _wrapped(triangles: Floats, centre: float) -> tuple[Floats, Integers]:
    """Move triangles to within half a turn of a longitude, cutting those on the far meridian."""
    if np.abs(triangles[..., 0] - centre).max() <= HALF_TURN:
        return triangles, np.arange(len(triangles))
    turns = np.concatenate([triangles + np.array([turn, 0.0]) for turn in TURNS])
    parts, first = beyond(turns, 0, centre - HALF_TURN, +1)
    parts, second = beyond(parts, 0, centre + HALF_TURN, -1)
    return parts, first[second] % len(triangles)
