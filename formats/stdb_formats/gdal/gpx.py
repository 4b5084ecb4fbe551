"""GPX, through GDAL."""

from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

from stdb_formats.compression import plain_name, unpacking
from stdb_formats.csv.reader import typed_texts
from stdb_formats.errors import StdbError
from stdb_formats.gdal.xml_files import parse_xml, prune, read_tree
from stdb_formats.records import Decoding, Layer

_ROOT = {"version": "1.1", "creator": "stdb", "xmlns": "http://www.topografix.com/GPX/1/1"}
_EXTENSION = "extension_"  # starts the names of their elements, so that none hides one of GPX


def read(path: Path, decoding: Decoding) -> list[Layer]:
    """Read those of the waypoints, routes, tracks and their points that there are."""
    with unpacking(path) as stream:
        tree = parse_xml(stream.read(), "gpx", decoding, str(path))
    prune(tree, ["metadata"])
    for extensions in list(tree.iter("extensions")):
        _flatten(extensions)
    # GDAL reads extensions only if it meets one early.
    tree.insert(0, Element("metadata"))
    SubElement(tree[0], "extensions")
    layers = [_tidied(each, decoding, path) for each in read_tree(tree, _ROOT, str(path))]
    if not layers:
        raise StdbError(f"{path} holds no waypoint, route or track")
    if len(layers) == 1 and decoding.layer != layers[0].name:
        return [replace(layers[0], name=plain_name(path).stem)]
    return layers


def _flatten(extensions: Element) -> None:
    """Bring up the readings that a device nests, such as Garmin's temperature."""
    extensions[:] = [each for each in extensions.iter() if not len(each) and each is not extensions]
    for leaf in extensions:
        leaf.tag, leaf.attrib = _EXTENSION + leaf.tag, {}


def _tidied(layer: Layer, decoding: Decoding, path: Path) -> Layer:
    columns = {}
    for field, column in layer.columns.items():
        name = field.removeprefix(_EXTENSION)
        if name != field and column.dtype == object:
            column = typed_texts({name: column}, decoding, path)[name]
        columns[field if name in columns else name] = column
    return replace(layer, columns=columns)
