"""Constraint relations: possibly infinite sets of rows, each tuple a conjunction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar
from weakref import WeakKeyDictionary

import numpy as np

from stdb.constraints.pieces import Pieces
from stdb.constraints.sources import TupleSource, as_source
from stdb.constraints.tuples import Conjunction
from stdb.geometry.arrays import Bounds, Floats, finite_bounds
from stdb.relations.base import Relation
from stdb.relations.field import Field
from stdb_formats.columns import ColumnType


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ConstraintRelation(Relation):
    """Tuples, each a conjunction of linear or polynomial constraints over the attributes."""

    kind: ClassVar[str] = "constraints"

    variables: tuple[str, ...]  # the attributes, in the order that a query takes them
    tuples: Sequence[Conjunction]  # a list, or any `TupleSource`
    # The variables that are not real. Dates are days since 1970, and booleans 0 or 1.
    types: Mapping[str, ColumnType] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.tuples)

    @property
    def attributes(self) -> dict[str, ColumnType]:
        return {name: self.types.get(name, "real") for name in self.variables}

    @property
    def tuple_source(self) -> TupleSource:
        """The tuples, with what is known of them under the relation's frame and roles."""
        return as_source(self.tuples).read_as(self.frame, self.roles.axes, self.roles.value)

    @property
    def surface(self) -> Field | None:
        """The interpolation whose cells the tuples are, if it is known."""
        source = self.tuple_source
        return None if source.sample_points is None else source.field(str(self.roles.value))

    @property
    def bounds(self) -> Bounds | None:
        if (known := self.tuple_source.bounds) or self.roles.x is None or self.roles.y is None:
            return known
        _, lower, upper = relation_pieces(self)
        return finite_bounds(lower.min(axis=0, initial=np.inf), upper.max(axis=0, initial=-np.inf))

    @property
    def times(self) -> Floats:
        known = self.tuple_source.times
        return constraint_times(self) if known is None else known


def is_curved(relation: Relation) -> bool:
    """Whether a relation has tuples that are not linear."""
    return isinstance(relation, ConstraintRelation) and relation.tuple_source.curved


_known: WeakKeyDictionary[ConstraintRelation, Pieces] = WeakKeyDictionary()


def relation_pieces(relation: ConstraintRelation) -> Pieces:
    """Turn the tuples of a relation into pieces, once."""
    if relation not in _known:
        _known[relation] = as_source(relation.tuples).pieces(list(relation.roles.axes.values()))
    return _known[relation]


def constraint_times(relation: ConstraintRelation) -> Floats:
    """List the times at which a tuple starts or ends."""
    if relation.roles.t is None:
        return np.empty(0)
    _, lower, upper = relation_pieces(relation)
    times = np.union1d(lower[:, -1], upper[:, -1])
    return times[np.isfinite(times)]
