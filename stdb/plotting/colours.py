"""Palettes."""

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap, Normalize

from stdb_formats.errors import UsageError

INK, FAINT, PAPER, NO_VALUE = "#22262b", "#6b7280", "#ffffff", "#e3e5e8"

# Red, yellow, green, turquoise, blue and purple, as in Li and Revesz (2004).
_SIX = np.array([[1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 1, 1], [0, 0, 1], [1, 0, 1]], dtype=float)
_BLENDED = 400


def colormap(palette: str) -> Colormap:
    """Look up ``spectrum``, ``six``, or any of Matplotlib's colour maps."""
    if palette == "six":
        return ListedColormap(_SIX, palette)
    if palette == "spectrum":
        steps = np.linspace(0, len(_SIX) - 1, _BLENDED)
        channels = [np.interp(steps, np.arange(len(_SIX)), channel) for channel in _SIX.T]
        return ListedColormap(np.column_stack(channels), palette)
    if palette not in matplotlib.colormaps:
        raise UsageError(
            f"there is no palette {palette!r}: choose viridis, spectrum, six, "
            "or the name of another Matplotlib colour map"
        )
    return matplotlib.colormaps[palette]


def category_scale(count: int, ramp: Colormap | None = None) -> ScalarMappable:
    """Give each of 0 to ``count`` - 1 a colour of its own, in the order of a ``ramp`` if given."""
    distinct = matplotlib.colormaps["tab10"]
    numbers = np.arange(count)
    colours = distinct(numbers % distinct.N) if ramp is None else ramp((numbers + 0.5) / count)
    return ScalarMappable(Normalize(-0.5, count - 0.5), ListedColormap(colours))
