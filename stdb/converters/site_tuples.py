"""The exact tuples of samples: by reduction with shape functions, or by inverse distance.

Describing them takes no kernel, so the modules that have kernels are imported late.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import shapely

from stdb.geometry.arrays import Floats
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method
from stdb.relations.derived_tuples import Blocks, DerivedTuples, Ingredients
from stdb.relations.field import Domain, Field
from stdb.relations.frame import Frame
from stdb.relations.region_field import region_field
from stdb.relations.regions import RegionRelation
from stdb_formats.notes import quietly


class SiteTuples(DerivedTuples):
    """Each cell of the sites that take part, in each stretch between sampled times.

    The cells are simplices, or for inverse distance Voronoi cells that tile an ``area``.
    """

    rule = "sites"

    def __init__(
        self, samples: Samples, settings: dict[str, Any], area: shapely.Geometry | None = None
    ) -> None:
        self.samples, self.settings, self.area = samples, settings, area
        self.frame, self.times = samples.frame, samples.domain.times
        self.sample_points = samples.points
        self.terraced = area is not None and settings.get("neighbors", 1) == 1
        self.axes = {axis: axis for axis in samples.axes}
        self.bounds = samples.domain.bounds if area is None else area.bounds

    def blocks(self) -> Blocks:
        from stdb.converters.site_cells import site_blocks

        return site_blocks(self.samples, self.settings, self.area)

    def field(self, value: str) -> Field | None:
        from stdb.interpolation.shape import ReducedShapeField

        if value != self.samples.name:
            return None
        if self.area is None:
            return ReducedShapeField(self.samples, self.settings)
        return _PlanarIdw.of(self.samples, Method(**self.settings), self.area)

    def ingredients(self) -> Ingredients:
        samples = self.samples
        columns = dict(zip(samples.axes, samples.points.T, strict=True))
        area = None if self.area is None else self.area.wkb_hex
        settings = {"method": self.settings, "area": area}
        return Ingredients({"samples": columns | {samples.name: samples.values}}, settings)

    @classmethod
    def from_ingredients(cls, frame: Frame, ingredients: Ingredients) -> Self:
        columns, settings = ingredients.tables["samples"], ingredients.settings
        *axes, name = columns
        rows = np.column_stack(list(columns.values())).astype(np.float64)
        if not np.isfinite(rows).all():
            raise ValueError("a sample is not finite")
        samples = Samples(name, frame, tuple(axes), rows[:, :-1].copy(), rows[:, -1].copy())
        return cls(
            samples, settings["method"], shapely.from_wkb(settings["area"], on_invalid="ignore")
        )


@dataclass(frozen=True, eq=False, repr=False)
class _PlanarIdw(Field):
    """Inverse distance as its tuples have it: in the affine frame, and inside their area only."""

    domain: Domain
    scale: Floats
    everywhere: Field
    inside: Field  # 0 in the area

    @classmethod
    def of(cls, samples: Samples, method: Method, area: shapely.Geometry) -> Self:
        from stdb.interpolation.fields import fit

        scale = samples.scale(1.0)
        plane = replace(
            samples, frame=Frame(time=samples.frame.time), points=samples.points * scale
        )
        with quietly():
            everywhere = fit(plane, method)
        mask = RegionRelation(shapes=np.array([area]), columns={"value": np.zeros(1)})
        lower, upper = samples.domain.lower.copy(), samples.domain.upper.copy()
        lower[:2], upper[:2] = area.bounds[:2], area.bounds[2:]
        domain = replace(samples.domain, lower=lower, upper=upper)
        return cls(domain, scale, everywhere, region_field(mask))

    def evaluate(self, points: Floats) -> Floats:
        points = self.domain.unwrapped(points)
        return self.everywhere.evaluate(points * self.scale) + self.inside.evaluate(points[:, :2])
