"""Constraint relations: possibly infinite sets of rows, each tuple a conjunction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

from stdb.constraints.tuples import Conjunction
from stdb.geometry.arrays import Bounds, Floats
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
        from stdb.relations.pieces import constraint_bounds

        known = self.surface or self.derived
        return constraint_bounds(self) if known is None else known.bounds

    @property
    def times(self) -> Floats:
        from stdb.relations.pieces import constraint_times

        known = self.surface or self.derived
        return constraint_times(self) if known is None else known.times


def is_curved(relation: Relation) -> bool:
    """Whether a relation has tuples that are not linear."""
    if not isinstance(relation, ConstraintRelation) or relation.surface is not None:
        return False
    return any(each.curved for each in relation.tuples)
