"""A validation in one figure."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from stdb.interpolation.validation.report import Validation
from stdb.plotting.charts import chart
from stdb.plotting.colours import FAINT, INK
from stdb.plotting.painting import new_figure, set_title, themed
from stdb.plotting.saving import save_figure
from stdb_formats.columns import Columns, take, to_floats, to_list
from stdb_formats.errors import StdbError

_MARKERS = "os^Dv"  # hollow and unlike, since methods may score the same
_HELD_OUT = {"sites": "whole sites", "times": "whole times", "loo": "one sample", "test": "a file"}


def plot_validation(validation: Validation, target: Path | None = None) -> Figure:
    """Draw observed against estimated, the methods' errors, variogram, calibration and times.

    An experiment is drawn in their place.
    """
    if not validation.results[0].answered:
        raise StdbError("no method answered at any held-out row, so there is nothing to draw")
    panels: list[Callable[[Axes, Validation], None]] = [_agreement, _methods]
    if any(result.variogram is not None for result in validation.results):
        panels.append(_variogram)
    if any(result.coverage is not None for result in validation.results):
        panels.append(_calibration)
    if validation.times is not None:
        panels.append(_by_time)
    if (experiment := validation.experiment) is not None:
        draw = _aggregation if experiment.name == "aggregation" else _rescaling
        panels = [partial(draw, statistic=name) for name in ("mae", "rmse")]
    rows, points = (len(panels) + 1) // 2, validation.points
    with themed():
        figure = new_figure(9, max(4.6, 0.6 + 3.4 * rows))
        set_title(figure, f"{points.value_name()}, holding out {_HELD_OUT[validation.scheme]}")
        for number, panel in enumerate(panels, start=1):
            last = 2 * rows if number == len(panels) else number  # alone in its row, it fills it
            panel(figure.add_subplot(rows, 2, (number, last)), validation)
        if target is not None:
            save_figure(figure, target)
    return figure


def _runs(validation: Validation) -> Iterator[tuple[str, Columns]]:
    """Split an experiment's table by method, best first."""
    assert validation.experiment is not None
    columns = validation.experiment.columns
    for result in validation.results:
        own = [columns[name] == value for name, value in result.naming.items()]
        yield result.label, take(columns, np.flatnonzero(np.all(own, axis=0)))


def _aggregation(axes: Axes, validation: Validation, statistic: str) -> None:
    """Error against steps, with the line of least squares, as in Li and Revesz (2004)."""
    for number, (label, run) in enumerate(_runs(validation)):
        steps, errors = to_floats(run["steps"]), to_floats(run[statistic])
        slope, known = to_floats(run[f"{statistic}_slope"])[0], np.isfinite(errors)
        if np.isfinite(slope):
            line = errors[known].mean() + slope * (steps - steps[known].mean())
            axes.plot(steps, line, color=f"C{number}", linewidth=1)
            label += f", {slope:+.3g} a step"
        marker = _MARKERS[number % len(_MARKERS)]
        axes.plot(steps, errors, marker, color=f"C{number}", fillstyle="none", label=label)
    axes.legend()
    chart(axes).set(xlabel="time steps made one", ylabel=statistic.upper())
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _rescaling(axes: Axes, validation: Validation, statistic: str) -> None:
    for label, run in _runs(validation):
        axes.plot(to_floats(run[statistic]), to_list(run["rescaled"]), "o", label=label)
    axes.legend()
    chart(axes).set(xlabel=statistic.upper(), ylabel="rescaled")
    axes.invert_yaxis()


def _agreement(axes: Axes, validation: Validation) -> None:
    best, observed = validation.results[0], validation.observed
    crowding = min(1, 20 / np.sqrt(len(observed)))
    style = {"s": 4 + 16 * crowding, "alpha": max(crowding, 0.05), "linewidths": 0}
    axes.scatter(observed, best.estimates, rasterized=True, **style)  # type: ignore[arg-type]
    axes.axline((observed[0], observed[0]), slope=1, color=INK, linewidth=0.7)
    chart(axes).set(title=f"Estimates by {best.label}", xlabel="observed", ylabel="estimated")


def _methods(axes: Axes, validation: Validation) -> None:
    results = [result for result in validation.results if result.answered]
    rows, colours = -np.arange(len(results)), [f"C{number}" for number in range(len(results))]
    names = [f"{each.label}\n{each.answered / each.n:.0%} answered" for each in results]
    bars = axes.barh(rows, [each.rmse for each in results], 0.6, color=colours, tick_label=names)
    axes.bar_label(bars, fmt="%.4g", padding=3)
    axes.margins(x=0.15)
    chart(axes).set(title="The methods, best first", xlabel="RMSE")
    axes.grid(False)


def _by_time(axes: Axes, validation: Validation) -> None:
    for number, result in enumerate(validation.results):
        columns = validation.by_time(result.label).columns
        style = "o-" if len(columns["time"]) < 30 else "-"
        when, rmse = columns["time"], to_floats(columns["rmse"])
        axes.plot(when, rmse, style, markersize=3, linewidth=1, zorder=3 - number / 10)
    chart(axes, validation.points.frame).set(title="Error by time", ylabel="RMSE", ylim=0)


def _variogram(axes: Axes, validation: Validation) -> None:
    variogram = next(filter(None, (result.variogram for result in validation.results)))
    geographic = validation.points.frame.geographic
    distances = variogram.distances / (1000 if geographic else 1)
    axes.plot(distances, variogram.semivariances, "o", color=FAINT, markersize=4, label="samples")
    axes.plot(distances, variogram.fitted, color=INK, linewidth=1.2, label="fitted")
    axes.legend()
    distance = "distance (km)" if geographic else "distance"
    chart(axes).set(title="Variogram", xlabel=distance, ylabel="semivariance", xlim=0, ylim=0)


def _calibration(axes: Axes, validation: Validation) -> None:
    """Honest quantiles lie on the diagonal; those that are too sure of themselves lie flatter."""
    levels = np.linspace(0.01, 0.99, 50)
    axes.axline((0, 0), slope=1, color=INK, linewidth=0.7)
    for number, result in enumerate(validation.results):
        if result.coverage is not None:
            shares = [result.forecasts.share_below(level) for level in levels]
            label = f"{result.label}, CRPS {result.crps:.4g}"
            axes.plot(levels, shares, color=f"C{number}", linewidth=1.6, label=label)
    axes.legend()
    labels = {"xlabel": "probability of the quantile", "ylabel": "share observed below it"}
    chart(axes).set(title="Calibration", xlim=(0, 1), ylim=(0, 1), **labels)
