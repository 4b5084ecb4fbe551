"""Handing XML to GDAL.

GDAL picks a driver by what it finds near the start of a file, and some drivers open whatever the
content names. So it never sees the user's file: only a copy of its elements, which start beyond
the reach of that search, in a folder that holds nothing else.
"""

import re
import tempfile
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from stdb_formats.columns import nulls
from stdb_formats.csv.decoding import utf8
from stdb_formats.errors import StdbError
from stdb_formats.gdal.reader import read_layers
from stdb_formats.limits import check_limit
from stdb_formats.records import Decoding, Layer

_BEYOND_SNIFFING = 2**15  # bytes; GDAL's drivers look at 1,024, and a few at 10,000
_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*?(?:encoding=["']([\w-]+)["'][^>]*)?\?>""")


class _Builder(ElementTree.TreeBuilder):
    """Builds a tree with no namespaces, within the limit on nesting."""

    def __init__(self, label: str) -> None:
        super().__init__()
        self._label, self._depth = label, 0

    def doctype(self, *_: object) -> None:
        raise StdbError(f"{self._label} declares a document type, which could name other files")

    def start(self, tag: str, attrs: dict[str, str], /) -> Element:
        self._depth += 1
        check_limit("depth", self._depth, self._label)
        return super().start(_local(tag), {k: v for k, v in attrs.items() if k == _local(k)})

    def end(self, tag: str, /) -> Element:
        self._depth -= 1
        return super().end(_local(tag))


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def parse_xml(data: bytes, root: str, decoding: Decoding, label: str) -> Element:
    """Parse a file whose outermost element must be ``root``."""
    declared = _DECLARATION.match(data)
    encoding = declared[1].decode() if declared and declared[1] else None
    if encoding and encoding.lower().startswith("utf"):  # often said, and not always true
        encoding = None
    data = utf8(data, label, decoding.encoding or encoding)
    if declared := _DECLARATION.match(data):
        data = b"\n" * declared[0].count(b"\n") + data[declared.end() :]
    try:
        tree = ElementTree.fromstring(data, ElementTree.XMLParser(target=_Builder(label)))
    except ElementTree.ParseError as error:
        raise StdbError(f"{label} is not a {root.upper()} file, or is damaged: {error}") from error
    if tree.tag != root:
        raise StdbError(f"{label} is not a {root.upper()} file: it starts with <{tree.tag[:40]}>")
    return tree


def prune(tree: Element, tags: Collection[str]) -> None:
    """Remove the elements that have some tags."""
    for parent in list(tree.iter()):
        parent[:] = [child for child in parent if child.tag not in tags]


def read_tree(tree: Element, attributes: Mapping[str, str], label: str) -> list[Layer]:
    """Read the layers that have rows, without the columns that have no values."""
    tree.attrib, tree.text = dict(attributes), " " * _BEYOND_SNIFFING
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"copy.{tree.tag}")
        ElementTree.ElementTree(tree).write(copy, "utf-8", xml_declaration=True)
        layers = read_layers(copy, None, label)
    return [
        replace(layer, columns={n: c for n, c in layer.columns.items() if not nulls(c).all()})
        for layer in layers
        if len(layer)
    ]
