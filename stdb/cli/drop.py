"""``stdb drop``."""

import click

from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import listed


@click.command(short_help="Delete a relation from a store.")
@click.argument("target", metavar="STORE:RELATION")
def command(target: str) -> None:
    """Delete one relation from a store.

    \b
    stdb drop air.gpkg:surface
    """
    from stdb.reading.address import Address
    from stdb.storage.store import Store

    path, name = Address.parse(target)
    if not path.exists():
        raise StdbError(f"{path} does not exist")
    with Store(path) as store:
        if name is None:
            held = listed(list(store), 20) or "none"
            raise UsageError(f"name the relation, as in {path}:RELATION; the store has {held}")
        store.drop(name)
