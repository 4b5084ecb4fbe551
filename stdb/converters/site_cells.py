"""Edge A for methods that weigh a few sites in each cell: simplices, or Voronoi cells for IDW."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from stdb.constraints.shape_tuples import Tuple, shape_tuples, without_shared_sides
from stdb.constraints.simplex_tuples import SimplexTuples
from stdb.constraints.tuples import Conjunction, Linear, exact, linear
from stdb.converters.cell_equations import (
    ZERO,
    InverseDistances,
    Place,
    ShapeFunctions,
    Trend,
    distance_power,
    elapsed_share,
)
from stdb.converters.clip_area import clipped
from stdb.converters.points_to_voronoi import aspect_of
from stdb.converters.time_series_tuples import Stretch, stretches
from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.mesh import Mesh
from stdb.geometry.tolerances import ON_BOUNDARY
from stdb.geometry.voronoi import Diagram, voronoi
from stdb.interpolation.samples import Samples
from stdb.interpolation.shape import ReducedShapeField
from stdb.relations.derived_tuples import Blocks
from stdb_formats.notes import progress

_MOST_CLEARED = 3  # neighbours; clearing more denominators makes an equation needlessly long


class Cell(NamedTuple):
    """A convex piece of space, and how its sites are weighted there."""

    sides: Tuple
    sites: list[int]  # positions among those that take part
    weights: ShapeFunctions | InverseDistances


class Layout(NamedTuple):
    """The cells of the sites that take part at some time. Counting them is the cheaper."""

    size: int
    cells: Callable[[], list[Cell]]


def site_blocks(
    samples: Samples, settings: dict[str, Any], area: shapely.Geometry | None
) -> Blocks:
    """Make a block of the cells for each stretch between sampled times, or one without time."""
    if area is None:
        lay_out = partial(_simplex_layout, ReducedShapeField(samples, settings))
    else:
        count, power = settings.get("neighbors", 1), settings.get("power", 2)
        lay_out = partial(_idw_layout, samples, count, power, area)
    sizes, blocks = [], []
    for sites, spans in _epochs(samples):
        size, cells = lay_out(sites)
        cells = cache(cells)
        sizes += [size] * len(spans)
        blocks += [partial(_tuples, samples, sites, stretch, cells) for stretch in spans]
    return Blocks(sizes, lambda position: blocks[position]())


def _epochs(samples: Samples) -> Iterator[tuple[Integers, list[Stretch | None]]]:
    """Yield each set of sites that take part together, and the stretches in which they do."""
    if not samples.timed:
        yield np.arange(len(samples)), [None]
        return
    series = samples.time_series
    spans = list(stretches(samples.domain.times.tolist(), lambda t: series.epochs(np.array(t))))
    epochs = list(series.by_epoch(np.array([span.middle for span in spans])))
    for sites, rows in progress(epochs, "Cells", len(epochs)):
        yield sites, [spans[row] for row in rows]


def _tuples(
    samples: Samples, sites: Integers, stretch: Stretch | None, cells: Callable[[], list[Cell]]
) -> list[Conjunction]:
    trends = _trends(samples, sites, stretch)
    during = stretch.constraints("t") if stretch else ()
    tuples = []
    for sides, own, weights in cells():
        stated = weights.equate(samples.name, [trends[site] for site in own])
        tuples.append(stated._replace(linear=sides + during + stated.linear))
    return tuples


def _trends(samples: Samples, sites: Integers, stretch: Stretch | None) -> list[Trend]:
    if stretch is None:
        return [Trend.of(value, value, ZERO) for value in map(exact, samples.values)]
    elapsed = elapsed_share(exact(stretch.start), exact(stretch.end))
    ends = samples.time_series.at(sites[:, None], np.array([stretch.start, stretch.end]))
    return [Trend.of(exact(first), exact(last), elapsed) for first, last in ends.tolist()]


def _simplex_layout(field: ReducedShapeField, sites: Integers) -> Layout:
    """Lay out the simplices of some sites, with their shape functions as weights."""
    mesh, axes = field.mesh_of(sites), field.domain.axes[:-1]
    if mesh.dimensions < len(axes):
        return Layout(0, list)
    return Layout(len(mesh.simplices), partial(_simplex_cells, mesh, axes))


def _simplex_cells(mesh: Mesh, axes: tuple[str, ...]) -> list[Cell]:
    places = [dict(zip(axes, map(exact, point), strict=True)) for point in mesh.points.tolist()]
    simplices = SimplexTuples(mesh.points, np.zeros(len(places)), mesh.simplices, (*axes, "value"))
    cells = []
    for corners, simplex in zip(mesh.simplices.tolist(), simplices, strict=True):
        faces = simplex.linear[:-1]
        cells.append(Cell(faces, corners, ShapeFunctions.of(faces, [places[i] for i in corners])))
    return cells


def _idw_layout(
    samples: Samples, neighbours: int, power: float, area: shapely.Geometry, sites: Integers
) -> Layout:
    """Lay out the Voronoi cells in which the same sites are the neighbours, with their weights."""
    places, aspect = samples.sites[sites], aspect_of(samples)
    cells, members = voronoi(places, min(neighbours, len(sites)), area.bounds, aspect)
    cells = clipped(cells, area)
    diagram = Diagram(*(each[~shapely.is_missing(cells)] for each in (cells, members)))
    triangles = None if area.equals(area.envelope) else shape_tuples(diagram.cells)
    size = len(diagram.cells) if triangles is None else sum(map(len, triangles))
    return Layout(size, partial(_idw_cells, diagram, triangles, places, aspect, power, area))


def _idw_cells(
    diagram: Diagram,
    triangles: list[list[Tuple]] | None,
    places: Floats,
    aspect: float,
    power: float,
    area: shapely.Geometry,
) -> list[Cell]:
    exactly = [{"x": exact(x), "y": exact(y)} for x, y in places.tolist()]
    pieces = triangles or [[sides] for sides in _bisected(diagram, places, exactly, aspect, area)]
    powers = [distance_power(place, exact(aspect**2), exact(power)) for place in exactly]
    reach = ON_BOUNDARY * area.length
    held = shapely.dwithin(diagram.cells[:, None], shapely.points(places)[diagram.members], reach)
    held |= diagram.members.shape[1] <= _MOST_CLEARED
    result = []
    for parts, own, cleared in zip(
        without_shared_sides(pieces), diagram.members.tolist(), held.tolist(), strict=True
    ):
        weights = InverseDistances.of([powers[site] for site in own], cleared)
        result += [Cell(sides, own, weights) for sides in parts]
    return result


def _bisected(
    diagram: Diagram,
    places: Floats,
    exactly: list[Place],
    aspect: float,
    box: shapely.Polygon,
) -> list[Tuple]:
    """State each cell in a box by exact bisectors, and the sides of the box that it reaches."""
    stretch = exact(aspect**2)
    squares = [stretch * site["x"] ** 2 + site["y"] ** 2 for site in exactly]
    sides: list[list[Linear]] = [[] for _ in diagram.cells]
    for cell, inner, outer in _side_sites(diagram, places, aspect).tolist():
        (ax, ay), (bx, by) = exactly[inner].values(), exactly[outer].values()
        normal = {"x": 2 * stretch * (bx - ax), "y": 2 * (by - ay)}
        sides[cell].append(linear(normal, "<=", squares[outer] - squares[inner]))
    reached = np.abs(shapely.bounds(diagram.cells) - box.bounds) <= ON_BOUNDARY * box.length
    for end, axis, operator, cells in zip(
        box.bounds, "xyxy", (">=", ">=", "<=", "<="), reached.T, strict=True
    ):
        for cell in np.flatnonzero(cells):
            sides[cell].append(linear({axis: 1}, operator, exact(end)))
    return [tuple(each) for each in sides]


def _side_sites(diagram: Diagram, places: Floats, aspect: float) -> Integers:
    """List, for the sides of the cells, the cell and the sites inside and outside that tie."""
    order = diagram.members.shape[1]
    if order == len(places):
        return np.empty((0, 3), np.int64)
    corners, cell = shapely.get_coordinates(diagram.cells, return_index=True)
    side = np.flatnonzero(np.diff(cell) == 0)
    middles, cell = (corners[side] + corners[side + 1]) / 2, cell[side]
    scale, members = np.array([aspect, 1.0]), diagram.members[cell]
    tree = KDTree((places - places[0]) * scale)
    _, nearest = tree.query((middles - places[0]) * scale, order + 1)
    each = np.arange(len(cell))
    outer = nearest[each, (nearest[:, :, None] != members[:, None]).all(axis=2).argmax(axis=1)]
    distances = np.square((places[members] - middles[:, None]) * scale).sum(axis=2)
    inner = members[each, distances.argmax(axis=1)]
    return np.unique(np.column_stack([cell, inner, outer]), axis=0)
