"""The distance to some shapes, and their buffers, in the plane or on the ellipsoid."""

import math
from functools import cache, cached_property
from typing import Any

import numpy as np
import shapely

from stdb.geometry.areas import Ellipsoid
from stdb.geometry.arrays import Floats, Integers, Shapes
from stdb.geometry.set_operations import union_of
from stdb.geometry.tolerances import CHORD
from stdb.geometry.triangulation import dissect
from stdb_formats.errors import StdbError
from stdb_formats.longitudes import HALF_TURN, TURN, cut_around, wrap_longitudes
from stdb_formats.shapes import single_parts

# Segments to a quarter circle. Half of the tolerance goes to them, and half to all else.
_QUARTER = math.ceil(math.pi / 4 / math.acos(1 - CHORD / 2))
_STEP = 0.02  # degrees, over which a straight edge is a chord to within a decimetre
_TILE = 0.5  # degrees, over which one azimuthal map keeps distances within the tolerance
_FARTHEST = 9_000_000.0  # metres; a larger buffer could hold both poles
_RUN = 16  # segments
_NEAREST = 4  # vertices


@cache
def geodesics(ellipsoid: Ellipsoid) -> Any:
    """Return pyproj's solver for an ellipsoid. It works in degrees, whatever the unit."""
    import pyproj

    return pyproj.Geod(a=ellipsoid.equatorial, b=ellipsoid.polar)


def flat_buffers(shapes: Shapes, radii: Floats | float) -> Shapes:
    """Buffer shapes in the plane. A radius below zero, or null, leaves nothing."""
    radii = np.broadcast_to(radii, len(shapes))
    buffers = np.where(radii == 0, shapes, np.array(None))
    buffers[radii > 0] = shapely.buffer(shapes[radii > 0], radii[radii > 0], quad_segs=_QUARTER)
    return buffers


class Surroundings:
    """Shapes in the plane, where distance is in the unit of the coordinates."""

    def __init__(self, shapes: Shapes) -> None:
        self.shapes = shapes
        self._buffers: dict[float, Shapes] = {}

    def distances(self, x: Floats, y: Floats) -> Floats:
        """Measure from points to the nearest shape: NaN from null, and infinity if none."""
        found = np.full(len(x), np.nan)
        rows = np.flatnonzero(np.isfinite(x + y))
        found[rows] = self._distances(x[rows], y[rows]) if len(self.shapes) else np.inf
        return found

    def buffers(self, radius: float) -> Shapes:
        """Return polygons, which may overlap, that cover what is within a distance."""
        if radius not in self._buffers:
            self._buffers[radius] = self._drawn(radius) if radius else self.shapes
        return self._buffers[radius]

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.shapes)

    def _distances(self, x: Floats, y: Floats) -> Floats:
        places = shapely.points(x, y)
        return self._tree.query_nearest(places, return_distance=True, all_matches=False)[1]

    def _drawn(self, radius: float) -> Shapes:
        return flat_buffers(self.shapes, radius)


