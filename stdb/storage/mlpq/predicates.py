"""The clauses of a file, gathered by predicate and read on demand as tuples or as rows."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import Any

from stdb.constraints.clauses import conjunctions
from stdb.constraints.elimination import eliminate, fixed_values, simplified
from stdb.constraints.expressions import both_sides, renaming, rewritten, variables
from stdb.constraints.linear_tuples import LinearTuples
from stdb.constraints.tuple_columns import tuple_columns
from stdb.constraints.tuples import Conjunction, Linear, linear
from stdb.storage.mlpq.values import Value
from stdb_formats.columns import unique_name
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.comments import Remark
from stdb_formats.mlpq.linear_columns import LinearColumns
from stdb_formats.mlpq.parser import read_clause
from stdb_formats.mlpq.plain import PlainClause, plain_label, plain_linear
from stdb_formats.mlpq.printer import stand_in
from stdb_formats.mlpq.runs import Run
from stdb_formats.mlpq.syntax import Clause, Comparison, Date, Number, Text, Variable
from stdb_formats.mlpq.tokens import Source
from stdb_formats.notes import progress

NO_REMARK = Remark()
_REMEMBERED = 1 << 14  # constraints; a cell shares its faces with cells written near it


class NotRows(Exception):
    """A tuple has more than one row."""


class Outgrown(Exception):
    """The clauses were edited into something that the described kind cannot hold."""


@dataclass(eq=False)
class Predicate:
    """The clauses that state the tuples of one predicate, in order."""

    name: str
    source: Source
    clauses: list[Clause | PlainClause | Run] = field(default_factory=list)
    remarks: dict[int, Remark] = field(default_factory=dict)  # by the position of their clause

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """Each argument's name: that of the first variable in its place."""
        names: list[str | None] = [None] * len(_head(self.clauses[0]))
        for clause in self.clauses:
            for place, name in enumerate(_head(clause)):
                if names[place] is None and name not in names:
                    names[place] = name
            if None not in names:
                break
        taken = list(filter(None, names))
        return tuple(name or unique_name(f"column{i}", taken) for i, name in enumerate(names, 1))

    def dated(self) -> set[str]:
        """Name the variables that some clause compares with a date."""
        dated: set[str] = set()
        for clause in self.clauses:
            if isinstance(clause, Clause):
                for each in _comparisons(clause, self.variables):
                    if isinstance(each.left, Date) or isinstance(each.right, Date):
                        dated |= variables(each)
        return dated & {*self.variables}

    def add_remark(self, remark: Remark) -> None:
        """Attach a remark to the last clause."""
        if isinstance(last := self.clauses[-1], Run):
            self.clauses[-1:] = last.clauses(self.source.text)
        self.remarks.setdefault(len(self.clauses) - 1, remark)

    def syntax(self, clause: Clause | PlainClause | Run) -> Clause:
        """Return the syntax tree of a clause, or of the first of a run."""
        return clause if isinstance(clause, Clause) else read_clause(self.source, clause.start)[0]

    def facts(self) -> list[Clause]:
        """Return the syntax trees of all the clauses."""
        return [self.syntax(each) for clause in self.clauses for each in self._singly(clause)]

    def tuples(self, names: Sequence[str]) -> Sequence[Conjunction]:
        """Read the tuples, with ``names`` for the arguments: as columns, if they all fit."""
        batches = list(self.batches(names))
        if any(isinstance(each, LinearTuples) for each in batches):
            columns: Any = [
                each.columns if isinstance(each, LinearTuples) else tuple_columns(names, each)
                for each in batches
                if len(each)
            ]
            if None not in columns:
                return LinearTuples(names, LinearColumns.joined(columns))
        return [each for batch in batches for each in batch]

    def batches(self, names: Sequence[str]) -> Iterator[Sequence[Conjunction]]:
        """Yield the tuples of each run as columns, and those between runs as a list."""
        reader, between = _TupleReader(self, tuple(names)), list[Conjunction]()
        for clause, remark in self._remarked():
            if isinstance(clause, Run) and clause.head == self.variables:
                yield between
                yield LinearTuples(names, clause.columns)
                between = []
                continue
            for each in itertools.chain(*map(reader.read, self._singly(clause))):
                between.append(each if remark is NO_REMARK else reader.restored(each, remark))
        yield between

    def rows(self) -> Iterator[tuple[dict[str, Value], Remark]]:
        """Yield each tuple's values, without the variables that it leaves free."""
        reader, known = _TupleReader(self, self.variables), {*self.variables}
        singles = ((each, remark) for run, remark in self._remarked() for each in self._singly(run))
        for clause, remark in singles:
            row: Any = _stated_row(clause, self.variables)
            stated = row is not None and row.keys() <= known
            for each in [row] if stated else map(_only_row, reader.read(clause)):
                if each is not None:
                    yield (each if remark is NO_REMARK else self._restored(each, remark)), remark

    def _singly(self, clause: Clause | PlainClause | Run) -> Iterable[Clause | PlainClause]:
        return clause.clauses(self.source.text) if isinstance(clause, Run) else [clause]

    def _remarked(self) -> Iterator[tuple[Clause | PlainClause | Run, Remark]]:
        clauses = progress(self.clauses, f"reading {self.name}", len(self.clauses))
        for position, clause in enumerate(clauses):
            remark = self.remarks.get(position, NO_REMARK)
            if not (remark.empty and self._is_empty(clause)):
                yield clause, remark

    def _is_empty(self, clause: Any) -> bool:
        tuples = _TupleReader(self, self.variables).read(clause)
        return all(simplified(each.linear) is None for each in tuples)

    def _restored(self, row: dict[str, Value], remark: Remark) -> dict[str, Value]:
        for name, text in remark.texts.items():
            if name not in self.variables or row.get(name) == stand_in(text):
                row[name] = text
        for name, number in remark.numbers.items():
            row.setdefault(name, Decimal(number))
        return row


