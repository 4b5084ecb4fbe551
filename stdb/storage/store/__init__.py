"""The store: relations in one SQLite file that is also a GeoPackage."""

import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Self

from stdb.reading.options import Reading
from stdb.relations.base import Relation
from stdb.storage.store.catalogue import same_name
from stdb.storage.store.contents import Contents
from stdb.storage.store.database import Database
from stdb.storage.store.value_function import ValueFunction
from stdb_formats.columns import unique_name
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.geopackage.reading import count_rows as layer_size
from stdb_formats.notes import listed, note


class Store(Mapping[str, Relation]):
    """A file of relations, as a read-only mapping of their names.

    The file is created by the first `add`. Each `add` and `drop` is one transaction, and each
    lookup reads what the file holds at that moment.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._database = Database(Path(path).expanduser())
        self._values: ValueFunction | None = None
        try:
            len(self)  # refuses a file that is not a store
        except StdbError:
            self.close()
            raise

    def add(self, name: str, relation: Relation, *, overwrite: bool = False) -> None:
        """Save a relation under a name. ``overwrite`` replaces one that has the name."""
        if not isinstance(relation, Relation) or not isinstance(name, str):
            raise UsageError(
                f"expected a name and a relation, not {name!r:.40} and {relation!r:.40}; "
                "to_constraints makes a relation of a field"
            )
        with self._writing() as contents:
            contents.save(relation.replace(name=name), overwrite=overwrite)

    def drop(self, name: str) -> None:
        """Delete a relation."""
        with self._writing() as contents:
            contents.drop(name)

    def query(self, text: str) -> Relation:
        """Answer a Datalog or SQL query over the store's relations."""
        from stdb.queries.query import run_query

        return run_query(text, self)

    @property
    def connection(self) -> sqlite3.Connection:
        """An autocommit connection with the SQL function ``stdb_value(name, x, y[, z][, t])``."""
        connection = self._database.connection
        if self._values is None:
            self._values = ValueFunction(Contents(connection, self._database.path))
            connection.create_function("stdb_value", -1, self._values)
        return connection

    def close(self) -> None:
        """Release the file."""
        self._database.close()
        self._values = None

    def __getitem__(self, name: str) -> Relation:
        with _reading(self._database) as contents:
            return contents.load(str(name))

    def __contains__(self, name: object) -> bool:
        with _reading(self._database) as contents:
            return isinstance(name, str) and contents.find(name) is not None

    def __iter__(self) -> Iterator[str]:
        with _reading(self._database) as contents:
            return iter(contents.entries())

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Store {self._database.path}: {', '.join(self) or 'empty'}>"

    @contextmanager
    def _writing(self) -> Iterator[Contents]:
        if self._values is not None:
            self._values.forget()
        with self._database.writing() as connection:
            yield Contents(connection, self._database.path)


@contextmanager
def _reading(database: Database) -> Iterator[Contents]:
    """Look at a store without creating it."""
    view = database.reading() if database.exists else closing(sqlite3.connect(":memory:"))
    with view as connection:
        yield Contents(connection, database.path)


@contextmanager
def opened(path: Path) -> Iterator[Contents]:
    """Look at any GeoPackage, in one transaction."""
    if not path.exists():
        raise StdbError(f"{path} does not exist")
    with closing(Database(path)) as database, _reading(database) as contents:
        yield contents


def read_store(path: Path, name: str | None, reading: Reading) -> list[tuple[Relation, bool]]:
    """Read one relation or all, and say which are bare.

    Rows that cannot meet the filters of ``reading`` may be left out; the caller applies them.
    """
    with opened(path) as contents:
        # Options are meant for the data, and not for the styles beside it.
        every = contents.entries() if reading == Reading() else contents.data_names()
        names = list(every) if name is None else [name]
        if len(names) > 1:  # the filters may be meant for only some of them
            reading = replace(reading, where=None, bbox=None)
        return [found for each in names for found in contents.batches(each, reading)]


def relation_names(path: Path) -> list[str]:
    """List the relations that hold a store's data, as its styles do not."""
    with opened(path) as contents:
        return contents.data_names()


def default_name(path: Path) -> str:
    """Name the one relation that holds a store's data, or ask which is meant."""
    if not (names := relation_names(path)):
        raise StdbError(f"{path} holds no relation")
    if len(names) > 1:
        raise StdbError(
            f"{path} holds several relations: {listed(names, 20)}; "
            f"name one, as in {path}:{names[0]}"
        )
    return names[0]


def count_rows(path: Path, name: str | None) -> int | None:
    """Count the rows of a relation, unless it holds constraints."""
    name = name or default_name(path)
    with opened(path) as contents:
        stored = contents.layer(contents.require(name), Reading())
        return None if stored is None else layer_size(contents.connection, stored.table.name)


def read_batches(
    path: Path, name: str | None, reading: Reading, rows: int
) -> Iterator[tuple[Relation, bool]]:
    """Read a relation as `read_store` does, about ``rows`` at a time where it can be divided."""
    name = name or default_name(path)
    with opened(path) as contents:
        yield from contents.batches(name, reading, rows)


def check_store(path: Path, name: str | None, *, overwrite: bool) -> None:
    """Refuse, before any long work, a write that `write_store` would refuse."""
    with closing(Database(path)) as database, _reading(database) as contents:
        if name is not None:
            contents.check_free(name, overwrite=overwrite)


def write_store(
    relations: Sequence[Relation], path: Path, *, overwrite: bool, append: bool
) -> None:
    """Save all the relations, or none."""
    with closing(Database(path)) as database, database.writing() as connection:
        contents = Contents(connection, path)
        for relation in _distinctly_named(relations):
            if append:
                contents.append(relation)
            else:
                contents.save(relation, overwrite=overwrite)


def write_batches(
    batches: Iterable[Relation], path: Path, *, overwrite: bool, append: bool
) -> None:
    """Save one relation from its parts, whole or not at all. The first names and describes it."""
    more = iter(batches)
    first = next(more)
    with closing(Database(path)) as database, database.writing(long=True) as connection:
        contents = Contents(connection, path)
        if append:
            contents.append(first, more)
        else:
            contents.save(first, more, overwrite=overwrite)


def _distinctly_named(relations: Sequence[Relation]) -> Iterator[Relation]:
    """Number the names that differ only in case, as those of MLPQ may and SQLite's may not."""
    names = [relation.name for relation in relations]
    for place, relation in enumerate(relations):
        if any(same_name(relation.name, earlier) for earlier in names[:place]):
            names[place] = unique_name(relation.name, names)
            note(f"a store ignores the case of names, so {relation.name} is called {names[place]}")
        yield relation.replace(name=names[place])
