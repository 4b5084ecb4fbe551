"""The formats that GDAL decodes: FlatGeobuf, File Geodatabase, and GeoPackage curves.

GDAL picks a driver by a file's content, and some drivers fetch whatever address the content
names. So it is handed only local files that begin as the expected format does, with a NUL byte
that ends any search for the marks of a text format.
"""

import datetime as dt
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from formats.atomic import replacing
from formats.columns import Column, as_column, nulls, unique_name, with_nulls
from formats.errors import StdbError
from formats.geojson.properties import spell
from formats.notes import lose, note
from formats.records import Decoding, Layer

GEODATABASE_CATALOGUE = "a00000001.gdbtable"
GEODATABASE_FILE = re.compile(r"a[0-9a-f]{8}\.gdb(table|tablx|indexes)|gdb")
_FLATGEOBUF = re.compile(rb"fgb\x03fgb....\0", re.DOTALL)  # then a header of under 16 MB
_SQLITE = b"SQLite format 3\0"
_LARGEST_EXACT_INTEGER = 2**53


def read(path: Path, decoding: Decoding) -> list[Layer]:
    """Read a .fgb file, a .gdb folder or a .gpkg file."""
    try:
        if path.suffix.lower() == ".gdb":
            return read_geodatabase(path, decoding, str(path))
        if path.suffix.lower() == ".fgb":
            return [decode_flatgeobuf(path.stem, path.read_bytes(), decoding, str(path))]
        with path.open("rb") as file:
            if file.read(len(_SQLITE)) != _SQLITE:
                raise StdbError(f"{path} is not a GeoPackage")
        return _layers(path, decoding, str(path))
    except OSError as error:
        raise StdbError(f"cannot read {path}: {error.strerror or error}") from error


def read_geodatabase(folder: Path, decoding: Decoding, label: str) -> list[Layer]:
    """Read the feature classes and tables. Messages name ``label``."""
    if not (folder / GEODATABASE_CATALOGUE).is_file():
        raise StdbError(f"{label} is not a File Geodatabase, a folder with {GEODATABASE_CATALOGUE}")
    return _layers(folder, decoding, label)


def decode_flatgeobuf(name: str, data: bytes, decoding: Decoding, label: str) -> Layer:
    """Read the bytes of a FlatGeobuf file, which is always UTF-8. Messages name ``label``."""
    if not _FLATGEOBUF.match(data):
        raise StdbError(f"{label} is not a FlatGeobuf file")
    with _gdal(f"cannot read {label}", label):
        return _layer(data, 0, name, label)


@contextmanager
def _gdal(failure: str, label: str) -> Iterator[None]:
    """Turn GDAL's errors into ours, and its warnings into notes."""
    from pyogrio.errors import DataLayerError, DataSourceError

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except (DataSourceError, DataLayerError, ValueError, shapely.errors.GEOSException) as error:
            cause = re.sub(r"'?/vsimem/\S+", "it", str(error)).partition(";")[0]
            raise StdbError(f"{failure}: {cause}") from error
    for warning in caught:
        if issubclass(warning.category, UserWarning | RuntimeWarning):
            note(f"{label}: {warning.message}")


def _layers(path: Path, decoding: Decoding, label: str) -> list[Layer]:
    import pyogrio

    with _plain_path(path) as source, _gdal(f"cannot read {label}", label):
        names = pyogrio.list_layers(source)[:, 0].tolist()
        names = [decoding.layer] if decoding.layer in names else names
        return [_layer(source, name, name, f"{label}:{name}") for name in names]


@contextmanager
def _plain_path(path: Path) -> Iterator[Path]:
    """Yield a path that pyogrio cannot take for an address or for a member of an archive."""
    path = path.absolute()
    if not re.search(r"^/vsi|^//|[!;?\t\r\n]", str(path)):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder) / f"source{path.suffix}"
        link.symlink_to(path)
        yield link


def _layer(source: Path | bytes, layer: str | int, name: str, label: str) -> Layer:
    from pyogrio import raw

    about, _, wkbs, arrays = raw.read(source, layer=layer, datetime_as_string=True)
    columns = {}
    for field, dtype, values in zip(about["fields"], about["dtypes"], arrays, strict=True):
        if dtype == "int64" and values.dtype.kind == "f":
            values = _exact_integers(source, layer, field, values)
        columns[field] = _column(values, dtype)
    if wkbs is None:
        return Layer(name, columns)
    shapes = shapely.from_wkb(wkbs, on_invalid="fix")
    return Layer(name, columns, shapes, about["crs"])


def _exact_integers(source: Path | bytes, layer: str | int, field: str, values: Column) -> Column:
    """pyogrio rounds integers to doubles if one is null, so read the others by themselves."""
    from pyogrio import raw

    missing = np.isnan(values)
    if (np.abs(values[~missing]) < _LARGEST_EXACT_INTEGER).all():
        return values
    quoted = field.replace("\\", "\\\\").replace('"', '\\"')
    exact = np.zeros(len(values), np.int64)
    exact[~missing] = raw.read(
        source, layer=layer, columns=[field], read_geometry=False, where=f'"{quoted}" IS NOT NULL'
    )[3][0]
    return with_nulls(exact, missing)


def _column(values: Column, dtype: str) -> Column:
    """Make a column of what pyogrio returns for a field that it declares as ``dtype``."""
    if dtype.startswith("datetime64") and values.dtype.kind == "O":
        moments = [text and dt.datetime.fromisoformat(text) for text in values]
        return as_column(moments, "date" if dtype == "datetime64[D]" else "datetime")
    if dtype.startswith("list"):
        return as_column(
            [None if each is None else spell(each.tolist()) for each in values], "text"
        )
    if values.dtype.kind == "f" and not dtype.startswith("float"):
        whole = np.nan_to_num(values).astype(bool if dtype == "bool" else np.int64)
        return with_nulls(whole, np.isnan(values))
    return as_column(values)


def write(layer: Layer, path: Path) -> None:
    """Write FlatGeobuf. It has no spatial index, which would reorder the rows."""
    from pyogrio import raw

    names: list[str] = []
    for name in layer.columns:
        names.append(unique_name(name, names))
        if names[-1] != name:
            lose(f"the column {name!r} is written as {names[-1]!r}, since case is ignored")
    fields = [_field(name, column) for name, column in layer.columns.items()]
    shapes = np.full(len(layer), None) if layer.shapes is None else layer.shapes
    buffer = io.BytesIO()
    with _gdal(f"cannot write {path}", str(path)):
        raw.write(
            buffer,
            shapely.to_wkb(shapes, flavor="iso", output_dimension=3),
            fields,
            names,
            field_mask=[nulls(column) for column in layer.columns.values()],
            layer=layer.name,
            driver="FlatGeobuf",
            geometry_type=_geometry_type(shapes),
            crs=layer.crs,
            promote_to_multi=False,
            layer_options={"SPATIAL_INDEX": "NO"},
            gdal_tz_offsets={name: np.full(len(layer), 100) for name in names},
        )
    with replacing(path) as draft:
        draft.write_bytes(buffer.getbuffer())


def _field(name: str, column: Column) -> Column:
    return np.ma.getdata(column)


def _geometry_type(shapes: NDArray[np.object_]) -> Any:
    return "Unknown"
