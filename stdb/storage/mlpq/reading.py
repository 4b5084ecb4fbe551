"""Reading the relations of an MLPQ file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from stdb.relations.base import Relation
from stdb.relations.frame import Frame
from stdb.storage.mlpq.described import described_clock, described_relation, part_relation
from stdb.storage.mlpq.inferred import inferred_relation
from stdb.storage.mlpq.predicates import Outgrown, Predicate
from stdb_formats.errors import StdbError
from stdb_formats.garbage_collection import collector_paused
from stdb_formats.mlpq.comments import Description, Remark, read_comment, rule_check
from stdb_formats.mlpq.files import read_text
from stdb_formats.mlpq.parser import Comment, statements
from stdb_formats.mlpq.plain import PlainClause
from stdb_formats.mlpq.runs import Run
from stdb_formats.mlpq.syntax import Atom, Clause, Program
from stdb_formats.mlpq.tokens import Source
from stdb_formats.notes import counted, note, quietly
from stdb_formats.records import Decoding

_WITH_RULES = re.compile(r"\n//( stdb 2 relation \{.*)")


def read_mlpq(path: Path, decoding: Decoding) -> list[Relation]:
    """Read the relations that a file states, and those that its rules derive."""
    text = read_text(path, decoding.encoding)
    return text_relations(text, str(path), wanted=decoding.layer)


def text_relations(
    text: str, source: str, *, wanted: str | None = None, rules: bool = True
) -> list[Relation]:
    """Read MLPQ text. If it states the relation ``wanted``, the others may be left out.

    Without ``rules``, nothing is derived.
    """
    with collector_paused():
        contents = _Contents(Source(text, source))
        contents.gather()
        facts = contents.set_aside_facts() if rules else []
        if wanted is not None:
            stated = list(contents.relations(wanted)) or contents.inner_part(wanted)
            if any(relation.name == wanted for relation in stated):
                return stated
        stated = list(contents.relations())
    asked = contents.rules
    if wanted in contents.joins and all(relation.name != wanted for relation in stated):
        asked = [*asked, contents.joins[wanted]]
    return [*stated, *contents.derived(facts, asked)] if rules and asked else stated


def inner_predicates(path: Path, encoding: str | None) -> list[str]:
    """Name the predicates that keep space and time apart or join them: ``FILE:NAME`` reads each."""
    with quietly():
        comments = _WITH_RULES.findall(read_text(path, encoding))
    names: list[str] = []
    for description in map(read_comment, comments):
        assert isinstance(description, Description)
        names += description.parts.values() if description.is_apart else []
        names += filter(None, [description.moving])
    return names


@dataclass
class _Contents:
    """The statements of a text, sorted."""

    source: Source
    predicates: dict[str, Predicate] = field(default_factory=dict)
    descriptions: dict[str, Description] = field(default_factory=dict)  # by each of its predicates
    rules: list[Clause] = field(default_factory=list)
    joins: dict[str, Clause] = field(default_factory=dict)  # the rules that stdb wrote, by head
    edited: set[str] = field(default_factory=set)  # the heads of such rules that have changed
    built: dict[str, Relation] = field(default_factory=dict)  # of one predicate each

    def gather(self) -> None:
        last: Predicate | None = None
        arities: dict[str, int] = {}
        for statement in statements(self.source):
            if isinstance(statement, Comment):
                self._add_comment(statement, last)
            elif isinstance(statement, Clause) and statement.is_rule:
                self.rules.append(statement)
                last = None
            else:
                last = self._add_clause(statement, arities)
        if not self.predicates and not self.rules:
            raise StdbError(f"{self.source.name} has no MLPQ clause")
        self._set_aside_joins()

    def _set_aside_joins(self) -> None:
        """Take out the rules that are as stdb wrote them, which reading by kind stands in for."""
        checks = {
            h: check for each in self.descriptions.values() for h, check in each.rules.items()
        }
        self.edited = checks.keys() & self.predicates.keys()
        for rule in self.rules:
            if (head := rule.head.relation) in checks and rule_check(rule) != checks[head]:
                self.edited.add(head)
        intact = checks.keys() - self.edited
        self.joins = {r.head.relation: r for r in self.rules if r.head.relation in intact}
        self.rules = [rule for rule in self.rules if rule.head.relation not in intact]

    def _add_clause(self, clause: Clause | PlainClause | Run, arities: dict[str, int]) -> Predicate:
        if not isinstance(clause, Clause):
            name, arity = clause.relation, len(clause.head)
        else:
            name, arity = clause.head.relation, len(clause.head.arguments)
        if name not in self.predicates:
            self.predicates[name], arities[name] = Predicate(name, self.source), arity
        predicate = self.predicates[name]
        if arity != arities[name]:
            raise StdbError(
                f"{self.source.name}, {predicate.syntax(clause).head.position}: {name} has "
                f"{counted(arity, 'argument')} here, but {arities[name]} before"
            )
        predicate.clauses.append(clause)
        return predicate

    def _add_comment(self, comment: Comment, last: Predicate | None) -> None:
        try:
            content = read_comment(comment.text)
        except StdbError as error:
            raise self.source.error(comment.start, str(error)) from None
        if isinstance(content, Remark) and last is not None:
            last.add_remark(content)
        elif isinstance(content, Description):
            if any(name in self.descriptions for name in content.parts.values()):
                cause = f"{content.name} is described twice: convert each file by itself"
                raise self.source.error(comment.start, cause)
            self.descriptions |= dict.fromkeys([*content.parts.values(), *content.rules], content)

    def set_aside_facts(self) -> list[Clause]:
        """Take out the predicates that also have rules, and return their clauses."""
        heads = dict.fromkeys(rule.head.relation for rule in self.rules)
        mixed = [self.predicates.pop(name) for name in heads if name in self.predicates]
        return [clause for predicate in mixed for clause in predicate.facts()]

    def relations(self, wanted: str | None = None) -> Iterator[Relation]:
        """Build the stated relations, or just one, in the order of their first clauses."""
        done: set[str] = set()
        for name in self.predicates:
            description = self.descriptions.get(name)
            if name in done or wanted not in (None, description.name if description else name):
                continue
            if description is None or name in description.rules:
                yield self._alone(name)
            else:
                done.update(description.parts.values())
                yield from self._described(description)

    def inner_part(self, name: str) -> list[Relation]:
        """Read by itself a predicate that states part of a relation, if one has that name."""
        is_part = name in self.predicates and name in self.descriptions
        return [self._alone(name)] if is_part else []

    def derived(self, facts: list[Clause], rules: list[Clause]) -> list[Relation]:
        """Evaluate some rules, with those of stdb's that they need."""
        from stdb.queries.query import derive

        heads = {rule.head.relation for rule in rules}
        needed, used = list(rules), set[str]()
        for rule in needed:
            for name in [atom.relation for atom in rule.body if isinstance(atom, Atom)]:
                if name in self.joins and name not in (*used, *heads, *self.built):
                    needed.append(self.joins[name])
                used.add(name)
        program = Program((*facts, *needed), source=self.source.name)
        relations = derive(program, self._for_rules(used))
        return [self.in_frame(each) for each in relations if each.name in heads]

    def _for_rules(self, used: set[str]) -> dict[str, Relation]:
        """Return what the rules refer to: each predicate as it is written."""
        return {
            name: self._alone(name)
            for name in (*self.predicates, *self.built)
            if name in used or name not in self.descriptions
        }

    def in_frame(self, relation: Relation) -> Relation:
        """Give a relation the CRS and calendar of the description that names its predicate."""
        if (description := self.descriptions.get(relation.name)) is None:
            return relation
        crs = (description.crs or None) if relation.roles.x else None
        calendar = relation.roles.t is not None and description.time == "calendar"
        time = "calendar" if calendar else relation.frame.time
        return relation.replace(frame=Frame(crs, time, described_clock(description)))

    def _described(self, description: Description) -> list[Relation]:
        names = {part: name for part, name in description.parts.items() if name in self.predicates}
        parts = {part: self.predicates[name] for part, name in names.items()}
        defining = [head for head in description.rules if head != description.moving]
        try:
            if self.edited.intersection(defining):
                raise Outgrown
            relation = described_relation(description, parts)
        except Outgrown:
            note(
                f"{self.source.name}: the clauses of {description.name} no longer describe "
                f"{description.kind}, so they are read as they are"
            )
            self.rules += [self.joins.pop(head) for head in defining if head in self.joins]
            return [self._alone(name) for name in names.values()]
        if description.kind == "constraints":
            self.built |= dict.fromkeys(defining or names.values(), relation)
        return [relation]

    def _alone(self, name: str) -> Relation:
        if name not in self.built:
            predicate, description = self.predicates[name], self.descriptions.get(name)
            relation = part_relation(description, predicate) if description else None
            if relation is None:
                relation = inferred_relation(predicate)
            self.built[name] = self.in_frame(relation)
        return self.built[name]
