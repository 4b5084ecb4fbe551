"""``stdb validate``."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from stdb.cli import options
from stdb.cli.options import Options
from stdb.interpolation.settings import EXPERIMENTS, METHODS, SCHEMES
from stdb_formats.errors import UsageError

if TYPE_CHECKING:
    from stdb_formats.columns import Columns

_USUAL = ", ".join(name for name, entry in METHODS.items() if entry.compared)
_REPEATED = {
    "--method": f"A method to try; may be repeated. Unless told: {_USUAL}.",
    "--approach": "Treat time as an axis, or interpolate each site in it; give both to compare.",
}
_method_options = options.group(
    "method",
    options.METHOD_OPTIONS
    | {
        flag: options.METHOD_OPTIONS[flag] | {"multiple": True, "help": text}
        for flag, text in _REPEATED.items()
    },
)


@click.command(short_help="Measure how well each method estimates held-out samples.")
@click.argument("source")
@click.option("--scheme", type=click.Choice(SCHEMES), help="What to hold out; sites unless told.")
@click.option("--test", metavar="FILE", help="Score the points of this file instead.")
@click.option("--experiment", type=click.Choice(EXPERIMENTS), help="Merge times, or stretch axes.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with each time's statistics.")
@click.option("-o", "--output", metavar="FILE", help="Write the best method's residuals here.")
@click.option(
    "--plot", metavar="FILE", type=Path, help="Draw the results in this PNG, SVG or PDF file."
)
@options.discrete_options
@options.reading_options
@_method_options
@options.overwrite_option
@options.limit_option
def command(
    source: str,
    scheme: str | None,
    test: str | None,
    experiment: str | None,
    as_json: bool,
    output: str | None,
    plot: Path | None,
    raster: Options,
    reading: Options,
    method: Options,
    overwrite: bool,
) -> None:
    """Estimate samples of SOURCE from the others, and score each method, best first.

    \b
    stdb validate ozone.csv
    stdb validate ozone.csv --method kriging --scheme loo -o residuals.gpkg
    """
    from stdb.interpolation.validation.report import validate
    from stdb.storage import writing
    from stdb.storage.opening import read_relation, read_side
    from stdb_formats.notes import note

    if scheme is not None and test is not None:
        raise UsageError("give either --scheme or --test, not both")
    if output is not None:
        writing.check_writable(output, overwrite=overwrite)
    if plot is not None:
        from stdb.plotting.saving import STILLS, check_picture_target

        check_picture_target(plot, STILLS, overwrite=overwrite)
    points = read_relation(source, **reading)
    validation = validate(
        points,
        methods=method.pop("method", None),
        approaches=method.pop("approach", None),
        scheme=scheme or "sites",
        test=None if test is None else read_side(test, frame=points.frame, roles=points.roles),
        experiment=experiment,
        **raster,
        **method,
    )
    if output is not None:
        writing.write(validation.residuals(), output, overwrite=overwrite)
        if len(validation.results) > 1:
            note(f"{output} has the residuals of the best method, {validation.results[0].label}")
    if plot is not None:
        from stdb.plotting.validation import plot_validation

        plot_validation(validation, plot)
    if as_json:
        click.echo(json.dumps(validation.to_dict(), indent=2, allow_nan=False))
    else:
        _print((validation.experiment or validation.table()).columns, turned=not experiment)


def _print(columns: "Columns", *, turned: bool) -> None:
    """Print CSV, or on a terminal round figures, with the many statistics down the side."""
    from stdb.cli.output import print_rows
    from stdb_formats.columns import as_column, to_list

    if sys.stdout.isatty():
        cells = {
            name: [f"{cell:.4g}" if isinstance(cell, float) else cell for cell in to_list(column)]
            for name, column in columns.items()
        }
        if turned:
            naming = [cells.pop(name) for name in ("method", "approach") if name in cells]
            methods = map(" by ".join, zip(*naming, strict=True))
            cells = {
                "": [*cells],
                **dict(zip(methods, map(list, zip(*cells.values(), strict=True)), strict=True)),
            }
        columns = {name: as_column(column, "text") for name, column in cells.items()}
    print_rows([columns])
