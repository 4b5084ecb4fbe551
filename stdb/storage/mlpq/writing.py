"""Writing relations as MLPQ text: clauses in the strict grammar, and comments for the rest."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

from stdb.relations.base import Relation
from stdb.relations.constraints import is_curved
from stdb.relations.regions import VoronoiRelation
from stdb.storage.mlpq.layouts import Layout, lay_out, legal_variables, usual_parts
from stdb.storage.origins import recorded_origin
from stdb_formats.atomic import replacing
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.mlpq.comments import Description, rule_check, spell_comment
from stdb_formats.mlpq.parser import parse
from stdb_formats.mlpq.printer import Names

DIALECTS = ("strict", "extended")


def write_mlpq(relations: Sequence[Relation], path: Path, *, dialect: str = "strict") -> None:
    """Write relations to one file, replacing what is there."""
    text = mlpq_text(relations, dialect=dialect)
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as stream:
        stream.writelines(text)


def mlpq_text(relations: Sequence[Relation], *, dialect: str = "strict") -> Iterator[str]:
    """Spell relations as one module, a block of lines at a time."""
    if dialect not in DIALECTS:
        raise UsageError(f"the dialect is strict or extended, not {dialect!r}")
    if not relations:
        raise StdbError("there is no relation to write as MLPQ text")
    for relation in relations:
        if dialect == "strict" and is_curved(relation):
            raise StdbError(
                f"{relation.name} has polynomial tuples, which MLPQ cannot read: write them with "
                "--dialect extended, or make them linear with --to constraints --max-error E"
            )
    return _module(relations)


def _module(relations: Sequence[Relation]) -> Iterator[str]:
    predicates = Names()
    names = [predicates.take(relation.name) for relation in relations]
    usual = [usual_parts(*each, predicates) for each in zip(relations, names, strict=True)]
    yield "begin %MLPQ%\n"
    for relation, parts in zip(relations, usual, strict=True):
        variables = legal_variables(relation)
        layout = lay_out(relation, parts, variables, predicates)
        yield f"\n{spell_comment(_description(relation, layout, variables))}\n"
        yield from layout.clauses
        yield from layout.rules
    yield "\nend %MLPQ%\n"


def _description(relation: Relation, layout: Layout, variables: Mapping[str, str]) -> Description:
    rules = parse("".join(layout.rules)).clauses
    return Description(
        name=relation.name,
        kind=relation.kind,
        parts=layout.parts,
        types={variables[name]: kind for name, kind in relation.attributes.items()},
        names={variable: name for name, variable in variables.items() if variable != name},
        roles={role: name for role, name in asdict(relation.roles).items() if name is not None},
        crs=relation.crs or "",
        time=relation.frame.time or "",
        zone=relation.frame.clock.zone or "",
        daily=relation.frame.clock.daily,
        order=relation.order if isinstance(relation, VoronoiRelation) else 0,
        origin=recorded_origin(relation),
        rules={rule.head.relation: rule_check(rule) or 0 for rule in rules},
        moving=layout.moving,
    )
