"""The methods of interpolation, an entry each, and their options.

Flags, keywords, checks and the reference come from here, so this imports no heavy library.
"""

import importlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from types import ModuleType
from typing import Any, NamedTuple, Self, TypedDict

from stdb_formats.errors import UsageError, check_choice
from stdb_formats.notes import flag

SCHEMES = ("loo", "sites", "times")  # of validation
EXPERIMENTS = ("aggregation", "rescaling")


class Rule(NamedTuple):
    """What an option's value must be."""

    wording: str
    holds: Callable[[Any], bool]


POSITIVE = Rule("positive", lambda number: number > 0)
_STEP = Rule("a number, or a duration such as P3D", lambda step: isinstance(step, str | Real))
_OF_TYPE = {
    str: Rule("text", lambda value: isinstance(value, str)),
    bool: Rule("True or False", lambda value: value in (True, False)),
    int: Rule("a whole number", lambda value: isinstance(value, Real) and value % 1 == 0),
    float: Rule("a finite number", lambda value: isinstance(value, Real) and math.isfinite(value)),
}


@dataclass(frozen=True)
class Option:
    """A keyword, and the flag of the same name."""

    name: str
    help: str
    type: type = str
    metavar: str | None = None
    rule: Rule | None = None
    choices: tuple[str, ...] = ()
    repeatable: bool = False

    @property
    def methods(self) -> tuple[str, ...]:
        """The methods whose own option this is; none if all share it."""
        return tuple(name for name, entry in METHODS.items() if self in entry.options)

    def checked(self, given: Any) -> Any:
        """Return a value as it is kept: a tuple if repeatable, and None if it asks for nothing."""
        if given is None:
            return None
        several = self.repeatable and isinstance(given, Iterable)
        several = several and not isinstance(given, str | Mapping)
        values = tuple(given) if several else (given,)
        for value in values:
            if self.choices:
                check_choice(flag(self.name), value, self.choices)
            for rule in (_STEP,) if self.rule is _STEP else (_OF_TYPE[self.type], self.rule):
                if rule and not rule.holds(value):
                    raise UsageError(f"{flag(self.name)} must be {rule.wording}, not {value!r}")
        if self.repeatable:
            return values or None
        return (bool(given) or None) if self.type is bool else given


@dataclass(frozen=True, kw_only=True)
class Entry:
    """All that the rest of stdb knows of a method."""

    module: str  # in this package, with `fit(samples, method) -> Field`
    label: str
    options: tuple[Option, ...] = ()  # besides those that all methods share
    axes: str = "xyzt"  # that it can span without reduction
    ends_at_hull: bool = False
    discrete: bool = False  # whether it has the raster form of `grid --discrete`
    compared: bool = True  # by a validation that names no method
    chooses: bool = False  # another method: its module has `choose` in place of `fit`
    # By approach, the values of options that `auto` combines, with None for the method's own.
    # Time scales are times a typical one.
    candidates: Mapping[str, Mapping[str, tuple[Any, ...]]] = field(default_factory=dict)
    prefits: bool = False  # whether it is fitted once for each of its module's `worth_fitting`
    rank: float = math.inf  # `auto` keeps the lowest unless another is clearly better

    def load(self) -> ModuleType:
        """Import the method's module."""
        return importlib.import_module(f"stdb.interpolation.{self.module}")


_NEIGHBORS = Option("neighbors", "Neighbours, for IDW and kriging.", int, "N", POSITIVE)
_Z_SCALE = Option(
    "z_scale",
    "Length per unit of z; 1 unless told, or derived for a mesh of profiles.",
    float,
    "S",
    POSITIVE,
)

