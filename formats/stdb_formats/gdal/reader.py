"""Layers through pyogrio, with what it rounds or drops put back."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

import numpy as np
import shapely
from numpy.typing import NDArray

from stdb_formats.columns import LARGEST_EXACT_INTEGER, Column, as_column, row_count, with_nulls
from stdb_formats.dates.iso import iso_column
from stdb_formats.errors import StdbError
from stdb_formats.gdal.messages import dropped_measures, reported
from stdb_formats.gdal.surfaces import as_polygons
from stdb_formats.geojson.properties import spell
from stdb_formats.notes import note
from stdb_formats.records import Layer

Source: TypeAlias = Path | bytes


def read_layers(path: Path, wanted: str | None, label: str) -> list[Layer]:
    """Read the layer named ``wanted`` if there is one, else all."""
    import pyogrio

    with _plain_path(path) as source:
        with reported("read", label):
            names = pyogrio.list_layers(source)[:, 0].tolist()
        names = [wanted] if wanted in names else names
        return [read_layer(source, name, name, f"{label}:{name}") for name in names]


def is_misleading(path: Path) -> bool:
    """Whether pyogrio might take an absolute path for an address or a member of an archive."""
    return re.search(r"^/vsi|^//|[!;?\t\r\n]", str(path)) is not None


@contextmanager
def _plain_path(path: Path) -> Iterator[Path]:
    """Yield a path to the same file that is not misleading."""
    path = path.absolute()
    if not is_misleading(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder) / f"source{path.suffix}"
        try:
            link.symlink_to(path)
        except OSError:  # on Windows a link takes a privilege
            (shutil.copytree if path.is_dir() else shutil.copyfile)(path, link)
            with suppress(FileNotFoundError):  # SQLite's latest changes
                shutil.copyfile(f"{path}-wal", f"{link}-wal")
        yield link


def read_layer(source: Source, layer: str | None, name: str, label: str) -> Layer:
    """Read one layer, by default the first. Curves become straight segments."""
    from pyogrio import raw, read_info

    with reported("read", label) as warnings:
        about, _, wkbs, arrays = raw.read(source, layer=layer, datetime_as_string=True)
        columns = {}
        for field, dtype, values in zip(about["fields"], about["dtypes"], arrays, strict=True):
            if dtype == "int64" and values.dtype.kind == "f":
                values = _exact_integers(source, layer, field, values)
            columns[field] = _column(values, dtype)
        if wkbs is not None and dropped_measures(warnings):
            wkbs = _with_measures(source, layer, wkbs, label)
        declared = read_info(source, layer=layer)["features"]
    count = row_count(columns) if wkbs is None else len(wkbs)
    if isinstance(source, bytes) and count < declared:
        raise StdbError(f"{label} is cut short: it holds {count:,} of its {declared:,} rows")
    if wkbs is None or (columns and count and about["crs"] is None and not any(wkbs)):
        return Layer(name, columns)
    return Layer(name, columns, _shapes(wkbs, label), about["crs"])


def _shapes(wkbs: NDArray[np.object_], label: str) -> NDArray[np.object_]:
    shapes = shapely.from_wkb(wkbs, on_invalid="ignore")
    for row in np.flatnonzero(shapely.is_missing(shapes) & wkbs.astype(bool)):
        shapes[row] = shapely.from_wkb(as_polygons(wkbs[row]), on_invalid="fix")
        if shapes[row] is None:
            note(f"{label}, row {row + 1:,}: the shape is malformed, and is read as none")
    return shapes


def _with_measures(
    source: Source, layer: str | None, plain: NDArray[np.object_], label: str
) -> NDArray[np.object_]:
    """Read the shapes again by way of Arrow, which keeps M but does not straighten curves."""
    from pyogrio import raw

    with suppress(RuntimeError, NotImplementedError, shapely.errors.GEOSException):
        table = raw.read_arrow(source, layer=layer, columns=[])[1]
        wkbs = np.array(table.column(0).to_pylist(), dtype=object)
        if (
            shapely.get_type_id(shapely.from_wkb(wkbs)) <= shapely.GeometryType.GEOMETRYCOLLECTION
        ).all():
            return wkbs
    note(f"{label}: M values are left out; they need straight shapes and stdb-gis[tables]")
    return plain


def _exact_integers(source: Source, layer: str | None, field: str, values: Column) -> Column:
    """pyogrio rounds integers to doubles if one is null, so read the others by themselves."""
    from pyogrio import raw

    missing = np.isnan(values)
    if (np.abs(values[~missing]) < LARGEST_EXACT_INTEGER).all():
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
        # FlatGeobuf has no type for dates: GDAL writes them as midnights in no time zone.
        texts = list(filter(None, values))
        dates = dtype == "datetime64[D]" or (texts and all(t.endswith("T00:00:00") for t in texts))
        spelled = [text.removesuffix("T00:00:00") if text else None for text in values]
        return iso_column(spelled, "date" if dates else "datetime")
    if dtype.startswith("list"):
        return as_column([None if v is None else spell(v.tolist()) for v in values], "text")
    if dtype == "float32":  # the decimal that was entered, and not the binary fraction nearest it
        return values.astype(str).astype(np.float64)
    if values.dtype.kind == "f" and dtype != "float64":
        whole = np.nan_to_num(values).astype(bool if dtype == "bool" else np.int64)
        return with_nulls(whole, np.isnan(values))
    return as_column(values)
