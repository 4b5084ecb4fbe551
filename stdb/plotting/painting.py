"""The look of every figure, and painting a picture onto axes."""

import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias

import matplotlib
import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.transforms import Transform

from stdb.geometry.arrays import Floats, Shapes
from stdb.plotting.colours import FAINT, INK, NO_VALUE, PAPER
from stdb.plotting.look import extremes
from stdb.plotting.pictures import Picture, Reel
from stdb.plotting.scene import Scene
from stdb_formats.notes import note
from stdb_formats.shapes import single_parts

DPI = 150
_THEME: dict[Any, Any] = {
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": False,  # a name with two $ is still a name
    "text.usetex": False,
    "axes.edgecolor": "#c4c8ce",
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.08,
    "grid.color": NO_VALUE,
    "legend.frameon": False,
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "svg.fonttype": "none",
    "pdf.fonttype": "truetype",
}
_CROWD = 3_000  # shapes; with more, outlines would hide the colours
_TITLE_LETTERS = 9  # in an inch


Sheet: TypeAlias = Figure | Axes  # what a plot fills: a figure of its own, or the caller's axes


class Stage(NamedTuple):
    """A figure, and the function that paints one frame's pictures and returns what it added."""

    figure: Figure
    show: Callable[[list[Picture]], list[Artist]]


@contextmanager
def themed() -> Iterator[None]:
    """Make and save figures in stdb's look."""
    with matplotlib.rc_context(_THEME), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        yield
    others = [each for each in caught if not str(each.message).startswith("Glyph")]
    if len(others) < len(caught):
        note("the font lacks some letters of a label; SVG and HTML leave fonts to the viewer")
    for warning in others:
        warnings.warn(warning.message, stacklevel=3)


def new_figure(width: float, height: float, caption: str = "") -> Figure:
    """Make a figure that needs no display."""
    figure = Figure((width, height), DPI, layout="compressed", facecolor=PAPER)
    FigureCanvasAgg(figure)
    if caption:
        figure.supxlabel(caption, x=0.015, ha="left", fontsize=8, color=FAINT)
    return figure


def new_sheet(width: float, height: float, caption: str, ax: Axes | None) -> Sheet:
    """Take the caller's axes, or else make a figure."""
    if ax is None:
        return new_figure(width, height, caption)
    ax.set_xlabel(caption)  # unless the plot has a label to put there
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_parse_math(False)  # made before the theme was in force
    return ax


def figure_of(sheet: Sheet) -> Figure:
    """Return the whole figure, of which the axes may fill a subfigure."""
    return sheet if isinstance(sheet, Figure) else sheet.figure.figure


def add_panel(sheet: Sheet, *position: int, **properties: Any) -> Axes:
    axes = sheet.add_subplot(*position) if isinstance(sheet, Figure) else sheet
    axes.set(**properties)
    return axes


def set_title(sheet: Sheet, title: str) -> None:
    if isinstance(sheet, Figure):
        # Matplotlib's own wrapping reads text between dollar signs as a formula.
        width = round(_TITLE_LETTERS * sheet.get_figwidth())
        title = "\n".join(textwrap.fill(line, width) for line in title.splitlines())
        sheet.suptitle(title, x=0.015, ha="left", fontsize=13, fontweight="bold")
    else:
        sheet.set_title(title, loc="left", fontweight="bold", parse_math=False)


def add_legend(sheet: Sheet, handles: Any, names: Any, title: str | None = None) -> None:
    place: Any = "outside right center" if isinstance(sheet, Figure) else "best"
    sheet.legend(handles, names, loc=place, title=title)


def add_colour_bar(
    sheet: Sheet, panels: list[Axes], scene: Scene, scale: ScalarMappable, values: list[Floats]
) -> None:
    """Add the bar of a scale, pointed at an end that some of the values lie beyond."""
    figure, beside = (sheet, panels) if isinstance(sheet, Figure) else (sheet.figure, sheet)
    (low, high), (least, most) = scale.get_clim(), extremes(values)
    points = [["neither", "max"], ["min", "both"]][int(least < low)][int(most > high)]
    bar = figure.colorbar(scale, ax=beside, label=scene.label, aspect=28, pad=0.025, extend=points)
    bar.outline.set_visible(False)
    scene.look.mark_scale(bar.ax.yaxis, low, high)


