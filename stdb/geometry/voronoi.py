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
from stdb.geometry.kernels import in_parallel
from stdb.geometry.ragged import listed_by, run_starts, spread
from stdb.geometry.tolerances import FLAT, SAME_VERTEX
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
    members, touching = np.arange(len(sites))[:, None], _delaunay_superset(plane)
    neighbours = plane.neighbours(touching)
    for _ in range(2, order):
        members = _grown(members, touching, len(sites))
        touching = plane.cut(members, neighbours).touching
    if order > 1:
        members = _grown(members, touching, len(sites))
    elif len(sites) > 1:  # a site that others hem in within the tolerance has no cell
        members = members[np.diff(neighbours.starts) > 0]
    cells, kept = _polygons(plane, plane.cut(members, neighbours))
    ranks = np.lexsort(members[kept].T[::-1])
    return Diagram(cells[ranks], members[kept[ranks]])


class _Neighbours(NamedTuple):
    starts: Integers
    sites: Integers


class _Cut(NamedTuple):
    corners: Floats
    cell_of: Integers  # of each corner
    touching: Integers  # rows of a cell and an outer site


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
        """List each site's partners nearest first, which shows an empty cell soonest."""
        site, other = pairs.T
        pairs = pairs[np.argsort(np.hypot(*(self.places[site] - self.places[other]).T))]
        return _Neighbours(*listed_by(pairs[:, 0], pairs[:, 1], len(self.sites)))

    def cut(self, members: Integers, neighbours: _Neighbours) -> _Cut:
        plane = self.sites, self.places, self.scale[0], self.reach
        blocks = {}

        def work(start: int, stop: int) -> None:
            corners, counts, pairs = cut_cells(
                *plane, members[start:stop].copy(), *neighbours, self.tolerance
            )
            touching = pairs.reshape(-1, 2) + np.array([start, 0])
            blocks[start] = corners.reshape(-1, 2), counts, touching

        in_parallel(work, len(members))
        in_order = [blocks[start] for start in sorted(blocks)]
        corners, counts, touching = map(np.concatenate, zip(*in_order, strict=True))
        return _Cut(corners, spread(counts)[0], touching)


def _delaunay_superset(plane: _Plane) -> Integers:
    """Pair each site with others until no further one is as near to a corner of its cell."""
    count, tree = len(plane.sites), KDTree(plane.places)
    nearest = tree.query(plane.places, k=range(1, min(_FIRST_GUESS, count) + 1))[1]
    unsure = np.arange(count)
    known = (unsure[:, None] * count + nearest).ravel()  # pairs, as site * count + other
    touching = []
    while unsure.size:
        known = np.sort(known)
        site, other = np.divmod(known, count)
        cut = plane.cut(unsure[:, None], _Neighbours(*listed_by(site, other, count)))
        owner = unsure[cut.cell_of]
        radii = np.hypot(*(cut.corners - plane.places[owner]).T)
        corner, rival = _rivals(tree, cut.corners, radii, plane.tolerance)
        found = owner[corner] * count + rival
        new = np.unique(found[known.take(np.searchsorted(known, found), mode="clip") != found])
        again = np.zeros(count, bool)
        again[new // count] = True
        pairs = np.column_stack([unsure[cut.touching[:, 0]], cut.touching[:, 1]])
        touching.append(pairs[~again[pairs[:, 0]]])
        unsure, known = np.flatnonzero(again), np.append(known[again[site]], new)
    return np.concatenate(touching)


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


def _polygons(plane: _Plane, cut: _Cut) -> tuple[Shapes, Integers]:
    """Make a polygon of each cell that has an area, and say which those are."""
    spacing = np.spacing(np.abs(plane.centre).max() + (plane.reach / plane.scale).max())
    vertices, vertex_of = _merged(cut.corners, max(plane.tolerance, _ULPS * spacing))
    kept = vertex_of != vertex_of[_following(cut.cell_of)]
    sizes = np.bincount(cut.cell_of, kept).astype(np.int64)
    present = np.flatnonzero(sizes >= 3)
    corners = vertices[vertex_of[kept & (sizes[cut.cell_of] >= 3)]] / plane.scale + plane.centre
    ring_of = spread(sizes[present])[0]
    polygons = shapely.polygons(shapely.linearrings(corners, indices=ring_of))

    following = _following(ring_of)
    sides = (corners[following] - corners).view(np.complex128).ravel()
    turns = sides[following] * sides.conj()
    doubtful = np.unique(ring_of[turns.imag <= FLAT * np.abs(turns)])
    twisted = doubtful[~shapely.is_valid(polygons[doubtful])]
    polygons[twisted] = shapely.convex_hull(polygons[twisted])  # which differs only by rounding
    solid = shapely.area(polygons) > 0
    return polygons[solid], present[solid]


def _following(ring_of: Integers) -> Integers:
    """Find the next corner around each ring."""
    starts = run_starts(ring_of)
    following = np.arange(1, len(ring_of) + 1)
    following[np.roll(starts, -1) - 1] = starts
    return following


def _merged(corners: Floats, distance: float) -> tuple[Floats, Integers]:
    """Return vertices and that of each corner. Cocircular sites give several corners for one."""
    distinct, position = np.unique(corners.view(np.complex128).ravel(), return_inverse=True)
    vertices = distinct.view(np.float64).reshape(-1, 2)
    tree = KDTree(vertices, balanced_tree=False, compact_nodes=False)
    close = tree.query_pairs(distance, output_type="ndarray")
    links = coo_array((np.ones(len(close), bool), close.T), shape=(len(vertices),) * 2)
    cluster = connected_components(links, directed=False)[1]
    return vertices[np.unique(cluster, return_index=True)[1]], cluster[position]
