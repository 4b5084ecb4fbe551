"""What a written file says of where its relation came from."""

import re
from typing import Any

from stdb.relations.base import Relation

# Up to the last separator that has a file's name after it, as in FOLDER/air.gpkg:ozone.
_FOLDER = re.compile(r"^.*[/\\](?=[^/\\:]*\.\w+(?::.*)?$)", re.DOTALL)


def recorded_origin(relation: Relation) -> dict[str, Any]:
    """Return a relation's origin with the names of files, but not their folders.

    A folder tells whoever is given the file about the machine and the user that made it.
    """
    origin = dict(relation.origin)
    if isinstance(source := origin.get("source"), str):
        origin["source"] = _FOLDER.sub("", source)
    if options := origin.get("options"):
        origin["options"] = {
            name: value if name == "query" else _without_folders(value)
            for name, value in options.items()
        }
    return origin


def _without_folders(value: Any) -> Any:
    """Shorten an option's value that is FILE or COLUMN=FILE."""
    if isinstance(value, list | tuple):
        return [_without_folders(each) for each in value]
    if not isinstance(value, str) or not re.search(r"\.[A-Za-z]\w*(:[^/\\]*)?$", value):
        return value
    column, equals, file = value.partition("=")
    if not equals or re.search(r"[/\\]", column):
        return _FOLDER.sub("", value)
    return f"{column}={_FOLDER.sub('', file)}"
