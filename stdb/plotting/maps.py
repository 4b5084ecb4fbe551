"""The style ``map``: a panel per picture, seen from above."""

import math

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import IdentityTransform

from stdb.plotting.colours import FAINT
from stdb.plotting.painting import (
    Stage,
    add_key,
    add_panel,
    figure_of,
    new_sheet,
    paint,
    set_title,
)
from stdb.plotting.pictures import Picture, Reel
from stdb.relations.frame import crs_label, parse_crs


def map_stage(reel: Reel, count: int, ax: Axes | None) -> Stage:
    """Lay out a figure for ``count`` pictures side by side."""
    west, south, east, north = reel.view
    tallness = (north - south) * reel.stretch / (east - west)
    columns = min(count, math.ceil(math.sqrt(count * max(tallness, 0.5))))
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)  # four are two by two, not three and one
    width = min(6.2 if count == 1 else 9, 6 * columns / (rows * tallness))
    sheet = new_sheet(width + 1.7, width * tallness * rows / columns + 1.1, reel.scene.caption, ax)
    panels = [add_panel(sheet, rows, columns, number + 1) for number in range(count)]
    for axes in panels:
        axes.set(xlim=(west, east), ylim=(south, north), aspect=reel.stretch, autoscale_on=False)
        if count == 1:
            _label_axes(axes, reel)
        else:
            axes.set(xticks=[], yticks=[])
    add_key(sheet, panels, reel)

    def show(pictures: list[Picture]) -> list[Artist]:
        times, levels = ({getattr(each, axis) for each in pictures} for axis in ("time", "z"))
        time, z = (values.pop() if len(values) == 1 else None for values in (times, levels))
        set_title(sheet, reel.scene.title(time, z))
        painted = []
        for axes, picture in zip(panels, pictures, strict=True):
            own = picture.time if time is None else None, picture.z if z is None else None
            axes.set_title(", ".join(filter(None, [*reel.scene.labels(*own), picture.layer])))
            painted += paint(axes, picture, reel, IdentityTransform(), 1 / columns)
            if picture.is_blank:
                style = {"ha": "center", "color": FAINT, "transform": axes.transAxes}
                painted.append(axes.text(0.5, 0.5, "no data", **style))  # type: ignore[arg-type]
        return painted

    return Stage(figure_of(sheet), show)


def _label_axes(axes: Axes, reel: Reel) -> None:
    frame = reel.scene.frame
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    if frame.geographic:
        axes.xaxis.set_major_formatter(lambda x, _: _degrees((x + 180) % 360 - 180, "WE"))
        axes.yaxis.set_major_formatter(lambda y, _: _degrees(y, "SN") if abs(y) <= 90 else "")
    elif frame.crs is not None:
        unit = parse_crs(frame.crs).axis_info[0].unit_name
        axes.set(xlabel=f"x ({unit}, {crs_label(frame.crs)})", ylabel=f"y ({unit})")


def _degrees(angle: float, sides: str) -> str:
    angle = round(angle, 8)
    return f"{abs(angle):.10g}°{sides[int(angle > 0)] if angle % 180 else ''}"
