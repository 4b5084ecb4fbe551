"""Tables whose columns are aligned by spaces, so that a cell may be empty or have several words."""

import re
from collections.abc import Sequence

import numpy as np

from stdb_formats.numbers import is_number

_RULE = re.compile(r"[-=_+| ]+")
_FEWEST_ROWS = 3  # in fewer, words line up by chance
_MOST_SLACK = 4  # times their length, that padding may make the lines


def aligned_as_tabs(text: str) -> str | None:
    """Part the cells by tabs, if the lines under a header of single words are so aligned.

    None also if every line has as many words, which spaces alone then part.
    """
    lines = re.split(r"\r\n?|\n", text)
    kept = [n for n, line in enumerate(lines) if line.strip() and not _is_remark(line)]
    if len(kept) <= _FEWEST_ROWS or "\t" in text or '"' in text:
        return None
    names, rows = lines[kept[0]].split(), [lines[number].rstrip() for number in kept[1:]]
    if any(map(is_number, names)) or all(len(row.split()) == len(names) for row in rows):
        return None
    if len(spans := _spans(rows)) != len(names):
        return None
    cells = [[row[start:end].strip() for start, end in spans] for row in rows]
    columns = zip(*cells, strict=True)
    if sum(all(is_number(c) and " " not in c for c in column if c) for column in columns) < 2:
        return None
    parted = dict(zip(kept, map("\t".join, [names, *cells]), strict=True))
    return "\n".join(parted.get(number, "") for number in range(len(lines)))


def _is_remark(line: str) -> bool:
    return line.startswith("#") or _RULE.fullmatch(line) is not None


def _spans(rows: Sequence[str]) -> list[tuple[int, int]]:
    """Find the columns between the gutters that run down all the rows."""
    width = max(map(len, rows))
    if width * len(rows) > _MOST_SLACK * sum(map(len, rows)):
        return []
    characters = np.array(rows, dtype=f"U{width}").view(np.uint32).reshape(len(rows), width)
    inked = characters > ord(" ")
    edges = np.flatnonzero(np.diff(inked.any(axis=0), prepend=False, append=False))
    spans: list[tuple[int, int]] = []
    for start, end in edges.reshape(-1, 2).tolist():
        filled = inked[:, start:end].any(axis=1)
        # What only some rows have, each one space after a word, is the rest of their text.
        if spans and not filled.all() and _continues(rows, np.flatnonzero(filled), start):
            start = spans.pop()[0]
        spans.append((start, end))
    return spans


def _continues(rows: Sequence[str], filled: Sequence[int] | np.ndarray, start: int) -> bool:
    around = (rows[number][start - 2 : start + 1] for number in filled)
    return all(re.fullmatch(r"[^\s\d] \S", each) for each in around)
