"""The styles ``slices`` and ``bars``: maps lying flat in a 3-D view, by parallel projection."""

import math
from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.patches import Polygon
from matplotlib.transforms import Affine2D

from stdb.geometry.arrays import Floats
from stdb.plotting.colours import FAINT, INK, NO_VALUE
from stdb.plotting.painting import (
    Sheet,
    Stage,
    add_key,
    add_panel,
    figure_of,
    new_sheet,
    paint,
    paint_outlines,
    paint_shapes,
    set_title,
)
from stdb.plotting.pictures import Picture, Reel

_LEAN, _RISE = 0.42, 0.36  # where a step north goes on the page, as against one east
_TALLEST_BAR = 0.32  # as a share of the map's longer side


def _ground(reel: Reel, rise: float, height: float = 0) -> tuple[Affine2D, Floats]:
    """Lay the view flat at a height, its longer side 1 long. Give its corners too."""
    west, south, east, north = reel.view
    side = max(east - west, (north - south) * reel.stretch)
    ground = Affine2D().translate(-west, -south).scale(1 / side, reel.stretch / side)
    ground.scale(1, rise).skew(math.atan(_LEAN / rise), 0).translate(0, height)
    corners = ground.transform([(west, south), (east, south), (east, north), (west, north)])
    return ground, corners


def _stage_axes(
    reel: Reel, left: float, right: float, top: float, ax: Axes | None
) -> tuple[Sheet, Axes]:
    width = min(6.6, 7.5 * (right - left) / top)
    sheet = new_sheet(width + 1.1, width * top / (right - left) + 0.8, reel.scene.caption, ax)
    axes = add_panel(sheet, xlim=(left, right), ylim=(-0.01, top), aspect=1, autoscale_on=False)
    axes.set_axis_off()
    add_key(sheet, [axes], reel)
    return sheet, axes


def _plate(axes: Axes, corners: Floats) -> Artist:
    return axes.add_patch(Polygon(corners, fc="#f7f8f9", ec=FAINT, lw=0.5, zorder=-1))


def slices_stage(reel: Reel, count: int, ax: Axes | None) -> Stage:
    """Stack ``count`` pictures, the first at the bottom: levels of z, or else times."""
    right, depth = _ground(reel, _RISE)[1][2]
    gap = 1.08 * depth
    sheet, axes = _stage_axes(reel, -0.22 * right, right + 0.01, gap * count, ax)

    def show(pictures: list[Picture]) -> list[Artist]:
        one_time = len({picture.time for picture in pictures}) == 1 and pictures[0].z is not None
        set_title(sheet, reel.scene.title(pictures[0].time if one_time else None))
        painted = []
        for number, picture in enumerate(pictures):
            ground, corners = _ground(reel, _RISE, number * gap)
            label = "\n".join(reel.scene.labels(None if one_time else picture.time, picture.z))
            x, y = corners[[0, 3]].mean(axis=0)
            painted += [_plate(axes, corners), axes.text(x - 0.04, y, label, ha="right")]
            painted += paint(axes, picture, reel, ground, 0.35)
        return painted

    return Stage(figure_of(sheet), show)


def bars_stage(reel: Reel, _count: int, ax: Axes | None) -> Stage:
    """Stand a bar on each site or region, as tall as its value."""
    ground, corners = _ground(reel, 1.6 * _RISE)
    sheet, axes = _stage_axes(
        reel, -0.01, corners[2, 0] + 0.01, corners[2, 1] + 0.8 * _TALLEST_BAR, ax
    )
    common: dict[str, Any] = {"transform": ground + axes.transData}
    _plate(axes, corners)
    if reel.scene.outlines is not None:
        paint_outlines(axes, reel.scene.outlines, reel, common).set_zorder(1.5)
    unit = _TALLEST_BAR / max(abs(limit) for limit in reel.scale.get_clim())

    def show(pictures: list[Picture]) -> list[Artist]:
        (picture,) = pictures
        set_title(sheet, reel.scene.title(picture.time))
        grey = np.tile(to_rgba(NO_VALUE), (len(picture.shapes), 1))
        painted = paint_shapes(axes, picture.shapes, grey, common)
        places = shapely.get_coordinates(shapely.point_on_surface(picture.shapes))
        bars = np.vstack([picture.dots, np.column_stack([places, picture.values])])
        bars = bars[~np.isnan(bars[:, 2])]
        bars = bars[np.argsort(-bars[:, 1])]  # the far ones first
        feet, values = ground.transform(bars[:, :2]), bars[:, 2]
        half = np.clip(0.07 / np.sqrt(max(1, len(bars))), 0.001, 0.015)
        outline = np.array([(-half, 0), (half, 0), (half, unit), (-half, unit)])
        sizes = np.column_stack([np.ones(len(values)), values])
        collection = PolyCollection(
            feet[:, None] + outline * sizes[:, None], zorder=4, clip_on=False
        )
        collection.set(facecolor=reel.scale.to_rgba(values), edgecolor=INK, linewidth=0.25)
        return [*painted, axes.add_collection(collection, autolim=False)]

    return Stage(figure_of(sheet), show)
