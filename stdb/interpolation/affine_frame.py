"""What methods that mesh the samples ask of them, in the affine frame (lon·cos φ₀, lat)."""

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.geometry.mesh import spanning_simplex
from stdb.interpolation.samples import Samples
from stdb_formats.errors import StdbError
from stdb_formats.notes import counted, note

_MOST_DISTORTION = 0.15  # of east-west lengths, before a note is due
_FIGURES = ("at one point", "on one line", "in one plane", "in one three-dimensional plane")


def note_distortion(samples: Samples) -> None:
    """Suggest a projection where the frame stretches or shrinks east-west lengths by much."""
    if not samples.frame.geographic:
        return
    (west, south), (east, north) = samples.domain.lower[:2], samples.domain.upper[:2]
    parallels = np.cos(np.radians([south, north, np.clip(0.0, south, north)]))
    distortion = np.abs(parallels / np.cos(np.radians((south + north) / 2)) - 1).max()
    if distortion > _MOST_DISTORTION or east - west > 180.0:
        note(
            f"longitude and latitude are taken as a plane, which distorts lengths over "
            f"{east - west:.0f}° by {north - south:.0f}°; --dst-crs projects the samples first"
        )


def check_dimensions(samples: Samples, points: Floats) -> None:
    """Refuse samples, or their sites, that enclose nothing. Say which dimension they lack."""
    axes = samples.axes[: points.shape[1]]
    spanned = len(spanning_simplex(points)) - 1
    if spanned == len(axes):
        return
    constant = [axis for i, axis in enumerate(axes) if len(spanning_simplex(points[:, [i]])) == 1]
    noun = "sample" if axes == samples.axes else "site"
    if len(points) <= len(axes):
        cause = f"{samples.name} has {counted(len(points), noun)}, and {len(axes) + 1} are needed"
    elif constant:
        cause = f"every {noun} of {samples.name} has the same {' and '.join(constant)}"
    elif len(axes) > 2 and len(spanning_simplex(points[:, :2])) < 3:
        cause = f"the sites of {samples.name} lie on one line in (x, y)"
    else:
        cause = f"the {noun}s of {samples.name} lie {_FIGURES[spanned]}"
    remedy = "leave out --z-col, or use" if constant == ["z"] else "use"
    raise StdbError(
        f"a mesh in ({', '.join(axes)}) lacks a dimension: {cause}; "
        f"{remedy} --method idw or nearest"
    )
