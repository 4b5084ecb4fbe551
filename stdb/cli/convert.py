"""``stdb convert``."""

from typing import TYPE_CHECKING, Any

import click

from stdb.cli import options
from stdb.cli.options import Options
from stdb_formats.errors import UsageError
from stdb_formats.notes import flag, note

if TYPE_CHECKING:
    from stdb.relations.base import Relation

edge_options = options.group(
    "edge",
    {
        "--order": {"metavar": "K", "type": int, "help": "The order of a Voronoi diagram."},
        "--clip": {"metavar": "FILE", "help": "Clip Voronoi cells to these polygons."},
        "--zones": {"metavar": "FILE", "help": "Give one value to each of these regions."},
        "--extensive": {
            "metavar": "COLUMN",
            "multiple": True,
            "help": "A count, to share out among --zones so that its total is kept.",
        },
        "--triangles": {
            "is_flag": True,
            "default": None,
            "help": "A region per triangle or tuple.",
        },
        "--z": {"metavar": "Z", "type": float, "help": "Cut tuples at this level, for regions."},
        "--fit": {
            "type": click.Choice(["linear", "piecewise"]),
            "help": "Fit lines to the regions' time table, which otherwise stays exact.",
        },
        "--max-error": {"metavar": "E", "type": float, "help": "Approximate to within this."},
    },
)


@click.command(short_help="Change the format or the kind of a relation.")
@click.argument("source")
@click.argument("target")
@click.option(
    "--to",
    "kind",
    type=click.Choice(["points", "regions", "voronoi", "constraints"]),
    help="The kind of relation to make; without it only the format changes.",
)
@options.reading_options
@options.method_options
@edge_options
@options.weights_options
@options.time_options
@options.overwrite_option
@click.option("--append", is_flag=True, help="Add the rows to those the target has.")
@options.dialect_option
@options.limit_option
def command(
    source: str,
    target: str,
    kind: str | None,
    reading: Options,
    method: Options,
    edge: Options,
    weighing: Options,
    when: Options,
    **writing: Any,
) -> None:
    """Copy SOURCE to TARGET, in the format of its extension and as the kind that --to names.

    \b
    stdb convert ozone.csv air.gpkg:ozone
    stdb convert air.gpkg:ozone air.gpkg:surface --to constraints
    stdb convert counties.shp counties.mlpq
    """
    from stdb.reading.address import Address
    from stdb.reading.options import Reading
    from stdb.storage import streaming
    from stdb.storage.opening import read_all, read_relation
    from stdb.storage.writing import check_writable, holds_any_relation, write_all

    check_writable(target, overwrite=writing["overwrite"], append=writing["append"])
    chosen = method | edge | weighing | when
    if kind is None and "nondetect" in reading:
        note("a copy keeps values such as <0.5 as text; give --nondetect where they are used")
    if kind is None and not chosen:
        modes = {name: writing[name] for name in ("overwrite", "append")}
        if streaming.copy(source, target, Reading.of(reading), **modes):
            return
    whole = kind is None and holds_any_relation(target) and Address.parse(target).relation is None
    relations = read_all(source, **reading) if whole else [read_relation(source, **reading)]
    if kind is None and not whole and relations[0].kind == "constraints" and chosen:
        kind = "regions"  # the only way that such a target can hold them
    if kind is not None:
        relations = [_converted(relations[0], kind, chosen)]
    elif chosen:
        first = flag(next(iter(chosen)))
        raise UsageError(f"{first} needs --to, since a change of format keeps the data as it is")
    write_all(relations, target, **writing)


def _converted(relation: "Relation", kind: str, chosen: Options) -> "Relation":
    from stdb.converters import routes
    from stdb.storage.opening import read_side, read_weights

    for side in chosen.keys() & {"clip", "zones"}:
        chosen = chosen | {side: read_side(chosen[side], frame=relation.frame)}
    if "weights" in chosen:
        weights = read_weights(relation.frame, chosen["weights"], chosen.get("weight_col"))
        chosen = chosen | {"weights": weights}
    return getattr(routes, f"to_{kind}")(relation, **chosen)
