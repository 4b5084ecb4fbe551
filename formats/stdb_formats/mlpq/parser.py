"""Reading MLPQ text, the papers' dialect of it, and Datalog queries."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

from stdb_formats.limits import check_limit, limit
from stdb_formats.mlpq.grammar import Grammar
from stdb_formats.mlpq.plain import PlainClause, plain_clause
from stdb_formats.mlpq.runs import Run, RunFinder
from stdb_formats.mlpq.syntax import Clause, Comparison, Program
from stdb_formats.mlpq.tokens import Source, clause_tokens, most_tokens
from stdb_formats.notes import note

T = TypeVar("T")

# White space, then whatever may stand between clauses. Ctrl-Z ends some files from DOS.
_BETWEEN = re.compile(
    r"""[\s\ufeff\x1a]*+(?:
      //(?P<comment>[^\r\n]*+)
    | (?P<block>/\*.*?\*/)
    | (?P<begin>begin\s*+%[^%\r\n]*+%)
    | (?P<end>end\s*+%[^%\r\n]*+%\.?)
    | (?P<sql>CREATE_VIEW\s)
    | (?P<command>(?:shell|sh|consult|display(?:_points)?|convt_[tl]
        |(?:bye|stop|exit|quit)(?!\s*\())\b(?!\s*+\([^()]*+\)\s*+:-))
    )?""",
    re.VERBOSE | re.DOTALL,
)
_REST_OF_LINE = re.compile(r"[^\r\n]*+")


class Comment(NamedTuple):
    text: str  # what follows //
    start: int


def parse(text: str, source: str = "query") -> Program:
    """Read a program, whose last period may be left out. ``source`` names it in messages."""
    found = statements(Source(text, source), plain=False, needs_period=False)
    return Program(tuple(each for each in found if isinstance(each, Clause)), source)


def parse_comparison(text: str, source: str = "constraint") -> Comparison:
    """Read one comparison, as `printer.spell` writes it."""
    whole = Source(text, source)
    return _guarded(Grammar(whole, clause_tokens(whole, 0)).comparison, whole, 0)


def statements(
    source: Source, *, plain: bool = True, needs_period: bool = True
) -> Iterator[Clause | PlainClause | Run | Comment]:
    """Yield the clauses of every module and the ``//`` comments between them."""
    _check_lines(source)
    text, longest = source.text, 4 * most_tokens()
    offset, module, runs = 0, None, RunFinder(text, longest)
    while match := _BETWEEN.match(text, offset):
        offset, kind = match.end(), match.lastgroup
        if kind == "comment":
            yield Comment(match[kind], match.start(kind) - 2)
        elif kind in ("begin", "end"):
            module = match.start(kind) if kind == "begin" else None
        elif kind == "sql":
            raise source.error(offset, "this is a saved SQL query: run it with stdb query -f")
        elif kind == "command" and module is None:
            note(f"{source.place(match.start(kind))}: skipped the MLPQ command {match[kind]}")
            offset += len(_REST_OF_LINE.match(text, offset)[0])  # type: ignore[index]
        elif kind != "block":
            start = match.start(kind) if kind else offset
            if start == len(text):
                break
            if plain and (quick := plain_clause(text, start, longest)):
                found = runs.starting_with(quick) or quick
                offset = found.end
                yield found
            else:
                clause, offset = read_clause(source, start, needs_period=needs_period)
                yield clause
    if module is not None:
        raise source.error(module, "this module has no 'end %name%': is the text cut short?")


def read_clause(source: Source, start: int, *, needs_period: bool = True) -> tuple[Clause, int]:
    """Read the clause at an offset; also return the offset after it."""
    tokens = clause_tokens(source, start)
    grammar = Grammar(source, tokens)
    clause = _guarded(lambda: grammar.clause(needs_period=needs_period), source, start)
    return clause, tokens[-1].start + len(tokens[-1].text)


def _guarded(read: Callable[[], T], source: Source, start: int) -> T:
    try:
        return read()
    except RecursionError:
        raise source.error(start, "this clause is nested too deeply to read") from None


def _check_lines(source: Source) -> None:
    longest, start = limit("line"), 0
    while start + longest < len(source.lines):
        last_break = source.lines.rfind("\n", start, start + longest + 1)
        if last_break < 0:
            check_limit("line", longest + 1, f"{source.name}, line {source.position(start).line}")
        start = last_break + 1
