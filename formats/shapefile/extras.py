"""What a shapefile cannot say, kept in a small JSON file beside it.

Each entry repeats what the shapefile says, and applies only while that is still so: another
program may rewrite the shapefile and leave this file behind.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from formats.columns import Column, Columns, ColumnType, as_column, column_type, unique_name
from formats.notes import note
from formats.shapefile.dbf import Field
from formats.shapefile.layout import Bytes

TYPES_AS_TEXT = ("datetime", "binary")


def field_entry(field: Field, name: str | None, kind: ColumnType) -> dict[str, Any]:
    """Describe the column behind a field. A field that only fills an empty table has no name."""
    return {"declared": field.declaration, "name": name, "type": kind}


def encode_extras(fields: Mapping[str, Any], crs: Mapping[str, str] | None) -> bytes | None:
    """Return the file, if there is anything to put in it."""
    extras = {key: value for key, value in (("fields", fields), ("crs", crs)) if value}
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
