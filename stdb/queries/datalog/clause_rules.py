"""From a Datalog clause to a rule, refusing those that are unsafe."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from stdb.constraints.expressions import Rewrite, both_sides, rewritten, variables
from stdb.queries.aggregation.aggregates import AGGREGATES
from stdb.queries.bodies import Literal, Use, mentions
from stdb.queries.datalog.strata import buffered
from stdb.queries.distance_predicates import Landmarks
from stdb.queries.engine.blocks import Block, names_in
from stdb.queries.engine.conditions import Compare
from stdb.queries.predicates import Predicate
from stdb.queries.rules import Derived, Rule, derived
from stdb.queries.values.expressions import hidden, shown
from stdb.queries.values.functions import FUNCTIONS
from stdb_formats.columns import unique_name
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.syntax import Aggregate, Atom, Call, Clause, Comparison, Expression, Variable
from stdb_formats.notes import listed

_ANY = Variable("_")
_OTHER_SPELLINGS = {"mean": "avg", "average": "avg"}


def with_calls(clause: Clause) -> Clause:
    """Tell the functions in a head from its aggregates, which the parser cannot."""
    functions = {*FUNCTIONS, "distance"} - AGGREGATES.keys()
    arguments = [
        Call(each.function, each.operands)
        if isinstance(each, Aggregate) and each.function in functions
        else each
        for each in clause.head.arguments
    ]
    return replace(clause, head=replace(clause.head, arguments=tuple(arguments)))


def head_columns(clause: Clause, first: Clause | None = None) -> list[str]:
    """Name the columns of a clause's head, which must be as many as its predicate's ``first``."""
    head, names = clause.head, list[str]()
    if first and len(head.arguments) != len(first.head.arguments):
        raise StdbError(
            f"{head.relation} has the wrong number of arguments: "
            f"{len(head.arguments)} here, but {len(first.head.arguments)} before"
        )
    for place, argument in enumerate(head.arguments, 1):
        if isinstance(argument, Aggregate | Call):
            name = argument.function.lower()
        else:
            name = (
                argument.name
                if isinstance(argument, Variable) and argument != _ANY
                else f"column{place}"
            )
        names.append(unique_name(name, names))
    return names


class ClauseRules:
    """Makes rules of clauses, given a way to find their predicates."""

    def __init__(self, predicate: Callable[[str], Predicate]) -> None:
        self._predicate, self._landmarks = predicate, Landmarks()
        self.forms_used: dict[tuple[Predicate, tuple[str, ...]], None] = {}

    def derived(self, clause: Clause, columns: Sequence[str]) -> Derived:
        """Evaluate a clause once."""
        rule = self.rule(clause, columns)
        found = derived(rule)
        # The mean or the optimum of nothing is no row, where SQL would have a null.
        if columns and all(isinstance(each, Aggregate) for each in rule.head.values()):
            (rows,) = found.blocks
            found.blocks[0] = rows.take(~np.all([v.null for v in rows.columns.values()], axis=0))
        return found

    def rule(self, clause: Clause, columns: Sequence[str]) -> Rule:
        """Make a rule, with its head's arguments in the given columns."""
        body: list[Literal] = []

        def plain(part: Expression) -> Expression | None:
            if part == _ANY:
                return Variable(hidden("_"))
            if isinstance(part, Call) and part.function == "distance":
                if (name := buffered(part)) is None:
                    raise StdbError("a distance is written distance(Relation, x, y)")
                x, y = (rewritten(each, plain) for each in part.operands[1:])
                return self._landmarks.distance(self._predicate(name), x, y, body)
            return None

        arguments = [_head_argument(each, plain) for each in clause.head.arguments]
        is_summed = any(isinstance(each, Aggregate) for each in arguments)
        for item in clause.body:
            if isinstance(item, Comparison):
                body.append(both_sides(item, plain))
            elif name := buffered(item):
                radius, x, y = (rewritten(each, plain) for each in item.arguments[1:])  # type: ignore[arg-type]
                self._landmarks.buffer(self._predicate(name), radius, x, y, item.negated, body)
            else:
                body.append(self._use(item, plain, is_summed))
        groups = [Variable(a.group) for a in arguments if isinstance(a, Aggregate) and a.group]
        rule = Rule(dict(zip(columns, arguments, strict=True)), body, groups)
        if clause.is_rule:
            _check_safety(rule)
        return rule

    def _use(self, atom: Atom, plain: Rewrite, is_summed: bool) -> Use:
        predicate = self._predicate(atom.relation)
        given = dict(zip(predicate.form(atom.arguments), atom.arguments, strict=True))
        self.forms_used[predicate, tuple(given)] = None
        is_counted = is_summed and not atom.negated
        ignored = [column for column, each in given.items() if each == _ANY and not is_counted]
        given |= dict.fromkeys(predicate.identity * is_counted, _ANY)
        arguments = {c: rewritten(each, plain) for c, each in given.items() if c not in ignored}  # type: ignore[arg-type]
        return Use(predicate, arguments, atom.negated, ignored)


def _head_argument(argument: Expression | Aggregate, plain: Rewrite) -> Expression | Aggregate:
    if not isinstance(argument, Aggregate):
        return rewritten(argument, plain)
    function = argument.function
    if function not in AGGREGATES:
        function = _OTHER_SPELLINGS.get(function.lower(), function.lower())
    if function not in AGGREGATES:
        known = listed([*AGGREGATES], 20)
        raise StdbError(f"there is no aggregate {argument.function}; there are {known}")
    if len(argument.operands) not in AGGREGATES[function]:
        counts = " or ".join(map(str, AGGREGATES[function]))
        raise StdbError(f"{function} takes {counts} operands, not {len(argument.operands)}")
    operands = tuple([rewritten(each, plain) for each in argument.operands])
    return Aggregate(function, operands, argument.group)


def _check_safety(rule: Rule) -> None:
    """Refuse a variable that the body gives no values, which is nearly always a slip."""
    negations = [each for each in rule.body if isinstance(each, Use) and each.negated]
    stated = {
        n for each in rule.body if not any(each is n for n in negations) for n in mentions(each)
    }
    wanted = set(variables(*rule.groups, *rule.head.values()))
    for use in negations:
        for column, expression in use.arguments.items():
            # What lies outside a shape or a range is a range too. What is not in a table is not.
            for name in sorted(variables(expression) - stated):
                if name not in wanted or not _is_range(use.predicate, column):
                    raise StdbError(
                        f"unsafe rule: {shown(name)} occurs only under a negation; "
                        "give it values first, or write _ for any value"
                    )
    if missing := wanted.difference(stated, *map(mentions, negations)):
        raise StdbError(f"unsafe rule: {shown(min(missing))} is in its head but not in its body")
    if stray := _stray(rule, wanted):
        raise StdbError(f"unsafe rule: {shown(stray)} is in no relation, nor tied to one")


def _is_range(predicate: Predicate, column: str) -> bool:
    blocks = predicate.blocks([column])
    return not blocks or any(column not in block.columns for block in blocks)


def _stray(rule: Rule, wanted: set[str]) -> str | None:
    """Find a variable of inequalities that have no bearing on the rest of a rule."""
    comparisons = [Compare(each) for each in rule.body if isinstance(each, Comparison)]
    used = wanted.union(*(mentions(each) for each in rule.body if not isinstance(each, Comparison)))
    used.update(*(each.names for each in comparisons if each.comparison.operator == "="))
    groups = map(names_in, Block(conditions=tuple(comparisons)).components())
    return next((names[0] for names in groups if names and used.isdisjoint(names)), None)