class EarthSurroundings(Surroundings):
    """Shapes in longitude and latitude, where distance is in metres along geodesics."""

    def __init__(self, shapes: Shapes, ellipsoid: Ellipsoid) -> None:
        super().__init__(shapes)
        self._ellipsoid, self._geodesics = ellipsoid, geodesics(ellipsoid)
        in_degrees = shapely.transform(shapes, lambda points: points * ellipsoid.degrees)
        self._parts, _ = single_parts(in_degrees)
        west, south, east, north = shapely.total_bounds(in_degrees)
        if south < -90 or north > 90:
            raise StdbError(f"latitudes from {south:g} to {north:g} are not on the Earth")
        self._middle = 0.0 if west < 0 or east <= 180 else 180.0  # some data runs from 0 to 360

    @cached_property
    def _areas(self) -> Shapes:
        """The polygons, without the borders between them."""
        parts = self._parts
        return shapely.get_parts(union_of(parts[shapely.get_dimensions(parts) == 2]))

    @cached_property
    def _segments(self) -> Floats:
        """Short pieces of every boundary and line. A point is a piece with no length."""
        parts = self._parts
        edges = np.concatenate(
            [parts[shapely.get_dimensions(parts) < 2], shapely.boundary(self._areas)]
        )
        pieces = [cells[:, [0, -1]] for cells, _ in dissect(shapely.segmentize(edges, _STEP))]
        return np.concatenate(pieces)

    def _distances(self, x: Floats, y: Floats) -> Floats:
        from scipy.spatial import cKDTree

        x, y = x * self._ellipsoid.degrees, y * self._ellipsoid.degrees
        ends = _in_space(self._segments, self._ellipsoid)
        places = _in_space(np.column_stack([x, y]), self._ellipsoid)
        tree = cKDTree(ends.mean(axis=1))
        # A segment is no nearer than its middle, less half its length.
        reach = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).max() / 2
        found = np.zeros(len(x))
        rows, count = np.arange(len(x)), _NEAREST
        while rows.size:
            count = min(count, len(ends))
            done = np.zeros(len(rows), bool)
            for part in np.array_split(np.arange(len(rows)), len(rows) * count // 500_000 + 1):
                own = rows[part]
                middles, near = tree.query(places[own], list(range(1, count + 1)))
                chords, found[own] = self._to_segments(x[own], y[own], places[own], ends, near)
                done[part] = (middles[:, -1] - reach >= chords * (1 - CHORD**2)) | (
                    count == len(ends)
                )
            rows, count = rows[~done], 4 * count
        inside = shapely.points(wrap_longitudes(x, self._middle), y)
        found[shapely.STRtree(inside).query(self._areas, "intersects")[1]] = 0.0
        return found

    def _to_segments(
        self, x: Floats, y: Floats, places: Floats, ends: Floats, near: Integers
    ) -> tuple[Floats, Floats]:
        """Return the shortest chord from each place to its segments, and the geodesic over it."""
        start, step = ends[near, 0] - places[:, None], ends[near, 1] - ends[near, 0]
        lengths = np.maximum((step**2).sum(axis=2), np.finfo(float).tiny)
        shares = np.clip(-(start * step).sum(axis=2) / lengths, 0.0, 1.0)
        chords = np.linalg.norm(start + shares[..., None] * step, axis=2)
        best = np.arange(len(near)), chords.argmin(axis=1)
        first, last = self._segments[near[best]].transpose(1, 0, 2)
        feet = first + shares[best][:, None] * (last - first)
        return chords[best], np.asarray(self._geodesics.inv(x, y, *feet.T)[2])

    def _drawn(self, radius: float) -> Shapes:
        if radius > _FARTHEST:
            raise StdbError(f"a buffer on the Earth is in metres, and at most {_FARTHEST:,.0f}")
        segments = self._segments
        alone = (segments[:, 0] == segments[:, 1]).all(axis=1)
        circle = shapely.Point(0, 0).buffer(radius, quad_segs=_QUARTER)
        zones = [self._placed(circle, *point) for point in np.unique(segments[alone, 0], axis=0)]
        segments = segments[~alone]
        tiles, tile = np.unique(np.floor(segments[:, 0] / _TILE), axis=0, return_inverse=True)
        for own in (segments[tile.ravel() == each] for each in range(len(tiles))):
            centre = own.reshape(-1, 2).mean(axis=0)
            lines = shapely.line_merge(shapely.multilinestrings(self._mapped(own, *centre)))
            # Buffering a long winding line whole takes far longer than uniting its stretches.
            stretches = _stretches(lines.simplify(radius * CHORD / 8))
            zone = union_of(flat_buffers(stretches, radius))
            zones.append(self._placed(zone, *centre))
        drawn = np.array([*self._areas, *(zone for zone in zones if not zone.is_empty)], object)
        return shapely.transform(drawn, lambda points: points / self._ellipsoid.degrees)

    def _mapped(self, points: Floats, east: float, north: float) -> Floats:
        """Project points onto the azimuthal equidistant map about a centre."""
        x, y = points.reshape(-1, 2).T
        azimuths, _, lengths = self._geodesics.inv(
            np.full(len(x), east), np.full(len(x), north), x, y
        )
        turns = np.radians(azimuths)
        return (np.column_stack([np.sin(turns), np.cos(turns)]) * lengths[:, None]).reshape(
            points.shape
        )

    def _placed(self, zone: shapely.Geometry, east: float, north: float) -> shapely.Geometry:
        """Take polygons from such a map back to longitude and latitude."""
        polygons = []
        for polygon in shapely.get_parts(zone):
            shell, *holes = (self._filled(ring, east, north) for ring in shapely.get_rings(polygon))
            polygons.append(shell.difference(union_of(holes)) if holes else shell)
        return polygons[0] if len(polygons) == 1 else union_of(polygons)

    def _filled(self, ring: shapely.Geometry, east: float, north: float) -> shapely.Geometry:
        """Return what a ring of the map encloses, cut at the edge of the longitudes in use."""
        x, y = self._traced(shapely.get_coordinates(ring), east, north).T
        if abs(x[-1] - x[0]) > HALF_TURN:  # round a pole
            pole = math.copysign(90.0, north)
            x, y = np.append(x, [x[-1], x[0]]), np.append(y, [pole, pole])
        area = shapely.make_valid(shapely.Polygon(np.column_stack([x, y])), method="structure")
        if np.abs(x - self._middle).max() <= HALF_TURN:
            return area
        return union_of(cut_around(area, self._middle))

    def _traced(self, points: Floats, east: float, north: float) -> Floats:
        """Unproject a ring, halving its edges until they are straight enough in degrees too."""

        def unmapped(points: Floats) -> Floats:
            x, y = np.full(len(points), east), np.full(len(points), north)
            x, y, _ = self._geodesics.fwd(
                x, y, np.degrees(np.arctan2(*points.T)), np.hypot(*points.T)
            )
            return np.column_stack([np.unwrap(np.append(east, x), period=TURN)[1:], y])

        slack = CHORD / 2 * np.ptp(points, axis=0).min() / 2
        for _ in range(10):
            placed, middles = unmapped(points), (points[:-1] + points[1:]) / 2
            drawn = self._mapped((placed[:-1] + placed[1:]) / 2, east, north)
            bent = np.flatnonzero(np.hypot(*(drawn - middles).T) > slack)
            if not bent.size:
                break
            points = np.insert(points, bent + 1, middles[bent], axis=0)
        return placed


def _stretches(lines: shapely.Geometry) -> Shapes:
    """Cut lines into runs of a few segments."""
    runs = [
        shapely.LineString(points[start : start + _RUN + 1])
        for points in map(shapely.get_coordinates, shapely.get_parts(lines))
        for start in range(0, len(points) - 1, _RUN)
    ]
    return np.array(runs, object)


def _in_space(points: Floats, ellipsoid: Ellipsoid) -> Floats:
    """Place longitudes and latitudes on the ellipsoid, in metres from its centre."""
    east, north = np.radians(points[..., 0]), np.radians(points[..., 1])
    a, b, _ = ellipsoid
    across, up = a * a * np.cos(north), b * b * np.sin(north)
    directions = np.stack([across * np.cos(east), across * np.sin(east), up], axis=-1)
    return directions / np.hypot(across / a, up / b)[..., None]
