"""ORDER BY, LIMIT and the set operations on predicates, which may be shapes or constraints."""

from collections.abc import Mapping, Sequence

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
from stdb.queries.sql.parsing import Node, unsupported
from stdb.queries.sql.scopes import Select
from stdb.queries.values.expressions import shown
from stdb.queries.variable_types import Sort
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.syntax import Variable


def ordered(predicate: Predicate, select: Select, keys: Sequence[str]) -> Predicate:
    """Sort by the columns ``keys`` and apply LIMIT, for each value of the outer variables."""
    if not keys and select.limit is None and not select.offset:
        return predicate
    features, outer = [*keys, *predicate.identity], list(select.outer)
    blocks = [reduced(block, [*predicate.columns, *features]) for block in predicate.blocks(())]
    if _are_features(blocks, features, predicate.identity):
        rows = concatenated([reduced(block, features) for block in blocks], features).distinct()
        chosen = _chosen(rows, select, keys, features)
        kept = [block.take(_among(block, chosen, features)) for block in blocks]
        return Predicate.of(predicate.name, predicate.sorts, merged(kept), predicate.identity)
    _, found = solved(predicate)
    if found is None or not {*keys, *outer} <= found.columns.keys():
        raise StdbError(
            "ORDER BY and LIMIT need finitely many rows or shapes, and these are constraints"
        )
    sorts = {name: predicate.sorts[name] for name in (*predicate.columns, *outer)}
    return as_bag(predicate.name, sorts, _chosen(found, select, keys, list(sorts)), outer)


def _are_features(blocks: Sequence[Block], names: Sequence[str], identity: Sequence[str]) -> bool:
    """Whether the rows are whole shapes of some regions, which can be sorted and counted."""
    has_shapes = any(plane_of(block, block.conditions) for block in blocks)
    is_numbered = any(shown(name) == shown(ROW) for name in identity)
    return has_shapes and is_numbered and all({*names} <= b.columns.keys() for b in blocks)


def _chosen(rows: Block, select: Select, keys: Sequence[str], names: Sequence[str]) -> Block:
    ranks = []
    for name, key in zip(keys, select.order, strict=True):
        vector = rows.columns[name]
        ranks.append(vector.null != key.nulls_first)
        ranks.append(-vector.ranks() if key.descending else vector.ranks())
    rows = rows.take(np.lexsort([*reversed(ranks), rows.ranks(select.outer)])).narrowed(names)
    rows = rows.distinct() if select.distinct else rows
    groups = rows.ranks(select.outer)
    place = np.arange(rows.size) - np.searchsorted(groups, groups) - select.offset
    return rows.take((place >= 0) & (place < (rows.size if select.limit is None else select.limit)))


def _among(block: Block, others: Block, names: Sequence[str]) -> Booleans:
    """Mark the rows whose values some other row has. Here null equals null."""
    own, found = np.split(concatenated([block, others], names).ranks(names), [block.size])
    return np.isin(own, found)


def as_bag(
    name: str, sorts: Mapping[str, Sort], rows: Block, outer: Sequence[str] = ()
) -> Predicate:
    """Make a predicate in which every row counts."""
    blocks = [rows.narrowed(sorts).numbered(ROW)]
    return Predicate.of(name, {**sorts, ROW: Sort()}, blocks, [*outer, ROW])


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
        return as_bag("query", both.sorts, concatenated(sides, columns))
    if not node.args.get("distinct"):
        raise unsupported(node)
    kept = _among(sides[0], sides[1], columns) != isinstance(node, exp.Except)
    return Predicate.of("query", both.sorts, [sides[0].narrowed(columns).take(kept).distinct()])


def _as_set(predicate: Predicate) -> Derived:
    head = {name: Variable(name) for name in predicate.columns}
    return derived(Rule(head, [Use(predicate, head)]))
