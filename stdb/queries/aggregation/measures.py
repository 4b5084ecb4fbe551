"""Length, area and volume of the groups of a relation, and means over an area."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from stdb.analysis.measure import area_means, ellipsoid_of, measure
from stdb.constraints.expressions import is_linear
from stdb.constraints.tuples import Conjunction
from stdb.geometry.areas import Ellipsoid, shape_areas
from stdb.geometry.arrays import Floats, Shapes
from stdb.geometry.tolerances import ESTIMATE
from stdb.queries.engine.algebra import unsolvable
from stdb.queries.engine.blocks import Block, concatenated
from stdb.queries.engine.conditions import Compare
from stdb.queries.engine.polygon_conditions import Patches
from stdb.queries.engine.projection import outlines, reduced, resolved, shapes_plane
from stdb.queries.engine.tuple_blocks import block_tuples
from stdb.queries.values.expressions import shown
from stdb.queries.values.vectors import Vector
from stdb.queries.variable_types import Sort
from stdb.relations.frame import Frame
from stdb_formats.errors import StdbError
from stdb_formats.notes import listed

EXACT_TUPLES = 1_000  # the area of more than this is found in floating point

_GEODESIC_STEP = 0.1  # degrees


def sizes(
    blocks: Sequence[Block],
    groups: Sequence[str],
    names: Sequence[str],
    sorts: Mapping[str, Sort],
    function: str,
) -> tuple[Block, Vector]:
    """Measure what each group covers along some variables, with overlaps counted once."""
    if len({*names, *groups}) < len(names) + len(groups):
        raise StdbError(f"{function} needs different variables, none of which is also in the head")
    roles = {name: sorts.get(name, Sort()).role for name in names}
    names = sorted(names, key=lambda name: (roles[name] != "x", roles[name] != "y"))
    is_map = [roles[name] for name in names[:2]] == ["x", "y"]
    ellipsoid = ellipsoid_of(Frame(sorts[names[0]].crs)) if is_map else None
    blocks = [reduced(block, [*groups, *names]) for block in blocks]
    if function == "length" and len(names) == 2:
        rows, shapes = drawing(blocks, groups, *names)
        return rows, Vector.from_estimates(lengths(shapes, ellipsoid), ESTIMATE)
    if len(names) == 2 and any(map(_suits_bulk, blocks)):
        thin = [block for block in blocks if not block.columns.keys().isdisjoint(names)]
        drawn = _drawn([block for block in blocks if block not in thin], *names)
        if drawn is not None:
            rows, shapes = _united(drawn, groups, [reduced(block, groups) for block in thin])
            areas = shape_areas(shapes, ellipsoid)
            return rows, Vector.from_estimates(np.nan_to_num(areas), ESTIMATE)
    return _exact_sizes(blocks, groups, names, ellipsoid, function)


def _suits_bulk(block: Block) -> bool:
    """Whether a block has shapes, many tuples, or what may be a circle."""
    comparisons = [each for each in block.conditions if isinstance(each, Compare)]
    is_curved = not all(is_linear(c.comparison, block.free([c])) for c in comparisons)
    return block.size > EXACT_TUPLES or is_curved or bool(shapes_plane(block, block.conditions))


def _exact_sizes(
    blocks: Sequence[Block],
    groups: Sequence[str],
    names: Sequence[str],
    ellipsoid: Ellipsoid | None,
    function: str,
) -> tuple[Block, Vector]:
    solved = [part for block in blocks for part in resolved(block, [*groups, *names])]
    rows = concatenated(solved, groups)
    ranks = rows.ranks(groups)
    first = np.unique(ranks, return_index=True)[1]
    members: list[list[Conjunction]] = [[] for _ in first]
    tuples = (each for block in solved for each in block_tuples(block, names))
    for rank, conjunction in zip(ranks.tolist(), tuples, strict=True):
        members[rank].append(conjunction)
    values = [
        measure([*dict.fromkeys(each)], names, geographic=True, ellipsoid=ellipsoid)
        for each in members
    ]
    if math.inf in values:
        raise StdbError(
            f"the {function} is infinite: nothing bounds {listed([*map(shown, names)])}"
        )
    return rows.take(first), Vector.from_estimates(np.array(values, np.float64), ESTIMATE)


def _drawn(
    blocks: Sequence[Block], x: str, y: str, keep: Sequence[str] = ()
) -> list[Patches] | None:
    drawn = []
    for block in blocks:
        if (found := outlines(block, x, y, keep=keep, discs=True)) is None:
            return None
        drawn += found
    return drawn


def _united(
    drawn: Sequence[Patches], groups: Sequence[str], others: Sequence[Block] = ()
) -> tuple[Block, Shapes]:
    """Unite the shapes of each group. The ``others`` are rows whose groups may have no shape."""
    from stdb.queries.engine.overlays import united

    rows = concatenated([*(each.rows for each in drawn), *others], groups)
    shapes = np.concatenate([np.empty(0, object), *(each.shapes for each in drawn)])
    ranks = rows.ranks(groups)
    first = np.unique(ranks, return_index=True)[1]
    return rows.take(first), united(shapes, ranks[: len(shapes)], len(first))


def drawing(blocks: Sequence[Block], groups: Sequence[str], x: str, y: str) -> tuple[Block, Shapes]:
    """Return the groups of some bounded blocks, and the one shape that each has in a plane."""
    import shapely

    from stdb.constraints.shape_tuples import tuples_shape
    from stdb.geometry.set_operations import without_slivers

    drawn: list[Patches] = []
    for block in (reduced(block, [*groups, x, y]) for block in blocks):
        if x in block.columns and y in block.columns:
            places = [block.columns[name].numeric().data for name in (x, y)]
            drawn.append(Patches(block, shapely.points(*places), {}).take(~np.isnan(sum(places))))
        elif (
            _suits_bulk(block)
            and block.columns.keys().isdisjoint((x, y))
            and (found := _drawn([block], x, y)) is not None
        ):
            drawn += found
        else:
            for part in resolved(block, [*groups, x, y]):
                tuples = block_tuples(part, (x, y))
                if any(each.curved for each in tuples):
                    raise unsolvable((x, y))
                shapes = [tuples_shape([each.linear], x, y) for each in tuples]
                drawn.append(Patches(part, np.array(shapes, object), {}))
    rows, united = _united(drawn, groups)
    return rows, without_slivers(united)


def lengths(shapes: Shapes, ellipsoid: Ellipsoid | None) -> Floats:
    """Add up the lines of each shape. Polygons and points have no length."""
    import shapely

    parts, owners = shapely.get_parts(shapes, return_index=True)
    is_line = shapely.get_dimensions(parts) == 1
    lines = parts[is_line]
    if ellipsoid:
        from stdb.queries.engine.buffers import geodesics

        lines = shapely.transform(lines, lambda points: points * ellipsoid.degrees)
        lines = shapely.segmentize(lines, _GEODESIC_STEP)
        lengths = [geodesics(ellipsoid).geometry_length(each) for each in lines]
    else:
        lengths = shapely.length(lines)
    return np.bincount(owners[is_line], lengths, len(shapes)).astype(np.float64)


def means(
    blocks: Sequence[Block], groups: Sequence[str], name: str, sorts: Mapping[str, Sort]
) -> tuple[Block, Vector] | None:
    """Average a variable over the area of each group; None unless it is linear on shapes there."""
    from stdb.geometry.triangulation import dissect

    blocks = [reduced(block, [*groups, name]) for block in blocks]
    plane = next(filter(None, (shapes_plane(block, block.conditions) for block in blocks)), None)
    drawn = _drawn(blocks, *plane, [name]) if plane else None
    if plane is None or drawn is None or not all(name in each.planes for each in drawn):
        return None
    rows = concatenated([each.rows for each in drawn], groups)
    shapes = np.concatenate([np.empty(0, object), *(each.shapes for each in drawn)])
    planes = np.concatenate([np.empty((0, 3)), *(each.planes[name] for each in drawn)])
    corners, owners = next(each for each in dissect(shapes) if each[0].shape[1] == 3)
    crs = next((sort.crs for sort in sorts.values() if sort.geographic), None)
    values = np.einsum("tck,tk->tc", corners, planes[owners, :2]) + planes[owners, 2:]
    ranks = rows.ranks(groups)
    first = np.unique(ranks, return_index=True)[1]
    triangles = np.dstack([corners, values])
    found = area_means(triangles, ranks[owners], len(first), ellipsoid_of(Frame(crs)))
    return rows.take(first), Vector.from_estimates(found, ESTIMATE)
