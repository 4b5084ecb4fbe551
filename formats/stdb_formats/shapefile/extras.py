"""What a shapefile cannot say, kept in a small JSON file beside it.

Each entry repeats what the shapefile says, and applies only while that is still so: another
program may rewrite the shapefile and leave this file behind.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from stdb_formats.columns import Column, Columns, ColumnType, as_column, column_type, unique_name
from stdb_formats.notes import note
from stdb_formats.shapefile.dbf import Field
from stdb_formats.shapefile.layout import Bytes
from stdb_formats.shapefile.prj import Prj

TYPES_AS_TEXT = {"datetime": "ISO 8601", "binary": "hexadecimal"}


def encode_extras(
    fields: Mapping[str, Field], kinds: Mapping[str, ColumnType], prj: Prj | None
) -> bytes | None:
    """Return the file, if it is needed. Both mappings go by the columns' own names.

    A field with no kind only fills an empty table, and is recorded with no name.
    """
    extras: dict[str, Any] = {}
    for name, field in fields.items():
        short, kind = field.name.decode(errors="replace"), kinds.get(name)
        if short != name or kind is None or kind in TYPES_AS_TEXT:
            entry = {"declared": field.declaration, "name": kind and name, "type": kind}
            extras.setdefault("fields", {})[short] = entry
    if prj is not None and prj.exact is not None:
        extras["crs"] = {"prj": prj.text, "exact": prj.exact}
    return json.dumps(extras, indent=1).encode() + b"\n" if extras else None


class Extras:
    """The file, read. A damaged one counts as none."""

    def __init__(self, data: Bytes | None, label: str) -> None:
        self.fields: dict[tuple[str, str], tuple[str | None, str]] = {}
        self.crs: dict[str, str] = {}  # by the text of the .prj
        try:
            extras = json.loads(data or "{}")
            self.fields = {
                (short, entry["declared"]): (entry["name"] and str(entry["name"]), entry["type"])
                for short, entry in extras.get("fields", {}).items()
            }
            if "crs" in extras:
                self.crs = {extras["crs"]["prj"]: str(extras["crs"]["exact"])}
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            note(f"{label}: its .stdb.json is damaged, so the fields keep their short names")

    def restore(self, columns: Columns, fields: list[Field]) -> Columns:
        """Give columns their own names and types."""
        declared = {field.name.decode(errors="replace"): field.declaration for field in fields}
        restored: Columns = {}
        for short, column in columns.items():
            name, kind = self.fields.get((short, declared.get(short, "")), (short, ""))
            if name is not None:
                free = unique_name(name, restored) if name in restored else name
                restored[free] = _retyped(column, kind)
        return restored


def _retyped(column: Column, kind: str) -> Column:
    """Read text as the type that it spells, unless somebody has edited it into something else."""
    if kind in TYPES_AS_TEXT and column_type(column) == "text":
        with suppress(ValueError):
            if kind == "binary":
                return as_column([text and bytes.fromhex(text) for text in column], "binary")
            if all(text is None or text.endswith("Z") for text in column):
                return np.array([text and text[:-1] for text in column], "datetime64[us]")
    return column