class _TupleReader:
    def __init__(self, predicate: Predicate, names: tuple[str, ...]) -> None:
        self._predicate, self._names = predicate, names
        self._renaming = dict(zip(predicate.variables, names, strict=True))
        self._linear = lru_cache(_REMEMBERED)(self._read_linear)

    def read(self, clause: Clause | PlainClause) -> list[Conjunction]:
        is_plain = isinstance(clause, PlainClause) and clause.head == self._predicate.variables
        if is_plain and (conjunction := self._read_plain(clause)):
            return [conjunction]
        try:
            tuples = conjunctions(_comparisons(self._predicate.syntax(clause), self._names))
            return [each for each in map(self._projected, tuples) if each is not None]
        except StdbError as error:
            name = self._predicate.source.name
            raise StdbError(f"{name}, {str(error).removeprefix(name + ', ')}") from None

    def restored(self, conjunction: Conjunction, remark: Remark) -> Conjunction:
        labels = dict(conjunction.labels)
        used = {name for each in conjunction.linear for name, _ in each.terms}
        used = used.union(labels, *map(variables, conjunction.curved))
        for variable, name in self._renaming.items():
            if variable in remark.texts and labels.get(name) == stand_in(remark.texts[variable]):
                labels[name] = remark.texts[variable]
            elif variable in remark.nulls and name not in used:
                labels[name] = None
        return conjunction._replace(labels=tuple(sorted(labels.items())))

    def _read_plain(self, clause: Any) -> Conjunction | None:
        """Read a clause unless it has variables beyond its head, or a text used twice."""
        try:
            if '"' not in clause.body:
                return Conjunction(tuple(map(self._linear, clause.items)))
            items = clause.items
            constraints = tuple([self._linear(item) for item in items if '"' not in item])
            labels = [plain_label(item) for item in items if '"' in item]
            texts = {self._renaming[name]: text for name, text in labels}
        except KeyError:
            return None
        if len(texts) < len(labels) or any(n in texts for c in constraints for n, _ in c.terms):
            return None
        return Conjunction(constraints, tuple(sorted(texts.items())))

    def _read_linear(self, item: str) -> Linear:
        return linear(*plain_linear(item, self._renaming))

    def _projected(self, conjunction: Conjunction) -> Conjunction | None:
        """Drop the auxiliary variables, unless the tuple is curved."""
        if conjunction.curved:
            return conjunction
        labels = tuple(label for label in conjunction.labels if label[0] in self._names)
        extra = {name for each in conjunction.linear for name, _ in each.terms} - {*self._names}
        constraints = eliminate(conjunction.linear, extra) if extra else conjunction.linear
        return None if constraints is None else Conjunction(constraints, labels)


def _head(clause: Clause | PlainClause | Run) -> Sequence[str | None]:
    if not isinstance(clause, Clause):
        return clause.head
    arguments = clause.head.arguments
    return [a.name if isinstance(a, Variable) and a.name != "_" else None for a in arguments]


def _stated_row(clause: Clause | PlainClause, names: tuple[str, ...]) -> Mapping[str, Value] | None:
    """Read ``R(a, b) :- a = 1, b = "x".`` or ``R(1, "x").`` at once."""
    if isinstance(clause, PlainClause):
        return clause.row if clause.head == names else None
    constants = [each.value for each in clause.head.arguments if isinstance(each, Number | Text)]
    if clause.body or len(constants) < len(names):
        return None
    return dict(zip(names, constants, strict=True))


def _only_row(conjunction: Conjunction) -> dict[str, Value] | None:
    """Return the one row of a tuple; None if it has none."""
    if conjunction.curved:
        raise NotRows
    values = fixed_values(conjunction.linear)
    if len(values) < len(conjunction.linear):
        if (constraints := simplified(conjunction.linear)) is None:
            return None
        if len(values := fixed_values(constraints)) < len(constraints):
            raise NotRows
    return {**values, **dict(conjunction.labels)}


def _comparisons(clause: Clause, names: Sequence[str]) -> list[Comparison]:
    """Say what a clause says of its arguments, which are called ``names``."""
    body = [item for item in clause.body if isinstance(item, Comparison)]
    new_names: dict[str, str] = {}
    stated = []
    arguments: Any = clause.head.arguments
    for name, own, argument in zip(names, _head(clause), arguments, strict=True):
        if own is not None and own not in new_names:
            new_names[own] = name
        elif argument != Variable("_"):
            stated.append((name, argument))
    if not stated and all(own == name for own, name in new_names.items()):
        return body
    local = variables(*body, *(argument for _, argument in stated))
    for name in sorted(local.intersection(names) - new_names.keys()):
        new_names[name] = unique_name(name, [*names, *local, *new_names.values()])
    rename = renaming(new_names)
    return [
        *(
            Comparison(Variable(name), "=", rewritten(argument, rename), clause.head.position)
            for name, argument in stated
        ),
        *(both_sides(each, rename) for each in body),
    ]
