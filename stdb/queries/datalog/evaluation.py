"""Datalog programs: their predicates in order of dependence, each recursion to its fixpoint."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from stdb.interpolation.fields import Source
from stdb.queries.bodies import Use
from stdb.queries.datalog.clause_rules import ClauseRules, head_columns, with_calls
from stdb.queries.datalog.strata import Dependence, dependences, strata
from stdb.queries.fixpoint import Closure
from stdb.queries.predicates import Predicate
from stdb.queries.rules import Derived, Rule, derived, united
from stdb.queries.sources.catalogue import Catalogue, matching_name
from stdb.queries.variable_types import Sort
from stdb_formats.errors import StdbError
from stdb_formats.limits import check_limit
from stdb_formats.mlpq.syntax import Atom, Clause, Program, Variable
from stdb_formats.notes import progress


class Evaluation:
    """The predicates of a program, each worked out when it is first needed."""

    def __init__(
        self, program: Program, relations: Mapping[str, Source], goal: str | None = None
    ) -> None:
        self._source = program.source
        self.clauses: dict[str, list[Clause]] = {}
        for clause in map(with_calls, program.clauses):
            self.clauses.setdefault(clause.head.relation, []).append(clause)
        self._needs = {
            name: [need for clause in clauses for need in dependences(clause)]
            for name, clauses in self.clauses.items()
        }
        given = set(relations)
        # Rules for the very name of a source add to it.
        self._extended = [name for name in self.clauses if name in given]
        used = [need.name for needs in self._needs.values() for need in needs] + [goal or ""]
        self._catalogue = Catalogue(
            relations, [*(n for n in used if n and n not in self.clauses), *self._extended]
        )
        self._done: dict[str, Predicate] = {}
        self._strata = strata(self._needs)
        self._rules = ClauseRules(self._predicate)
        self._check()

    def _check(self) -> None:
        """Refuse what is wrong with any clause, whether or not the goal depends on it."""
        for names in self._strata:
            for name in names:
                for need in self._needs[name]:
                    with self._placed(need):
                        self._check_need(name, need, names)
                for clause in self.clauses[name]:
                    with self._placed(clause.head):
                        head_columns(clause, self.clauses[name][0])

    def _check_need(self, name: str, need: Dependence, stratum: Sequence[str]) -> None:
        if need.name not in self.clauses and self._catalogue.get(need.name) is None:
            raise self._catalogue.unknown(need.name, self.clauses)
        if need.through and need.name in stratum:
            way = f" by way of {need.name}" if need.name != name else ""
            raise StdbError(
                f"recursion through {need.through}: {name} depends on itself{way}, "
                "so the program cannot be stratified"
            )

    def predicate(self, name: str) -> Predicate:
        """Evaluate a predicate, and before it those that it depends on."""
        if name not in self.clauses and self._catalogue.get(name) is None:
            if (meant := matching_name(name, self.clauses)) is None:
                raise self._catalogue.unknown(name, self.clauses)
            name = meant
        needed = {name}
        for names in reversed(self._strata):
            if not needed.isdisjoint(names) and names[0] not in self._done:
                needed.update(names, (need.name for each in names for need in self._needs[each]))
        for names in self._strata:
            if names[0] in needed and names[0] not in self._done:
                self._evaluate(names)
        return self._predicate(name)

    def signatures(self) -> list[str]:
        """Say how the arguments of the sources were taken, in the rules evaluated so far."""
        used = self._rules.forms_used
        return [each.signature(form) for each, form in used if each.name not in self.clauses]

    def _predicate(self, name: str) -> Predicate:
        found = self._done.get(name) or self._catalogue.get(name)
        assert found is not None
        return found

    def _evaluate(self, names: Sequence[str]) -> None:
        columns = {name: head_columns(self.clauses[name][0]) for name in names}
        recursive: list[Clause] = []
        start: dict[str, list[Derived]] = {name: [] for name in names}
        for name in names:
            for clause in self.clauses[name]:
                if any(need.name in names for need in dependences(clause)):
                    recursive.append(clause)
                    continue
                with self._placed(clause.head):
                    start[name].append(self._rules.derived(clause, columns[name]))
            with self._placed(self.clauses[name][0].head):
                if name in self._extended:
                    start[name].append(self._given(name, columns[name]))
                empty = Derived(dict.fromkeys(columns[name], Sort()), [])
                self._done[name] = united(name, start[name] or [empty])
        if recursive:
            self._recur(names, recursive)

    def _given(self, name: str, columns: Sequence[str]) -> Derived:
        source = self._catalogue.get(name)
        assert source is not None
        arguments = [Variable(column) for column in columns]
        use = Use(source, dict(zip(source.form(arguments), arguments, strict=True)))
        return derived(Rule(dict(zip(columns, arguments, strict=True)), [use]))

    def _recur(self, names: Sequence[str], clauses: Sequence[Clause]) -> None:
        """Apply the rules to what the last round added until that is nothing (semi-naively)."""
        closures = {name: Closure(name, self._done[name].sorts) for name in names}
        found = {name: self._done[name].blocks(()) for name in names}
        self._done |= {name: closure.predicate for name, closure in closures.items()}
        rules = []
        for clause in clauses:
            with self._placed(clause.head):
                rules.append(self._rules.rule(clause, self._done[clause.head.relation].columns))
        for count in progress(itertools.count(), "following a recursion", None):
            with self._placed(clauses[0].head):
                if not sum([closures[name].add(found[name]) for name in names]):
                    return
                check_limit("rounds", count, f"the recursion of {', '.join(names)} does not end")
            found = {name: [] for name in names}
            for clause, rule in zip(clauses, rules, strict=True):
                with self._placed(clause.head):
                    for part in map(derived, _variants(rule, closures.values())):
                        closures[clause.head.relation].widen(part.sorts)
                        found[clause.head.relation] += part.blocks

    @contextmanager
    def _placed(self, item: Atom | Dependence) -> Iterator[None]:
        """Start the message of any error with a place in the text."""
        try:
            yield
        except StdbError as error:
            cause = re.sub(r"^line \d+, column \d+: ", "", str(error))
            raise StdbError(f"{self._source}, {item.position}: {cause}") from None


def _variants(rule: Rule, closures: Iterable[Closure]) -> Iterator[Rule]:
    """Yield the rule once for each recursive predicate in it, with only its new rows there."""
    known = {closure.predicate: closure for closure in closures}
    uses = [
        (place, literal, known[literal.predicate])
        for place, literal in enumerate(rule.body)
        if isinstance(literal, Use) and literal.predicate in known
    ]
    for place, use, closure in uses if all(closure.weight for *_, closure in uses) else ():
        if closure.latest.blocks(()):
            body = [
                *rule.body[:place],
                use._replace(predicate=closure.latest),
                *rule.body[place + 1 :],
            ]
            yield rule._replace(body=body)
