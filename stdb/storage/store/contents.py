"""Loading and saving a relation of any kind, inside the caller's transaction."""

import sqlite3
from dataclasses import replace
from pathlib import Path

from stdb.reading.layers import bare_relation, with_usual_roles
from stdb.relations.base import Relation, Table
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation
from stdb.storage.appending import appended
from stdb.storage.store import catalogue, constraints, features, schema
from stdb.storage.store.catalogue import Entry, StoredFits, save_fits
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.geopackage.layers import has_curves, read_layer
from stdb_formats.notes import listed
from stdb_formats.records import Decoding

# Keys that only count rows, as GIS programs name them.
_ROW_NUMBERS = ("fid", "ogc_fid", "objectid")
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

    def load(self, name: str) -> Relation:
        relation, bare = self.load_bare(name)
        return with_usual_roles(relation) if bare else relation

    def load_bare(self, name: str) -> tuple[Relation, bool]:
        """Load a relation, and say whether it is another program's, which records no roles."""
        name = self.require(name)
        entry = self.entries()[name]
        try:
            own = None if entry is None else self._load_own(entry)
            return (self._load_foreign(name), True) if own is None else (own, False)
        except _DAMAGE as error:
            raise StdbError(f"{self.path}:{name} is damaged: {error}") from error

    def _load_own(self, entry: Entry) -> Relation | None:
        if entry.kind == "constraints":
            return constraints.load(self.connection, entry)
        if has_curves(self.connection, entry.name):
            return None
        relation = features.load(self.connection, entry)
        if isinstance(relation, PointRelation):
            return relation.replace(fits=StoredFits(self.connection, self.path, entry.id))
        return relation

    def _load_foreign(self, name: str) -> Relation:
        if has_curves(self.connection, name):
            from stdb_formats import gdal

            return bare_relation(gdal.read(self.path, Decoding(layer=name))[0])
        layer, key_name, keys = read_layer(self.connection, name)
        if key_name is not None and key_name.lower() not in _ROW_NUMBERS:
            layer = replace(layer, columns={key_name: keys, **layer.columns})
        return bare_relation(layer)

    def check_free(self, name: str, *, overwrite: bool) -> None:
        """Refuse a name that cannot be written."""
        if (held := self.find(name)) is None:
            catalogue.check_new_name(self.connection, name, self.path)
        elif not overwrite:
            raise StdbError(f"{self.path}:{held} already exists; --overwrite replaces it")

    def save(self, relation: Relation, *, overwrite: bool) -> None:
        self.check_free(relation.name, overwrite=overwrite)
        schema.migrate(self.connection)
        catalogue.remove(self.connection, relation.name)
        if isinstance(relation, ConstraintRelation):
            constraints.save(self.connection, relation)
        elif isinstance(relation, PointRelation):
            save_fits(self.connection, features.save(self.connection, relation), relation.fits)
        elif isinstance(relation, Table | RegionRelation):
            features.save(self.connection, relation)
        else:
            raise UsageError(f"a store cannot hold a relation of the kind {relation.kind!r}")

    def append(self, relation: Relation) -> None:
        if (held := self.find(relation.name)) is not None:
            relation = appended(self.load(held), relation).replace(name=held)
        self.save(relation, overwrite=True)

    def drop(self, name: str) -> None:
        catalogue.remove(self.connection, self.require(name))
