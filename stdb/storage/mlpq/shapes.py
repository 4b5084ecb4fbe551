"""What the tuples of shapes leave unsaid, and the shapes that tuples and remarks make."""

import zlib
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import shapely
from shapely.errors import ShapelyError

from stdb.constraints.joined_tuples import split_off
from stdb.constraints.linear_tuples import LinearTuples
from stdb.constraints.pieces import planar_corners
from stdb.constraints.tuples import Conjunction
from stdb.geometry.arrays import Shapes
from stdb.geometry.triangulation import Cells, assemble_each, cells_of
from stdb.storage.mlpq.predicates import Outgrown, Predicate
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.comments import Remark
from stdb_formats.notes import counted, note

_UNORDERED = [shapely.GeometryType[name] for name in ("POLYGON", "MULTIPOLYGON", "POINT")]


def shape_remarks(shapes: Shapes, cells: Cells) -> dict[int, Remark]:
    """Say nothing of a shape if its tuples give it back, and else spell it out."""
    rebuilt = assemble_each(cells, np.isin(shapely.get_type_id(shapes), _UNORDERED))
    tried = np.flatnonzero(~shapely.is_missing(rebuilt))
    got, wanted = shapely.normalize(rebuilt[tried]), shapely.normalize(shapes[tried])
    same = shapely.equals_identical(got, wanted)
    multi = ~same
    multi[multi] = shapely.equals_identical(_multi(got[multi]), wanted[multi])
    remarks = dict.fromkeys(tried[multi].tolist(), Remark(multi=True))
    unsaid = ~shapely.is_missing(shapes)
    unsaid[tried[same | multi]] = False
    corners = cells_of(cells, unsaid)
    for row in np.flatnonzero(unsaid).tolist():
        wkb = shapely.to_wkb(shapes[row], hex=True, output_dimension=4, byte_order=1, flavor="iso")
        remarks[row] = Remark(shape=wkb, check=_checksum(corners.get(row, [])))
    return remarks


def keyed_cells(predicate: Predicate) -> tuple[dict[Any, int], Cells]:
    """Number the values of a predicate's first argument, and find the corners of their tuples."""
    if len(predicate.variables) != 3:
        raise Outgrown
    keys: dict[Any, int] = {}
    cells: Cells = []
    by_size: dict[int, list[tuple[Any, int]]] = {}
    for tuples in predicate.batches(("id", "x", "y")):
        if isinstance(tuples, LinearTuples):
            values, which = tuples.constants("id")
            if (which < 0).any():
                raise Outgrown
            owners = np.array([keys.setdefault(value, len(keys)) for value in values])[which]
            left = np.ones(len(tuples), bool)
            for found, corners in (tuples.simplices(("x", "y")), tuples.segments("x", "y")):
                cells.append((corners, owners[found]))
                left[found] = False
            tuples = tuples.take(np.flatnonzero(left).tolist())
        for key, cell in map(_keyed_cell, tuples):
            by_size.setdefault(len(cell), []).append((cell, keys.setdefault(key, len(keys))))
    for size, group in by_size.items():
        if size:
            cells.append((np.array([cell for cell, _ in group]), np.array([k for _, k in group])))
    return keys, cells


def _keyed_cell(conjunction: Conjunction) -> tuple[Fraction | str | None, list[Any]]:
    if conjunction.labels or conjunction.curved or (found := split_off(conjunction, "id")) is None:
        raise Outgrown
    try:
        return found[0], planar_corners(conjunction.linear, "x", "y")
    except StdbError:  # unbounded
        raise Outgrown from None


def remarked_shapes(
    features: Sequence[tuple[Any, Remark]], keys: dict[Any, int], cells: Cells, where: str
) -> Shapes:
    """Make the shape of each feature, given its key and its remark."""
    owners = np.array([keys.get(key, len(keys)) for key, _ in features], np.intp)
    spelled = np.array([bool(remark.shape) for _, remark in features], bool)
    every = np.arange(len(keys) + 1)  # the last has no tuple
    corners = cells_of(cells, np.isin(every, owners[spelled]))
    shapes = np.full(len(features), None, dtype=object)
    for row in np.flatnonzero(spelled).tolist():
        if (remark := features[row][1]).check == _checksum(corners.get(owners[row], [])):
            try:
                with np.errstate(invalid="ignore"):
                    shapes[row] = shapely.from_wkb(remark.shape)
            except (ShapelyError, NotImplementedError, UnicodeError) as error:
                raise StdbError(
                    f"{where}: the shape of row {row + 1} is damaged: {error}"
                ) from None
    plain = shapely.is_missing(shapes)
    if edited := int((spelled & plain).sum()):
        note(
            f"{where}: the tuples of {counted(edited, 'shape')} were edited, "
            "so the Z, M and vertex order in the comments are not used"
        )
    shapes[plain] = assemble_each(cells, np.isin(every, owners[plain]))[owners[plain]]
    multi = plain & np.array([remark.multi for _, remark in features], bool)
    shapes[multi] = _multi(shapes[multi])
    return shapes


def _multi(shapes: Shapes) -> Shapes:
    single = shapely.get_type_id(shapes) == shapely.GeometryType.POLYGON
    shapes[single] = shapely.multipolygons(shapes[single], indices=np.arange(single.sum()))
    return shapes


def _checksum(cells: list[Any]) -> int:
    """Sum up the corners, whatever the order of the clauses and of their constraints."""
    corners = [corner for cell in sorted(map(sorted, cells)) for corner in cell]
    return zlib.crc32((np.array(corners, "<f8") + 0.0).tobytes())
