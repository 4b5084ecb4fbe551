"""The styles ``slices`` and ``bars``: maps lying flat in a 3-D view, by parallel projection."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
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

LEAN, RISE = 0.42, 0.36  # where a step north goes on the page, as against one east
_TALLEST_BAR = 0.32  # as a share of the map's longer side
_WIDEST_BAR = 0.03
_BAR_WIDTH, _BAR_HEIGHT = 0.17, 1.5  # as against the typical distance between bars
_CROWD, _MOST_MOVED = 30, 3_000  # bars
_SIDESTEPS = np.array(sorted(np.arange(-8, 9) / 4, key=abs)) * 1.1  # in widths of a bar


def lay_flat(reel: Reel, rise: float, height: float = 0) -> tuple[Affine2D, Floats]:
    """Lay the view flat at a height, its longer side 1 long. Give its corners too."""
    west, south, east, north = reel.view
    side = max(east - west, (north - south) * reel.stretch)
    ground = Affine2D().translate(-west, -south).scale(1 / side, reel.stretch / side)
    ground.scale(1, rise).skew(math.atan(LEAN / rise), 0).translate(0, height)
    corners = ground.transform([(west, south), (east, south), (east, north), (west, north)])
    return ground, corners


def stage_axes(reel: Reel, window: Iterable[float], ax: Axes | None) -> tuple[Sheet, Axes]:
    """Make bare axes that show the page from left and bottom to right and top."""
    left, bottom, right, top = window
    tallness = (top - bottom) / (right - left)
    width = min(6.6, 7.5 / tallness)
    sheet = new_sheet(width + 1.1, width * tallness + 0.8, reel.scene.caption, ax)
    axes = add_panel(sheet, xlim=(left, right), ylim=(bottom, top), aspect=1, autoscale_on=False)
    axes.set_axis_off()
    add_key(sheet, [axes], reel)
    return sheet, axes


def add_plate(axes: Axes, corners: Floats) -> Artist:
    return axes.add_patch(Polygon(corners, fc="#f7f8f9", ec=FAINT, lw=0.5, zorder=-1))


def slices_stage(reel: Reel, count: int, ax: Axes | None) -> Stage:
    """Stack ``count`` pictures, the first at the bottom: levels of z, or else times."""
    right, depth = lay_flat(reel, RISE)[1][2]
    gap = 1.08 * depth
    sheet, axes = stage_axes(reel, (-0.22 * right, -0.01, right + 0.01, gap * count), ax)

    def show(pictures: list[Picture]) -> list[Artist]:
        one_time = len({picture.time for picture in pictures}) == 1 and pictures[0].z is not None
        set_title(sheet, reel.scene.title(pictures[0].time if one_time else None))
        painted = []
        for number, picture in enumerate(pictures):
            ground, corners = lay_flat(reel, RISE, number * gap)
            label = "\n".join(reel.scene.labels(None if one_time else picture.time, picture.z))
            x, y = corners[[0, 3]].mean(axis=0)
            painted += [add_plate(axes, corners), axes.text(x - 0.04, y, label, ha="right")]
            painted += paint(axes, picture, reel, ground, 0.35)
        return painted

    return Stage(figure_of(sheet), show)


def bars_stage(reel: Reel, _count: int, ax: Axes | None) -> Stage:
    """Stand a bar on each site or region, as tall as its value. A negative one hangs down."""
    every = np.vstack([_bars(picture) for (picture,) in reel.pictures])
    places, place_of = np.unique(every[:, 0] + 1j * every[:, 1], return_inverse=True)
    # The more bars there are, the more the map is seen from above, and the shorter they get.
    ground, corners = lay_flat(reel, RISE * (1.6 if len(places) < _CROWD else 2.4))
    spacing = math.sqrt(corners[1, 0] * corners[2, 1] / len(places))
    half = min(_BAR_WIDTH * spacing / 2, _WIDEST_BAR / 2)
    tallest = np.clip(_BAR_HEIGHT * spacing, _TALLEST_BAR / 5, _TALLEST_BAR)
    unit = tallest / (np.abs(every[:, 2]).max() or 1)
    feet = ground.transform(np.column_stack([places.real, places.imag]))
    lows, highs = feet[:, 1].copy(), feet[:, 1].copy()
    np.minimum.at(lows, place_of, feet[place_of, 1] + unit * every[:, 2])
    np.maximum.at(highs, place_of, feet[place_of, 1] + unit * every[:, 2])
    feet[:, 0] = _side_by_side(feet[:, 0], lows, highs, 2 * half)

    left, right = min(0, feet[:, 0].min() - half), max(corners[2, 0], feet[:, 0].max() + half)
    window = left, min(0, lows.min()), right, max(corners[2, 1], highs.max())
    sheet, axes = stage_axes(reel, np.add(window, [-0.01, -0.01, 0.01, 0.01]), ax)
    common: dict[str, Any] = {"transform": ground + axes.transData}
    add_plate(axes, corners)
    if reel.scene.outlines is not None:
        paint_outlines(axes, reel.scene.outlines, reel, common).set_zorder(1.5)

    def show(pictures: list[Picture]) -> list[Artist]:
        (picture,) = pictures
        set_title(sheet, reel.scene.title(picture.time))
        grey = np.tile(to_rgba(NO_VALUE), (len(picture.shapes), 1))
        painted = paint_shapes(axes, picture.shapes, grey, common)
        x, y, values = _bars(picture).T
        own = feet[np.searchsorted(places, x + 1j * y), None]
        outline = np.array([(-half, 0), (half, 0), (half, unit), (-half, unit)])
        sizes = np.column_stack([np.ones(len(values)), values])
        bars = PolyCollection(own + outline * sizes[:, None], zorder=4)
        bars.set(facecolor=reel.scale.to_rgba(values), edgecolor=INK, linewidth=0.25)
        painted.append(axes.add_collection(bars, autolim=False))
        if every[:, 2].min() < 0:  # only its foot tells which way a bar points
            marks = LineCollection(list(own + 1.7 * outline[:2]), colors=INK, lw=0.9, zorder=5)
            painted.append(axes.add_collection(marks, autolim=False))
        return painted

    return Stage(figure_of(sheet), show)


def _bars(picture: Picture) -> Floats:
    """List the x, y and value of each bar, the far ones first."""
    places = shapely.get_coordinates(shapely.point_on_surface(picture.shapes))
    bars = np.vstack([picture.dots, np.column_stack([places, picture.values])])
    bars = bars[np.isfinite(bars[:, 2])]
    return bars[np.argsort(-bars[:, 1])]


def _side_by_side(x: Floats, lows: Floats, highs: Floats, width: float) -> Floats:
    """Move each bar a little sideways, if that keeps it clear of those in front."""
    x, order = x.copy(), np.argsort(lows)
    for count, bar in enumerate(order if len(x) <= _MOST_MOVED else ()):
        others = x[order[:count][highs[order[:count]] >= lows[bar]]]
        tried = x[bar] + width * _SIDESTEPS
        covered = (width - np.abs(tried[:, None] - others)).clip(0).sum(axis=1)
        x[bar] = tried[covered.argmin()]
    return x
