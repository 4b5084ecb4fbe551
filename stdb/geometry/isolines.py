"""The lines between bands."""

import numpy as np
import shapely

from stdb.geometry.arrays import Shapes
from stdb_formats.shapes import single_parts


def isolines(bands: Shapes) -> Shapes:
    """Return the line between the first band and the rest, the first two and the rest, and so on.

    The bands are oriented polygons that share their vertices, or None. A line has the later bands
    on its left, and is None if they meet no earlier one.
    """
    polygons, band = single_parts(bands)
    rings, polygon = shapely.get_rings(polygons, return_index=True)
    vertices, ring = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(ring[:-1] == ring[1:])
    edges = np.stack([vertices[starts], vertices[starts + 1]], axis=1)
    left = band[polygon[ring[starts]]]
    # The neighbour has the same edge, the other way round. The rim has no neighbour.
    both_ways = np.concatenate([edges, edges[:, ::-1]]).reshape(-1, 4)
    forth, back = np.unique(both_ways.view("V32"), return_inverse=True)[1].reshape(2, len(edges))
    owner = np.full(len(both_ways), len(bands))
    owner[forth] = left
    right = owner[back]
    lines = np.full(len(bands) - 1, None, dtype=object)
    for level in range(len(lines)):
        if (parting := edges[(right <= level) & (level < left)]).size:
            lines[level] = shapely.multilinestrings(parting)
    return shapely.line_merge(lines, directed=True)
