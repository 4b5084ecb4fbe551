"""Loading and saving a relation of any kind, inside the caller's transaction."""

import itertools
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from stdb.reading.layers import with_usual_roles
from stdb.reading.options import Reading
from stdb.relations.base import Relation
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.points import PointRelation
from stdb.storage.appending import appended
from stdb.storage.store import catalogue, constraints, features, schema
from stdb.storage.store.catalogue import Entry, save_fits
from stdb.storage.store.inserting import insert_rows
from stdb.storage.store.narrowing import narrowed
from stdb.storage.store.stored_layer import StoredLayer
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.geopackage.layers import unregistered_names
from stdb_formats.notes import listed

_STYLES = "layer_styles"  # where QGIS keeps them
_DAMAGE = (AttributeError, LookupError, TypeError, ValueError)  # what a mangled entry raises


class MissingRelation(StdbError, KeyError):
    """A name that a store does not hold."""

    __str__ = StdbError.__str__  # KeyError would put the message in quotes


class Contents:
    """The relations of a store, as one transaction sees them."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self.connection, self.path = connection, path

    def entries(self) -> dict[str, Entry | None]:
        try:
            return catalogue.entries(self.connection)
        except _DAMAGE as error:
            raise StdbError(f"{self.path}: the catalogue is damaged: {error}") from error

    def find(self, name: str) -> str | None:
        """Spell a name as the store does, if it holds it."""
        return next((held for held in self.entries() if catalogue.same_name(held, name)), None)

    def require(self, name: str) -> str:
        if (held := self.find(name)) is None:
            held = listed(list(self.entries()), 20) or "none"
            raise MissingRelation(f"{self.path} has no relation {name!r}; it has {held}")
        return held

    def data_names(self) -> list[str]:
        """List the relations but for styles and unregistered tables, unless those are all."""
        names, aside = list(self.entries()), {_STYLES, *unregistered_names(self.connection)}
        return [name for name in names if name not in aside] or names

    def load(self, name: str) -> Relation:
        ((relation, bare),) = self.batches(name, Reading())
        return with_usual_roles(relation) if bare else relation

    def batches(
        self, name: str, reading: Reading, size: int | None = None
    ) -> Iterator[tuple[Relation, bool]]:
        """Yield a relation whole or in parts, and whether it is bare: it records no roles.

        Rows that cannot meet the filters of ``reading`` may be left out.
        """
        name = self.require(name)
        with self.explaining_damage(name):
            if (stored := self.layer(name, reading)) is not None:
                yield from stored.batches(narrowed(stored), size)
            elif (entry := self.entries()[name]) is not None:
                yield constraints.load(self.connection, entry), False

    def layer(self, name: str, reading: Reading) -> StoredLayer | None:
        """Open the layer of a relation that the store holds; constraints have none."""
        entry = self.entries()[name]
        if entry is not None and entry.kind == "constraints":
            return None
        return StoredLayer(self.connection, self.path, name, entry, reading)

    @contextmanager
    def explaining_damage(self, name: str) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            raise StdbError(f"{self.path}:{name} is damaged: {error}") from error

    def check_free(self, name: str, *, overwrite: bool) -> None:
        """Refuse a name that cannot be written."""
        if (held := self.find(name)) is None:
            catalogue.check_new_name(self.connection, name, self.path)
        elif not overwrite:
            raise StdbError(f"{self.path}:{held} already exists; --overwrite replaces it")

    def save(self, relation: Relation, more: Iterable[Relation] = (), *, overwrite: bool) -> None:
        """Write a relation, and any further batches of its rows."""
        self.check_free(relation.name, overwrite=overwrite)
        schema.migrate(self.connection)
        catalogue.remove(self.connection, relation.name)
        if isinstance(relation, ConstraintRelation):
            constraints.save(self.connection, relation)
        elif not isinstance(relation, features.Finite):
            raise UsageError(f"a store cannot hold a relation of the kind {relation.kind!r}")
        else:
            number = features.save(self.connection, relation, more)
            if isinstance(relation, PointRelation):
                save_fits(self.connection, number, relation.fits)

    def append(self, relation: Relation, more: Iterable[Relation] = ()) -> None:
        """Add rows to a relation, which is created if need be."""
        if (held := self.find(relation.name)) is None:
            self.save(relation, more, overwrite=False)
            return
        with self.explaining_damage(held):
            stored = self.layer(held, Reading())
            rewritten = stored is None or _is_placeholder(stored, relation)
        if rewritten:
            first = appended(self.load(held), relation).replace(name=held)
            self.save(first, more, overwrite=True)
        elif stored is not None:
            insert_rows(stored, itertools.chain([relation], more))

    def drop(self, name: str) -> None:
        catalogue.remove(self.connection, self.require(name))


def _is_placeholder(stored: StoredLayer, new: Relation) -> bool:
    """Whether a relation of stdb's has no rows, and so took its kind or its time by chance."""
    if stored.table.is_view:
        return False
    old, bare = stored.head
    return not (bare or len(old)) and (old.kind, old.frame.time) != (new.kind, new.frame.time)
