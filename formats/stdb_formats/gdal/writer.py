"""FlatGeobuf through pyogrio."""

import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import shapely
from numpy.typing import NDArray

from stdb_formats.atomic import replacing
from stdb_formats.columns import Column, column_type, nulls, to_text
from stdb_formats.gdal.flatgeobuf import Header
from stdb_formats.gdal.messages import reported
from stdb_formats.notes import Tally, counted, lose
from stdb_formats.records import Layer
from stdb_formats.shapes import TYPE_NAMES, without_measures

_UTC = 100  # as GDAL flags a time zone


def write(layer: Layer, path: Path) -> None:
    """Write the rows in their order, and so without the spatial index, which would sort them."""
    write_batches([layer], path)


def write_batches(layers: Iterable[Layer], path: Path) -> None:
    """Write layers that have the same columns as one. They may be iterated twice."""
    kinds: set[str] = set()
    with replacing(path) as draft:
        while True:  # once more if a late batch has changed the type of the shapes
            with draft.open("wb") as file:
                if _attempt(layers, file, kinds, str(path)):
                    return


def _attempt(layers: Iterable[Layer], file: BinaryIO, kinds: set[str], label: str) -> bool:
    """Join the features of a small file per layer, and gather the ``kinds`` of their shapes."""
    losses, declared, count = Tally(), None, 0
    header: Header | None = None
    extent = np.full((2, 2), np.nan)
    for layer in layers:
        shapes = np.full(len(layer), None) if layer.shapes is None else layer.shapes
        shapes = np.where(shapely.get_num_coordinates(shapes) > 0, shapes, np.array(None))
        kinds |= {TYPE_NAMES[each] for each in np.unique(shapely.get_type_id(shapes)) if each >= 0}
        kinds |= {"Z"} if shapely.has_z(shapes).any() else set()
        declared = declared or _geometry_type(kinds)
        if declared != _geometry_type(kinds):
            continue
        small = io.BytesIO()
        with losses.listening():
            options = {"layer": layer.name, "layer_options": {"SPATIAL_INDEX": "NO"}}
            put(layer, _as_declared(shapes, declared), declared, small, label, **options)
        small.seek(0)
        own = Header(small)
        if not count:  # GDAL leaves the count and the extent out of a header if it has none
            header = own
            file.seek(0)
            file.write(own.data)
        file.write(small.read())
        count += own.count
        if (box := own.envelope) is not None:
            least, greatest = np.frombuffer(box, "<f8").reshape(2, 2)
            extent = np.array([np.fmin(extent[0], least), np.fmax(extent[1], greatest)])
    if declared != _geometry_type(kinds):
        return False
    assert header is not None
    header.count = count
    if (box := header.envelope) is not None:
        box[:] = extent.astype("<f8").tobytes()
    file.seek(0)
    file.write(header.data)
    losses.announce()
    return True


def put(
    rows: Layer, shapes: NDArray[np.object_], kind: str, target: Any, label: str, **options: Any
) -> None:
    """Have GDAL write rows with shapes of the type ``kind``, to a buffer or a path."""
    from pyogrio import raw

    instants = [name for name, each in rows.columns.items() if column_type(each) == "datetime"]
    with reported("write", label) as warnings:
        raw.write(
            target,
            shapely.to_wkb(shapes),
            [_field(name, column) for name, column in rows.columns.items()],
            list(rows.columns),
            field_mask=[nulls(column) for column in rows.columns.values()],
            driver="FlatGeobuf",
            geometry_type=kind,
            crs=rows.crs,
            promote_to_multi=False,
            gdal_tz_offsets={name: np.full(len(rows), _UTC) for name in instants},
            **options,
        )
        warnings[:] = [each for each in warnings if "'crs' was not" not in str(each.message)]


def _field(name: str, column: Column) -> Column:
    """Return what pyogrio can write of a column, and report the rest."""
    match column_type(column):
        case "binary":
            lose(f"the binary column {name!r} is written as hexadecimal text")
            return np.array(to_text(column), dtype=object)
        case "datetime":
            coarse = column.astype("datetime64[ms]")
            if count := int((coarse < column).sum()):
                lose(f"{name!r} has {counted(count, 'time')} cut to whole milliseconds")
            return coarse
        case "text":
            if count := sum("\0" in text for text in filter(None, column)):
                lose(f"{name!r} has {counted(count, 'text')} cut at a NUL character")
    return np.ma.getdata(column)


def _geometry_type(kinds: set[str]) -> str:
    """Name the type of a file's shapes as pyogrio does."""
    name, *others = kinds - {"Z"} or ["Unknown"]
    return ("Unknown" if others else name) + " Z" * ("Z" in kinds)


def _as_declared(shapes: NDArray[np.object_], geometry_type: str) -> NDArray[np.object_]:
    shapes = without_measures(shapes)
    if not geometry_type.endswith(" Z"):
        return shapes
    if flat := int((~shapely.is_missing(shapes) & ~shapely.has_z(shapes)).sum()):
        lose(f"{counted(flat, 'shape')} with no Z got Z = 0")
    return shapely.force_3d(shapes)
