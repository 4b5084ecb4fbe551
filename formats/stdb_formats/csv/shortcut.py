"""Digesting a block with Arrow's own reader, which cuts cells and parses reals in one pass.

It is trusted only with blocks that it is bound to cut as `cells.split` does. The rest are left.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stdb_formats.arrow import from_arrow
from stdb_formats.csv.cells import PADDING, QUOTE, SPACE, TAB, Cells, as_cells
from stdb_formats.csv.digests import Digest, digest, first_rows

_CHUNK = 2**16  # bytes scanned at once, for which no fresh memory is mapped


class _Unsure(Exception):
    """Arrow may not have cut a column as `cells.split` would."""


def digest_text(
    text: bytes, delimiter: str, plain: Mapping[str, str | None], missing: str
) -> dict[str, Digest] | None:
    """Digest rows that have a cell for each column, and among reals no word but ``missing``."""
    import pyarrow
    from pyarrow import csv

    if (b"#" in text and (text.startswith(b"#") or b"\n#" in text)) or _has_long_number(text):
        return None
    types = {
        "float64": pyarrow.float64(),
        "int64": pyarrow.binary(),  # since 007 is a code
        None: pyarrow.dictionary(pyarrow.int32(), pyarrow.binary()),
    }
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(text),
            csv.ReadOptions(use_threads=False, block_size=len(text) + 1, column_names=list(plain)),
            csv.ParseOptions(delimiter=delimiter, quote_char=False),
            csv.ConvertOptions(
                column_types={name: types[dtype] for name, dtype in plain.items()},
                null_values=[missing],
            ),
        )
        digests = {
            name: _digest(array.chunk(0) if array.num_chunks == 1 else None, plain[name], missing)
            for name, array in zip(plain, table.columns, strict=True)
        }
    except (pyarrow.ArrowInvalid, _Unsure):
        return None
    no_blank_row = any(each.cells.lengths.all() for each in digests.values())
    return digests if no_blank_row else None


def _has_long_number(text: bytes) -> bool:
    """Whether 32 digits and signs run on, as in a number so long that it is text."""
    characters = np.frombuffer(text, np.uint8, len(text) // 32 * 32)
    for start in range(0, len(characters), _CHUNK):
        digits = characters[start : start + _CHUNK] - ord("-") <= ord("9") - ord("-")
        if (np.packbits(digits).view(np.uint32) == 2**32 - 1).any():
            return True
    return False


def _digest(array: Any, plain: str | None, missing: str) -> Digest:
    if array is None or not len(array):
        raise _Unsure
    if plain == "int64":
        return digest(_cells(array), plain)
    if plain is None:
        positions, odd = from_arrow(array.indices, "int32"), np.ones(len(array), dtype=bool)
        cells = _cells(array.dictionary)
        return Digest(len(array), None, odd, cells, first_rows(positions), positions)
    numbers, odd = from_arrow(array, plain), np.zeros(len(array), dtype=bool)
    if array.null_count:
        odd = from_arrow(array.is_null(), "int8") > 0
    if not (np.isfinite(numbers) | odd).all():
        raise _Unsure
    rows = np.flatnonzero(odd)
    cells = as_cells([missing] * bool(len(rows)), quoted=False)
    return Digest(len(array), numbers, odd, cells, rows[:1], np.zeros_like(rows))


def _cells(array: Any) -> Cells:
    """View texts as cells, if none has spaces around it, or quotes anywhere but around it."""
    _, offsets, held = array.buffers()
    edges = np.frombuffer(offsets, np.int32, len(array) + 1).astype(np.intp)
    data = b"".join([held[: edges[-1]] if held is not None else b"", PADDING])
    starts, ends, characters = edges[:-1], edges[1:], np.frombuffer(data, np.uint8)
    outer = np.array([characters.take(starts), characters.take(ends - 1)]) * (starts < ends)
    quoted = (outer == QUOTE).all(axis=0) & (ends - starts > 1)
    if ((outer == SPACE) | (outer == TAB)).any() or data.count(b'"') != 2 * quoted.sum():
        raise _Unsure
    return Cells(data, starts + quoted, ends - quoted, quoted)
