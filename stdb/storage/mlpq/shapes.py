"""What the tuples of a shape leave unsaid, and the shape that tuples and a remark make."""

import zlib
from typing import TypeAlias

import numpy as np
import shapely

from stdb.geometry.triangulation import assemble
from stdb_formats.mlpq.comments import Remark

Cells: TypeAlias = list[list[tuple[float, float]]]  # the corners of each tuple


def shape_remark(shape: shapely.Geometry | None, cells: Cells) -> Remark:
    """Say nothing if the tuples give the shape back, and else spell the shape out."""
    if shape is None:
        return Remark()
    if cells and shape.geom_type in ("Polygon", "MultiPolygon", "Point"):
        rebuilt, wanted = assemble(cells), shapely.normalize(shape)
        if shapely.equals_identical(shapely.normalize(rebuilt), wanted):
            return Remark()
        if shapely.equals_identical(shapely.normalize(_multi(rebuilt)), wanted):
            return Remark(multi=True)
    wkb = shapely.to_wkb(shape, hex=True, output_dimension=4, byte_order=1, flavor="iso")
    return Remark(shape=wkb, check=_checksum(cells))


def is_outdated(remark: Remark, cells: Cells) -> bool:
    """Whether the tuples have been edited since the remark spelled out their shape."""
    return bool(remark.shape) and remark.check != _checksum(cells)


def remarked_shape(remark: Remark, cells: Cells) -> shapely.Geometry | None:
    """Make the shape of a feature."""
    if remark.shape and not is_outdated(remark, cells):
        with np.errstate(invalid="ignore"):
            return shapely.from_wkb(remark.shape)
    if not any(cells):
        return None
    return _multi(assemble(cells)) if remark.multi else assemble(cells)


def _multi(shape: shapely.Geometry) -> shapely.Geometry:
    return shapely.MultiPolygon([shape]) if shape.geom_type == "Polygon" else shape


def _checksum(cells: Cells) -> int:
    """Sum up the corners, whatever the order of the clauses and of their constraints."""
    corners = [corner for cell in sorted(map(sorted, cells)) for corner in cell]
    return zlib.crc32((np.array(corners, "<f8") + 0.0).tobytes())
