"""Columns as Arrow arrays and back, by way of their buffers.

``pyarrow.array``, ``scalar`` and ``to_numpy`` import pandas wherever it is installed, and so does
any Arrow function given a Python or NumPy value. That takes longer than many commands do.
"""

from typing import Any

import numpy as np

from stdb_formats.columns import Column


def to_arrow(values: Column, missing: Column | None = None, *, binary: bool = False) -> Any:
    """Make an array that is null where ``missing``. Objects are text, or bytes if ``binary``."""
    import pyarrow

    if values.dtype == object:
        items = (values if missing is None else np.where(missing, np.array(None), values)).tolist()
        items = [(item if binary else item.encode()) if item else b"" for item in items]
        kind = pyarrow.large_binary() if binary else pyarrow.large_string()
        buffers = [np.cumsum([0, *map(len, items)], dtype=np.int64), b"".join(items)]
    elif values.dtype == bool:
        kind, buffers = pyarrow.bool_(), [np.packbits(values, bitorder="little")]
    elif values.dtype == "datetime64[D]":
        kind, buffers = pyarrow.date32(), [values.astype(np.int32)]
    else:
        kind = pyarrow.from_numpy_dtype(values.dtype)
        buffers = [np.ascontiguousarray(values).view(np.uint8)]
    valid = to_arrow(~missing).buffers()[1] if missing is not None and missing.any() else None
    return pyarrow.Array.from_buffers(kind, len(values), [valid, *map(pyarrow.py_buffer, buffers)])


def from_arrow(array: Any, dtype: str) -> Column:
    """Cast to the NumPy type ``dtype``. What stands in the place of a null is undefined."""
    import pyarrow

    if not len(array):
        return np.empty(0, dtype)
    array = array.cast(pyarrow.from_numpy_dtype(np.dtype(dtype)))
    array = array.combine_chunks() if isinstance(array, pyarrow.ChunkedArray) else array
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]
