"""A layer as GeoJSON text, a feature to a line."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray

from stdb_formats.atomic import replacing
from stdb_formats.geojson.properties import spell, to_json
from stdb_formats.geojson.wgs84 import in_wgs84
from stdb_formats.records import Layer
from stdb_formats.shapes import without_measures

_BLOCK = 10_000  # shapes spelled at a time


def write(layer: Layer, path: Path) -> None:
    """Write a feature collection in WGS 84, with every digit of every number."""
    shapes = np.full(len(layer), None)
    if layer.shapes is not None:
        shapes = in_wgs84(without_measures(layer.shapes), layer.crs, str(path))
    keys = [f"{spell(name)}:" for name in layer.columns]
    values = [to_json(name, column) for name, column in layer.columns.items()]

    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        file.write('{"type":"FeatureCollection","features":[')
        separator = "\n"
        for geometry, *row in zip(_geometries(shapes), *values, strict=True):
            properties = ",".join(map(str.__add__, keys, row))
            file.write(
                f'{separator}{{"type":"Feature","properties":{{{properties}}},'
                f'"geometry":{geometry or "null"}}}'
            )
            separator = ",\n"
        file.write("\n]}\n")


def _geometries(shapes: NDArray[np.object_]) -> Iterator[str | None]:
    for start in range(0, len(shapes), _BLOCK):
        block = shapes[start : start + _BLOCK]
        block = np.where(shapely.is_empty(block), np.array(None), block)
        yield from shapely.to_geojson(shapely.orient_polygons(block))  # shells anticlockwise
