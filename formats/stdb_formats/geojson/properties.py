"""JSON values as typed columns, and back."""

import json
import re
from typing import Any

import numpy as np

from stdb_formats.columns import Column, as_column, column_type, to_list, to_text
from stdb_formats.dates.iso import is_iso, iso_column
from stdb_formats.notes import counted, lose

_SURROGATE = re.compile("[\ud800-\udfff]")

spell = json.JSONEncoder(ensure_ascii=False).encode


def from_json(values: list[Any]) -> Column:
    """Type a property. Objects, arrays and a mixture of types become their JSON text."""
    classes = set(map(type, values)) - {type(None)}
    if classes and (classes <= {int, float} or classes == {bool}):
        return as_column(values)
    if classes == {str} and all(value is None or is_iso(value) for value in values):
        return iso_column(values)
    texts = [value if value is None or type(value) is str else spell(value) for value in values]
    return np.array([text and encodable(text) for text in texts], dtype=object)


def encodable(text: str) -> str:
    """Replace half of a surrogate pair, which JSON can escape but UTF-8 cannot hold."""
    return text if text.isascii() else _SURROGATE.sub("\ufffd", text)


def to_json(name: str, column: Column) -> list[str]:
    """Spell each value, and report what JSON cannot hold."""
    kind = column_type(column)
    if kind == "real":
        if infinite := int(np.isinf(column).sum()):
            lose(f"{name!r} has {counted(infinite, 'infinite value')}, written as null")
        column = np.where(np.isinf(column), np.nan, column)
    elif kind == "binary":
        lose(f"the binary column {name!r} is written as hexadecimal text")

    texts = to_list(column) if kind == "text" else to_text(column)
    bare = kind in ("integer", "real", "boolean") or all(map(_is_nested, texts))
    spelled = str if bare else spell
    return ["null" if text is None else spelled(text) for text in texts]


def _is_nested(text: str | None) -> bool:
    """Whether this is null, or just the text that `from_json` makes of an object or an array."""
    if text is None:
        return True
    try:
        return text[:1] in "{[" and text == json.dumps(
            json.loads(text), ensure_ascii=False, allow_nan=False
        )
    except (ValueError, RecursionError):
        return False
