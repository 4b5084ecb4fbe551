"""A layer as GeoJSON text, a feature to a line."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray

from stdb_formats.atomic import replacing
from stdb_formats.columns import Column
from stdb_formats.geojson.properties import spell, to_json
from stdb_formats.geojson.wgs84 import in_wgs84
from stdb_formats.records import Layer
from stdb_formats.shapes import without_measures

_BLOCK = 10_000  # shapes spelled at a time


def write(layer: Layer, path: Path) -> None:
    """Write a feature collection in WGS 84, with every digit of every number."""
    if layer.shapes is not None:
        layer = replace(
            layer, shapes=in_wgs84(without_measures(layer.shapes), layer.crs, str(path))
        )
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        file.write('{"type":"FeatureCollection","features":[')
        for number, feature in enumerate(features(layer)):
            file.write(f",\n{feature}" if number else f"\n{feature}")
        file.write("\n]}\n")


def features(layer: Layer, ids: Column | None = None) -> Iterator[str]:
    """Spell each row, with its id if it has one."""
    shapes = np.full(len(layer), None) if layer.shapes is None else layer.shapes
    keys = [f"{spell(name)}:" for name in layer.columns]
    values = [to_json(name, column) for name, column in layer.columns.items()]
    names = ["null"] * len(shapes) if ids is None else to_json("id", ids)
    for name, geometry, *row in zip(names, _geometries(shapes), *values, strict=True):
        member = "" if name == "null" else f'"id":{name},'
        properties = ",".join(map(str.__add__, keys, row))
        yield (
            f'{{"type":"Feature",{member}"properties":{{{properties}}},'
            f'"geometry":{geometry or "null"}}}'
        )


def _geometries(shapes: NDArray[np.object_]) -> Iterator[str | None]:
    for start in range(0, len(shapes), _BLOCK):
        block = shapes[start : start + _BLOCK]
        block = np.where(shapely.is_empty(block), np.array(None), block)
        yield from shapely.to_geojson(shapely.orient_polygons(block))  # shells anticlockwise
