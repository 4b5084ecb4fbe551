"""Voronoi diagrams of any order.

The cell of k sites is where they are the k nearest. Each cell is cut on its own from the
bisectors of its sites and their neighbours, and the sets of k + 1 sites worth trying are the sets
of k with one site that touches their cell (after D. T. Lee, 1982). No step asks on which side of
a circle a site lies. A doubtful site is simply tried, so cocircular, collinear and nearly
coincident sites need no special case.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from stdb.geometry.arrays import Bounds, Floats, Integers, Shapes
from stdb.geometry.tolerances import SAME_VERTEX
from stdb.geometry.voronoi_cells import cut_cells

_FIRST_GUESS = 12  # nearest sites, which hold all the neighbours of most cells
_AT_CORNER = 4  # one more than the sites that meet at an ordinary corner
_ULPS = 4  # corners this few floats apart could change places when rounded


class Diagram(NamedTuple):
    """Convex polygons, sorted by their sites."""

    cells: Shapes
    members: Integers  # a row of ascending sites per cell


def voronoi(sites: Floats, order: int, bounds: Bounds, aspect: float = 1.0) -> Diagram:
    """Tile a box somewhat larger than ``bounds`` and the sites with the cells of an order.

    There must be ``order`` distinct sites or more. A unit of x is ``aspect`` units of y long.
    Neighbouring cells have the same corners, bit for bit.
    """
    plane = _Plane.around(sites, bounds, aspect)
    members = np.arange(len(sites))[:, None]
    cut = plane.cut(members, _delaunay_superset(plane))
    neighbours = plane.neighbours(cut.touching)
    for _ in range(1, order):
        members = _grown(members, cut.touching, len(sites))
        cut = plane.cut(members, neighbours)
    cells = _polygons(plane, cut)
    kept = np.flatnonzero(~shapely.is_missing(cells))
    kept = kept[np.lexsort(members[kept].T[::-1])]
    return Diagram(cells[kept], members[kept])


class _Neighbours(NamedTuple):
    starts: Integers
    sites: Integers  # each site's, nearest first


class _Cut(NamedTuple):
    corners: Floats
    cell_of: Integers  # of each corner
    touching: Integers  # rows of a cell and an outer site
    count: int  # type: ignore[assignment]  # of cells, the empty ones too


@dataclass(frozen=True)
class _Plane:
    """The sites, and the same as places in a centred box where distance is Euclidean."""

    sites: Floats
    places: Floats
    centre: Floats
    scale: Floats
    reach: Floats

    @classmethod
    def around(cls, sites: Floats, bounds: Bounds, aspect: float) -> "_Plane":
        lower = np.minimum(sites.min(axis=0), bounds[:2])
        upper = np.maximum(sites.max(axis=0), bounds[2:])
        centre, scale = (lower + upper) / 2, np.array([aspect, 1.0])
        reach = (upper - centre) * scale
        sites = np.array(sites, dtype=np.float64, order="C")
        return cls(sites, (sites - centre) * scale, centre, scale, reach + reach.max() / 16)

    @property
    def tolerance(self) -> float:
        return SAME_VERTEX * float(self.reach.max())

    def neighbours(self, pairs: Integers) -> _Neighbours:
        site, other = pairs.T
        gaps = np.square(self.places[site] - self.places[other]).sum(axis=1)
        starts = np.append(0, np.cumsum(np.bincount(site, minlength=len(self.sites))))
        return _Neighbours(starts, other[np.lexsort((gaps, site))])

    def cut(self, members: Integers, neighbours: _Neighbours) -> _Cut:
        corners, counts, touching = cut_cells(
            self.sites,
            self.places,
            self.scale[0],
            self.reach,
            np.ascontiguousarray(members),
            *neighbours,
            self.tolerance,
        )
        cell_of = np.repeat(np.arange(len(members)), counts)
        return _Cut(corners.reshape(-1, 2), cell_of, touching.reshape(-1, 2), len(members))


def _delaunay_superset(plane: _Plane) -> _Neighbours:
    """Give each site more neighbours until no other site is as near to a corner of its cell."""
    count, tree = len(plane.sites), KDTree(plane.places)
    nearest = tree.query(plane.places, k=range(1, min(_FIRST_GUESS, count) + 1))[1]
    unsure = np.arange(count)
    known = np.sort((unsure[:, None] * count + nearest).ravel())  # pairs, as site * count + other
    settled = []
    while unsure.size:
        cut = plane.cut(unsure[:, None], plane.neighbours(_pairs(known, count)))
        owner = unsure[cut.cell_of]
        radii = np.hypot(*(cut.corners - plane.places[owner]).T)
        corner, rival = _rivals(tree, cut.corners, radii, plane.tolerance)
        new = np.setdiff1d(owner[corner] * count + rival, known)
        unsure = np.unique(new // count)
        again = np.isin(known // count, unsure)
        settled.append(known[~again])
        known = np.concatenate([known[again], new])
    return plane.neighbours(_pairs(np.concatenate(settled), count))


def _pairs(codes: Integers, count: int) -> Integers:
    return np.column_stack(np.divmod(codes, count))


def _rivals(
    tree: KDTree, corners: Floats, radii: Floats, tolerance: float
) -> tuple[Integers, Integers]:
    """Pair each corner with a few of the sites inside its circle, or else with all those on it."""
    distances, sites = tree.query(corners, k=_AT_CORNER)
    within = distances <= (radii + tolerance)[:, None]
    crowded = np.flatnonzero(within[:, -1] & (distances[:, 0] >= radii - tolerance))
    crowds = tree.query_ball_point(corners[crowded], radii[crowded] + tolerance)
    sizes = np.fromiter(map(len, crowds), np.int64)
    return (
        np.append(np.nonzero(within)[0], np.repeat(crowded, sizes)),
        np.append(sites[within], np.fromiter(itertools.chain.from_iterable(crowds), np.int64)),
    )


def _grown(members: Integers, touching: Integers, count: int) -> Integers:
    """List the distinct sets of a cell's sites and one that touches it."""
    cell, site = touching.T
    # The sum of random 64-bit tags tells sets apart, and sorts far faster than their rows.
    tags = np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)
    first = np.sort(np.unique(tags[members].sum(axis=1)[cell] + tags[site], return_index=True)[1])
    return np.sort(np.column_stack([members[cell[first]], site[first]]), axis=1)


