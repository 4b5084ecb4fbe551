"""More features for GeoJSON text, which otherwise stays as it is, in its own CRS."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from stdb_formats.columns import Column, to_list, unique_name
from stdb_formats.errors import StdbError
from stdb_formats.geojson.writer import features
from stdb_formats.notes import note
from stdb_formats.records import Layer
from stdb_formats.shapes import without_measures
from stdb_formats.text_encodings import decodes

_GAP = re.compile(r"[\s\ufeff\x1e\x1a\0,:]*")  # between the values of valid JSON
_FOREIGN = re.compile(r"[^\0-\x7f]+")
_DECODER = json.JSONDecoder(strict=False)
_BYTE_ORDERS = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}


def append(old: Layer, added: Layer, path: Path, draft: Path) -> None:
    """Write to ``draft`` the text of ``path``, which reads as ``old``, with the new features."""
    data = path.read_bytes()
    encoding = _BYTE_ORDERS.get(data[:2]) or ("utf-8" if decodes(data, "utf-8") else "latin-1")
    text = data.decode(encoding)
    start = _after_gap(text, 0)
    document, end = _DECODER.raw_decode(text, start)
    if added.shapes is not None:
        added = replace(added, shapes=without_measures(added.shapes))

    def spelled(present: list[Any]) -> list[str]:
        lines = list(_features(added, present))
        escaped = (_FOREIGN.sub(lambda run: json.dumps(run[0])[1:-1], line) for line in lines)
        return list(escaped) if encoding == "latin-1" else lines

    if _after_gap(text, end) < len(text):  # a sequence of features
        lead = "\x1e" * ("\x1e" in text[:start])
        text = "".join([text.rstrip(), "\n", *(f"{lead}{each}\n" for each in spelled([document]))])
    elif isinstance(document, list):
        text = _extended(text, end, spelled(document))
    elif document.get("type") == "FeatureCollection":
        spans = _members(text, start)
        box = _wider_box(document.get("bbox"), added)
        for name in sorted(spans, key=spans.__getitem__, reverse=True):
            first, last = spans[name]
            if name == "features":
                text = _extended(text, last, spelled(document[name]))
            elif name == "bbox" and box != document[name]:
                text = text[:first] + json.dumps(box) + text[last:]
    elif document.get("type") == "Feature":
        crs = f'"crs":{json.dumps(document["crs"])},' if "crs" in document else ""
        members = ",\n".join([text[start:end], *spelled([document])])
        text = f'{text[:start]}{{"type":"FeatureCollection",{crs}"features":[\n{members}\n]}}\n'
    else:
        text = "\n".join([text.rstrip(), *spelled([]), ""])
    try:
        draft.write_bytes(text.encode(encoding))
    except UnicodeError as error:
        raise StdbError(f"cannot append to {path}: a text is not valid Unicode") from error


def _after_gap(text: str, position: int) -> int:
    gap = _GAP.match(text, position)
    return gap.end() if gap else position


def _members(text: str, start: int) -> dict[str, tuple[int, int]]:
    """Find where the value of each member of an object starts and ends."""
    spans, position = {}, start + 1
    while text[position := _after_gap(text, position)] != "}":
        name, position = _DECODER.raw_decode(text, position)
        first = _after_gap(text, position)
        _, position = _DECODER.raw_decode(text, first)
        spans[name] = first, position
    return spans


def _extended(text: str, end: int, items: list[str]) -> str:
    """Add items to the array that ends at ``end``."""
    head = text[: end - 1].rstrip()
    more = "".join(f",\n{item}" for item in items)
    return head + (more.removeprefix(",") if head.endswith("[") else more) + text[len(head) :]


def _features(added: Layer, present: list[Any]) -> Iterator[str]:
    """Spell the new features, with ids in the place where the ``present`` ones have theirs."""
    pairs = [(f.get("id"), f.get("properties") or {}) for f in present if isinstance(f, dict)]
    if all(own is None for own, _ in pairs):
        return features(added)
    columns = dict(added.columns)
    ids: Column | None = columns.get("id")
    if any(own != properties.get("id") for own, properties in pairs):
        ids = columns.pop(unique_name("id", {name for _, each in pairs for name in each}), None)
    taken = {str(own) for own, _ in pairs if own is not None}
    if ids is not None and (same := taken.intersection(map(str, to_list(ids)))):
        note(f"a new feature has the id {min(same)}, as an old one has")
    shapes = np.full(len(added), None) if added.shapes is None else added.shapes
    return features(Layer(added.name, columns, shapes), ids)


def _wider_box(box: Any, added: Layer) -> Any:
    """Let a collection's box hold the new shapes too."""
    if not isinstance(box, list) or len(box) not in (4, 6) or added.shapes is None:
        return box
    vertices = shapely.get_coordinates(added.shapes, include_z=len(box) == 6)
    least, greatest = np.array(box, dtype=float).reshape(2, -1)
    if least[0] > greatest[0]:  # across the 180th meridian
        if not np.any((greatest[0] < vertices[:, 0]) & (vertices[:, 0] < least[0])):
            vertices[:, 0] = np.nan
        else:
            least[0], greatest[0] = -180, 180
    return [
        *np.fmin.reduce([least, *vertices]).tolist(),
        *np.fmax.reduce([greatest, *vertices]).tolist(),
    ]
