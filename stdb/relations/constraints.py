"""Constraint relations: possibly infinite sets of rows, each tuple a conjunction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar
from weakref import WeakKeyDictionary

import numpy as np

from stdb.constraints.pieces import Pieces, tuple_pieces
from stdb.constraints.tuples import Conjunction
from stdb.geometry.arrays import Bounds, Floats, finite_bounds
from stdb.relations.base import Relation
from stdb.relations.derived_tuples import DerivedTuples
from stdb_formats.columns import ColumnType

if TYPE_CHECKING:
    from stdb.relations.mesh_field import MeshField


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ConstraintRelation(Relation):
    """Tuples, each a conjunction of linear or polynomial constraints over the attributes."""

    kind: ClassVar[str] = "constraints"

    variables: tuple[str, ...]  # the attributes, in the order that a query takes them
    tuples: Sequence[Conjunction]
    # The variables that are not real. Dates are days since 1970, and booleans 0 or 1.
    types: Mapping[str, ColumnType] = field(default_factory=dict)
    # The same tuples as arrays, if they are the simplices of a mesh; `tuples` is then lazy.
    surface: "MeshField | None" = None

    def __len__(self) -> int:
        return len(self.tuples)

    @property
    def attributes(self) -> dict[str, ColumnType]:
        return {name: self.types.get(name, "real") for name in self.variables}

    @property
    def derived(self) -> DerivedTuples | None:
        """The rule behind the tuples, if there is one and no flag has changed what they mean."""
        tuples = self.tuples
        if not isinstance(tuples, DerivedTuples):
            return None
        return tuples if (tuples.frame, tuples.axes) == (self.frame, self.roles.axes) else None

    @property
    def bounds(self) -> Bounds | None:

        known = self.surface or self.derived
        return constraint_bounds(self) if known is None else known.bounds

    @property
    def times(self) -> Floats:

        known = self.surface or self.derived
        return constraint_times(self) if known is None else known.times


def is_curved(relation: Relation) -> bool:
    """Whether a relation has tuples that are not linear."""
    if not isinstance(relation, ConstraintRelation) or relation.surface is not None:
        return False
    return any(each.curved for each in relation.tuples)


_known: WeakKeyDictionary[ConstraintRelation, Pieces] = WeakKeyDictionary()


def relation_pieces(relation: ConstraintRelation) -> Pieces:
    """Turn the tuples of a relation into pieces, once."""
    if relation not in _known:
        _known[relation] = tuple_pieces(relation.tuples, list(relation.roles.axes.values()))
    return _known[relation]


def constraint_bounds(relation: ConstraintRelation) -> Bounds | None:
    """Return west, south, east and north; None without a bounded geometry."""
    if relation.roles.x is None or relation.roles.y is None:
        return None
    _, lower, upper = relation_pieces(relation)
    return finite_bounds(lower.min(axis=0, initial=np.inf), upper.max(axis=0, initial=-np.inf))


def constraint_times(relation: ConstraintRelation) -> Floats:
    """List the times at which a tuple starts or ends."""
    if relation.roles.t is None:
        return np.empty(0)
    _, lower, upper = relation_pieces(relation)
    times = np.union1d(lower[:, -1], upper[:, -1])
    return times[np.isfinite(times)]
