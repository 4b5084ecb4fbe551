"""Answering a query, in Datalog or SQL."""

import itertools
import re
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

from stdb.interpolation.fields import Source
from stdb.queries.answers import answer
from stdb.queries.clocks import on_their_clock
from stdb.queries.datalog.evaluation import Evaluation
from stdb.queries.predicates import Predicate
from stdb.queries.sources.catalogue import matching_name
from stdb.relations.base import Relation
from stdb_formats.columns import unique_name
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.mlpq.parser import parse
from stdb_formats.mlpq.syntax import Atom, Clause, Program, Variable
from stdb_formats.notes import note

_SAVED_SQL = re.compile(
    r"^[ \t\ufeff]*CREATE_VIEW\b|^\W*begin\s*%[^%]*%\s*SELECT1?\s", re.MULTILINE
)
_LEADING = re.compile(r"(?:[\s\ufeff(]|(?:--|//)[^\n]*+|/\*.*?\*/)*+", re.DOTALL)
# A head may be called Select or With, but then a parenthesis and ":-" or a period follow.
_SQL = re.compile(
    r"(?:select|with|values|create|insert|update|delete|drop|alter|pragma|attach)\b"
    r"(?!\s*\([^()]*\)\s*(?::-|\.))",
    re.IGNORECASE,
)


def query(text: str, /, **relations: Source) -> Relation:
    """Answer a Datalog or SQL query over relations and fields, each under its keyword.

    The answer to Datalog is the head of the last clause. Finitely many rows come as a table, or as
    points if they have an x and a y, and infinitely many as constraints.

    >>> import stdb
    >>> stdb.query("Half(h) :- 2h = 0.3.").columns["h"]
    array([0.15])
    """
    return run_query(text, relations)


def run_query(
    text: str,
    relations: Mapping[str, Source],
    *,
    earlier: Sequence[tuple[str, str]] = (),
    goal: str | None = None,
    source: str = "query",
    shapes: bool = False,
) -> Relation:
    """Answer a query, fetching only the relations that it names. ``source`` names it in messages.

    With ``shapes``, an answer that is made of shapes comes as regions, not as their tuples.
    The rules and views of ``earlier`` texts, each with its source, can be used.
    """
    if not isinstance(text, str):
        raise UsageError(f"a query is a text, not {text!r:.60}")
    texts = [*earlier, (text, source)]

    def run(sources: Mapping[str, Source]) -> Relation:
        predicate, signatures = _goal(texts, sources, goal)
        try:
            found = answer(predicate, shapes=shapes)
        except StdbError as error:
            raise StdbError(f"{source}: in {predicate.name}, {error}") from None
        for signature in signatures if not len(found) else ():
            note(f"{predicate.name} is empty; {signature}")
        return found

    with _shallow(source):
        result = on_their_clock(run, "\n".join(each for each, _ in texts), relations)
    return result.replace(origin={"source": source, "options": {"query": text}})


def derive(program: Program, relations: Mapping[str, Source]) -> list[Relation]:
    """Evaluate every predicate that a program has clauses for."""
    with _shallow(program.source):
        evaluation = Evaluation(program, relations)
        derived = []
        for name in evaluation.clauses:
            predicate = evaluation.predicate(name)
            try:
                derived.append(answer(predicate))
            except StdbError as error:
                raise StdbError(f"{program.source}: in {name}, {error}") from None
    return derived


def _goal(
    texts: Sequence[tuple[str, str]], relations: Mapping[str, Source], goal: str | None
) -> tuple[Predicate, list[str]]:
    """Evaluate each run of texts in one language, over what the runs before it have defined.

    Also say how arguments that go by position were taken, which may explain an empty answer.
    """
    *before, (is_sql, last) = [(k, [*run]) for k, run in itertools.groupby(texts, _is_sql)]
    for was_sql, run in before:
        if was_sql:
            defined = [answer(view) for view in _sql(run, relations, None)[1].values()]
        else:
            defined = derive(_program(run), relations)
        relations = ChainMap({each.name: each for each in defined}, relations)  # type: ignore[arg-type]
    if is_sql:
        return _sql(last, relations, goal)[0], []
    program = _program(last)
    if not program.clauses and not goal:
        raise StdbError(
            f"{program.source} has no clause: write rules such as Q(x) :- R(x), or a SELECT"
        )
    program = _with_goal_rule(program, relations)
    evaluation = Evaluation(program, relations, goal)
    return evaluation.predicate(goal or program.clauses[-1].head.relation), evaluation.signatures()


def _is_sql(named: tuple[str, str]) -> bool:
    text = named[0]
    return bool(_SAVED_SQL.search(text) or _SQL.match(text, _LEADING.match(text).end()))  # type: ignore[union-attr]


def _sql(
    texts: Sequence[tuple[str, str]], relations: Mapping[str, Source], goal: str | None
) -> tuple[Predicate, Mapping[str, Predicate]]:
    from stdb.queries.sql.statements import evaluate

    return evaluate([(*each, bool(_SAVED_SQL.search(each[0]))) for each in texts], relations, goal)


def _program(texts: Sequence[tuple[str, str]]) -> Program:
    clauses = [clause for text, source in texts for clause in parse(text, source).clauses]
    return Program(tuple(clauses), " or ".join(source for _, source in texts))


def _with_goal_rule(program: Program, relations: Iterable[str]) -> Program:
    """Read a bare ``R(x, y)`` at the end as a question, not as saying that R holds everywhere."""
    if not program.clauses or program.clauses[-1].body or program.clauses[-1].is_rule:
        return program
    *clauses, last = program.clauses
    names = [*relations, *(clause.head.relation for clause in clauses)]
    asked = [each for each in last.head.arguments if isinstance(each, Variable)]
    if not asked or matching_name(last.head.relation, {*names}) is None:
        return program
    arguments = tuple(dict.fromkeys(each for each in asked if each.name != "_"))
    head = Atom(unique_name("query", names), arguments, position=last.head.position)
    return replace(program, clauses=(*clauses, Clause(head, (last.head,))))


@contextmanager
def _shallow(source: str) -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise StdbError(f"{source} is nested too deeply to evaluate") from None
