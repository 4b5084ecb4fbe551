"""Edge B: points to Voronoi cells or mesh triangles, each with the mean of its sites.

Every distinct set of reporting sites has a diagram of its own. The time table has a row for a
cell at just those times at which its diagram is valid.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import shapely

from stdb.converters.clip_area import clipped, tiled_area
from stdb.converters.site_network import Network, SiteSet
from stdb.geometry.arrays import Bounds, Floats, Integers
from stdb.geometry.mesh import triangulate
from stdb.geometry.voronoi import Diagram, voronoi
from stdb.interpolation.affine_frame import note_distortion
from stdb.interpolation.samples import Samples
from stdb.relations.base import Relation
from stdb.relations.histories import tabled
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, TimeTable, VoronoiRelation
from stdb.relations.roles import Roles
from stdb.relations.times import decode_times
from stdb_formats.columns import Columns, names_with_room, renamed, take
from stdb_formats.errors import StdbError
from stdb_formats.notes import counted, note, progress

# Takes the coordinates of a set of sites; None says that they are too few.
Tessellate: TypeAlias = Callable[[Floats], Diagram | None]


def points_to_voronoi(
    points: PointRelation, *, order: int, clip: Relation | None, bbox: Bounds | None
) -> VoronoiRelation:
    """Tile an area with the cells in which the same ``order`` sites are the nearest."""
    network = Network.of(points)
    area = tiled_area(network.samples.sites, points.frame, clip, bbox)
    aspect = aspect_of(network.samples)

    def tessellate(sites: Floats) -> Diagram | None:
        return voronoi(sites, order, area.bounds, aspect) if len(sites) >= order else None

    needs = f"the {order:,} sites that --order {order} needs"
    return _cells(points, network, tessellate, area, needs)


def points_to_triangles(points: PointRelation, *, clip: Relation | None) -> RegionRelation:
    """Return the Delaunay triangles of the sites. A mean of three is also that over the area."""
    network = Network.of(points)
    area = None if clip is None else tiled_area(network.samples.sites, points.frame, clip, None)

    def tessellate(sites: Floats) -> Diagram | None:
        if (mesh := triangulate(sites * network.samples.space_scale)).dimensions < 2:
            return None
        members = np.sort(mesh.simplices, axis=1)
        members = members[np.lexsort(members.T[::-1])]
        return Diagram(shapely.orient_polygons(shapely.polygons(sites[members])), members)

    needs = "the three sites off one line that --triangles needs"
    return tabled(_cells(points, network, tessellate, area, needs))


def aspect_of(samples: Samples) -> float:
    """Return the length of a unit of x in units of y."""
    return float(samples.space_scale[0] / samples.space_scale[1])


def _cells(
    points: PointRelation,
    network: Network,
    tessellate: Tessellate,
    area: shapely.Geometry | None,
    needs: str,
) -> VoronoiRelation:
    note_distortion(network.samples)
    sets, sites = network.site_sets(), network.samples.sites
    found = [(each, tessellate(sites[each.sites])) for each in progress(sets, "Cells", len(sets))]
    diagrams = [(each, diagram) for each, diagram in found if diagram is not None]
    if not diagrams:
        raise StdbError(f"{points.name} never has {needs}")
    if skipped := sum(len(each.samples) for each, diagram in found if diagram is None):
        note(f"left out {counted(skipped, 'time')} without {needs}")
    if len(diagrams) > 1:
        note(
            f"the sites come and go, so there are {len(diagrams):,} diagrams; a time between two "
            "different ones has no value"
        )
    cells = _relation(points, network, diagrams)
    if area is not None:
        shapes = clipped(cells.shapes, area)
        cells = cells.replace(shapes=shapes).select(~shapely.is_missing(shapes))
    if not len(cells):
        raise StdbError(f"no cell of {points.name} meets --clip; check the CRS of both")
    return cells.replace(columns=cells.columns | {"cell": np.arange(1, len(cells) + 1)})


def _relation(
    points: PointRelation, network: Network, diagrams: list[tuple[SiteSet, Diagram]]
) -> VoronoiRelation:
    members = np.concatenate([each.sites[diagram.members] for each, diagram in diagrams])
    sizes = [len(diagram.cells) for _, diagram in diagrams]
    columns: Columns = {"cell": np.arange(len(members))}
    if points.roles.t is not None:
        columns["diagram"] = np.repeat(np.arange(1, len(sizes) + 1), sizes)
    for rank, sites in enumerate(members.T, 1):
        x, y = network.samples.sites[sites].T
        columns |= {f"site_{rank}": network.labels[sites], f"x_{rank}": x, f"y_{rank}": y}

    cell, observed = _observations(points, network, diagrams)
    own = take(network.properties, members[:, 0]) if members.shape[1] == 1 else {}
    names = names_with_room(own | observed, columns)
    own, observed = renamed(own, names), renamed(observed, names)
    table = None if points.roles.t is None else TimeTable(cell, observed)
    value = names[next(iter(network.means))] if len(network.means) == 1 else None
    return VoronoiRelation(
        name=points.name,
        frame=points.frame,
        roles=Roles(id="cell", t=points.roles.renamed(names).t, value=value),
        shapes=np.concatenate([diagram.cells for _, diagram in diagrams]),
        columns=columns | own if table else columns | own | observed,
        table=table,
        order=members.shape[1],
    )


def _observations(
    points: PointRelation, network: Network, diagrams: list[tuple[SiteSet, Diagram]]
) -> tuple[Integers, Columns]:
    """Return a row for each cell at each of its times: the cell, then the time and the means."""
    cells, samples, first = [], [], 0
    for each, (shapes, members) in diagrams:
        cells.append(np.tile(first + np.arange(len(shapes)), len(each.samples)))
        samples.append(each.samples[:, members].reshape(-1, members.shape[1]))
        first += len(shapes)
    cell, sample = np.concatenate(cells), np.concatenate(samples)
    columns = {name: means[sample].mean(axis=1) for name, means in network.means.items()}
    if points.roles.t is None:
        return cell, columns
    times = network.samples.points[sample[:, 0], -1]
    order = np.argsort(times, kind="stable")
    return cell[order], take({points.roles.t: decode_times(times, points.frame)} | columns, order)
