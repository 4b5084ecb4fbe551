"""The intermediate polygon file: on each line a polygon, then its attributes.

::

    (0 0, 9 0, 9 9, 0 9) (1 1, 2 1, 2 2) name="Lake", depth=4.5 @crs="EPSG:32616";
    + (20 0, 21 0, 21 1);
    () name="Nowhere", depth=null.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from stdb_formats.atomic import replacing
from stdb_formats.columns import Column, Columns, as_column, column_type, nulls, to_list, to_text
from stdb_formats.dates.iso import DAY, parse_iso
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.files import read_text
from stdb_formats.notes import counted, lose
from stdb_formats.records import Decoding, Layer

_STRING = r'"(?:[^"\\]++|\\.)*+"'
_NAME = r"[^\W\d]\w*+"
_RING = re.compile(r"\s*+\(([^()]*+)\)")
_ATTRIBUTE = re.compile(rf"[\s,]*+(@crs|{_NAME}|{_STRING})\s*+=\s*+({_STRING}|[^\s,\"]++)")
_WORDS = {"null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[+-]?[0-9]{1,30}")
_POLYGONAL = (-1, shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)


def read(path: Path, decoding: Decoding) -> list[Layer]:
    """Read the file's one layer."""
    return [text_layer(read_text(path, decoding.encoding), path)]


def text_layer(text: str, path: Path) -> Layer:
    """Read the text of a file."""
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    features: list[tuple[list[shapely.Polygon], dict[str, Any]]] = []
    crs = None
    for number, line in lines:
        try:
            if not line.endswith(ending := "." if number == lines[-1][0] else ";"):
                cut = "; is the file cut short?" if ending == "." else ""
                raise ValueError(f"the line must end with '{ending}'{cut}")
            if line != ".":
                crs = _add_line(line[:-1], features) or crs
        except (ValueError, OverflowError) as error:
            raise StdbError(f"{path}, line {number}: {error}") from None
    if not lines:
        raise StdbError(f"{path} is empty")
    shapes = np.empty(len(features), dtype=object)
    shapes[:] = [
        shapely.MultiPolygon(parts) if len(parts) > 1 else next(iter(parts), None)
        for parts, _ in features
    ]
    names = dict.fromkeys(name for _, row in features for name in row)
    columns = {name: as_column([row.get(name) for _, row in features]) for name in names}
    return Layer(path.stem, columns, shapes, crs)


def _add_line(line: str, features: list[tuple[list[Any], dict[str, Any]]]) -> str | None:
    """Add a line's polygon and attributes to the features, and return its CRS if it has one."""
    if not line.startswith("+"):
        features.append(([], {}))
    elif not features:
        raise ValueError("'+' adds a part to the polygon before, but there is none")
    parts, row = features[-1]
    offset, rings, crs = int(line.startswith("+")), [], None
    while match := _RING.match(line, offset):
        rings.append(match[1])
        offset = match.end()
    if not rings:
        raise ValueError("expected a ring such as (0 0, 4 0, 4 3)")
    if rings != [""]:
        parts.append(shapely.Polygon(_ring(rings[0]), [_ring(hole) for hole in rings[1:]]))
    while match := _ATTRIBUTE.match(line, offset):
        name = json.loads(match[1]) if match[1].startswith('"') else match[1]
        if match[1] == "@crs":
            crs = str(_value(match[2]))
        elif name in row:
            raise ValueError(f"{name} is given twice")
        else:
            row[name] = _value(match[2])
        offset = match.end()
    if rest := line[offset:].strip():
        raise ValueError(f"expected name=value at column {offset + 1} but found {rest[:30]!r}")
    return crs


def _ring(text: str) -> np.ndarray:
    pairs = [vertex.split() for vertex in text.split(",")]
    if len(pairs) < 3 or any(len(pair) != 2 for pair in pairs):
        raise ValueError("a ring is three or more pairs 'x y' with commas between")
    ring = np.array([*pairs, pairs[0]], dtype=np.float64)
    if not np.isfinite(ring).all():
        raise ValueError("a coordinate is not finite")
    return ring


def _value(word: str) -> Any:
    if word.startswith('"'):
        return json.loads(word)
    if word in _WORDS:
        return _WORDS[word]
    if word.startswith("0x"):
        return bytes.fromhex(word[2:])
    if re.match(DAY, word):
        return parse_iso(word if "T" in word else word.removesuffix("Z"))
    try:
        return int(word) if _INTEGER.fullmatch(word) else float(word)
    except ValueError:
        raise ValueError(f"{word[:30]!r} is not a value; text goes in double quotes") from None


def write(layer: Layer, path: Path) -> None:
    """Write a layer of polygons."""
    shapes = layer.shapes
    if shapes is None or not np.isin(shapely.get_type_id(shapes), _POLYGONAL).all():
        raise StdbError(f"{path} holds only polygons; --to regions makes them of points")
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise StdbError(f"cannot write {path}: a coordinate is not finite")
    if count := int((shapely.has_z(shapes) | shapely.has_m(shapes)).sum()):
        lose(f"the Z and M of {counted(count, 'shape')}")
    blank = [c for c in layer.columns.values() if column_type(c) != "text" and nulls(c).all()]
    if not len(shapes) and (layer.columns or layer.crs):
        lose("the columns and CRS of a layer with no rows")
    elif blank:
        lose(f"the type of {counted(len(blank), 'column')} with no values")
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as stream:
        for number, line in enumerate(_lines(shapes, layer.columns, layer.crs)):
            stream.write(f";\n{line}" if number else line)
        stream.write(".\n")


def _lines(shapes: np.ndarray, columns: Columns, crs: str | None) -> Iterator[str]:
    names = [name if re.fullmatch(_NAME, name) else _quoted(name) for name in columns]
    for row, (shape, *words) in enumerate(zip(shapes, *map(_words, columns.values()), strict=True)):
        parts = [part for part in shapely.get_parts(shape) if not part.is_empty]
        first, *others = [_rings(part) for part in parts] or ["()"]
        attributes = ", ".join(f"{name}={word}" for name, word in zip(names, words, strict=True))
        frame = f"@crs={_quoted(crs)}" if crs and not row else ""
        yield " ".join(filter(None, [first, attributes, frame]))
        yield from (f"+ {part}" for part in others)


def _rings(polygon: shapely.Polygon) -> str:
    rings = (shapely.get_coordinates(ring).tolist() for ring in shapely.get_rings(polygon))
    opened = (ring[: max(len(ring) - 1, 3)] for ring in rings if ring)
    return " ".join(f"({', '.join(f'{x!r} {y!r}' for x, y in ring)})" for ring in opened)


def _words(column: Column) -> list[str]:
    match column_type(column):
        case "text":
            return ["null" if text is None else _quoted(text) for text in to_list(column)]
        case "binary":
            return ["null" if text is None else f"0x{text}" for text in to_text(column)]
    return [text or "null" for text in to_text(column)]


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable())
