"""``stdb grid``."""

from pathlib import Path

import click

from stdb.cli import options
from stdb.cli.options import Numbers, Options

cell_options = options.group(
    "cells",
    {
        "--res": {"metavar": "R", "type": float, "required": True, "help": "The width of a cell."},
        "--bounds": {"metavar": "W,S,E,N", "type": Numbers(4), "help": "The edges of the grid."},
        "--z": options.LEVELS_OPTION,
        "--discrete": {"is_flag": True, "help": "The raster form of natural neighbours."},
    },
)


@click.command(short_help="Sample a source onto a GeoTIFF or NetCDF grid.")
@click.argument("source")
@click.argument("target", type=Path)
@cell_options
@options.time_options
@options.period_options
@options.error_option
@options.odds_options
@options.clip_option
@options.reading_options
@options.method_options
@options.scheduler_option
@options.overwrite_option
@options.limit_option
def command(
    source: str,
    target: Path,
    cells: Options,
    when: Options,
    summary: Options,
    error: bool,
    odds: Options,
    clip: str | None,
    reading: Options,
    method: Options,
    scheduler: str | None,
    overwrite: bool,
) -> None:
    """Write SOURCE as a north-up grid to TARGET (.tif or .nc), with a layer per time.

    --res and --bounds are in the units of the source's CRS, or of --dst-crs.

    \b
    stdb grid ozone.csv ozone.tif --res 0.05 --time 1987-06-18 --method kriging
    """
    from stdb.analysis.grid import grid
    from stdb.storage.opening import read, read_side
    from stdb.storage.writing import check_raster, write

    check_raster(target, overwrite=overwrite)
    relation = read(source, **reading)
    if clip is not None:
        cells["clip"] = read_side(clip, frame=relation.frame)
    asked = cells | when | summary | odds | method
    raster = grid(relation, **asked, error=error, scheduler=scheduler)
    write(raster, target, overwrite=overwrite)
