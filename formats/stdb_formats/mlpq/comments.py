"""The comments that carry what MLPQ's grammar cannot say. Each is one line of JSON."""

import json
import re
import zlib
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar, get_args, get_origin

from stdb_formats.columns import DTYPES
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.syntax import Atom, Clause, Variable

VERSION = 2  # which has rules; a relation that needs none is written in version 1

_OURS = re.compile(r"\s*stdb(?: ([0-9]{1,9}) relation)? (\{.*)", re.DOTALL)
_NUMBER = re.compile(r"-?(?:inf|[0-9]{1,400}(?:\.[0-9]{1,400})?)")
_APART = {"space", "constants", "time"}
_OF_REGIONS = ({"shapes", "rows"}, {"shapes", "rows", "times"}, _APART)
_PARTS = {
    "table": ({"rows"},),
    "constraints": ({"tuples"}, {"space", "time"}, _APART),
    "points": ({"shapes", "rows"},),
    "regions": _OF_REGIONS,
    "voronoi": _OF_REGIONS,
}


@dataclass(frozen=True)
class Description:
    """Stands before the clauses of a relation."""

    name: str
    kind: str
    parts: dict[str, str]  # the predicate that states each of its `_PARTS`
    types: dict[str, str] = field(default_factory=dict)  # by variable, in the columns' order
    names: dict[str, str] = field(default_factory=dict)  # the column of each renamed variable
    roles: dict[str, str] = field(default_factory=dict)
    crs: str = ""
    time: str = ""
    zone: str = ""  # whose clock counts the days
    daily: bool = False  # the times are dates of that zone
    order: int = 0  # of a Voronoi diagram
    origin: dict[str, Any] = field(default_factory=dict)
    rules: dict[str, int] = field(default_factory=dict)  # the `rule_check` of each, by its head
    moving: str = ""  # the head of the one over (id, x, y, t); the others give the relation

    @property
    def is_apart(self) -> bool:
        """Whether space and time are stated apart, so that rules give the relation."""
        return "space" in self.parts

    def __post_init__(self) -> None:
        if set(self.parts) not in _PARTS.get(self.kind, ()):
            raise ValueError(f"the kind {self.kind!r} does not go with its parts")
        if not set(self.types.values()) <= DTYPES.keys():
            raise ValueError("a type is unknown")
        if self.time not in ("", "numeric", "calendar"):
            raise ValueError("the time is neither numeric nor calendar")


@dataclass(frozen=True)
class Remark:
    """Follows a clause. Each part counts only while the clause is still as it was written."""

    texts: dict[str, str] = field(default_factory=dict)  # that have a stand-in in the clause
    numbers: dict[str, str] = field(default_factory=dict)  # of variables that it leaves out
    nulls: list[str] = field(default_factory=list)  # in a constraint tuple, which leaves them out
    shape: str = ""  # as hexadecimal WKB, if its tuples do not say all of it
    check: int = 0  # a checksum of the corners of those tuples
    multi: bool = False  # the shape is a multi-polygon of one part
    empty: bool = False  # the clause, which nothing meets, is there since the grammar needs one

    def __post_init__(self) -> None:
        if not all(map(_NUMBER.fullmatch, self.numbers.values())):
            raise ValueError("a number is misspelled")


Note = TypeVar("Note", Description, Remark)


def spell_comment(content: Description | Remark) -> str:
    """Spell a comment. Its JSON is ASCII with ``*`` escaped, so no text can end it or open one."""
    entries = {key: value for key, value in vars(content).items() if value or key == "name"}
    text = json.dumps(entries, default=str).replace("*", r"\u002a")
    if isinstance(content, Remark):
        return f"// stdb {text}"
    return f"// stdb {VERSION if content.rules else 1} relation {text}"


def rule_check(rule: Clause) -> int | None:
    """Sum up a rule that only joins, however it is spaced; None for any other clause."""
    atoms = []
    for atom in (rule.head, *rule.body):
        if not isinstance(atom, Atom) or atom.negated:
            return None
        names = [each.name for each in atom.arguments if isinstance(each, Variable)]
        if len(names) < len(atom.arguments):
            return None
        atoms.append([atom.relation, *names])
    return zlib.crc32(json.dumps(atoms).encode())


def read_comment(text: str) -> Description | Remark | None:
    """Read what follows ``//``; None if it is somebody else's comment."""
    match = _OURS.match(text)
    if match is None:
        return None
    if match[1] and int(match[1]) > VERSION:
        raise StdbError(f"this is format {match[1]}, and this stdb reads {VERSION}: upgrade stdb")
    try:
        entries = json.loads(match[2])
        return _build(Description, entries) if match[1] else _build(Remark, entries)
    except (ValueError, TypeError, RecursionError) as error:
        raise StdbError(
            f"this stdb comment is damaged ({error}); without it the clauses are read as they are"
        ) from None


def _build(kind: type[Note], entries: dict[str, Any]) -> Note:
    """Check each entry against its field's type. Unknown entries are for later releases."""
    known: dict[str, Any] = {each.name: each.type for each in fields(kind) if each.name in entries}
    for name, annotation in known.items():
        if not _has_type(entries[name], annotation):
            raise TypeError(f"{name!r} has the wrong type")
    return kind(**{name: entries[name] for name in known})


def _has_type(value: Any, annotation: Any) -> bool:
    if not isinstance(value, get_origin(annotation) or annotation):
        return False
    items = value.values() if isinstance(value, dict) else value
    return get_args(annotation)[-1:] != (str,) or all(isinstance(each, str) for each in items)
