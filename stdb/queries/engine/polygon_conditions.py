"""The bulk path in the plane: conditions on x and y become Shapely shapes, in floating point."""

import functools
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from stdb.constraints.expressions import difference, is_linear, variables
from stdb.geometry.arrays import Floats, Shapes
from stdb.queries.engine.blocks import Block, Condition
from stdb.queries.engine.conditions import Compare, Inside, Meets, Sample
from stdb.queries.engine.extents import extents, plausible
from stdb.queries.engine.solids import solid_of
from stdb.queries.values import scalars
from stdb.queries.values.expressions import hidden
from stdb.queries.values.vectors import Vector
from stdb_formats.mlpq.syntax import Expression, Operation, Variable
from stdb_formats.notes import progress


class Patches(NamedTuple):
    """Rows that each have a shape, on which some free variables are linear in x and y."""

    rows: Block
    shapes: Shapes
    planes: Mapping[str, Floats]  # (a, b, c) per row says that a variable is ax + by + c
    holes: Shapes | None = None  # the closed shapes that were taken from each row's

    def take(self, rows: np.ndarray) -> "Patches":
        """Select rows by position or by mask."""
        planes = {name: plane[rows] for name, plane in self.planes.items()}
        holes = None if self.holes is None else self.holes[rows]
        return Patches(self.rows.take(rows), self.shapes[rows], planes, holes)

    def reshaped(self, shapes: Shapes) -> "Patches":
        """Replace the shapes, and drop the rows that have nothing left."""
        import shapely

        return self._replace(shapes=shapes).take(shapely.get_num_coordinates(shapes) > 0)

    def as_block(self, x: str, y: str, *, overlaid: Iterable[Condition] = ()) -> Block:
        """Return the rows, with the condition that (x, y) is in their shapes.

        The shapes among the ``overlaid`` conditions lend their exact edges to any tuples.
        """
        import shapely

        wholes = [
            each.pool.shapes[self.rows.columns[each.names[0]].positions]
            for each in overlaid
            if isinstance(each, Inside) and each.names[0] in self.rows.columns
        ]
        origins = np.full((self.rows.size, 2), None)
        origins[:, 0] = shapely.geometrycollections(np.column_stack(wholes)) if wholes else None
        origins[:, 1] = self.holes
        is_overlay = wholes or self.holes is not None
        return with_shapes(self.rows, self.shapes, x, y, origins if is_overlay else None)


def with_shapes(
    block: Block, shapes: Shapes, x: str, y: str, origins: Shapes | None = None
) -> Block:
    """Add the condition that (x, y) is in a shape, given one per row."""
    from stdb.queries.engine.shape_pool import ShapePool

    position = hidden("shape")
    return block.numbered(position).adding(
        Inside((position, x, y), ShapePool(shapes, origins=origins))
    )


def plane_of(block: Block, conditions: Iterable[Condition]) -> tuple[str, str] | None:
    """Name the free x and y of the first shape or field among some conditions."""
    for condition in conditions:
        if isinstance(condition, Inside | Sample):
            x, y = condition.names[1:] if isinstance(condition, Inside) else condition.names[:2]
            if x not in block.columns and y not in block.columns:
                return x, y
    return None


def patches(block: Block, x: str, y: str) -> Patches | None:
    """Overlay the shapes, slices and half-planes of each row; None if they are not all that."""
    from stdb.queries.engine import overlays

    block = plausible(block)
    if not all(_is_planar(block, each, x, y) for each in block.conditions):
        return None
    if (found := first_shapes(block, x, y)) is None:
        return None
    for condition in block.conditions:
        if isinstance(condition, Sample) and (found := _sliced(found, condition)) is None:
            return None
    comparisons = [each for each in block.conditions if isinstance(each, Compare)]
    found, comparisons = _with_planes(found, comparisons)
    if not set(block.free(block.conditions)) <= found.planes.keys():
        return None
    cuts: list[tuple[Floats, Any]] = [
        (_gap(found, each), each.comparison.operator) for each in comparisons
    ]
    for condition in block.conditions:
        if isinstance(condition, Meets):
            cuts += _faces(found, condition)
    rows, shapes = overlays.cut(found.shapes, cuts)
    return found.take(rows).reshaped(shapes)


def shadows(block: Block, x: str, y: str, keep: Collection[str]) -> Patches | None:
    """Draw where a surface meets its conditions at some time; None if the block is not that."""
    from stdb.queries.engine import overlays

    solid = solid_of(block)
    if solid is None or solid.names[:2] != [x, y] or any(n in keep for n in solid.names[2:]):
        return None
    found = first_shapes(block, x, y)
    assert found is not None
    pieces = [(np.empty(0, np.intp), np.empty(0, object))]
    for rows, simplices in solid.parts(found.rows):
        owners, _, shapes = overlays.overlay(found.shapes[rows], overlays.shadow(simplices))
        pieces.append((rows[owners], shapes))
    rows, shapes = map(np.concatenate, zip(*pieces, strict=True))
    return found.take(rows).reshaped(shapes)


def _is_planar(block: Block, condition: Condition, x: str, y: str) -> bool:
    match condition:
        case Inside(names):
            return names[1:] == (x, y)
        case Sample(names, field):
            others = names[2:-1]
            is_sliced = len(names) == len(field.domain.axes) + 1 and names[:2] == (x, y)
            return is_sliced and all(name in block.columns for name in others)
        case Meets(_, pool):
            return pool.plain
        case Compare(comparison):
            free = block.free([condition])
            return comparison.operator != "!=" and is_linear(comparison, free)
    return False


