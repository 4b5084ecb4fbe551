"""``stdb contour``."""

import click

from stdb.cli import options
from stdb.cli.options import Numbers, Options

band_options = options.group(
    "bands",
    {
        "--levels": {"metavar": "A,B,...", "type": Numbers(), "help": "The values between bands."},
        "--above": {"metavar": "V", "type": float, "help": "Only where the value is above V."},
        "--below": {"metavar": "V", "type": float, "help": "Only where the value is below V."},
        "--lines": {"is_flag": True, "help": "A line per level, in place of the bands."},
    },
)


@click.command(short_help="Outline where the value lies between levels.")
@click.argument("source")
@click.argument("target")
@band_options
@options.time_options
@options.period_options
@options.slice_options
@options.clip_option
@options.reading_options
@options.method_options
@options.overwrite_option
@options.limit_option
def command(
    source: str,
    target: str,
    bands: Options,
    when: Options,
    summary: Options,
    slicing: Options,
    clip: str | None,
    reading: Options,
    method: Options,
    overwrite: bool,
) -> None:
    """Write to TARGET a polygon per time and band of the value of SOURCE.

    Each has its `time`, the `lower` and `upper` end of its band, and its `area`.
    With --lines there is a line per `time` and `level`.

    \b
    stdb contour ozone.csv smog.shp --above 80 --time 1987-06-18
    stdb contour air.gpkg:surface air.gpkg:bands --levels 40,60,80
    """
    from stdb.analysis.contour import contour
    from stdb.storage.opening import read, read_side
    from stdb.storage.writing import check_writable, write

    check_writable(target, overwrite=overwrite)
    relation = read(source, **reading)
    if clip is not None:
        slicing["clip"] = read_side(clip, frame=relation.frame)
    result = contour(
        relation, **bands, **when, **summary, **slicing, **method, bbox=reading.get("bbox")
    )
    write(result, target, overwrite=overwrite)
