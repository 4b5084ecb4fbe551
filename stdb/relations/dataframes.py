"""Relations as pandas and GeoPandas data frames, and back."""

from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np

from stdb.geometry.arrays import Shapes
from stdb.relations.frame import crs_text
from stdb_formats.columns import (
    WALL,
    Column,
    Columns,
    as_column,
    distinct_names,
    make_room,
    marked,
    with_nulls,
)
from stdb_formats.dates.columns import days_if_midnight
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.records import Layer
from stdb_formats.wkt import layer_with_shapes

_WHERE = "the data frame"


def to_dataframe(
    columns: Columns, shapes: Shapes | None, crs: str | None, *, keep_shapes: bool
) -> Any:
    """Return a GeoDataFrame if there is geometry and GeoPandas, else a pandas DataFrame.

    The latter has the shapes only with ``keep_shapes``: points have their coordinates as columns.
    """
    try:
        import pandas
    except ImportError as error:
        raise StdbError("to_dataframe needs pandas: install pandas, or geopandas") from error
    if shapes is not None:
        columns = make_room(columns, ["geometry"])
    frame = pandas.DataFrame({name: _series(column, pandas) for name, column in columns.items()})
    if shapes is not None:
        with suppress(ImportError):
            import geopandas

            return geopandas.GeoDataFrame(frame, geometry=shapes.copy(), crs=crs)
    return frame.assign(geometry=shapes) if keep_shapes else frame


def _series(column: Column, pandas: Any) -> Any:
    if column.dtype.kind == "M":
        return column.view(column.dtype.name)  # without the mark of its clock
    if not isinstance(column, np.ma.MaskedArray):
        return column
    nullable = pandas.arrays.BooleanArray if column.dtype == bool else pandas.arrays.IntegerArray
    return nullable(column.data, np.ma.getmaskarray(column), copy=True)


def dataframe_layer(frame: Any) -> Layer:
    """Copy a data frame's columns, the levels of its index that have names, and its shapes."""
    if not all(hasattr(frame, name) for name in ("columns", "index", "iloc")):
        raise UsageError(f"expected a pandas or GeoPandas data frame, not {frame!r:.60}")
    if levels := [name for name in frame.index.names if name is not None and name not in frame]:
        frame = frame.reset_index(levels)
    labels = [
        "_".join(filter(None, map(str, n))) if isinstance(n, tuple) else str(n) for n in frame
    ]
    names = distinct_names(labels, _WHERE)
    series = {name: frame.iloc[:, place] for place, name in enumerate(names)}
    spatial = [name for name, each in series.items() if _holds_shapes(each)]
    active = getattr(frame, "active_geometry_name", None)
    primary = active if active in spatial else next(iter(spatial), None)
    columns = {name: _column(each) for name, each in series.items() if name != primary}
    if primary is None:
        return layer_with_shapes("dataframe", columns, _WHERE)
    shapes = np.array(series[primary], dtype=object)
    shapes[series[primary].isna().to_numpy()] = None
    return Layer(
        "dataframe", columns, shapes, crs_text(getattr(series[primary].array, "crs", None))
    )


def _holds_shapes(series: Any) -> bool:
    if series.dtype.name != "object":
        return series.dtype.name == "geometry"
    return any(hasattr(value, "geom_type") for value in series.dropna().iloc[:1])


def _column(series: Any) -> Column:
    missing, kind = series.isna().to_numpy(), series.dtype.kind
    if series.dtype.name.startswith("period"):
        return _column(series.dt.start_time)
    if kind == "M":
        instants = series.to_numpy("datetime64[us]", copy=True)  # in UTC, whatever its zone
        return (
            instants
            if getattr(series.dtype, "tz", None)
            else days_if_midnight(marked(instants, WALL))
        )
    if kind == "f":
        return series.to_numpy(np.float64, copy=True, na_value=np.nan)
    if kind in "ib":
        filled = series.to_numpy(np.int64 if kind == "i" else bool, copy=True, na_value=kind == "b")
        return with_nulls(filled, missing)
    values = np.where(missing, np.array(None), series.to_numpy(object))
    return as_column([float(v) if isinstance(v, Decimal) else v for v in values.tolist()])
