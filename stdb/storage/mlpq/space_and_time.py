"""Other people's files that keep space and time apart, as Table 1.5 of Li (2003) does."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from stdb.constraints.joined_tuples import joined_by_key, split_off, taken_apart
from stdb.constraints.row_tuples import row_tuples
from stdb.constraints.tuples import Conjunction, linear
from stdb.reading.options import Reading
from stdb.reading.time_table import with_table
from stdb.relations.base import Relation, Table
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.frame import Frame
from stdb_formats.columns import names_with_room
from stdb_formats.notes import counted, listed, note


def as_one(relations: Sequence[Relation], path: Path) -> Relation | None:
    """Join a relation of shapes, one in time, and any of attributes, if a file has just those.

    They must share one variable, the key, and each tuple must fix it.
    """
    spaces = [each for each in relations if each.roles.x is not None]
    others = [each for each in relations if each.roles.x is None]
    others.sort(key=lambda each: each.roles.t is not None)
    if len(spaces) != 1 or sum(each.roles.t is not None for each in relations) != 1 or not others:
        return None
    (space,), time = spaces, others[-1]
    if not isinstance(space, ConstraintRelation) or time.roles.t is None:
        return None
    if not all(isinstance(each, Table | ConstraintRelation) for each in others):
        return None
    shared = {*space.variables}.intersection(*(each.attributes for each in others))
    shared -= {*space.roles.axes.values(), time.roles.t}
    if len(shared) != 1:
        return None
    (key,) = shared
    *attributes, _ = others
    # Finitely many rows in time are observations, as those of --table are.
    whole = _joined(space, attributes if isinstance(time, Table) else others, key)
    if whole is None:
        return None
    names = listed([each.name for each in (space, *others)])
    note(f"{names} are read as one relation, joined by {key!r}; {path}:NAME reads one of them")
    if isinstance(time, Table):
        from stdb.converters.constraints_to_regions import constraints_to_regions

        reading = Reading(key=key, t_col=time.roles.t)
        regions = constraints_to_regions(whole)
        return with_table(regions, time.columns, reading, space.name, time.name).replace(
            name=path.stem
        )
    return whole.replace(name=path.stem)


def _joined(
    space: ConstraintRelation, others: Sequence[Relation], key: str
) -> ConstraintRelation | None:
    roles, frame, types = replace(space.roles, id=key, value=None), space.frame, space.attributes
    if (shapes := taken_apart(space.tuple_source, str(roles.x), str(roles.y))) is None:
        return None
    parts = []
    for part in others:
        own = {name: kind for name, kind in part.attributes.items() if name != key}
        names = names_with_room(own, types)
        types |= {names[name]: kind for name, kind in own.items()}
        tuples = _tuples(part)
        parts.append([_renamed(each, names) for each in tuples])
        if part.roles.t is not None:
            its = part.roles.renamed(names)
            group = _group(parts[-1], key, [names[n] for n, kind in own.items() if kind == "text"])
            roles = replace(roles, t=its.t, value=its.value, group=group)
            frame = Frame(frame.crs, part.frame.time)
    if not (tuples_in_time := joined_by_key(shapes, parts, key, keep_key=True)):
        return None
    states = [state for _, state in tuples_in_time.states]
    if lost := len(shapes.shapes) - len({shape for shape, _ in tuples_in_time.states}):
        note(f"left out {counted(lost, 'shape')} of {space.name} whose {key!r} is nowhere else")
    if lost := len({*_keys(parts[-1] if parts else [], key)} - {*_keys(states, key)}):
        note(f"left out {counted(lost, 'value')} of {key!r} that no shape has")
    return space.replace(
        variables=tuple(types),
        types={name: kind for name, kind in types.items() if kind != "real"},
        tuples=tuples_in_time,
        roles=roles,
        frame=frame,
    )


def _tuples(part: Relation) -> Sequence[Conjunction]:
    if isinstance(part, Table):
        return row_tuples(part.columns, len(part))
    assert isinstance(part, ConstraintRelation)
    return part.tuples


def _renamed(conjunction: Conjunction, names: dict[str, str]) -> Conjunction:
    constraints = [
        linear({names.get(name, name): a for name, a in terms}, operator, bound)
        for terms, operator, bound in conjunction.linear
    ]
    labels = [(names.get(name, name), text) for name, text in conjunction.labels]
    return conjunction._replace(linear=tuple(constraints), labels=tuple(sorted(labels)))


def _keys(tuples: Sequence[Conjunction], key: str) -> list[object]:
    return [(split_off(each, key) or [None])[0] for each in tuples]


def _group(tuples: Sequence[Conjunction], key: str, texts: Sequence[str]) -> str | None:
    """Find a text that tells a key's tuples apart, as the practice does in Table 1.5."""
    keys = _keys(tuples, key)
    for name in texts:
        labels = [dict(each.labels).get(name) for each in tuples]
        if len({*zip(keys, labels, strict=True)}) > len({*keys}):
            return name
    return None
