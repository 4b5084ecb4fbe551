"""The exact tuples of regions with a time table."""

from dataclasses import asdict
from typing import Self

import numpy as np
import shapely

from stdb.constraints.row_tuples import joined, row_tuples
from stdb.constraints.shape_tuples import shape_tuples
from stdb.constraints.tuples import Conjunction
from stdb.converters.half_open import without_shared_sides
from stdb.converters.time_series_tuples import chains
from stdb.relations.derived_tuples import Blocks, DerivedTuples, Ingredients
from stdb.relations.field import Field
from stdb.relations.frame import Frame
from stdb.relations.histories import gather_histories
from stdb.relations.region_field import region_field
from stdb.relations.regions import RegionRelation, TimeTable
from stdb.relations.roles import Roles


class RegionTuples(DerivedTuples):
    """Each piece of a region in each stretch between its observations.

    The cells of a ``tiling`` have no point in common.
    """

    rule = "regions"
    curved = False
    regions: RegionRelation

    def __init__(self, regions: RegionRelation, tiling: bool) -> None:
        assert regions.table is not None and regions.roles.t is not None
        self.regions, self.table, self.tiling = regions, regions.table, tiling
        self.frame, self.bounds, self.times = regions.frame, regions.bounds, regions.times
        self.axes = {"x": "x", "y": "y", "t": regions.roles.t}

    def blocks(self) -> Blocks:
        histories = gather_histories(self.regions)
        courses = chains(histories, self.axes["t"])
        return crossed(self.regions, histories.region.tolist(), courses, self.tiling)

    def field(self, value: str) -> Field | None:
        return region_field(self.regions.with_value(value)) if value in self.table.columns else None

    def ingredients(self) -> Ingredients:
        tables = {
            "shapes": {"wkb": shapely.to_wkb(self.regions.shapes, output_dimension=2)},
            "regions": self.regions.columns,
            "rows": {"region": self.table.region},
            "table": self.table.columns,
        }
        settings = {"name": self.regions.name, "roles": asdict(self.regions.roles)}
        return Ingredients(tables, settings | {"tiling": self.tiling})

    @classmethod
    def from_ingredients(cls, frame: Frame, ingredients: Ingredients) -> Self:
        tables, settings = ingredients
        regions = RegionRelation(
            name=settings["name"],
            frame=frame,
            roles=Roles(**settings["roles"]),
            shapes=shapely.from_wkb(tables["shapes"]["wkb"], on_invalid="ignore"),
            columns=tables["regions"],
            table=TimeTable(tables["rows"]["region"], tables["table"]),
        )
        return cls(regions, settings["tiling"])


def crossed(
    regions: RegionRelation, owners: list[int], courses: list[list[Conjunction]], tiling: bool
) -> Blocks:
    """Make a block for each course: its tuples, each with every piece of its region."""
    pieces, own = shape_tuples(regions.shapes), row_tuples(regions.columns, len(regions))
    if tiling:
        diagrams = regions.columns.get("diagram", np.zeros(len(regions)))
        for diagram in np.unique(diagrams):
            cells = np.flatnonzero(diagrams == diagram).tolist()
            for cell, parts in zip(
                cells, without_shared_sides([pieces[i] for i in cells]), strict=True
            ):
                pieces[cell] = parts

    def make(block: int) -> list[Conjunction]:
        region = owners[block]
        states = [joined(own[region], each) for each in courses[block]]
        return [
            Conjunction(piece + state.linear, state.labels)
            for state in states
            for piece in pieces[region]
        ]

    return Blocks([len(pieces[r]) * len(c) for r, c in zip(owners, courses, strict=True)], make)