def first_shapes(block: Block, x: str, y: str) -> Patches | None:
    """Intersect the shapes of each row. With none, take a box round whatever it can hold."""
    import shapely

    from stdb.queries.engine import overlays

    planes = {x: np.array([1.0, 0.0, 0.0]), y: np.array([0.0, 1.0, 0.0])}
    planes = {name: np.tile(plane, (block.size, 1)) for name, plane in planes.items()}
    found = Patches(block.given(()), np.full(block.size, None), planes)
    shapes = [each for each in block.conditions if isinstance(each, Inside)]
    for place, condition in enumerate(shapes):
        own = condition.pool.shapes[found.rows.columns[condition.names[0]].positions]
        found = found.reshaped(overlays.intersections(found.shapes, own) if place else own)
    if shapes or any(isinstance(each, Sample) for each in block.conditions):
        return found
    across, up = extents(block, x), extents(block, y)
    if across is None or up is None or not np.isfinite([across, up]).all():
        return None
    return found.reshaped(overlays.padded(shapely.box(*np.stack([across, up], 2).reshape(-1, 4).T)))


def _sliced(found: Patches, condition: Sample) -> Patches | None:
    """Split each row by the triangles of a field's slice, on which its value is a plane."""
    from stdb.queries.engine import overlays

    *others, name = condition.names[2:]
    fixed = found.rows.ranks(others)
    pieces = [(np.empty(0, np.intp), np.empty(0, object), np.empty((0, 3)))]
    count = int(fixed.max(initial=-1)) + 1
    for each in progress(range(count), "slicing a surface", count):
        rows = np.flatnonzero(fixed == each)
        at = [float(found.rows.columns[other][rows[:1]].numeric().data[0]) for other in others]
        if (triangles := overlays.sliced(condition.field, at)) is None:
            return None
        owners, cells, shapes = overlays.overlay(found.shapes[rows], triangles.shapes)
        pieces.append((rows[owners], shapes, triangles.planes[cells]))
    rows, shapes, planes = map(np.concatenate, zip(*pieces, strict=True))
    found = found.take(rows)
    if name not in found.rows.columns and name not in found.planes:
        return found._replace(planes={**found.planes, name: planes}).reshaped(shapes)
    rows, shapes = overlays.cut(shapes, [(planes - plane(found, Variable(name)), "=")])
    return found.take(rows).reshaped(shapes)


def _with_planes(found: Patches, comparisons: list[Compare]) -> tuple[Patches, list[Compare]]:
    """Use the equalities that make one more variable linear in x and y; return the others."""
    for each in comparisons:
        unknown = [name for name in found.rows.free([each]) if name not in found.planes]
        if len(unknown) == 1 and each.comparison.operator == "=":
            (name,), zero = unknown, np.zeros((found.rows.size, 3))
            rest = _gap(found._replace(planes={**found.planes, name: zero}), each)
            alone = dict.fromkeys(found.planes, zero) | {name: zero + np.array([1.0, 0.0, 0.0])}
            rate = _gap(found._replace(planes=alone), each)[:, :1]
            if (rate != 0).all():
                found = found._replace(planes={**found.planes, name: -rest / rate})
                return _with_planes(found, [other for other in comparisons if other is not each])
    return found, comparisons


def _gap(found: Patches, condition: Compare) -> Floats:
    return plane(found, difference(condition.comparison))


def plane(found: Patches, expression: Expression) -> Floats:
    """Return, for each row, an expression that is linear in x and y as (a, b, c)."""
    if variables(expression).isdisjoint(found.planes):
        return _level(scalars.value(expression, found.rows.columns).spread(found.rows.size))
    if isinstance(expression, Variable):
        return found.planes[expression.name]
    assert isinstance(expression, Operation)
    first, *rest = (plane(found, operand) for operand in expression.operands)
    with np.errstate(all="ignore"):
        match expression.operator:
            case "+":
                return sum(rest, first)
            case "-":
                return first - sum(rest) if rest else -first
            case "/":
                return functools.reduce(lambda above, below: above / below[:, 2:], rest, first)
        return functools.reduce(lambda p, q: p * q[:, 2:] + q * p[:, 2:] * [1, 1, 0], rest, first)


def _level(constants: Vector) -> Floats:
    return constants.numeric().data[:, None] * np.array([0.0, 0.0, 1.0])


def _faces(found: Patches, condition: Meets) -> list[tuple[Floats, np.ndarray]]:
    """List the first face of each row's tuple, then the second, and so on."""
    faces = condition.pool.faces
    positions = found.rows.columns[condition.names[0]].positions
    starts, stops = faces.starts[positions], faces.starts[positions + 1]
    terms = [plane(found, Variable(name)) for name in condition.names[1:]]
    terms.append(_level(Vector(np.ones(len(positions)))))
    cuts = []
    for place in range((stops - starts).max(initial=0)):
        face = np.minimum(starts + place, stops - 1)  # a shorter tuple repeats its last
        cuts.append((np.einsum("rv,vrk->rk", faces.rounded[face], terms), faces.operators[face]))
    return cuts
