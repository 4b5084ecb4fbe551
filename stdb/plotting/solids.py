"""The style ``solid``: tuples over x, y and z, in the oblique view of the other 3-D styles.

Tuples may run through each other, so no order of painting their faces is right. Each pixel shows
the first face that its line of sight meets.
"""

from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.ticker import MaxNLocator

from stdb.constraints.pieces import rounded
from stdb.geometry.arrays import Floats
from stdb.geometry.polytopes import quotient
from stdb.geometry.tolerances import ON_BOUNDARY
from stdb.plotting.colours import FAINT, INK
from stdb.plotting.oblique import LEAN, RISE, add_plate, lay_flat, stage_axes
from stdb.plotting.painting import Stage, figure_of, paint_outlines, set_title
from stdb.plotting.pictures import Picture, Reel
from stdb.relations.constraints import ConstraintRelation, is_curved, relation_pieces

_PIXELS = 1200  # along the longer side of the ground
_HEIGHTS = 0.15, 1.0  # the least and greatest, as against that side; between them z is to scale
_SIGHT = np.array([-LEAN, 1, -RISE])  # the step that stays on one spot of the page
_LIGHT = np.array([-0.3, -0.5, 0.81])
_CREASE = 0.002  # a difference between neighbouring pixels' planes that is drawn as an edge


def are_solids(sources: Sequence[object]) -> bool:
    """Whether all are linear tuples over x, y and z with no value, and z has some ends."""
    solids = [
        each
        for each in sources
        if isinstance(each, ConstraintRelation) and {*"xyz"} <= each.roles.axes.keys()
        if not (each.has_value() or is_curved(each))
    ]
    return len(solids) == len(sources) and len(_ends_in_z(solids)) > 1


def _ends_in_z(solids: Sequence[ConstraintRelation]) -> Floats:
    ends = np.unique(np.concatenate([e[:, 2] for s in solids for e in relation_pieces(s)[1:]]))
    return ends[np.isfinite(ends)]


def solid_stage(reel: Reel, _count: int, ax: Axes | None) -> Stage:
    """Draw each relation in its colour. A tuple with no end in z is cut where the others end."""
    solids = cast(Sequence[ConstraintRelation], reel.scene.relations)
    (west, south, east, north), heights = reel.view, _ends_in_z(solids)
    box = np.array([(west, south, heights[0]), (east, north, heights[-1])])
    ground, corners = lay_flat(reel, RISE)
    sides, (width, _), (right, depth) = box[1] - box[0], corners[1], corners[2]
    height = float(np.clip(sides[2] * width / sides[0], *_HEIGHTS))
    scale = np.array([width, depth / RISE, height]) / sides
    sheet, axes = stage_axes(reel, (-0.1, -0.08, right + 0.1, depth + height + 0.02), ax)
    add_plate(axes, corners)
    _add_rulers(axes, box, scale, solids[0].roles.axes)
    if reel.scene.outlines is not None:
        common = {"transform": ground + axes.transData}
        paint_outlines(axes, reel.scene.outlines, reel, common).set_zorder(-0.5)
    columns, rows = (int(length * _PIXELS) + 2 for length in (right, depth + height))

    def show(pictures: list[Picture]) -> list[Artist]:
        time = pictures[0].time
        set_title(sheet, reel.scene.title(time))
        nearest, seen = np.full((rows, columns), np.inf), np.full((rows, columns, 5), -1.0)
        for number, solid in enumerate(solids):
            for faces, points in _polytopes(solid, time, box, scale):
                _trace(faces, points, number, nearest, seen)
        image, extent = _shaded(seen, reel), (0, columns / _PIXELS, 0, rows / _PIXELS)
        return [axes.imshow(image, extent=extent, origin="lower")]

    return Stage(figure_of(sheet), show)


def _on_page(points: Floats) -> Floats:
    return points[..., [0, 2]] + points[..., 1:2] * [LEAN, RISE]