def _polygons(plane: _Plane, cut: _Cut) -> Shapes:
    """Make a polygon of each cell, or None if it has no area."""
    spacing = np.spacing(np.abs(plane.centre).max() + (plane.reach / plane.scale).max())
    vertices, vertex_of = _merged(cut.corners, max(plane.tolerance, _ULPS * spacing))
    starts = np.flatnonzero(np.diff(cut.cell_of, prepend=-1))
    following = np.roll(vertex_of, -1)
    following[np.roll(starts, -1) - 1] = vertex_of[starts]
    kept = vertex_of != following
    kept &= np.bincount(cut.cell_of[kept], minlength=cut.count)[cut.cell_of] >= 3

    coordinates = vertices[vertex_of[kept]] / plane.scale + plane.centre
    present, ring_of = np.unique(cut.cell_of[kept], return_inverse=True)
    polygons = shapely.polygons(shapely.linearrings(coordinates, indices=ring_of))
    twisted = ~shapely.is_valid(polygons)  # by rounding, so the hull differs by no more
    polygons[twisted] = shapely.convex_hull(polygons[twisted])
    cells = np.full(cut.count, None)
    cells[present] = np.where(shapely.area(polygons) > 0, polygons, np.array(None))
    return cells


def _merged(corners: Floats, distance: float) -> tuple[Floats, Integers]:
    """Return vertices and that of each corner. Cocircular sites give several corners for one."""
    distinct, position = np.unique(corners.view(np.complex128).ravel(), return_inverse=True)
    vertices = distinct.view(np.float64).reshape(-1, 2)
    tree = KDTree(vertices, balanced_tree=False, compact_nodes=False)
    close = tree.query_pairs(distance, output_type="ndarray")
    links = coo_array((np.ones(len(close), bool), close.T), shape=(len(vertices),) * 2)
    cluster = connected_components(links, directed=False)[1]
    return vertices[np.unique(cluster, return_index=True)[1]], cluster[position]
