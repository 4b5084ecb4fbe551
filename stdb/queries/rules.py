"""Rules, which both Datalog clauses and SELECTs become, and their evaluation."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from formats.limits import check_limit
from formats.mlpq.syntax import Aggregate, Comparison, Expression, Text, Variable
from stdb.queries.aggregates import Summary, aggregated, summary_sort
from stdb.queries.blocks import Block, merged, names_in
from stdb.queries.conditions import Absent, Compare, Condition, Distance, Meets
from stdb.queries.expressions import (
    NULL,
    both_sides,
    difference,
    equality,
    hidden,
    is_linear,
    renaming,
    rewritten,
    shown,
)
from stdb.queries.grounding import ground
from stdb.queries.joins import join
from stdb.queries.predicates import Predicate
from stdb.queries.projection import reduced
from stdb.queries.settling import settle
from stdb.queries.sorts import Sort, check_calls, inferred, typed, unified
from stdb.queries.tuple_blocks import consolidated

BLOCK_WEIGHT = 500  # rows that cost as much as one block, or one round's work on one tuple
_CONDITIONS_PER_LEVEL = 10  # those of a rule pile up in every rule that uses it
_FEW_ROWS = 50  # of linear tuples, which are simplified at once rather than when an answer is due


class Use(NamedTuple):
    """A predicate in a body, with an argument for each column that is referred to."""

    predicate: Predicate
    arguments: Mapping[str, Expression]
    negated: bool = False
    ignored: Collection[str] = ()  # columns that may have any value, but must have one


class Near(NamedTuple):
    """A distance in a body, with the sorts of its x and y."""

    condition: Distance
    sorts: tuple[Sort, Sort]


class Missing(NamedTuple):
    """A variable that is null, as where an outer join finds nothing."""

    name: str
    sort: Sort


Literal: TypeAlias = Use | Near | Missing | Comparison


class Rule(NamedTuple):
    """What each column of the head holds, wherever all the literals of the body do."""

    head: Mapping[str, Expression | Aggregate]
    body: Sequence[Literal]
    groups: Sequence[Expression] = ()  # which aggregates are grouped by, besides the head's others


class Derived(NamedTuple):
    """Blocks over the columns of a head."""

    sorts: dict[str, Sort]
    blocks: list[Block]


@dataclass
class _Body:
    """A body in which every argument is a variable of its own."""

    uses: list[tuple[Use, dict[str, str]]]  # with the variable of each column
    conditions: list[Condition]
    sorts: dict[str, Sort]
    identity: list[str]  # the variables that tell apart what an aggregate adds up


def derived(rule: Rule) -> Derived:
    """Evaluate a rule."""
    definitions: list[Comparison] = []
    body = _body(rule.body)
    aliases = _aliases(body)

    def named(expression: Expression, taken: Collection[str] = ()) -> str:
        expression = rewritten(expression, renaming(aliases))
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
    _check_sorts(body, definitions)

    if summaries:
        operands = [name for summary in summaries.values() for name in summary.operands]
        blocks = _solved(body, [*groups, *operands], body.identity)
        blocks = [
            aggregated(blocks, [*dict.fromkeys(groups)], summaries, body.identity, body.sorts)
        ]
        body.sorts |= {name: summary_sort(each, body.sorts) for name, each in summaries.items()}
    else:
        blocks = _solved(body, groups, ())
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
        return is_convex and is_linear(difference(comparison), block.free([condition]))

    return (
        bool(block.conditions) and block.size <= _FEW_ROWS and all(map(is_plain, block.conditions))
    )


def _body(literals: Sequence[Literal]) -> _Body:
    body = _Body([], [], {}, [])

    def has_sort(name: str, sort: Sort) -> None:
        body.sorts[name] = unified(body.sorts.get(name), sort, name)

    for literal in literals:
        if isinstance(literal, Comparison):
            body.conditions.append(Compare(literal))
        elif isinstance(literal, Missing):
            body.conditions.append(Compare(equality(literal.name, NULL), defines=True))
            has_sort(*literal)
        elif isinstance(literal, Near):
            body.conditions.append(literal.condition)
            for name, sort in zip(
                literal.condition.names, (*literal.sorts, Sort("real")), strict=True
            ):
                has_sort(name, sort)
        else:
            names: dict[str, str] = {}
            for column, argument in literal.arguments.items():
                if isinstance(argument, Variable) and argument.name not in names.values():
                    names[column] = argument.name
                else:
                    names[column] = hidden(shown(column))
                    body.conditions.append(Compare(equality(names[column], argument)))
                has_sort(names[column], literal.predicate.sorts.get(column, Sort()))
            body.uses.append((literal, names))
            body.identity += [] if literal.negated else names.values()
    return body


def _aliases(body: _Body) -> dict[str, str]:
    """Give one name to arguments of different predicates that are said to be equal."""
    aliases: dict[str, str] = {}
    for condition in body.conditions.copy():
        match condition:
            case Compare(Comparison(Variable(first), "=", Variable(second))):
                first, second = aliases.get(first, first), aliases.get(second, second)
            case _:
                continue
        places = [
            {i for i, (use, names) in enumerate(body.uses) if name in names.values()}
            for name in (first, second)
        ]
        is_given = all(any(not body.uses[i][0].negated for i in each) for each in places)
        is_near = any(
            type(each) is Distance and {first, second} & {*each.names} for each in body.conditions
        )
        if not is_given or is_near or places[0] & places[1]:
            continue
        if body.sorts[first].kind != body.sorts[second].kind and any(
            body.sorts[n].is_text for n in (first, second)
        ):
            continue  # each keeps its own spelling of the value
        body.sorts[first] = unified(body.sorts[first], body.sorts[second], first)
        aliases = {old: first if new == second else new for old, new in aliases.items()}
        aliases[second] = first
        for _, names in body.uses:
            names.update({column: first for column, name in names.items() if name == second})
        body.conditions.remove(condition)
    if aliases:
        body.conditions = [each.renamed(aliases) for each in body.conditions]
        body.identity = [aliases.get(name, name) for name in body.identity]
    return aliases


def _check_sorts(body: _Body, definitions: Sequence[Comparison]) -> None:
    """Add the definitions of a head's expressions to a body, and read constants by their sorts."""
    body.conditions += [Compare(each, defines=True) for each in definitions]
    stated = [each for each in body.conditions if isinstance(each, Compare)]
    for each in stated:
        both_sides(each.comparison, check_calls)
    body.sorts = inferred(body.sorts, [each.comparison for each in stated])
    body.conditions = [each for each in body.conditions if not isinstance(each, Compare)]
    body.conditions += [
        Compare(c, each.defines) for each in stated for c in typed(each.comparison, body.sorts)
    ]


def _solved(body: _Body, wanted: Sequence[str], identity: Collection[str]) -> list[Block]:
    """Join the predicates of a body, dropping each variable as soon as nothing needs it.

    The variables of the ``identity`` stay wherever they have values.
    """
    given = [(use, names) for use, names in body.uses if not use.negated]
    negations = [_absent(use, names) for use, names in body.uses if use.negated]
    own = [[c for c in body.conditions if {*c.names} <= {*names.values()}] for _, names in given]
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
        waiting.append(
            (trimmed(blocks, lasting | elsewhere | {*names_in(shared)}), {*names.values()})
        )

    blocks = merged([settle(Block(conditions=tuple(shared)))])
    while waiting and blocks:
        rights, _ = waiting.pop(
            min(range(len(waiting)), key=lambda i: _urgency(blocks, *waiting[i]))
        )
        blocks = join(blocks, rights)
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
    return Absent(tuple(names.values()), tuple(names), tuple(blocks))
