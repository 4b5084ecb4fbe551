"""``FILE`` or ``FILE:RELATION``."""

import os
import re
from pathlib import Path
from typing import NamedTuple, Self, TypeAlias

from stdb_formats.errors import UsageError

Location: TypeAlias = str | os.PathLike[str]

# The relation follows the first colon after an extension, so a drive letter is never one.
_NAMED = re.compile(r"(.*?\.\w+):(.*)", re.DOTALL)


class Address(NamedTuple):
    """A file, and one relation in it if named."""

    path: Path
    relation: str | None = None

    @classmethod
    def parse(cls, location: Location) -> Self:
        """Split a location. One that names an existing file whole is that file."""
        if not isinstance(location, str | os.PathLike):
            raise UsageError(f"expected FILE or FILE:RELATION, not {location!r:.60}")
        text = os.path.expanduser(location)  # noqa: PTH111 - Path would tidy a relation's slashes
        match = _NAMED.fullmatch(text)
        # On Windows, "file:name" exists too when the file has a stream of that name.
        if match is None or (os.name != "nt" and os.path.lexists(text)):
            return cls(Path(text))
        if not match[2]:
            raise UsageError(f"{text} names no relation after its colon")
        return cls(Path(match[1]), match[2])

    def __str__(self) -> str:
        return str(self.path) if self.relation is None else f"{self.path}:{self.relation}"
