"""GeoJSON text as a layer."""

import json
import re
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from stdb_formats.columns import Columns, unique_name
from stdb_formats.errors import StdbError, file_error
from stdb_formats.garbage_collection import collector_paused
from stdb_formats.geojson.geometry import GEOMETRY_TYPES, Encoder
from stdb_formats.geojson.properties import encodable, from_json
from stdb_formats.geojson.wgs84 import WGS84, could_be_degrees, drawn_turns_away
from stdb_formats.limits import check_limit
from stdb_formats.notes import counted, note
from stdb_formats.records import Decoding, Layer
from stdb_formats.text_encodings import checked_codec, guess_code_page

_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e\x1a\0]*")
_NOT_MARKS = bytes(set(range(256)) - set(b'[]{}"'))
# A CRS is named by a code. Anything else might send PROJ to a file or an address.
_CRS_CODE = re.compile(r"(EPSG|ESRI|IGNF|OGC)(?:[:/][\d.]*)??[:/]+(\w+)$", re.IGNORECASE)


def read(path: Path, decoding: Decoding) -> list[Layer]:
    """Read a collection, a feature, a geometry, or a sequence of those."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise file_error("read", path, error) from error
    return [decode(path.stem, data, decoding, str(path))]


def decode(name: str, data: bytes, decoding: Decoding, label: str) -> Layer:
    """Read the bytes of a file. Messages name ``label``."""
    with collector_paused():
        documents = _parse(_text(data, decoding.encoding, label), label)
        features = [feature for document in documents for feature in _features(document, label)]
        columns, shapes = _columns(features, label), _shapes(features, label)
    if columns and shapely.is_missing(shapes).all():
        return Layer(name, columns)
    first = documents[0] if isinstance(documents[0], dict) else {}
    if first.get("crs") is None:
        shapes = drawn_turns_away(shapes, label)
    return Layer(name, columns, shapes, _crs(first, shapes, label))


def _text(data: bytes, encoding: str | None, label: str) -> str:
    codec = checked_codec(encoding) if encoding else json.detect_encoding(data)
    try:
        return data.decode(codec).removeprefix("\ufeff")
    except UnicodeError as error:
        if encoding:
            raise StdbError(f"{label} is not {encoding} text; check --encoding") from error
    text = data.decode("utf-8-sig", "replace")
    stray = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) > 2 * stray:  # mostly UTF-8 after all
        line = text.count("\n", 0, text.find("\ufffd")) + 1
        note(f"{label}: {counted(stray, 'stray byte')} read as \ufffd, first in line {line:,}")
        return text
    guess = guess_code_page(data)
    note(f"{label} is not UTF-8: {guess} is a guess at its encoding; --encoding names another")
    return data.decode(guess)


def _parse(text: str, label: str) -> list[Any]:
    """Parse one JSON document, or several in a row."""
    check_limit("depth", _depth(text), label)
    decoder, position = json.JSONDecoder(strict=False), 0
    documents: list[Any] = []
    try:
        while (position := _skipped(text, position)) < len(text) or not documents:
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
    except json.JSONDecodeError as error:
        raise StdbError(
            f"{label}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})"
        ) from error
    except (RecursionError, ValueError) as error:
        raise StdbError(f"{label}: nested too deeply, or a number is too long") from error
    return documents


def _depth(text: str) -> int:
    """Count the levels of brackets outside strings."""
    unescaped = text.replace("\\\\", "").replace('\\"', "").encode(errors="replace")
    marks = np.frombuffer(unescaped.translate(None, _NOT_MARKS), "S1")
    brackets = marks[~np.logical_xor.accumulate(marks == b'"') & (marks != b'"')]
    return int(np.where((brackets == b"[") | (brackets == b"{"), 1, -1).cumsum().max(initial=0))


def _skipped(text: str, position: int) -> int:
    match = _BETWEEN_DOCUMENTS.match(text, position)
    return match.end() if match else position


def _features(document: Any, label: str) -> list[dict[str, Any]]:
    match document:
        case {"type": "FeatureCollection", "features": list(members)} | list(members):
            return [feature for member in members for feature in _features(member, label)]
        case {"type": str(kind)} if kind in GEOMETRY_TYPES:
            return [{"geometry": document}]
        case {"type": "Feature"} | {"geometry": _, "properties": _}:
            return [document]
        case {"type": "Topology"}:
            cause = "it is TopoJSON"
        case {"features": [{"attributes": _}, *_]}:
            cause = "it is Esri JSON"
        case _:
            cause = "it holds something other than features and geometries"
    raise StdbError(f"{label} is not GeoJSON: {cause}")


def _columns(features: list[dict[str, Any]], label: str) -> Columns:
    rows = [feature.get("properties") or {} for feature in features]
    for number, row in enumerate(rows, 1):
        if not isinstance(row, dict):
            raise StdbError(f"{label}, feature {number:,}: its properties are not an object")
    names = dict.fromkeys(chain.from_iterable(rows))
    values = {name: [row.get(name) for row in rows] for name in names}
    ids = [feature.get("id") for feature in features]
    if any(each is not None for each in ids) and ids != values.get("id"):
        name = unique_name("id", values)
        if name != "id":
            note(f"{label}: the features' own ids are read as {name!r}, since a property is 'id'")
        values = {name: ids} | values if name == "id" else values | {name: ids}
    return {encodable(name): from_json(column) for name, column in values.items()}


def _shapes(features: list[dict[str, Any]], label: str) -> NDArray[np.object_]:
    encoder, wkbs = Encoder(), np.full(len(features), None, dtype=object)
    for row, feature in enumerate(features):
        try:
            wkbs[row] = encoder.wkb(feature.get("geometry") or None)
        except (ValueError, TypeError, LookupError, OverflowError) as error:
            cause = error if isinstance(error, ValueError) else "its geometry is malformed"
            raise StdbError(f"{label}, feature {row + 1:,}: {cause}") from error
    if encoder.repairs:
        note(f"{label}: repaired {counted(encoder.repairs, 'unfinished path')}")
    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkb(wkbs, on_invalid="ignore")
    failed = np.flatnonzero(shapely.is_missing(shapes) & wkbs.astype(bool))
    vertices, rows = shapely.get_coordinates(shapes, return_index=True)
    if (failed := np.union1d(failed, rows[~np.isfinite(vertices).all(axis=1)])).size:
        raise StdbError(f"{label}, feature {failed[0] + 1:,}: a coordinate is not a finite number")
    shapes[shapely.is_empty(shapes)] = None
    return shapes


def _codes(name: str) -> str | None:
    """Read a code, or those of a horizontal and a vertical CRS, as PROJ spells them."""
    parts = re.split(r",crs:|&\d=|\+(?=\w+:|\d+$)", name.strip(), flags=re.IGNORECASE)
    codes = [part if part.isdigit() else _code(part) for part in parts]
    codes = codes[1:] if len(codes) > 1 and codes[0] is None else codes  # the opening of a URN
    return "+".join(map(str, codes)) if all(codes) and ":" in str(codes[0]) else None


def _code(name: str) -> str | None:
    if not (code := _CRS_CODE.search(name)):
        return None
    return WGS84 if code[2].upper() == "CRS84" else f"{code[1].upper()}:{code[2]}"


def _crs(document: dict[str, Any], shapes: NDArray[np.object_], label: str) -> str | None:
    match document.get("crs"):
        case None if could_be_degrees(shapes):
            return WGS84
        case None:
            cause = "its coordinates are not longitude and latitude"
        case {"type": "name", "properties": {"name": str(name)}} | str(name) if codes := _codes(
            name
        ):
            return codes
        case {"type": "EPSG", "properties": {"code": number}} if str(number).isdigit():
            return f"EPSG:{number}"
        case {"type": "link"}:
            cause = "stdb does not follow its link to a CRS"
        case _:
            cause = "its crs member is not understood"
    note(f"{label}: {cause}, so the CRS is unknown; --src-crs gives it")
    return None
