"""Charts with no map: the style ``series``, and tables."""

from collections.abc import Sequence
from typing import Any

import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from stdb.geometry.arrays import Floats
from stdb.interpolation.validation.statistics import TAIL
from stdb.plotting.colours import FAINT
from stdb.plotting.look import Look
from stdb.plotting.painting import (
    Sheet,
    add_legend,
    add_panel,
    figure_of,
    new_sheet,
    set_title,
)
from stdb.plotting.scene import Scene
from stdb.relations.base import Table
from stdb.relations.field import Estimates, Field
from stdb.relations.frame import Frame
from stdb.relations.times import decode_times, held_times
from stdb_formats.columns import to_floats, to_text
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import note

_MOST_NAMED = 10  # lines in a legend
_MOST_BARS = 40


def chart(axes: Axes, frame: Frame | None = None) -> Axes:
    """Give axes the look of a chart, along the frame's time if one is given."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    axes.grid(axis="y", linewidth=0.6)
    if frame is not None and frame.time == "calendar":
        locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=9)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
    elif frame is not None:
        axes.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10]))
    return axes


def series_figure(scene: Scene, at: Any, times: Sequence[float | None], ax: Axes | None) -> Figure:
    """Draw the value over time at each place, with its error band."""
    if (field := scene.field) is None or times[0] is None:
        raise StdbError(f"{scene.name} has no value that changes with time, so it has no series")
    places, steps = _places(scene, field, at), np.sort(np.array(times))
    values, errors = field.series(places)(steps)
    names = [f"({', '.join(f'{c:.8g}' for c in place)})" for place in places]
    if np.isnan(values).all():
        raise StdbError(f"{scene.name} has no estimate at {names[0]} at those times{scene.span}")

    distribution = field.distribution
    caption = scene.caption
    banded = not scene.error and not scene.odds
    if errors is not None and banded:
        caption += ", with its 95% interval" if distribution else ", with its error"
    sheet = new_sheet(8, 4, caption, ax)
    axes = chart(add_panel(sheet, ylabel=scene.label), scene.frame)
    when = decode_times(steps, scene.frame)
    layers = scene.shown(Estimates(values, errors))
    shown = np.hstack(list(layers.values()))
    marker = "o" if len(steps) <= 100 else None
    lines = axes.plot(when, shown, linewidth=1.4, marker=marker, markersize=2.5)
    if errors is not None and banded:
        lows, highs = values - errors, values + errors
        if distribution is not None:
            lows, highs = (distribution.quantile(values, errors, p) for p in (TAIL, 1 - TAIL))
        for line, low, high in zip(lines, lows.T, highs.T, strict=True):
            axes.fill_between(when, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    if len(lines) > 1:
        wheres = names if len(places) > 1 else [""]
        add_legend(sheet, lines, [f"{each or ''} {at}".strip() for each in layers for at in wheres])
    title = f"{scene.label} at {names[0]}" if len(places) == 1 else scene.label
    return _finished(sheet, title, scene.look)


def _finished(sheet: Sheet, title: str, look: Look, upright: bool = True) -> Figure:
    """Give a chart its title, and the axis of its values the user's scale and label."""
    axes = sheet.axes[0] if isinstance(sheet, Figure) else sheet
    axis, name = (axes.yaxis, "y") if upright else (axes.xaxis, "x")
    if look.log:
        if axis.get_data_interval()[1] <= 0:
            raise StdbError("--log needs positive values, and there are none")
        axes.set(**{f"{name}scale": "log"})
    if look.range:
        axes.set(**{f"{name}lim": look.range})
    if look.label is not None:
        axis.set_label_text(look.label)
    look._replace(levels=()).mark_scale(axis, *axis.get_view_interval())
    for level in look.levels:
        (axes.axhline if upright else axes.axvline)(
            level, color=FAINT, linewidth=0.8, linestyle="--"
        )
    set_title(sheet, title if look.title is None else look.title)
    return figure_of(sheet)


def _places(scene: Scene, field: Field, at: Any) -> Floats:
    axes = field.domain.axes[:-1]
    if at is None:
        middle = (field.domain.lower + field.domain.upper)[:-1] / 2
        if not np.isfinite(middle).all():
            raise StdbError(f"{scene.name} has no bounds of its own: give --at X,Y")
        note("showing the middle of the data; --at X,Y chooses places")
        return np.array([[float(f"{coordinate:.6g}") for coordinate in middle]])
    try:
        places = np.atleast_2d(np.array(at, dtype=np.float64))
    except ValueError:
        places = np.empty(0)
    if places.shape[1:] != (len(axes),):
        raise UsageError(f"--at must be {','.join(axes).upper()}")
    return places


def table_figure(table: Table, look: Look, ax: Axes | None) -> Figure:
    """Draw a table's value: a line per id over time, or short of two times a bar per row."""
    table = table.measured()
    name = table.value_name()
    values = to_floats(table.columns[name])
    if np.isnan(values).all():
        raise StdbError(f"{table.name} has no value of {name} to draw")
    texts = (column for column, kind in table.attributes.items() if kind == "text")
    key = table.roles.id or next(texts, None)
    labels = None if key is None else np.array([t or "" for t in to_text(table.columns[key])])
    changes = len(table.times) > 1
    if not changes:
        rows = np.arange(1, len(values) + 1).astype(str)
        sheet = _bar_chart(name, values, rows if labels is None else labels, ax)
    else:
        one_series = table.roles.id is None and len(table.times) == len(table)
        groups = np.zeros(len(values), str) if labels is None or one_series else labels
        sheet = _line_chart(table, name, values, groups, ax)
    return _finished(sheet, f"{name} in {table.name}", look, upright=changes)


def _bar_chart(name: str, values: Floats, labels: Any, ax: Axes | None) -> Sheet:
    rows = np.argsort(-values, kind="stable")[: min(_MOST_BARS, np.isfinite(values).sum())]
    caption = f"The {len(rows)} greatest of {len(values):,} rows" if len(rows) < len(values) else ""
    sheet = new_sheet(7, 1.3 + 0.18 * len(rows), caption, ax)
    axes = chart(add_panel(sheet, xlabel=name, ylabel="" if ax is None else caption))
    axes.barh(-np.arange(len(rows)), values[rows], tick_label=[text[:40] for text in labels[rows]])
    axes.grid(False)
    return sheet


def _line_chart(table: Table, name: str, values: Floats, groups: Any, ax: Axes | None) -> Sheet:
    times = held_times(table.columns[table.roles.t or ""], table.frame)
    order = np.lexsort((times, groups))
    names, starts = np.unique(groups[order], return_index=True)
    sheet = new_sheet(8, 4, "", ax)
    axes = chart(add_panel(sheet, ylabel=name), table.frame)
    crowd: dict[str, Any] = {"color": FAINT, "alpha": 0.4, "linewidth": 0.6}
    style = crowd if len(names) > _MOST_NAMED else {"marker": "o", "markersize": 2.5}
    lines = []
    for rows in np.split(order, starts[1:]):
        lines += axes.plot(decode_times(times[rows], table.frame), values[rows], **style)
    if 1 < len(names) <= _MOST_NAMED:
        add_legend(sheet, lines, names)
    return sheet
