"""ORDER BY, LIMIT and the set operations, which need rows that can be listed or compared."""

from collections.abc import Collection, Sequence

import numpy as np
from sqlglot import exp

from formats.mlpq.syntax import Variable
from stdb.queries.answers import solved
from stdb.queries.bodies import Use
from stdb.queries.engine.blocks import Block, concatenated
from stdb.queries.predicates import ROW, Predicate
from stdb.queries.rules import Derived, Rule, derived, united
from stdb.queries.sorts import Sort
from stdb.queries.sql.parsing import Node, check_parts, error_at, unsupported


def ordered(
    predicate: Predicate, node: Node, keys: Sequence[str], outer: Collection[str]
) -> Predicate:
    """Sort by the columns ``keys`` and apply LIMIT, for each value of the ``outer`` columns."""
    limit, offset = (_count(node.args.get(name)) for name in ("limit", "offset"))
    if not keys and limit is None and not offset:
        return predicate
    _, rows = solved(predicate)
    if rows is None or not {*keys, *outer} <= rows.columns.keys():
        raise error_at(
            node, "ORDER BY and LIMIT need finitely many rows, and these are constraints"
        )
    ranks = []
    for name, key in zip(keys, node.args["order"].expressions if keys else (), strict=True):
        vector = rows.columns[name]
        ranks.append(vector.null != bool(key.args.get("nulls_first")))
        ranks.append(-vector.ranks() if key.args.get("desc") else vector.ranks())
    rows = rows.take(np.lexsort([*reversed(ranks), rows.ranks(outer)]))
    names = [*predicate.columns, *outer]
    rows = rows.narrowed(names)
    rows = rows.distinct() if isinstance(node, exp.Select) and node.args.get("distinct") else rows
    groups = rows.ranks(outer)
    place = np.arange(rows.size) - np.searchsorted(groups, groups) - (offset or 0)
    return as_bag(
        predicate,
        rows.take((place >= 0) & (place < (rows.size if limit is None else limit))),
        outer,
    )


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
    rows = concatenated(sides, columns)
    if isinstance(node, exp.Union):
        return as_bag(both, rows)
    if not node.args.get("distinct"):
        raise unsupported(node)
    own, others = np.split(rows.ranks(columns), [sides[0].size])  # here, null equals null
    kept = np.isin(own, others, invert=isinstance(node, exp.Except))
    return Predicate.of("query", both.sorts, [sides[0].narrowed(columns).take(kept).distinct()])


def _as_set(predicate: Predicate) -> Derived:
    head = {name: Variable(name) for name in predicate.columns}
    return derived(Rule(head, [Use(predicate, head)]))
