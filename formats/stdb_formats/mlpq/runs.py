"""Lines that state linear tuples of one predicate one after another, read together."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from stdb_formats.mlpq.linear_columns import MOST_VARIABLES, LinearColumns, scan_bodies
from stdb_formats.mlpq.plain import PlainClause, plain_clause

FEWEST = 16  # lines that repay the arrays
_MOST_CHARACTERS = 1 << 20


@dataclass(frozen=True, eq=False)
class Run:
    """Plain clauses with the same head, a line each."""

    relation: str
    head: tuple[str, ...]
    columns: LinearColumns
    start: int
    end: int

    def clauses(self, text: str) -> Iterator[PlainClause]:
        """Read the lines again, one at a time."""
        start = self.start
        while start < self.end:
            clause = plain_clause(text, start, self.end - start)
            assert clause is not None
            yield clause
            start = clause.end + 1


class RunFinder:
    """Looks for runs as a text is read from start to end, and at no line twice."""

    def __init__(self, text: str, longest: int) -> None:
        self._text, self._longest = text, min(longest, _MOST_CHARACTERS)
        self._seen = 0
        self._last: Run | None = None

    def starting_with(self, first: PlainClause) -> Run | None:
        """Read a clause together with the lines after it, if they all are plain and linear."""
        if first.start < self._seen:
            return None
        last, text, start = self._last, self._text, first.start
        goes_on = last is not None and (last.end, last.relation) == (start, first.relation)
        if not (goes_on or _is_promising(first)) or len({*first.head}) < len(first.head):
            return None
        opening = text[start : text.index(":-", start) + 2]
        if (lines := _lines(opening).match(text, start, start + self._longest)) is None:
            return None
        self._seen, block = lines.end(), lines[0]
        if not block.isascii() or not block.endswith(".\n") or "\r" in block or "\n" in opening:
            return None
        bodies = block[len(opening) : -2].replace(f".\n{opening}", "\n,") + "\n,"
        if not goes_on and len(bodies.split("\n", FEWEST)) <= FEWEST:
            return None
        if (columns := scan_bodies(bodies.encode(), first.head)) is None:
            return None
        self._last = Run(first.relation, first.head, columns, start, lines.end())
        return self._last


def _is_promising(clause: PlainClause) -> bool:
    """Whether a clause is no row of a table, and has no text."""
    body = clause.body
    return ("<" in body or ">" in body) and '"' not in body and len(clause.head) <= MOST_VARIABLES


@lru_cache(maxsize=256)
def _lines(opening: str) -> re.Pattern[str]:
    return re.compile(rf"(?:{re.escape(opening)}.*+\n)++")
