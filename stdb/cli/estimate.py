"""``stdb estimate``."""

from dataclasses import replace
from typing import TYPE_CHECKING

import click

from stdb.cli import options
from stdb.cli.options import Options
from stdb_formats.errors import UsageError

if TYPE_CHECKING:
    from stdb.relations.field import Field
    from stdb.relations.points import PointRelation


@click.command(short_help="Estimate the value at places and times.")
@click.argument("source")
@click.option("--at", metavar="X,Y[,Z][,T]", multiple=True, help="A place; may be repeated.")
@click.option("--points", metavar="FILE", help="A file of places, with or without times.")
@options.time_options
@options.period_options
@click.option("--window", metavar="START/END", help="Summarise each row between these columns.")
@click.option("--z", metavar="RASTER", help="Take the heights of the places from this raster.")
@options.error_option
@options.odds_options
@options.output_option
@options.reading_options
@options.method_options
@options.scheduler_option
@options.overwrite_option
@options.limit_option
def command(
    source: str,
    at: tuple[str, ...],
    points: str | None,
    when: Options,
    summary: Options,
    window: str | None,
    z: str | None,
    error: bool,
    odds: Options,
    output: str | None,
    reading: Options,
    method: Options,
    scheduler: str | None,
    overwrite: bool,
) -> None:
    """Estimate the value of SOURCE at each place, at its own time or at every --time.

    The output has the input's columns, then `estimate`, then `error` if the method has one or
    --error asks for it, then such as `q05` and `exceed_35` for --quantile and --exceed.
    --stat may be repeated: each gives a column in place of those, and `steps` counts
    the steps that had a value.
    CSV and Parquet are streamed, so they may be far larger than memory.

    \b
    stdb estimate ozone.csv --at -88.2,41.9,1987-07-04 --method kriging
    stdb estimate air.gpkg:surface --points homes.csv \\
        --time 1987-06-03/1987-08-31 --step 1 --period P1M -o monthly.csv
    """
    from stdb.analysis.estimate import Estimation, at_heights
    from stdb.analysis.probabilities import asked_odds, field_for
    from stdb.analysis.statistics import check_error
    from stdb.cli.output import print_rows
    from stdb.storage import writing
    from stdb.storage.opening import read_side
    from stdb.storage.time_window import Question, read_for

    if bool(at) == (points is not None):
        raise UsageError("give either --at X,Y[,Z][,T] or --points FILE")
    if output is not None:
        writing.check_writable(output, overwrite=overwrite)
    asked = asked_odds(odds.get("quantile"), odds.get("exceed"))
    check_error(error, summary.get("stat"))
    question = Question(when.get("time"), when.get("step"), at, points)
    if error or any(odds.values()) or ((summary or window) and "time" not in when):
        # these draw on the samples of all times
        question = Question()
    relation = read_for(source, question, method, reading)
    made_with = relation.origin.get("options") or {}
    roles = replace(relation.roles, z=made_with.get("z_col", relation.roles.z))
    side = None if points is None else read_side(points, frame=relation.frame, roles=roles)
    field = at_heights(field_for(asked, relation, method, error=error), z)
    places = _typed_points(at, field, timed="time" not in when) if side is None else side
    estimation = Estimation.plan(
        field,
        places,
        time=when.get("time"),
        step=when.get("step"),
        period=summary.get("period"),
        stat=summary.get("stat"),
        window=window,
        odds=asked,
    )
    if output is None:
        print_rows(estimation.blocks(scheduler))
    elif writing.streams(output):
        writing.write_rows(estimation.blocks(scheduler), output)
    else:
        writing.write(estimation.relation(scheduler), output, overwrite=overwrite)


def _typed_points(places: tuple[str, ...], field: "Field", *, timed: bool) -> "PointRelation":
    """Read the values of --at. They may leave out the time, and must if --time gives it."""
    from stdb.relations.points import PointRelation

    rows = [place.split(",") for place in places]
    spatial = [axis for axis in field.domain.axes if axis != "t"]
    has_time = timed and "t" in field.domain.axes and len(rows[0]) != len(spatial)
    axes = [*spatial, "t"] if has_time else spatial
    for place, row in zip(places, rows, strict=True):
        if len(row) != len(axes) or not all(map(_is_number, row[: len(spatial)])):
            raise UsageError(
                f"--at {place} must be {','.join(axes).upper()}: "
                f"{field.domain.name} is a function of ({', '.join(field.domain.axes)})"
                + ("" if timed else ", and --time gives the time")
            )
    columns = dict(zip(axes, zip(*rows, strict=True), strict=True))
    return PointRelation(**columns, crs=field.domain.frame.crs).replace(name="estimates")


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
