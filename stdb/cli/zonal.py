"""``stdb zonal``."""

import click

from stdb.cli import options
from stdb.cli.options import Options


@click.command(short_help="Give the mean and range of the value over each zone.")
@click.argument("source")
@click.argument("zones")
@options.time_options
@options.period_options
@click.option("--during", metavar="A/B", help="Average over this interval.")
@click.option("--above", metavar="V", type=float, help="Also give the area above this value.")
@options.weights_options
@options.output_option
@options.slice_options
@options.reading_options
@options.method_options
@options.scheduler_option
@options.overwrite_option
@options.limit_option
def command(
    source: str,
    zones: str,
    when: Options,
    summary: Options,
    during: str | None,
    above: float | None,
    weighing: Options,
    output: str | None,
    slicing: Options,
    reading: Options,
    method: Options,
    scheduler: str | None,
    overwrite: bool,
) -> None:
    """Integrate the value of SOURCE over each shape of ZONES, at each --time or --during.

    A row has the zone's attributes, then `time`, `mean`, `min`, `max`, `integral`, the zone's
    `area`, the share of it that is `covered`, and `area_above` with --above. With --period
    it has the `mean`, or each --stat of the zone's mean, and `steps`. With --weights the
    mean is weighted, and `weight` and `weight_above` follow.

    \b
    stdb zonal ozone.csv counties.shp --time 1987-06-18 --above 80
    stdb zonal air.gpkg:surface counties.shp --during 1987-07-01/1987-08-01 -o july.csv
    """
    from stdb.analysis.zonal import zonal
    from stdb.cli.output import emit
    from stdb.converters.routes import to_regions
    from stdb.storage.opening import read_side, read_weights
    from stdb.storage.time_window import Question, read_for
    from stdb.storage.writing import check_writable

    if output is not None:
        check_writable(output, overwrite=overwrite)
    question = Question(during or when.get("time"))
    if summary and "time" not in when:
        question = Question()
    relation = read_for(source, question, method, reading)
    regions = read_side(zones, frame=relation.frame, roles=relation.roles)
    if regions.kind == "constraints":
        regions = to_regions(regions)
    if "weights" in weighing:
        weighing = weighing | {"weights": read_weights(relation.frame, **weighing)}
    given = when | summary | weighing | slicing | method
    result = zonal(relation, regions, during=during, above=above, scheduler=scheduler, **given)
    emit(result, output, overwrite=overwrite)
