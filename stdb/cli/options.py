"""Options that several commands share.

A group hands its command one dictionary of the options that were given, spelled as the Python
API takes them.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import click

from stdb.interpolation.settings import OPTIONS, Option
from stdb_formats.limits import LIMITS, limits

Command: TypeAlias = Callable[..., Any]
Options: TypeAlias = dict[str, Any]


class Numbers(click.ParamType):  # type: ignore[type-arg]
    """Numbers separated by commas."""

    name = "numbers"

    def __init__(self, count: int | None = None) -> None:
        self.count = count

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[float, ...]:
        try:
            numbers = tuple(float(part) for part in value.split(","))
        except ValueError:
            self.fail(f"{value!r} is not a list of numbers separated by commas")
        if self.count not in (None, len(numbers)):
            self.fail(f"{value!r} has {len(numbers)} numbers, not {self.count}")
        return numbers


class Level(click.ParamType):  # type: ignore[type-arg]
    """A number, or else the name of a raster."""

    name = "level"

    def convert(self, value: Any, param: Any, ctx: Any) -> float | str:
        try:
            return float(value)
        except ValueError:
            return str(value)


def group(argument: str, options: dict[str, Options]) -> Callable[[Command], Command]:
    """Make a decorator that adds the flags and passes those given as ``argument``."""
    names = [flag.removeprefix("--").replace("-", "_") for flag in options]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gather(**given: Any) -> Any:
            values = {name: given.pop(name) for name in names}
            chosen = {name: value for name, value in values.items() if value not in (None, ())}
            return command(**given, **{argument: chosen})

        for flag, settings in reversed(options.items()):
            click.option(flag, **settings)(gather)
        return gather

    return decorate


def _column(role: str) -> Options:
    return {"metavar": "COLUMN", "help": f"The column that holds {role}."}


def _flag(option: Option) -> Options:
    if option.type is bool:
        return {"is_flag": True, "default": None, "help": option.help}
    return {
        "type": click.Choice(option.choices) if option.choices else option.type,
        "metavar": option.metavar,
        "multiple": option.repeatable,
        "help": option.help,
    }


reading_options = group(
    "reading",
    {
        "--x-col": _column("x or longitude"),
        "--y-col": _column("y or latitude"),
        "--z-col": _column("a third dimension of space"),
        "--t-col": _column("time; none ignores time"),
        "--id-col": _column("the site or region"),
        "--value": _column("the measurement"),
        "--src-crs": {"metavar": "CRS", "help": "The source's CRS, whatever its file says."},
        "--dst-crs": {"metavar": "CRS", "help": "Reproject the source to this CRS."},
        "--format": {"metavar": "EXT", "help": "The source's format, if its name misleads."},
        "--delimiter": {"metavar": "C", "help": "What parts its cells: a sign, tab or space."},
        "--encoding": {"metavar": "NAME", "help": "The encoding of the source's text."},
        "--decimal": {"type": click.Choice([".", ","]), "help": "The decimal mark, if in doubt."},
        "--nodata": {"metavar": "V", "multiple": True, "help": "A value that means missing."},
        "--nondetect": {
            "type": click.Choice(["half", "zero", "limit"]),
            "help": "What a value such as <0.5 counts as; half the limit unless told.",
        },
        "--date-format": {"metavar": "F", "help": "How dates are spelled, such as %d/%m/%Y."},
        "--timezone": {
            "metavar": "NAME",
            "help": "The clock of times with no offset, and of days: Asia/Bangkok, or +07:00.",
        },
        "--where": {"metavar": "SQL", "help": "Keep the rows that meet this condition."},
        "--bbox": {"metavar": "W,S,E,N", "type": Numbers(4), "help": "Keep what meets this box."},
        "--table": {"metavar": "FILE", "help": "A table of the regions' values over time."},
        "--key": {"metavar": "COLUMN", "help": "What joins --table: COLUMN, or LEFT=RIGHT."},
        "--group": _column("what tells apart a region's rows at one time"),
    },
)

METHOD_OPTIONS = {f"--{name.replace('_', '-')}": _flag(option) for name, option in OPTIONS.items()}
method_options = group("method", METHOD_OPTIONS)

time_options = group(
    "when",
    {
        "--time": {"metavar": "T", "multiple": True, "help": "A time, or an interval A/B."},
        "--step": {"metavar": "S", "help": "The step through A/B: a number, or such as P1M."},
    },
)

period_options = group(
    "summary",
    {
        "--period": {"metavar": "P", "help": "Summarise the steps per period: P1M, P1Y, or all."},
        "--stat": {
            "metavar": "S",
            "multiple": True,
            "help": "In place of the mean: sum, min, max, p98, highest4, above:35 or below:0.",
        },
    },
)

weights_options = group(
    "weighing",
    {
        "--weights": {"metavar": "FILE", "help": "Weigh by points, regions or a raster, not area."},
        "--weight-col": {
            "metavar": "COLUMN",
            "help": "The column of --weights, such as population.",
        },
    },
)

slice_options = group(
    "slicing",
    {
        "--z": {"metavar": "Z", "type": Level(), "help": "The level of z, or a raster of heights."},
        "--max-error": {
            "metavar": "E",
            "type": float,
            "help": "How closely to follow a field that is not linear.",
        },
    },
)

# Among the flags of a group, for a command that takes any number of levels.
LEVELS_OPTION = {
    "metavar": "Z",
    "type": Level(),
    "multiple": True,
    "help": "A level of z, or a raster of heights.",
}

odds_options = group(
    "odds",
    {
        "--quantile": {
            "metavar": "P",
            "type": float,
            "multiple": True,
            "help": "Give a quantile of kriging, such as 0.95; may be repeated.",
        },
        "--exceed": {
            "metavar": "V",
            "type": float,
            "multiple": True,
            "help": "Give the probability of a value above this; may be repeated.",
        },
    },
)

error_option = click.option(
    "--error", is_flag=True, help="Add an estimate of the error, also if the method has none."
)
discrete_options = group(
    "raster",
    {
        "--discrete": {"is_flag": True, "help": "The raster form of natural neighbours."},
        "--res": {"metavar": "R", "type": float, "help": "The width of its cells."},
    },
)

clip_option = click.option("--clip", metavar="FILE", help="Cover these polygons and nothing else.")
output_option = click.option(
    "-o", "--output", metavar="FILE", help="Write here instead of printing."
)
overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace the target if it exists."
)
dialect_option = click.option(
    "--dialect",
    type=click.Choice(["strict", "extended"]),
    default="strict",
    help="The extended dialect allows polynomial constraints in MLPQ text.",
)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Compute on the Dask cluster of this scheduler."
)


def _apply_limits(ctx: click.Context, _: click.Parameter, settings: tuple[str, ...]) -> None:
    values = {}
    for setting in settings:
        name, _equals, number = setting.partition("=")
        try:
            values[name] = int(float(number))
        except (ValueError, OverflowError):
            raise click.BadParameter(f"{setting!r} is not NAME=NUMBER") from None
    ctx.with_resource(limits(**values))


limit_option = click.option(
    "--limit",
    metavar="NAME=VALUE",
    multiple=True,
    expose_value=False,
    callback=_apply_limits,
    help=f"Change a limit: {', '.join(LIMITS)}.",
)
