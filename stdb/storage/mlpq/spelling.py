"""Rows, shapes and tuples as the clauses of one predicate, a block at a time."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from stdb.constraints.elimination import satisfiable
from stdb.constraints.sources import as_source
from stdb.constraints.tuples import Conjunction
from stdb.geometry.arrays import Shapes
from stdb.storage.mlpq.values import spell_values
from stdb_formats.columns import Columns, row_count
from stdb_formats.mlpq.comments import Remark, spell_comment
from stdb_formats.mlpq.linear_columns import spell_clauses
from stdb_formats.mlpq.printer import Names, spell, spell_linear, stand_in
from stdb_formats.notes import progress

_BLOCK = 2048  # rows or tuples spelled at once
_VERTICES = 20_000  # of the shapes that are cut up at once
_INFINITE = ("inf", "-inf")


def atom(predicate: str, variables: Iterable[str]) -> str:
    """Spell a predicate with its arguments."""
    return f"{predicate}({', '.join(variables)})"


def shape_clauses(
    predicate: str, link: str, shapes: Shapes, remarks: dict[int, Remark]
) -> Iterator[str]:
    """Spell the tuples of shapes, numbered from 1. Gather in ``remarks`` what they do not say."""
    variables = [link, "x", "y"]
    lines = _shape_lines(predicate, link, shapes, remarks)
    return _at_least_one(predicate, variables, lines)


def _shape_lines(
    predicate: str, link: str, shapes: Shapes, remarks: dict[int, Remark]
) -> Iterator[str]:
    import shapely

    from stdb.constraints.shape_tuples import cell_columns
    from stdb.geometry.triangulation import dissect
    from stdb.storage.mlpq.shapes import shape_remarks

    head, sizes = atom(predicate, [link, "x", "y"]), shapely.get_num_coordinates(shapes)
    cuts = np.flatnonzero(np.diff((np.cumsum(sizes) - sizes) // _VERTICES)) + 1
    for rows in progress(
        np.split(np.arange(len(shapes)), cuts), f"writing {predicate}", len(cuts) + 1
    ):
        openings = np.array([f"{link} = {row + 1}, ".encode() for row in rows.tolist()])
        written = []
        for cells, owners in dissect(shapes[rows], split=True):
            kept = np.empty(len(cells), bool)
            for start in range(0, len(cells), _BLOCK):
                block = slice(start, start + _BLOCK)
                columns, kept[block] = cell_columns(cells[block])
                yield spell_clauses(head, ("x", "y"), columns, openings[owners[block][kept[block]]])
            written.append((cells[kept], owners[kept]))
        for position, remark in shape_remarks(shapes[rows], written).items():
            remarks[int(rows[position])] = remark


def row_clauses(
    predicate: str, columns: Columns, remarks: Mapping[int, Remark] | None = None
) -> Iterator[str]:
    """Spell a clause per row. A null is a variable that the row leaves out."""
    head = atom(predicate, columns)
    bodies = progress(
        _row_bodies(columns, remarks or {}), f"writing {predicate}", row_count(columns)
    )
    return _at_least_one(predicate, list(columns), (head + body for body in bodies))


def _row_bodies(columns: Columns, remarks: Mapping[int, Remark]) -> Iterator[str]:
    is_text = [column.dtype == object for column in columns.values()]
    for start in range(0, row_count(columns), _BLOCK):
        spelled = [spell_values(column[start : start + _BLOCK]) for column in columns.values()]
        for row, values in enumerate(zip(*spelled, strict=True), start):
            texts: dict[str, str] = {}
            items, numbers = [], {}
            for name, quoted, value in zip(columns, is_text, values, strict=True):
                if value is None:
                    continue
                if quoted:
                    items.append(_label(name, value, texts))
                elif value in _INFINITE:
                    numbers[name] = value
                else:
                    items.append(f"{name} = {value}")
            remark = remarks.get(row)
            if texts or numbers:
                old = remark or Remark()
                remark = replace(old, texts=old.texts | texts, numbers=old.numbers | numbers)
            yield _body(items, remark)


def tuple_clauses(
    predicate: str, tuples: Sequence[Conjunction], variables: Mapping[str, str]
) -> Iterator[str]:
    """Spell a clause per tuple, given what each argument is to be called."""
    lines = _tuple_lines(predicate, tuples, variables)
    return _at_least_one(predicate, list(variables.values()), lines)


def _tuple_lines(
    predicate: str, tuples: Sequence[Conjunction], variables: Mapping[str, str]
) -> Iterator[str]:
    source, names = as_source(tuples), _Renaming(variables)
    head, starts = atom(predicate, variables.values()), range(0, len(source), _BLOCK)
    source.check_size()
    for start in progress(starts, f"writing {predicate}", len(starts)):
        block = range(len(source))[start : start + _BLOCK]
        if (columns := source.as_columns(list(variables), block)) is not None:
            yield spell_clauses(head, list(variables.values()), columns)
        else:
            bodies = (_tuple_body(each, names) for each in source.take(block))
            yield "".join([head + body for body in bodies if body])


class _Renaming(dict[str, str]):
    """Also names auxiliary variables, so that none reads as an exponent or as a product."""

    def terms(self, terms: Iterable[tuple[str, int]]) -> list[tuple[str, int]]:
        """Rename the terms of a constraint and put them in the order of the head."""
        given = dict(terms)
        ordered = [(new, given.pop(name)) for name, new in self.items() if name in given]
        return ordered + [(self[name], a) for name, a in given.items()] if given else ordered

    def __missing__(self, name: str) -> str:
        self[name] = Names(self.values()).take("aux")
        return self[name]


def _tuple_body(conjunction: Conjunction, names: _Renaming) -> str | None:
    constant = [each for each in conjunction.linear if not each.terms]
    if constant and not satisfiable(constant):
        return None
    texts: dict[str, str] = {}
    labels = [(names[name], text) for name, text in conjunction.labels]
    items = [_label(name, text, texts) for name, text in labels if text is not None]
    items += [
        spell_linear(names.terms(terms), operator, bound)
        for terms, operator, bound in conjunction.linear
        if terms
    ]
    items += [spell(each, names.__getitem__) for each in conjunction.curved]
    nulls = [name for name, text in labels if text is None]
    return _body(items, Remark(texts=texts, nulls=nulls) if texts or nulls else None)


def _label(name: str, text: str, texts: dict[str, str]) -> str:
    """Spell ``name = "text"``, and add the text to ``texts`` if that is only its stand-in."""
    if (written := stand_in(text)) != text:
        texts[name] = text
    return f'{name} = "{written}"'


def _body(items: list[str], remark: Remark | None = None) -> str:
    """Spell all of a clause's line that follows its head."""
    body = f" :- {', '.join(items)}." if items else "."
    return f"{body} {spell_comment(remark)}\n" if remark else f"{body}\n"


def _at_least_one(predicate: str, variables: list[str], lines: Iterable[str]) -> Iterator[str]:
    text = None
    for text in filter(None, lines):
        yield text
    if text is None:
        name = variables[0] if variables else "none"
        yield atom(predicate, variables) + _body([f"{name} = 0", f"{name} = 1"], Remark(empty=True))
