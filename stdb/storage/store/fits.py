"""Settings fitted to a stored point relation, kept so that they are fitted only once."""

import sqlite3
from collections import UserDict
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

from stdb.storage.store.database import Database
from stdb.storage.store.schema import CATALOGUE
from stdb_formats.errors import StdbError
from stdb_formats.notes import note


def save_fits(connection: sqlite3.Connection, relation: int, fits: Mapping[str, str]) -> None:
    """Add fits to a relation, unless it has been dropped meanwhile."""
    connection.executemany(
        f"INSERT OR REPLACE INTO stdb_fits SELECT id, ?, ? FROM {CATALOGUE} WHERE id = ?",
        [(key, fit, relation) for key, fit in fits.items()],
    )


class StoredFits(UserDict[str, str]):
    """The fits of one relation. A new one is written through, also after the store is closed."""

    def __init__(self, connection: sqlite3.Connection, path: Path, relation: int) -> None:
        query = "SELECT key, fit FROM stdb_fits WHERE relation = ?"
        self.data = dict(connection.execute(query, (relation,)))
        self._path, self._relation = path.absolute(), relation

    def __setitem__(self, key: str, fit: str) -> None:
        self.data[key] = fit
        if not self._path.exists():
            return
        try:
            with closing(Database(self._path)) as database, database.writing() as connection:
                save_fits(connection, self._relation, {key: fit})
        except StdbError as error:
            note(f"the fitted choice is not kept for next time: {error}")