METHODS = {
    "shape": Entry(
        module="shape",
        label="Shape functions",
        options=(_Z_SCALE,),
        ends_at_hull=True,
        candidates={"extension": {}, "reduction": {}},
        rank=3,
    ),
    "idw": Entry(
        module="idw",
        label="Inverse distance weighting",
        options=(
            _NEIGHBORS,
            Option("power", "The exponent of IDW.", float, "P", POSITIVE),
            _Z_SCALE,
        ),
        candidates={
            "extension": {
                "time_scale": (1.0, 0.25, 4.0, 16.0),
                "neighbors": (12, 6, 24),
                "power": (2.0, 1.0),
            },
            "reduction": {"neighbors": (12,), "power": (2.0, 1.0)},
        },
        rank=2,
    ),
    "kriging": Entry(
        module="kriging",
        label="Kriging",
        options=(
            _NEIGHBORS,
            Option(
                "neighborhood",
                "Krige without seams, or from just the nearest; nearest if --neighbors is given.",
                choices=("smooth", "nearest"),
            ),
            Option("variogram", "The variogram of kriging; fitted unless told.", metavar="SPEC"),
            Option("drift", "Krige with a linear trend along this axis.", choices=("z", "t")),
            Option(
                "covariate",
                "Krige with the help of a column, which a raster may supply; may be repeated.",
                metavar="COLUMN[=RASTER]",
                repeatable=True,
            ),
            Option(
                "calibration",
                "Fit kriging's errors to samples held out; local if the variogram is fitted.",
                choices=("local", "none"),
            ),
        ),
        candidates={"extension": {"neighbors": (None, 16, 48)}},
        prefits=True,
        rank=1,
    ),
    "natural": Entry(
        module="natural",
        label="Natural neighbours",
        axes="xy",
        ends_at_hull=True,
        discrete=True,
        candidates={"extension": {}, "reduction": {}},
    ),
    "nearest": Entry(
        module="nearest",
        label="Nearest neighbour",
        options=(_Z_SCALE,),
        candidates={"extension": {}},
        rank=4,
    ),
    "spline": Entry(
        module="spline",
        label="Thin-plate spline",
        options=(
            Option(
                "smoothing",
                "How far a spline may miss the samples; 0 unless told.",
                float,
                "S",
                Rule("0 or more", lambda number: number >= 0),
            ),
            _Z_SCALE,
        ),
        compared=False,
    ),
    "auto": Entry(module="auto", label="The automatic choice", compared=False, chooses=True),
}

# Stored choices of `auto` are found by their options in this order, so add but do not reorder.
OPTIONS = {
    option.name: option
    for option in (
        Option("method", "How points are interpolated; shape unless told.", choices=tuple(METHODS)),
        Option(
            "approach",
            "Treat time as an axis, or interpolate each site in it.",
            choices=("extension", "reduction"),
        ),
        *(option for entry in METHODS.values() for option in entry.options),
        Option(
            "outside",
            "What to answer outside the hull of the samples.",
            choices=("null", "nearest"),
        ),
        Option("time_scale", "Length per day or unit of time.", float, "S", POSITIVE),
        Option(
            "transform",
            "Interpolate on this scale; the estimate is still the mean in the value's unit.",
            choices=("none", "sqrt", "log", "auto"),
        ),
        Option("floor", "The least that an estimate may be.", float, "V"),
        Option("ceiling", "The most that an estimate may be.", float, "V"),
        Option("circular", "The values are directions in degrees.", bool),
        Option(
            "max_distance", "No estimate farther than this from every sample.", float, "D", POSITIVE
        ),
        Option("max_gap", "No estimate in a longer stretch with no samples.", str, "S", _STEP),
    )
}


class MethodOptions(TypedDict, total=False):
    """`OPTIONS` for editors and type checkers, which cannot compute it."""

    method: str | None
    approach: str | None
    neighbors: int | None
    power: float | None
    neighborhood: str | None
    variogram: str | None
    drift: str | None
    covariate: str | Sequence[str] | None
    calibration: str | None
    smoothing: float | None
    outside: str | None
    time_scale: float | None
    z_scale: float | None
    max_distance: float | None
    max_gap: float | str | None
    transform: str | None
    floor: float | None
    ceiling: float | None
    circular: bool | None


class FieldOptions(MethodOptions, total=False):
    """The keywords of a function that takes any source for a field."""

    value: str | None


class Method:
    """A method and its checked options, as attributes. None leaves the choice to the method."""

    def __init__(self, **given: Any) -> None:
        if unknown := [name for name in given if name not in OPTIONS]:
            raise UsageError(f"unknown option {unknown[0]!r}; a method takes {', '.join(OPTIONS)}")
        checked = {name: option.checked(given.get(name)) for name, option in OPTIONS.items()}
        self.options: dict[str, Any] = {"method": "shape"}  # those that are set
        self.options |= {name: value for name, value in checked.items() if value is not None}

    def __getattr__(self, name: str) -> Any:
        if name not in OPTIONS:
            raise AttributeError(f"a method has no option {name!r}")
        return self.options.get(name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Method) and self.options == other.options

    def __hash__(self) -> int:
        return hash(tuple(self.options.items()))

    def __repr__(self) -> str:
        return f"<Method {self.options}>"

    @property
    def entry(self) -> Entry:
        return METHODS[self.method]

    @property
    def unused(self) -> list[str]:
        """The options that are set although the method does not take them."""
        owned = [] if self.entry.chooses else [n for n in self.options if OPTIONS[n].methods]
        return [name for name in owned if OPTIONS[name] not in self.entry.options]

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some options changed."""
        return type(self)(**self.options | changes)

    def without(self, names: Iterable[str]) -> Self:
        """Leave some options to the method again."""
        return self.replace(**dict.fromkeys(names))

    def check(self) -> None:
        """Refuse an option that would have no effect."""
        for name in self.unused:
            methods = " or ".join(OPTIONS[name].methods)
            raise UsageError(f"{flag(name)} applies to --method {methods}, not to {self.method}")
