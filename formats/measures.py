"""M values, for the formats that have no place for them."""

import numpy as np
import shapely
from numpy.typing import NDArray

from formats.notes import counted, lose


def without_measures(shapes: NDArray[np.object_]) -> NDArray[np.object_]:
    """Drop M and keep Z, and report the loss."""
    measured, raised = shapely.has_m(shapes), shapely.has_z(shapes)
    if not measured.any():
        return shapes
    lose(f"the M values of {counted(int(measured.sum()), 'shape')} are left out")
    plain = shapely.force_2d(shapes)
    plain[raised] = shapely.from_wkb(shapely.to_wkb(shapes[raised], output_dimension=3))
    return plain
