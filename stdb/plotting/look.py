"""What the user says of a figure: its words, and its scale of values."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, LogNorm, Normalize
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullLocator

from stdb.geometry.arrays import Floats
from stdb.geometry.tolerances import CONSTANT_RANGE
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import note

_LOG_SPAN = 1e4  # of a scale whose values reach 0, and so have no least logarithm


class Look(NamedTuple):
    """None, or no levels, leaves a choice to the data."""

    title: str | None = None
    label: str | None = None
    range: tuple[float, float] | None = None
    levels: tuple[float, ...] = ()
    log: bool = False

    @property
    def sets_scale(self) -> bool:
        return bool(self.range or self.levels or self.log)

    def scale(self, palette: Colormap, values: Sequence[Floats]) -> ScalarMappable:
        """Stretch a palette over the range, or give a colour to each band between the levels."""
        low, high = self.range or self._own_range(values)
        if self.levels:
            first, last = self.levels[0], self.levels[-1]
            spare = last - first or abs(last) or 1  # for an outer band that holds no value
            low, high = low if low < first else first - spare, high if high > last else last + spare
            colours = ListedColormap(palette(np.linspace(0, 1, len(self.levels) + 1)))
            return ScalarMappable(BoundaryNorm([low, *self.levels, high], colours.N), colours)
        # Unless they are clipped, values that have no logarithm are not drawn.
        norm = LogNorm(low, high, clip=True) if self.log else Normalize(low, high)
        return ScalarMappable(norm, palette)

    def _own_range(self, values: Sequence[Floats]) -> tuple[float, float]:
        low, high = extremes(values)
        if self.log and not self.levels and low <= 0:
            if high <= 0:
                raise StdbError(f"--log needs positive values, and the greatest is {high:g}")
            low = max(extremes(part[part > 0] for part in values)[0], high / _LOG_SPAN)
            note(f"0 has no logarithm, so the scale starts at {low:.3g}; --range sets its ends")
        if high - low <= CONSTANT_RANGE * abs(high):
            return low - (abs(low) or 1) / 10, high + (abs(high) or 1) / 10
        return low, high

    def mark_scale(self, axis: Axis, low: float, high: float) -> None:
        """Put ticks at the levels, or spell those of a logarithmic axis as plain numbers."""
        if self.levels:
            axis.set_major_locator(FixedLocator(sorted({*self.levels, *(self.range or ())})))
        elif not self.log:
            return
        elif high < 10 * low:
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        else:
            axis.set_major_locator(LogLocator(subs=[1, 2, 5] if high < 1000 * low else [1]))
        axis.set_major_formatter("{x:.10g}")
        axis.set_minor_locator(NullLocator())

    @property
    def band_names(self) -> list[str]:
        ends = [-math.inf, *self.levels, math.inf] if self.levels else []
        return list(itertools.starmap(band_name, itertools.pairwise(ends)))


PLAIN = Look()


def checked_look(title: Any, label: Any, ends: Any, levels: Any, log: bool) -> Look:
    """Read the options of `plot`."""
    if ends is not None:
        ends = _numbers(ends, "--range")
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise UsageError(f"--range must be LOW,HIGH with LOW below HIGH, not {ends}")
        if log and ends[0] <= 0:
            raise UsageError(f"--log needs a --range above 0, not from {ends[0]:g}")
    levels = () if levels is None else tuple(sorted(set(_numbers(levels, "--levels"))))
    if ends and levels and (levels[0] < ends[0] or levels[-1] > ends[1]):
        raise UsageError("--levels must lie within --range")
    title, label = (None if text is None else str(text) for text in (title, label))
    return Look(title, label, ends, levels, log)


def _numbers(given: Any, flag: str) -> tuple[float, ...]:
    try:
        numbers = np.ravel(np.asarray(given, dtype=np.float64))
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if not numbers.size or not np.isfinite(numbers).all():
        raise UsageError(f"{flag} takes finite numbers, not {given!r}")
    return tuple(numbers.tolist())


def extremes(values: Iterable[Floats]) -> tuple[float, float]:
    """Return the least and the greatest finite value in some arrays."""
    known = [part for part in (each[np.isfinite(each)] for each in values) if part.size]
    return min(float(part.min()) for part in known), max(float(part.max()) for part in known)


def band_name(low: float, high: float) -> str:
    if low == -math.inf:
        return f"below {high:g}"
    return f"above {low:g}" if high == math.inf else f"{low:g} to {high:g}"
