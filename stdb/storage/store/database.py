"""One SQLite file: connecting, transactions, and its faults in plain words."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stdb.storage.store import schema
from stdb_formats.errors import StdbError
from stdb_formats.geopackage import rtree
from stdb_formats.geopackage.sql import has_table, object_names

PATIENCE = 120  # seconds to wait for another program's write

# Pages that fit in the cache are written only at the commit, so readers go on until then.
_CACHE_KIB = 256 * 1024
_FAULTS = {
    sqlite3.SQLITE_BUSY: f"is still locked by another program after {PATIENCE} s",
    sqlite3.SQLITE_CANTOPEN: "cannot be opened; check the permissions of the file and its folder",
    sqlite3.SQLITE_CORRUPT: "is damaged or cut short; restore it from a copy",
    sqlite3.SQLITE_FULL: "was left as it was, because the disk is full",
    sqlite3.SQLITE_IOERR: "was left as it was, because the disk failed or is full",
    sqlite3.SQLITE_NOTADB: "is not a store: it is not an SQLite file",
    sqlite3.SQLITE_READONLY: "is read-only, or its folder is",
}


class Database:
    """A GeoPackage that may not exist yet. An empty file counts as one with nothing in it.

    It keeps SQLite's rollback journal, since a write-ahead log would make the store three files
    and unreadable on a read-only disk.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = path.absolute()  # the working folder may change
        self._connection: sqlite3.Connection | None = None

    @property
    def exists(self) -> bool:
        return self._file.exists()

    @property
    def connection(self) -> sqlite3.Connection:
        """The connection, in autocommit mode. Opening it creates the file."""
        if self._connection is None:
            if self._file.is_dir():
                raise StdbError(f"{self.path} is a folder, not a store")
            if not self._file.parent.is_dir():
                raise StdbError(f"cannot write {self.path}: there is no folder {self.path.parent}")
            with self._explained():
                self._connection = sqlite3.connect(
                    self._file, timeout=PATIENCE, isolation_level=None
                )
            rtree.add_functions(self._connection)
        return self._connection

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """Read one consistent state of the file."""
        with self._transaction("DEFERRED") as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """Make all the block's changes or none."""
        existed = self.exists
        try:
            with self._transaction("IMMEDIATE") as connection:
                connection.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")
                yield connection
        except BaseException:
            if not existed and self.exists and self._file.stat().st_size == 0:
                self.close()
                self._file.unlink()
            raise
        if not self.exists:
            self.close()
            raise StdbError(f"{self.path} was removed while it was being written")

    @contextmanager
    def _transaction(self, mode: str) -> Iterator[sqlite3.Connection]:
        connection = self.connection
        nested = connection.in_transaction  # the user began one on `Store.connection`
        with self._explained():
            connection.execute("SAVEPOINT stdb" if nested else f"BEGIN {mode}")
            try:
                self._check(connection, whole=not nested)
                yield connection
                connection.execute("RELEASE stdb" if nested else "COMMIT")
            except BaseException:
                if connection.in_transaction:  # after some faults SQLite has rolled back already
                    for undo in ("ROLLBACK TO stdb", "RELEASE stdb") if nested else ("ROLLBACK",):
                        connection.execute(undo)
                raise

    def _check(self, connection: sqlite3.Connection, *, whole: bool) -> None:
        if object_names(connection) and not has_table(connection, "gpkg_contents"):
            raise StdbError(f"{self.path} is not a store: it is SQLite, but not a GeoPackage")
        # SQLite notices missing pages, but reads the missing end of the last page as zeros.
        (page_size,) = connection.execute("PRAGMA page_size").fetchone()
        if whole and self.exists and self._file.stat().st_size % page_size:
            raise StdbError(f"{self.path} {_FAULTS[sqlite3.SQLITE_CORRUPT]}")
        schema.check_version(connection, self.path)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeError) as error:
            fault = _FAULTS.get(getattr(error, "sqlite_errorcode", 0) & 0xFF)
            raise StdbError(f"{self.path} {fault}" if fault else f"{self.path}: {error}") from error
