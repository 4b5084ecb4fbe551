"""``--floor`` and ``--ceiling``."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.relations.distribution import Distribution
from stdb.relations.field import Estimates, Field
from stdb.relations.wrapper import Wrapper
from stdb_formats.notes import counted, note


class Bounded(Wrapper):
    """Cuts estimates and quantiles off at the bounds. Errors stay as they are."""

    uses_points = False

    def __init__(self, inner: Field, floor: float | None, ceiling: float | None) -> None:
        given = {"floor": floor, "ceiling": ceiling}
        super().__init__(inner, **{name: each for name, each in given.items() if each is not None})
        self.floor = -math.inf if floor is None else floor
        self.ceiling = math.inf if ceiling is None else ceiling
        values = self.samples.values
        for side, count in {
            "below --floor": np.sum(values < self.floor),
            "above --ceiling": np.sum(values > self.ceiling),
        }.items():
            if count:
                note(f"{self.domain.name} has {counted(int(count), 'sample')} {side}")

    def adjust(self, estimates: Estimates, points: Floats) -> Estimates:
        return Estimates(estimates.values.clip(self.floor, self.ceiling), estimates.errors)

    @cached_property
    def distribution(self) -> Distribution | None:
        inner = self.inner.distribution
        return inner and replace(inner, floor=max(inner.floor, self.floor), ceiling=self.ceiling)
