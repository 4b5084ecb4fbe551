"""FlatGeobuf through pyogrio."""

import io
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray

from stdb_formats.atomic import replacing
from stdb_formats.columns import Column, column_type, nulls, to_text
from stdb_formats.gdal.messages import reported
from stdb_formats.notes import counted, lose
from stdb_formats.records import Layer
from stdb_formats.shapes import TYPE_NAMES, without_measures

_UTC = 100  # as GDAL flags a time zone


def write(layer: Layer, path: Path) -> None:
    """Write the rows in their order, and so without the spatial index, which would sort them."""
    from pyogrio import raw

    shapes = np.full(len(layer), None) if layer.shapes is None else layer.shapes
    shapes, geometry_type = _declared(shapes)
    instants = [name for name, each in layer.columns.items() if column_type(each) == "datetime"]
    buffer = io.BytesIO()
    with reported("write", str(path)) as warnings:
        raw.write(
            buffer,
            shapely.to_wkb(shapes),
            [_field(name, column) for name, column in layer.columns.items()],
            list(layer.columns),
            field_mask=[nulls(column) for column in layer.columns.values()],
            layer=layer.name,
            driver="FlatGeobuf",
            geometry_type=geometry_type,
            crs=layer.crs,
            promote_to_multi=False,
            layer_options={"SPATIAL_INDEX": "NO"},
            gdal_tz_offsets={name: np.full(len(layer), _UTC) for name in instants},
        )
        warnings[:] = [each for each in warnings if "'crs' was not" not in str(each.message)]
    with replacing(path) as draft:
        draft.write_bytes(buffer.getbuffer())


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


def _declared(shapes: NDArray[np.object_]) -> tuple[NDArray[np.object_], str]:
    """Return the shapes as they can be written, and their type as pyogrio names it."""
    present = shapely.get_num_coordinates(shapes) > 0
    shapes = np.where(present, without_measures(shapes), np.array(None))
    names = {TYPE_NAMES[each] for each in set(shapely.get_type_id(shapes[present]).tolist())}
    name = names.pop() if len(names) == 1 else "Unknown"
    raised = shapely.has_z(shapes)
    if not raised.any():
        return shapes, name
    if flat := int((present & ~raised).sum()):
        lose(f"{counted(flat, 'shape')} with no Z got Z = 0")
    return shapely.force_3d(shapes), f"{name} Z"
