"""From a source and a few options to a figure, an animation or a viewer."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from stdb.analysis.probabilities import Numbers, asked_odds
from stdb.analysis.statistics import Stat
from stdb.analysis.terrain import Level
from stdb.interpolation.fields import Source
from stdb.interpolation.settings import FieldOptions
from stdb.plotting.charts import series_figure, table_figure
from stdb.plotting.colours import colormap
from stdb.plotting.look import checked_look
from stdb.plotting.maps import map_stage
from stdb.plotting.meshes import few_tetrahedra, tetrahedra_figure
from stdb.plotting.oblique import bars_stage, slices_stage
from stdb.plotting.painting import themed
from stdb.plotting.pictures import Reel, shoot
from stdb.plotting.saving import STILLS, check_picture_target, save_figure, save_gif
from stdb.plotting.scene import Scene, make_scene
from stdb.plotting.solids import are_solids, solid_stage
from stdb.plotting.viewer import viewer_pixels, write_viewer
from stdb.relations.base import Relation, Table
from stdb.relations.times import FEW_TIMES
from stdb.relations.wide_tables import with_header_as_time
from stdb.relations.zonal_table import as_drawn
from stdb_formats.errors import StdbError, UsageError

_STAGES = {
    "map": map_stage,
    "mesh": map_stage,
    "slices": slices_stage,
    "bars": bars_stage,
    "solid": solid_stage,
}
_TARGETS = {
    "map": (*STILLS, ".gif", ".html"),
    "slices": (*STILLS, ".gif"),
    "bars": (*STILLS, ".gif"),
    "series": STILLS,
    "mesh": (*STILLS, ".gif"),
    "solid": (*STILLS, ".gif"),
}
_SLICES = 4
_MOST_PANELS = 36
_MOST_SERIES_TIMES = 100_000
_STILL_PIXELS, _FRAME_PIXELS, _FEWEST_PIXELS = 700_000, 150_000, 20_000
_SUMMARISED_PIXELS = 30_000_000  # at all the steps of all periods


def plot(
    source: Source | Sequence[Source],
    target: str | os.PathLike[str] | None = None,
    *,
    style: str | None = None,
    time: Any = None,
    step: float | str | None = None,
    period: float | str | None = None,
    stat: Stat = None,
    z: Level | Sequence[float] | None = None,
    at: Any = None,
    zones: Relation | None = None,
    clip: Relation | None = None,
    palette: str = "viridis",
    range: Sequence[float] | None = None,
    levels: Sequence[float] | None = None,
    log: bool = False,
    title: str | None = None,
    label: str | None = None,
    error: bool = False,
    quantile: Numbers = None,
    exceed: Numbers = None,
    discrete: bool = False,
    res: float | None = None,
    ax: Axes | None = None,
    overwrite: bool = False,
    **method: Unpack[FieldOptions],
) -> Figure:
    """Draw a source as a ``map``, ``slices``, ``bars``, a ``solid``, a ``mesh`` or a ``series``.

    The target's extension picks PNG, SVG, PDF, GIF or HTML; of the last two, the figure is the
    first frame. ``zones`` are outlined, and ``z`` may be a raster of heights. ``error``,
    ``quantile`` or ``exceed`` is shown in place of the value, and so is the mean of each
    ``period``, or one ``stat``.
    ``discrete`` chooses the raster form of natural neighbours, with cells ``res`` wide.
    ``range``, ``levels`` and ``log`` set the scale, and only the polygons of ``clip`` are covered.
    Several relations are drawn as their shapes. With ``ax``, one still picture is drawn on those
    Matplotlib axes, and the figure is theirs.

    >>> import stdb
    >>> points = stdb.PointRelation(x=[0, 4, 0, 4], y=[0, 0, 4, 4], v=[0, 8, 0, 8])
    >>> stdb.plot(points, method="idw").get_suptitle()
    'v'
    """
    path = None if target is None else Path(target).expanduser()
    suffix = "" if path is None else path.suffix.lower()
    sources = _listed(source)
    timeless = all(each is None for each in (time, style, clip, period, zones))
    charted = timeless and len(sources) == 1 and suffix in ("", *STILLS)
    sources = [as_drawn(each, charted=charted) for each in sources]
    if style is None:
        plain = suffix != ".html" and not any(each is not None for each in method.values())
        style = "solid" if plain and are_solids(sources) else "map"
    if style == "solid" and not are_solids(sources):
        raise UsageError("--style solid draws linear tuples over x, y and z that have no value")
    if style not in _TARGETS:
        raise UsageError(f"--style must be one of {', '.join(_TARGETS)}, not {style!r}")
    if at is not None and style != "series":
        raise UsageError("--at needs --style series")
    if ax is not None and not isinstance(ax, Axes):
        raise UsageError(f"ax= takes one Matplotlib Axes, not {ax!r:.60}")
    if time is not None or style == "series":
        sources = [with_header_as_time(each, method.get("value")) for each in sources]
    table = sources[0] if len(sources) == 1 and isinstance(sources[0], Table) else None
    if path is not None:
        suffixes = _TARGETS[style] if table is None and ax is None else STILLS
        check_picture_target(path, suffixes, overwrite=overwrite)
    colours, odds = colormap(palette), asked_odds(quantile, exceed)
    look = checked_look(title, label, range, levels, log)
    if clip is not None and (table is not None or style in ("series", "solid")):
        raise UsageError("--clip cuts maps, not charts or solids")
    if discrete:
        from stdb.interpolation.discrete import DiscreteField, discrete_samples

        sources, method = [DiscreteField(discrete_samples(sources[0], method), res)], {}
    elif res is not None:
        raise UsageError("--res needs --discrete")

    with themed():
        if table is not None and not odds and period is None and not stat:
            figure = table_figure(table.with_value(method.get("value")), look, ax)
        elif style == "series":
            scene, _ = make_scene(sources, None, error, {**method}, odds).along(z)
            scene = replace(scene.over_periods(time, step, period, stat), look=look)
            figure = series_figure(scene, at, scene.times(time, step, _MOST_SERIES_TIMES), ax)
        else:
            scene = make_scene(sources, zones, error, {**method}, odds)
            if style != "bars":  # which stand on the samples, at their own heights
                scene, z = scene.along(z)
            scene = scene.over_periods(time, step, period, stat).within(clip)
            scene = replace(scene, look=look, shows_mesh=style == "mesh", animated=suffix == ".gif")
            figure = _pictured(scene, style, colours, path, ax, time, step, z)
        if path is not None and suffix in STILLS:
            save_figure(figure, path)
    return figure


def _pictured(
    scene: Scene,
    style: str,
    palette: Colormap,
    path: Path | None,
    ax: Axes | None,
    time: Any,
    step: Any,
    z: Any,
) -> Figure:
    """Draw a style that lies on a map."""
    suffix = "" if path is None else path.suffix.lower()
    if scene.field is None and (scene.look.sets_scale or scene.shows_mesh):
        asked = "--style mesh needs" if scene.shows_mesh else "--range, --levels and --log need"
        raise StdbError(f"{asked} a value, and {scene.name} shows only shapes; --value names one")
    whole = all(each is None for each in (time, step, z, ax, scene.outlines)) and not scene.animated
    if scene.shows_mesh and whole and (mesh := few_tetrahedra(scene)):
        return tetrahedra_figure(scene, mesh, palette)
    times, levels = _moments(scene, style, suffix, time, step, z)
    layers = len(levels) * max(1, len(scene.odds))
    if ax is not None and style in ("map", "mesh") and (count := len(times) * layers) > 1:
        raise UsageError(f"ax= holds one map, not {count:,}; give one --time and one --z")
    pixels = None if style == "bars" else _pixels(suffix, len(times), layers)
    if pixels and scene.periods:
        steps = sum(map(len, scene.periods.steps))
        pixels = min(pixels, max(_FRAME_PIXELS, _SUMMARISED_PIXELS // steps))
    return _staged(shoot(scene, times, levels, palette, pixels), style, path, ax)


def _listed(source: Source | Sequence[Source]) -> Sequence[Source]:
    sources: Sequence[Any] = source if isinstance(source, list | tuple) else [source]
    if not sources or not all(isinstance(each, Source) for each in sources):
        raise UsageError(
            f"expected a relation or a field, not {source!r:.60}; stdb.read opens files"
        )
    return sources


def _moments(
    scene: Scene, style: str, suffix: str, time: Any, step: Any, z: Any
) -> tuple[list[float | None], list[float | None]]:
    """Choose the times and the levels to show."""
    levels: list[float | None] = [None]
    if style != "bars":
        levels = scene.levels(z, _SLICES if style == "slices" else 1)
    elif scene.field is None:
        raise StdbError(
            f"bars need a value, and {scene.name} has only shapes to show; --value names one"
        )
    stacks_times = style == "slices" and levels == [None]
    moving = suffix in (".gif", ".html")
    in_a_still = _SLICES if stacks_times else 1
    times = scene.times(time, step, FEW_TIMES if moving else in_a_still)
    if stacks_times and (moving or times == [None]):
        raise StdbError(
            f"slices of {scene.name} stack its times in one still picture, not in {suffix}"
            if times != [None]
            else f"{scene.name} has neither times nor levels of z to stack"
        )
    if len(scene.odds) > 1 and style != "map":
        raise UsageError(f"--style {style} shows one quantile or probability at a time")
    panels = len(levels) * max(1, len(scene.odds)) * (1 if moving else len(times))
    most = 1 if style in ("bars", "solid") or suffix == ".html" else _MOST_PANELS
    if panels > most:
        remedy = "choose fewer" if moving else "choose fewer, or write a .gif"
        raise StdbError(
            f"{panels:,} pictures do not fit in one frame, which takes {most}; {remedy}"
        )
    return times, levels


def _pixels(suffix: str, times: int, levels: int) -> int:
    if suffix == ".html":
        return viewer_pixels(times)
    if suffix == ".gif":
        return max(_FEWEST_PIXELS, min(_FRAME_PIXELS, _FRAME_PIXELS * FEW_TIMES // times) // levels)
    return _STILL_PIXELS // (times * levels)


def _staged(reel: Reel, style: str, path: Path | None, ax: Axes | None) -> Figure:
    suffix = "" if path is None else path.suffix.lower()
    frames = reel.pictures
    if suffix not in (".gif", ".html"):
        frames = [[picture for stack in frames for picture in stack]]
    stage = _STAGES[style](reel, len(frames[0]), ax)
    if path is not None and suffix == ".gif":
        save_gif(stage, frames, reel.scale.cmap, path)
    elif path is not None and suffix == ".html":
        write_viewer(reel, path)
    stage.show(frames[0])
    return stage.figure
