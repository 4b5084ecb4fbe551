"""``stdb info``."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from stdb.cli import options
from stdb.cli.options import Options
from stdb_formats.notes import counted

if TYPE_CHECKING:
    from stdb.analysis.grid import Grid
    from stdb.geometry.arrays import Floats
    from stdb.relations.frame import Frame
    from stdb.storage.store.summary import Summary

_ITEMS = {
    "points": "row",
    "table": "row",
    "regions": "shape",
    "voronoi": "cell",
    "constraints": "tuple",
}


@click.command(short_help="Describe the relations of a file.")
@click.argument("source")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@options.reading_options
@options.limit_option
def command(source: str, as_json: bool, reading: Options) -> None:
    """Describe each relation of SOURCE: its kind, size, attributes, CRS, bounds and times.

    \b
    stdb info air.gpkg
    stdb info counties.shp --json
    """
    if grids := _grids(source, reading):
        facts = list(map(_grid_facts, grids))
        text = "\n\n".join("\n".join(_grid_lines(each)) for each in facts)
        click.echo(json.dumps({"relations": facts}, indent=2) if as_json else text)
        return
    found = _summaries(source, reading)
    if as_json:
        click.echo(json.dumps({"relations": list(map(_facts, found))}, indent=2))
    else:
        described = ["\n".join(_lines(summary)) for summary in found]
        click.echo("\n\n".join(described) or f"{source} has no relations")


def _grids(source: str, reading: Options) -> list["Grid"]:
    from stdb.reading.address import Address
    from stdb.reading.options import Reading
    from stdb.storage.registry import is_raster

    if not is_raster(Address.parse(source).path, reading.get("format")):
        return []
    from stdb.storage.raster_sources import read_grids

    return read_grids(source, Reading.of(reading))


def _grid_facts(grid: "Grid") -> dict[str, Any]:
    field, (_, south, _, north) = grid.as_field(), grid.bounds
    return {
        "name": grid.name,
        "kind": "grid",
        "count": len(grid.x) * len(grid.y),
        "attributes": dict.fromkeys(
            [grid.name, f"{grid.name}_error"][: 1 + field.has_error], "real"
        ),
        "crs": grid.crs,
        "bounds": grid.bounds,
        "time": _time(grid.frame, field.times),
        "columns": len(grid.x),
        "rows": len(grid.y),
        "cell": [grid.res, (north - south) / len(grid.y)],
        "levels": None if grid.z is None else grid.z.tolist(),
    }


def _grid_lines(facts: dict[str, Any]) -> Iterator[str]:
    size = f"{counted(facts['columns'], 'column')} by {counted(facts['rows'], 'row')}"
    yield f"{facts['name']}: grid, {size}"
    yield f"  attributes  {', '.join(f'{name} (real)' for name in facts['attributes'])}"
    yield f"  cell        {' by '.join(map(_brief, facts['cell']))}"
    yield from _extent_lines(facts)
    if levels := facts["levels"]:
        span = f"from {min(levels):g} to {max(levels):g}"
        yield f"  z           {counted(len(levels), 'level')} {span}"


def _summaries(source: str, reading: Options) -> list["Summary"]:
    from stdb.reading.address import Address
    from stdb.storage.opening import read_all, read_relation
    from stdb.storage.registry import STORES
    from stdb.storage.store.summary import Summary, summaries

    path, name = Address.parse(source)
    if not reading and path.suffix.lower() in STORES and path.is_file():
        known = summaries(path, name)
        if any(known.values()):
            return [
                each or Summary.of(read_relation(f"{path}:{held}")) for held, each in known.items()
            ]
    return [Summary.of(relation) for relation in read_all(source, **reading)]


def _facts(summary: "Summary") -> dict[str, Any]:
    relation = summary.sample
    return {
        "name": relation.name,
        "kind": relation.kind,
        "count": summary.size,
        "attributes": relation.attributes,
        "crs": relation.crs,
        "bounds": summary.bounds,
        "time": _time(relation.frame, summary.times),
    }


def _time(frame: "Frame", times: "Floats") -> dict[str, Any] | None:
    from stdb.relations.times import decode_times
    from stdb_formats.columns import to_list, to_text

    if (kind := frame.time) is None:
        return None
    start = end = None
    if times.size:
        ends = decode_times(times[[0, -1]], frame)
        start, end = to_text(ends) if kind == "calendar" else to_list(ends)
    return {"kind": kind, "start": start, "end": end, "count": times.size}


def _lines(summary: "Summary") -> Iterator[str]:
    relation, facts = summary.sample, _facts(summary)
    yield f"{relation.name}: {relation.kind}, {counted(summary.size, _ITEMS[relation.kind])}"
    roles = {name: role for role, name in vars(relation.roles).items() if role != name}
    attributes = [
        f"{name} ({kind}, as {roles[name]})" if name in roles else f"{name} ({kind})"
        for name, kind in facts["attributes"].items()
    ]
    yield f"  attributes  {', '.join(attributes) or 'none'}"
    yield from _extent_lines(facts)
    if (method := relation.origin.get("method")) is not None:
        chosen = (relation.origin.get("options") or {}).items()
        settings = "".join(f", {name} {_brief(value)}" for name, value in chosen)
        yield f"  made from   {relation.origin.get('source')} by {method}{settings}"


def _extent_lines(facts: dict[str, Any]) -> Iterator[str]:
    from stdb.relations.frame import crs_label

    if facts["kind"] != "table":
        yield f"  crs         {crs_label(facts['crs']) if facts['crs'] else 'unknown'}"
    if facts["bounds"] is not None:
        yield f"  bounds      {', '.join(f'{side:.9g}' for side in facts['bounds'])}"
    if (time := facts["time"]) is not None:
        span = f", {counted(time['count'], 'time')} from {time['start']} to {time['end']}"
        yield f"  time        {time['kind']}{span if time['count'] else ''}"


def _brief(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
