"""Shapes as a column of well-known text, in formats that have no geometry of their own."""

import re
from collections.abc import Iterable, Iterator
from itertools import accumulate

import numpy as np

from stdb_formats.columns import Column, Columns, make_room
from stdb_formats.errors import StdbError
from stdb_formats.limits import check_limit
from stdb_formats.records import Layer

COLUMN = "WKT"  # the name under which GDAL and QGIS find it

_NAMES = re.compile(r"(?i).*wkt.*|(?:the_)?geom(?:etry)?|shape")
_START = re.compile(
    r"(?i)\s*(?:SRID=(\d+);)?"
    r"(?=(?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)"
    r" ?Z?M?\s*(?:\(\s*[-+.(\dA-Z]|EMPTY))"
)
# GEOS writes the shortest digits that read back the same, but stops at this many decimals.
_EVERY_DECIMAL = 25


def columns_with_wkt(layer: Layer) -> Columns:
    """Return the layer's columns, and after them its shapes if it has any."""
    if layer.shapes is None:
        return layer.columns
    import shapely

    texts = shapely.to_wkt(layer.shapes, rounding_precision=_EVERY_DECIMAL)
    return make_room(layer.columns, [COLUMN]) | {COLUMN: texts}


def layer_with_shapes(name: str, columns: Columns, where: object) -> Layer:
    """Make a layer, whose shapes come from a column of WKT or EWKT if there is one."""
    for column in sorted(columns, key=lambda each: (each != COLUMN, not _NAMES.fullmatch(each))):
        texts = columns[column]
        first = next(filter(None, texts), None) if texts.dtype == object else None
        if not isinstance(first, str) or not _START.match(first):
            continue
        try:
            shapes, crs = _shapes(texts, f"{where}, column {column!r}")
        except StdbError:
            if _NAMES.fullmatch(column):
                raise
        else:
            others = {key: value for key, value in columns.items() if key != column}
            return Layer(name, others, shapes, crs)
    return Layer(name, columns)


def layers_with_shapes(
    name: str, sample: Columns, batches: Iterable[Columns], where: object
) -> Iterator[Layer]:
    """Make layers of batches, which all take their shapes from where the ``sample`` has them."""
    model = layer_with_shapes(name, sample, where)
    column = next((each for each in sample if each not in model.columns), None)
    for columns in batches:
        if column is None:
            yield Layer(name, columns)
            continue
        shapes, crs = _shapes(columns.pop(column), f"{where}, column {column!r}")
        if crs not in (None, model.crs):
            raise StdbError(f"{where} mixes the CRSs {crs} and {model.crs or 'none'}")
        yield Layer(name, columns, shapes, model.crs)


def _shapes(texts: Column, where: str) -> tuple[Column, str | None]:
    import shapely

    plain, codes = np.full(len(texts), None, dtype=object), set()
    for row, text in enumerate(texts.tolist()):
        if text:
            start = _START.match(text)
            plain[row] = text[start.end() :] if start else "not a shape"
            codes.add(start and start[1])
            if text.count("C") + text.count("c") > 4:  # GEOS reads collections by recursion
                check_limit("depth", max(_depths(text)), f"{where}, row {row + 1}")
    try:
        with np.errstate(all="ignore"):
            shapes = shapely.from_wkt(plain, on_invalid="fix")
    except (NotImplementedError, shapely.errors.ShapelyError) as error:
        raise StdbError(f"{where}: {error}") from error
    if (broken := shapely.is_missing(shapes) & plain.astype(bool)).any():
        row = int(broken.argmax())
        raise StdbError(f"{where}, row {row + 1}: {texts[row][:40]!r} is not a shape in WKT")
    if len(codes := codes - {None, "0"}) > 1:
        raise StdbError(f"{where} mixes the CRSs {' and '.join(sorted(map(str, codes)))}")
    return shapes, f"EPSG:{codes.pop()}" if codes else None


def _depths(text: str) -> Iterable[int]:
    steps = (1 if bracket == "(" else -1 for bracket in re.findall("[()]", text))
    return accumulate(steps, initial=0)
