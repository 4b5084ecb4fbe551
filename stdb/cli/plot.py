"""``stdb plot``."""

from pathlib import Path

import click

from stdb.cli import options
from stdb.cli.options import Numbers, Options

look_options = options.group(
    "look",
    {
        "--style": {
            "type": click.Choice(["map", "slices", "bars", "series", "solid", "mesh"]),
            "help": "What to draw; unless told a map, or tuples over x, y and z as a solid.",
        },
        "--palette": {
            "metavar": "P",
            "help": "viridis, spectrum, six, or a Matplotlib colour map.",
        },
        "--range": {"metavar": "LOW,HIGH", "type": Numbers(2), "help": "The ends of the scale."},
        "--levels": {
            "metavar": "A,B,...",
            "type": Numbers(),
            "help": "Give each band between these values one colour.",
        },
        "--log": {"is_flag": True, "help": "Make the scale logarithmic."},
        "--title": {"metavar": "TEXT", "help": "The title."},
        "--label": {"metavar": "TEXT", "help": "The words on the scale, such as the unit."},
        "--error": {"is_flag": True, "help": "Show the uncertainty in place of the value."},
        "--z": options.LEVELS_OPTION,
        "--at": {
            "metavar": "X,Y[,Z]",
            "type": Numbers(),
            "multiple": True,
            "help": "A place of a series.",
        },
    },
)


@click.command(short_help="Draw a map, an animation or an interactive viewer.")
@click.argument("source")
@click.argument("target", type=Path)
@options.time_options
@options.period_options
@look_options
@options.odds_options
@options.discrete_options
@click.option("--zones", metavar="FILE", help="Draw the outlines of these regions.")
@options.clip_option
@options.reading_options
@options.method_options
@options.overwrite_option
@options.limit_option
def command(
    source: str,
    target: Path,
    when: Options,
    summary: Options,
    look: Options,
    odds: Options,
    raster: Options,
    zones: str | None,
    clip: str | None,
    reading: Options,
    method: Options,
    overwrite: bool,
) -> None:
    """Draw SOURCE to TARGET: a .png, .svg or .pdf figure, a .gif over time, or an .html viewer.

    \b
    stdb plot ozone.csv june.png --time 1987-06-18 --zones states.shp
    stdb plot ozone.csv chicago.svg --style series --at -87.7,41.8 --method kriging
    stdb plot air.gpkg:surface summer.html
    """
    from stdb.plotting.plot import plot
    from stdb.storage.mlpq import is_mlpq
    from stdb.storage.opening import read, read_side, read_together

    together = Path(source).is_file() and is_mlpq(Path(source))
    relations = read_together(source, **reading) if together else [read(source, **reading)]
    for name, location in {"zones": zones, "clip": clip}.items():
        if location is not None and relations:
            look[name] = read_side(location, frame=relations[0].frame)
    asked = when | summary | look | odds | raster | method
    plot(relations, target, **asked, overwrite=overwrite)