def add_key(sheet: Sheet, panels: list[Axes], reel: Reel) -> None:
    """Add the colour bar, or the legend of several relations."""
    scene = reel.scene
    if scene.field is not None:
        add_colour_bar(sheet, panels, scene, reel.scale, reel.values)
    elif len(scene.relations) > 1 or scene.ordered:
        colours = reel.scale.to_rgba(np.arange(len(scene.relations)))
        handles = [Patch(color=tuple(colour)) for colour in colours]
        add_legend(
            sheet, handles, [relation.name for relation in scene.relations], scene.look.label
        )


def paint(
    axes: Axes, picture: Picture, reel: Reel, ground: Transform, size: float = 1
) -> list[Artist]:
    """Paint a picture, with ``ground`` taking its coordinates to the axes' own."""
    common: dict[str, Any] = {"transform": ground + axes.transData}
    painted: list[Artist] = []
    if picture.image is not None:
        west, south, east, north = reel.view
        colours: dict[str, Any] = {"cmap": reel.scale.cmap, "norm": reel.scale.norm}
        extent, aspect = (west, east, south, north), axes.get_aspect()
        painted.append(
            axes.imshow(
                picture.image,
                extent=extent,
                aspect=aspect,
                interpolation="nearest",
                **colours,
                **common,
            )
        )
    painted += paint_shapes(axes, picture.shapes, _colours(reel, picture.values), common)
    for shapes in (picture.triangles, reel.scene.outlines):
        if shapes is not None:
            painted.append(paint_outlines(axes, shapes, reel, common))
    x, y, values = picture.dots.T
    if x.size:
        sizes = np.where(np.isnan(values), 5, 16) * size * min(1, 20 / x.size**0.5)
        edges: dict[str, Any] = {"edgecolors": INK, "linewidths": 0.4}
        painted.append(axes.scatter(x, y, sizes, _colours(reel, values), **edges, **common))
    return painted


def _colours(reel: Reel, values: Floats) -> Floats:
    colours = reel.scale.to_rgba(values)
    colours[np.isnan(values)] = matplotlib.colors.to_rgba(NO_VALUE)
    return colours


def paint_outlines(axes: Axes, shapes: Shapes, reel: Reel, common: dict[str, Any]) -> Artist:
    """Draw the edges of polygons, and lines, as far as they are in view."""
    parts, _ = single_parts(shapes)
    edges = np.where(shapely.get_dimensions(parts) == 2, shapely.boundary(parts), parts)
    lines, _ = single_parts(shapely.clip_by_rect(edges, *reel.view))
    outlines = LineCollection(_vertices(lines), colors=INK, linewidths=0.45, alpha=0.55, **common)
    return axes.add_collection(outlines, autolim=False)


def paint_shapes(
    axes: Axes, shapes: Shapes, colours: Floats, common: dict[str, Any]
) -> list[Artist]:
    """Fill polygons, then stroke lines, then mark points."""
    parts, owners = single_parts(shapes)
    colours, dimensions = colours[owners], shapely.get_dimensions(parts)
    painted: list[Artist] = []
    if (areas := dimensions == 2).any():
        edges = PAPER if areas.sum() < _CROWD else "face"
        paths = list(map(_path, shapely.orient_polygons(parts[areas])))
        fills = PathCollection(paths, facecolors=colours[areas], edgecolors=edges, linewidths=0.4)
        fills.set(**common)
        painted.append(axes.add_collection(fills, autolim=False))
    if (lines := dimensions == 1).any():
        strokes = LineCollection(_vertices(parts[lines]), colors=colours[lines], **common)
        painted.append(axes.add_collection(strokes, autolim=False))
    if (points := dimensions == 0).any():
        x, y = shapely.get_coordinates(parts[points]).T
        size = 36 * min(1, 10 / x.size**0.5)
        painted.append(axes.scatter(x, y, size, colours[points], linewidths=0, zorder=3, **common))
    return painted


def _vertices(lines: Shapes) -> list[Floats]:
    ends = np.cumsum(shapely.get_num_coordinates(lines))
    return np.split(shapely.get_coordinates(lines), ends)[:-1]


def _path(polygon: shapely.Polygon) -> Path:
    rings = _vertices(shapely.get_rings(polygon))
    return Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
