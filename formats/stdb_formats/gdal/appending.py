"""More rows for a FlatGeobuf file, which keeps its fields, its description and its index."""

import shutil
from pathlib import Path

import numpy as np
import shapely

from stdb_formats.batching import NeedsWhole
from stdb_formats.columns import Column, column_type, nulls
from stdb_formats.errors import StdbError
from stdb_formats.gdal.messages import reported
from stdb_formats.gdal.reader import is_misleading
from stdb_formats.gdal.writer import put
from stdb_formats.records import Layer
from stdb_formats.shapes import TYPE_NAMES, without_measures


def append(old: Layer, added: Layer, path: Path, draft: Path) -> None:
    """Write to ``draft`` the file ``path``, which reads as ``old``, with the new rows."""
    from pyogrio import read_info

    if is_misleading(draft.absolute()):
        raise NeedsWhole("GDAL would misread the name of its folder")
    shutil.copyfile(path, draft)
    with reported("read", str(path)):
        about = read_info(draft.absolute())
    if list(added.columns) != list(about["fields"]):
        raise NeedsWhole("the new rows have more columns")
    for (name, column), dtype in zip(added.columns.items(), about["dtypes"], strict=True):
        if column_type(column) != column_type(old.columns[name]) or not _holds(dtype, column):
            raise NeedsWhole(f"its field {name!r} cannot hold the new values")
    shapes = np.full(len(added), None) if added.shapes is None else without_measures(added.shapes)
    shapes = np.where(shapely.get_num_coordinates(shapes) > 0, shapes, np.array(None))
    present = shapes[~shapely.is_missing(shapes)]
    name, _, axes = (about["geometry_type"] or "Unknown").partition(" ")
    kinds = {TYPE_NAMES[each] for each in np.unique(shapely.get_type_id(present))}
    if (name != "Unknown" and kinds - {name}) or np.any(shapely.has_z(present) != bool(axes)):
        raise NeedsWhole("the new shapes are of another type")
    if old.shapes is not None and shapely.has_m(old.shapes).any():
        raise StdbError(f"cannot append: {path} has M values, which stdb does not write there")
    options = {"layer": about["layer_name"], "append": True}
    put(added, shapes, about["geometry_type"], draft.absolute(), str(path), **options)


def _holds(dtype: str, column: Column) -> bool:
    values = np.ma.getdata(column)[~nulls(column)]
    if dtype.startswith(("int", "uint")):
        return np.array_equal(values.astype(dtype), values)
    if dtype == "float32":
        return np.array_equal(values.astype(dtype).astype(str).astype(float), values)
    return True
