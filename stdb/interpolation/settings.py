"""A method of interpolation and its options."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

from stdb_formats.errors import UsageError, check_choice
from stdb_formats.notes import flag

# The module of each method. It has `fit(samples, method) -> Field`.
METHODS = {
    "shape": "stdb.interpolation.shape",
    "idw": "stdb.interpolation.idw",
    "kriging": "stdb.interpolation.kriging",
    "natural": "stdb.interpolation.natural",
    "nearest": "stdb.interpolation.nearest",
    "auto": "stdb.interpolation.auto",
}
MESHED = ("shape", "natural")  # the methods that end at the hull of the samples
CHOICES = {
    "method": tuple(METHODS),
    "approach": ("extension", "reduction"),
    "drift": ("z", "t"),
    "outside": ("null", "nearest"),
}
# Options that only some methods take, besides `auto`.
TAKEN_BY = {
    "neighbors": ("idw", "kriging"),
    "power": ("idw",),
    "variogram": ("kriging",),
    "drift": ("kriging",),
}
SCHEMES = ("loo", "sites", "times")  # of validation
EXPERIMENTS = ("aggregation", "rescaling")


@dataclass(frozen=True, kw_only=True)
class Method:
    """The options of `interpolate`. None leaves the choice to the method."""

    method: str = "shape"
    approach: str | None = None
    neighbors: int | None = None
    power: float | None = None
    variogram: str | None = None
    drift: str | None = None
    outside: str | None = None
    time_scale: float | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            check_choice(flag(name), getattr(self, name), choices)
        for name in ("neighbors", "power", "time_scale"):
            if (number := getattr(self, name)) is not None and not 0 < number < math.inf:
                raise UsageError(f"{flag(name)} must be positive, not {number}")
        if self.neighbors is not None and self.neighbors % 1:
            raise UsageError(f"--neighbors must be a whole number, not {self.neighbors}")

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> Self:
        """Take keyword arguments as a user gave them."""
        known = [each.name for each in fields(cls)]
        if unknown := [name for name in options if name not in known]:
            raise UsageError(f"unknown option {unknown[0]!r}; a method takes {', '.join(known)}")
        return cls(**{name: value for name, value in options.items() if value is not None})

    @property
    def options(self) -> dict[str, Any]:
        """The options that are set."""
        return {name: value for name, value in asdict(self).items() if value is not None}

    @property
    def unused(self) -> list[str]:
        """The options that are set although the method does not take them."""
        return [
            name
            for name, methods in TAKEN_BY.items()
            if getattr(self, name) is not None and self.method not in (*methods, "auto")
        ]

    def without(self, names: Iterable[str]) -> Self:
        """Leave some options to the method again."""
        return self.from_options(self.options | dict.fromkeys(names))

    def check(self) -> None:
        """Refuse an option that would have no effect."""
        for name in self.unused:
            methods = " or ".join(TAKEN_BY[name])
            raise UsageError(f"--{name} applies to --method {methods}, not to {self.method}")
