"""Rules, which both Datalog clauses and SELECTs become, and the order of their joins."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from stdb.constraints.expressions import is_linear, renaming, rewritten
from stdb.queries.aggregation.aggregates import Summary, aggregated, summary_sort
from stdb.queries.bodies import Body, Literal, Use
from stdb.queries.engine.blocks import Absent, Block, Condition, merged, names_in
from stdb.queries.engine.conditions import Compare, Meets
from stdb.queries.engine.grounding import ground
from stdb.queries.engine.joins import join
from stdb.queries.engine.projection import reduced
from stdb.queries.engine.selection import settle
from stdb.queries.engine.tuple_blocks import consolidated
from stdb.queries.predicates import Predicate
from stdb.queries.values.expressions import equality, hidden
from stdb.queries.variable_types import Sort, unified
from stdb_formats.limits import check_limit
from stdb_formats.mlpq.syntax import Aggregate, Comparison, Expression, Text, Variable

BLOCK_WEIGHT = 500  # rows that cost as much as one block, or one round's work on one tuple
_CONDITIONS_PER_LEVEL = 10  # those of a rule pile up in every rule that uses it
_FEW_ROWS = 50  # of linear tuples, which are simplified at once rather than when an answer is due


class Rule(NamedTuple):
    """What each column of the head holds, wherever all the literals of the body do."""

    head: Mapping[str, Expression | Aggregate]
    body: Sequence[Literal]
    groups: Sequence[Expression] = ()  # which aggregates are grouped by, besides the head's others


class Derived(NamedTuple):
    """Blocks over the columns of a head."""

    sorts: dict[str, Sort]
    blocks: list[Block]


def derived(rule: Rule) -> Derived:
    """Evaluate a rule."""
    definitions: list[Comparison] = []
    body = Body(rule.body)

    def named(expression: Expression, taken: Collection[str] = ()) -> str:
        expression = rewritten(expression, renaming(body.aliases))
        if isinstance(expression, Variable) and expression.name not in taken:
            return expression.name
        definitions.append(equality(name := hidden("value"), expression))
        return name

    names: dict[str, str] = {}
    summaries: dict[str, Summary] = {}
    for column, argument in rule.head.items():
        if isinstance(argument, Aggregate):
            names[column] = hidden(column)
            summaries[names[column]] = Summary(argument.function, [*map(named, argument.operands)])
        else:
            names[column] = named(argument, names.values())
    groups = [name for name in names.values() if name not in summaries] + [*map(named, rule.groups)]
    body.define(definitions)

    if summaries:
        operands = [name for summary in summaries.values() for name in summary.operands]
        blocks = solved(body, [*groups, *operands], body.identity)
        blocks = [
            aggregated(blocks, [*dict.fromkeys(groups)], summaries, body.identity, body.sorts)
        ]
        body.sorts |= {name: summary_sort(each, body.sorts) for name, each in summaries.items()}
    else:
        blocks = solved(body, groups, ())
    columns = {name: column for column, name in names.items()}
    return Derived(
        {column: body.sorts.get(name, Sort("real")) for column, name in names.items()},
        [block.narrowed(columns).renamed(columns, canonical=True) for block in blocks],
    )


def united(name: str, parts: Sequence[Derived], identity: Sequence[str] = ()) -> Predicate:
    """Make a predicate of what several rules for the same columns derive."""
    sorts: dict[str, Sort] = {}
    for part in parts:
        for column, sort in part.sorts.items():
            sorts[column] = unified(sorts.get(column), sort, column)
    blocks = []
    for block in merged(block for part in parts for block in part.blocks):
        if _is_small_and_linear(block):
            blocks += ground(block, sorts)
        else:
            check_limit("depth", len(block.conditions) / _CONDITIONS_PER_LEVEL, name)
            blocks.append(block)
    blocks = [block.distinct() for block in consolidated(blocks)]
    check_limit("tuples", (len(blocks) - 1) * BLOCK_WEIGHT, name)
    return Predicate.of(name, sorts, blocks, identity)


def _is_small_and_linear(block: Block) -> bool:
    def is_plain(condition: Condition) -> bool:
        if isinstance(condition, Meets):
            return condition.pool.plain
        if not isinstance(condition, Compare) or condition.defines:
            return False
        comparison = condition.comparison
        has_text = Text in (type(comparison.left), type(comparison.right))
        has_text |= any(block.columns[n].is_text for n in condition.names if n in block.columns)
        is_convex = comparison.operator != "!=" and not has_text
        return is_convex and is_linear(comparison, block.free([condition]))

    return (
        bool(block.conditions) and block.size <= _FEW_ROWS and all(map(is_plain, block.conditions))
    )


def solved(body: Body, wanted: Sequence[str], identity: Collection[str]) -> list[Block]:
    """Join the predicates of a body, dropping each variable as soon as nothing needs it.

    The variables of the ``identity`` stay wherever they have values.
    """
    given = [(use, names) for use, names in body.uses if not use.negated]
    negations = [_absent(use, names) for use, names in body.uses if use.negated]
    tests = [each for each in body.conditions if not (isinstance(each, Compare) and each.defines)]
    own = [[each for each in tests if {*each.names} <= {*names.values()}] for _, names in given]
    shared = [each for each in body.conditions if not any(each in listed for listed in own)]
    lasting = {*wanted, *names_in(negations)}

    def trimmed(blocks: list[Block], keep: set[str]) -> list[Block]:
        return merged(
            reduced(block, keep | block.columns.keys() & identity) for block in blocks if block.size
        )

    waiting = []
    for (use, names), conditions in zip(given, own, strict=True):
        blocks = use.predicate.blocks([*names, *use.ignored])
        blocks = [settle(block.renamed(names).adding(*conditions)) for block in blocks]
        elsewhere = {n for _, others in given if others is not names for n in others.values()}
        blocks = trimmed(blocks, lasting | elsewhere | {*names_in(shared)})
        waiting.append((blocks, {*names.values()}))

    null_safe = body.null_safe
    blocks = merged([settle(Block(conditions=tuple(shared)))])
    while waiting and blocks:
        turns = [_urgency(blocks, *each) for each in waiting]
        blocks = join(blocks, waiting.pop(turns.index(min(turns)))[0], null_safe)
        if waiting or negations:
            blocks = trimmed(blocks, lasting.union(*(names for _, names in waiting)))
    return trimmed([block.adding(*negations) for block in blocks], {*wanted})


def _urgency(done: list[Block], blocks: list[Block], names: set[str]) -> tuple[int, bool, int]:
    """Join first what shares values with the rows so far, then what shares any variable."""
    size, has_conditions = sum(b.size for b in blocks), any(b.conditions for b in blocks)
    if not size or any(not names.isdisjoint(block.columns) for block in done):
        return 0, False, size
    is_linked = any(not names.isdisjoint(block.names) for block in done if block.size > 1)
    return 2 - is_linked, has_conditions, size


def _absent(use: Use, names: Mapping[str, str]) -> Absent:
    blocks = use.predicate.blocks([*names, *use.ignored])
    blocks = merged(reduced(settle(block), names) for block in blocks)
    return Absent(tuple(names.values()), tuple(names), tuple(blocks), tuple(use.null_safe))