def _polytopes(
    solid: ConstraintRelation, time: float | None, box: Floats, scale: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Yield each tuple's faces, with normals of length 1, and corners, measured from the box's."""
    fixed = {3: time} if solid.roles.t and time is not None else {}
    for piece in relation_pieces(solid).cut(fixed, *box.tolist()):
        if polytope := piece.polytope(3):
            exact = np.array(piece.faces, dtype=object)
            faces = quotient(exact, np.abs(exact[:, :3]).max(axis=1, keepdims=True))
            faces = np.column_stack([faces[:, :3] / scale, faces[:, 3] + faces[:, :3] @ box[0]])
            points = rounded(np.array([corner for corner, _ in polytope.corners], dtype=object))
            yield faces / np.linalg.norm(faces[:, :3], axis=1)[:, None], (points - box[0]) * scale


def _trace(faces: Floats, points: Floats, number: int, nearest: Floats, seen: Floats) -> None:
    """Enter a polytope's depth, and its face and relation, at the pixels where it is in front."""
    page = _on_page(points) * _PIXELS
    (left, bottom), (right, top) = page.min(axis=0).astype(int), page.max(axis=0).astype(int) + 1
    window = np.s_[bottom:top, left:right]
    z, x = ((pixels + 0.5) / _PIXELS for pixels in np.ogrid[window])
    entry, leaving = np.full(nearest[window].shape, -np.inf), np.full(nearest[window].shape, np.inf)
    entered = np.zeros(entry.shape, np.int64)
    for position, face in enumerate(faces):
        slope = face[:3] @ _SIGHT or ON_BOUNDARY  # a face seen edge on bounds the outline alone
        crossing = -(face[0] * x + face[2] * z + face[3]) / slope
        if slope < 0:
            entered[crossing > entry] = position
            entry = np.maximum(entry, crossing)
        else:
            leaving = np.minimum(leaving, crossing)
    front = (entry <= leaving + ON_BOUNDARY) & (entry < nearest[window] - ON_BOUNDARY)
    nearest[window][front] = entry[front]
    seen[window][front] = np.insert(faces, 4, number, axis=1)[entered[front]]


def _shaded(seen: Floats, reel: Reel) -> Floats:
    """Light each face by its direction, and ink the lines at which the plane in view changes."""
    numbers, light = seen[..., 4], (seen[..., :3] @ _LIGHT).clip(-1, 1)[..., None]
    image = reel.scale.to_rgba(np.arange(len(reel.scene.relations)))[numbers.astype(int)]
    image[..., :3] = image[..., :3] * (0.7 + 0.15 * light) + 0.25 * (1 + light).clip(0.4)
    image[numbers < 0] = 1, 1, 1, 0
    for axis in (0, 1):
        edges = np.abs(np.diff(seen, axis=axis, prepend=-1.0)).max(axis=2) > _CREASE
        image[edges | np.roll(edges, -1, axis)] = to_rgba(INK)
    return image.clip(0, 1)


def _add_rulers(axes: Axes, box: Floats, scale: Floats, names: dict[str, str]) -> None:
    """Mark x along the front of the ground, y along its right, and z up its front left corner."""
    style: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
    for axis, outward in enumerate(np.array([(0, -9), (15, -3), (-14, 0)])):
        low, high = box[:, axis]
        ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high))
        ticks = ticks[(low <= ticks) & (ticks <= high)]
        points = np.zeros((len(ticks) + 2, 3))
        points[:, 0] = (axis == 1) * (box[1, 0] - box[0, 0])
        points[:, axis] = np.append(ticks, [low, high]) - low
        spots = _on_page(points * scale)
        axes.plot(*spots[-2:].T, color=FAINT, linewidth=0.6)
        axes.plot(*spots[:-2].T, ".", color=FAINT, markersize=2)
        for tick, spot in zip(ticks, spots, strict=False):
            axes.annotate(f"{tick:.10g}", spot, outward, color=FAINT, **style)
        axes.annotate(names["xyz"[axis]], spots[-2:].mean(axis=0), 2.4 * outward, **style)
