"""The one path by which every command reads its sources."""

from typing import Any

from formats.records import Decoding
from stdb.relations.base import Relation
from stdb.relations.frame import Frame
from stdb.relations.roles import Roles
from stdb.storage.address import Address
from stdb.storage.layers import from_layer
from stdb.storage.registry import read_file


def read(source: Any, **reading: Any) -> Relation:
    """Read the one relation of ``FILE`` or ``FILE:RELATION``."""
    return read_all(source, **reading)[0]


def read_all(source: Any, **reading: Any) -> list[Relation]:
    """Read every relation of a file, or the one that is named."""
    path, name = Address.parse(source)
    if path.suffix == ".gpkg":
        from stdb.storage.store import read_store

        return read_store(path, name)
    if path.suffix in (".mlpq", ".txt"):
        from stdb.storage.mlpq import read_mlpq

        return [each for each in read_mlpq(path, Decoding()) if name in (None, each.name)]
    return [
        from_layer(layer, **reading).replace(origin={"source": str(source)})
        for layer in read_file(path, Decoding(name))
    ]


def read_side(location: Any, *, frame: Frame, roles: Roles | None = None) -> Relation:
    """Read a file that accompanies the source."""
    return read(location)
