"""ORDER BY, LIMIT and the set operations, which need rows that can be listed or compared."""

from collections.abc import Collection, Sequence

import numpy as np
from sqlglot import exp

from stdb.geometry.arrays import Booleans
from stdb.queries.answers import solved
from stdb.queries.bodies import Use
from stdb.queries.engine.blocks import Block, concatenated, merged
from stdb.queries.engine.polygon_conditions import plane_of
from stdb.queries.engine.projection import reduced
from stdb.queries.predicates import ROW, Predicate
from stdb.queries.rules import Derived, Rule, derived, united
from stdb.queries.sql.parsing import Node, check_parts, error_at, unsupported
from stdb.queries.values.expressions import shown
from stdb.queries.variable_types import Sort
from stdb_formats.mlpq.syntax import Variable


def ordered(
    predicate: Predicate, node: Node, keys: Sequence[str], outer: Collection[str]
) -> Predicate:
    """Sort by the columns ``keys`` and apply LIMIT, for each value of the ``outer`` columns."""
    if not keys and not any(node.args.get(part) for part in ("limit", "offset")):
        return predicate
    features = [*keys, *predicate.identity]
    blocks = [reduced(block, [*predicate.columns, *features]) for block in predicate.blocks(())]
    if _are_features(blocks, features, predicate.identity):
        rows = concatenated([reduced(block, features) for block in blocks], features).distinct()
        chosen = _chosen(rows, node, keys, outer, features)
        kept = [block.take(_among(block, chosen, features)) for block in blocks]
        return Predicate.of(predicate.name, predicate.sorts, merged(kept), predicate.identity)
    _, found = solved(predicate)
    if found is None or not {*keys, *outer} <= found.columns.keys():
        message = "ORDER BY and LIMIT need finitely many rows or shapes, and these are constraints"
        raise error_at(node, message)
    return as_bag(predicate, _chosen(found, node, keys, outer, [*predicate.columns, *outer]), outer)


def _are_features(blocks: Sequence[Block], names: Sequence[str], identity: Sequence[str]) -> bool:
    """Whether the rows are whole shapes of some regions, which can be sorted and counted."""
    has_shapes = any(plane_of(block, block.conditions) for block in blocks)
    is_numbered = any(shown(name) == shown(ROW) for name in identity)
    return has_shapes and is_numbered and all({*names} <= b.columns.keys() for b in blocks)


def _chosen(
    rows: Block, node: Node, keys: Sequence[str], outer: Collection[str], names: Sequence[str]
) -> Block:
    limit, offset = (_count(node.args.get(part)) for part in ("limit", "offset"))
    ranks = []
    for name, key in zip(keys, node.args["order"].expressions if keys else (), strict=True):
        vector = rows.columns[name]
        ranks.append(vector.null != bool(key.args.get("nulls_first")))
        ranks.append(-vector.ranks() if key.args.get("desc") else vector.ranks())
    rows = rows.take(np.lexsort([*reversed(ranks), rows.ranks(outer)])).narrowed(names)
    if isinstance(node, exp.Select) and node.args.get("distinct"):
        rows = rows.distinct()
    groups = rows.ranks(outer)
    place = np.arange(rows.size) - np.searchsorted(groups, groups) - (offset or 0)
    return rows.take((place >= 0) & (place < (rows.size if limit is None else limit)))


def _among(block: Block, others: Block, names: Sequence[str]) -> Booleans:
    """Mark the rows whose values some other row has. Here null equals null."""
    own, found = np.split(concatenated([block, others], names).ranks(names), [block.size])
    return np.isin(own, found)


def _count(node: Node | None) -> int | None:
    if node is None:
        return None
    check_parts(node, "expression")
    if not (isinstance(node.expression, exp.Literal) and node.expression.is_int):
        raise error_at(node, "LIMIT and OFFSET need a whole number")
    return min(int(node.expression.name[:30]), 2**62)


def as_bag(like: Predicate, rows: Block, outer: Collection[str] = ()) -> Predicate:
    """Make a predicate in which every row counts."""
    sorts = {name: like.sorts[name] for name in (*like.columns, *outer)}
    return Predicate.of(like.name, sorts | {ROW: Sort()}, [rows.numbered(ROW)], [*outer, ROW])


def combined(node: Node, first: Predicate, second: Predicate) -> Predicate:
    """Apply UNION, INTERSECT or EXCEPT to predicates with the same columns."""
    columns = first.columns
    head = {name: Variable(name) for name in columns}
    both = united("query", [_as_set(first), _as_set(second)])
    if isinstance(node, exp.Union) and node.args.get("distinct"):
        return both
    sides = [rows for _, rows in map(solved, (first, second)) if rows is not None]
    if len(sides) < 2:
        if isinstance(node, exp.Union):
            return both
        other = Use(second, head, negated=isinstance(node, exp.Except))
        return united("query", [derived(Rule(head, [Use(first, head), other]))])
    if isinstance(node, exp.Union):
        return as_bag(both, concatenated(sides, columns))
    if not node.args.get("distinct"):
        raise unsupported(node)
    kept = _among(sides[0], sides[1], columns) != isinstance(node, exp.Except)
    return Predicate.of("query", both.sorts, [sides[0].narrowed(columns).take(kept).distinct()])


def _as_set(predicate: Predicate) -> Derived:
    head = {name: Variable(name) for name in predicate.columns}
    return derived(Rule(head, [Use(predicate, head)]))
