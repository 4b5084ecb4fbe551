"""GPX, through GDAL."""

from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

from stdb_formats.columns import as_column, unique_name
from stdb_formats.compression import plain_name, unpacking
from stdb_formats.csv.reader import typed_texts
from stdb_formats.errors import StdbError
from stdb_formats.gdal.xml_files import parse_xml, prune, read_tree
from stdb_formats.records import Decoding, Layer

_ROOT = {"version": "1.1", "creator": "stdb", "xmlns": "http://www.topografix.com/GPX/1/1"}
_TAGS = {  # of the rows of each layer
    "waypoints": "wpt",
    "routes": "rte",
    "tracks": "trk",
    "route_points": "rtept",
    "track_points": "trkpt",
}


def read(path: Path, decoding: Decoding) -> list[Layer]:
    """Read those of the waypoints, routes, tracks and their points that there are."""
    with unpacking(path) as stream:
        tree = parse_xml(stream.read(), "gpx", decoding, str(path))
    readings = {name: list(map(_readings, tree.iter(tag))) for name, tag in _TAGS.items()}
    prune(tree, ["metadata", "extensions"])
    layers = [
        _with_readings(layer, readings[layer.name], decoding, path)
        for layer in read_tree(tree, _ROOT, str(path))
    ]
    if not layers:
        raise StdbError(f"{path} holds no waypoint, route or track")
    if len(layers) == 1 and decoding.layer != layers[0].name:
        return [replace(layers[0], name=plain_name(path).stem)]
    return layers


def _readings(element: Element) -> dict[str, str | None]:
    """Gather what a device adds, such as Garmin's temperature, which GDAL leaves nested or out."""
    return {each.tag: each.text for each in element.iterfind("extensions//*") if not len(each)}


def _with_readings(
    layer: Layer, rows: list[dict[str, str | None]], decoding: Decoding, path: Path
) -> Layer:
    if len(rows) != len(layer):
        raise StdbError(f"{path} is damaged: not all of its {layer.name} can be read")
    texts = {
        unique_name(name, layer.columns): as_column([row.get(name) for row in rows], "text")
        for name in dict.fromkeys(name for row in rows for name in row)
    }
    return replace(layer, columns=layer.columns | typed_texts(texts, decoding, path))
