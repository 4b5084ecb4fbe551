"""One SQLite file: connecting, transactions, and its faults in plain words."""

import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from stdb.storage.store import schema
from stdb_formats.errors import StdbError
from stdb_formats.geopackage.envelopes import add_functions
from stdb_formats.geopackage.sql import has_table, object_names
from stdb_formats.notes import note

PATIENCE = 120  # seconds to wait for another program's lock

# SQLite does not heed Ctrl-C while it waits, so Python waits, and asks again this often.
_GLANCE = 0.02  # seconds
_WORTH_A_NOTE = 0.5  # seconds of waiting
# Pages that fit in the cache are written only at the commit, so readers go on until then.
_CACHE_KIB = 256 * 1024
_LONG_CACHE_KIB = 16 * 1024  # for a write that keeps readers out anyway
_WAL_MARK = slice(18, 20), b"\2\2"  # where the file's header says that it has a write-ahead log
_FAULTS = {
    sqlite3.SQLITE_BUSY: "is locked by another program",
    sqlite3.SQLITE_CANTOPEN: "cannot be opened; check the permissions of the file and its folder",
    sqlite3.SQLITE_CORRUPT: "is damaged or cut short; restore it from a copy",
    sqlite3.SQLITE_FULL: "was left as it was, because the disk is full",
    sqlite3.SQLITE_IOERR: "was left as it was, because the disk failed or is full",
    sqlite3.SQLITE_NOTADB: "is not a store: it is not an SQLite file",
    sqlite3.SQLITE_READONLY: "is read-only, or its folder is",
}


class Database:
    """A GeoPackage that may not exist yet. An empty file counts as one with nothing in it.

    A new one has SQLite's rollback journal, since a write-ahead log would make the store three
    files. Another program's keeps the kind that it has.
    """

    def __init__(self, path: Path, patience: float | None = None) -> None:
        self.path = path
        self._file = path.absolute()  # the working folder may change
        self._patience = PATIENCE if patience is None else patience
        self._announces = patience is None
        self._connection: sqlite3.Connection | None = None
        self._copies = ExitStack()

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
                self._connection = self._connect()
            add_functions(self._connection)
        return self._connection

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(self._file, timeout=0, isolation_level=None)
        try:
            connection.execute("PRAGMA schema_version")
        except sqlite3.Error as error:  # any other fault shows again in the first transaction
            unwritable = _code(error) in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN)
            if unwritable and self._has_log():
                connection.close()
                connection = sqlite3.connect(self._without_log(), uri=True, isolation_level=None)
        connection.execute(f"PRAGMA busy_timeout = {int(1000 * self._patience)}")
        return connection

    def _has_log(self) -> bool:
        with self._file.open("rb") as file:
            return file.read(100)[_WAL_MARK[0]] == _WAL_MARK[1]

    def _without_log(self) -> str:
        """Address a file in WAL mode whose folder has no room for the log's index, to read it."""
        file = self._file.resolve()
        log = file.with_name(f"{file.name}-wal")
        if not log.exists() or not log.stat().st_size:
            return f"{file.as_uri()}?mode=ro&immutable=1"
        folder = Path(self._copies.enter_context(tempfile.TemporaryDirectory()))
        for each in (file, log):  # the log has the latest changes
            shutil.copyfile(each, folder / each.name)
        return f"{(folder / file.name).as_uri()}?mode=ro"

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None
        self._copies.close()

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """Read one consistent state of the file."""
        with self._transaction("DEFERRED") as connection:
            yield connection

    @contextmanager
    def writing(self, *, long: bool = False) -> Iterator[sqlite3.Connection]:
        """Make all the block's changes or none.

        A ``long`` write waits for readers at its start, since they would keep its pages in memory.
        """
        existed = self.exists
        try:
            with self._transaction("EXCLUSIVE" if long else "IMMEDIATE") as connection:
                connection.execute(
                    f"PRAGMA cache_size = -{_LONG_CACHE_KIB if long else _CACHE_KIB}"
                )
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
            try:
                self._waiting("SAVEPOINT stdb" if nested else f"BEGIN {mode}")
                self._waiting("SELECT count(*) FROM sqlite_master")  # which takes a reader's lock
                self._check(connection, whole=not nested)
                yield connection
                self._waiting("RELEASE stdb" if nested else "COMMIT")
            except BaseException:
                if connection.in_transaction:  # after some faults SQLite has rolled back already
                    for undo in ("ROLLBACK TO stdb", "RELEASE stdb") if nested else ("ROLLBACK",):
                        connection.execute(undo)
                raise
            finally:
                connection.execute(f"PRAGMA busy_timeout = {int(1000 * self._patience)}")

    def _waiting(self, statement: str) -> None:
        """Run a statement that needs a lock, and say so if another program holds it."""
        connection, started, announced = self.connection, time.monotonic(), not self._announces
        # Nothing else may wait: each page that did not fit in the cache would wait for a reader.
        connection.execute("PRAGMA busy_timeout = 0")
        while True:
            try:
                connection.execute(statement).fetchall()
            except sqlite3.OperationalError as error:
                if _code(error) != sqlite3.SQLITE_BUSY:
                    raise
            else:
                return
            waited = time.monotonic() - started
            if waited >= self._patience:
                raise StdbError(
                    f"{self.path} is still locked by another program after {self._patience:g} s"
                )
            if waited >= _WORTH_A_NOTE and not announced:
                announced = True
                note(
                    f"{self.path} is locked by another program; waiting up to {self._patience:g} s "
                    "for it. Ctrl-C stops, with nothing written"
                )
            time.sleep(_GLANCE)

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
            fault = _FAULTS.get(_code(error))
            raise StdbError(f"{self.path} {fault}" if fault else f"{self.path}: {error}") from error


def _code(error: Exception) -> int:
    """Return SQLite's primary result code."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
