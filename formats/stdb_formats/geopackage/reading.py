"""The rows of a layer: all of them, some, or a batch at a time."""

import sqlite3
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from stdb_formats.batching import needs_whole
from stdb_formats.columns import Column, Columns
from stdb_formats.garbage_collection import collector_paused
from stdb_formats.geopackage.layers import Declaration
from stdb_formats.geopackage.sql import EVERY_ROW, quoted
from stdb_formats.geopackage.values import from_sql
from stdb_formats.notes import counted, note
from stdb_formats.text_encodings import checked_codec, guess_code_page

_ESCAPING = partial(str, encoding="utf-8", errors="surrogateescape")


class Rows(NamedTuple):
    """Some rows of a table, in the order of their keys."""

    columns: Columns  # the key's among them
    keys: Column  # or the rows' numbers, in a table that has no key
    blobs: Sequence[bytes | None] | None  # the geometries


def read_rows(
    connection: sqlite3.Connection,
    table: Declaration,
    where: str = EVERY_ROW,
    size: int | None = None,
    encoding: str | None = None,
) -> Generator[Rows, None, None]:
    """Yield the rows that meet a condition, ``size`` at a time or all at once; at least once."""
    names = [*table.fields, *([table.geometry.column] if table.geometry else [])]
    query = f"SELECT {', '.join(map(quoted, names))} FROM {quoted(table.name)} WHERE {where}"
    if table.key is not None:
        query += f" ORDER BY {quoted(table.key)}"
    done = 0
    for rows, escaped in _fetched(connection, query, size):
        cells = [[row[position] for row in rows] for position in range(len(names))]
        rows.clear()
        if escaped:
            _decode_strays(cells, encoding, table.name)
        columns = {
            field.name: from_sql(values, field.declared)
            for field, values in zip(table.fields.values(), cells, strict=False)
        }
        count = len(cells[0])
        keys = columns[table.key] if table.key else np.arange(count) + done + 1
        found = Rows(columns, keys, cells[-1] if table.geometry else None)
        del cells
        yield found
        done += count


def _fetched(
    connection: sqlite3.Connection, query: str, size: int | None
) -> Iterator[tuple[list[Any], bool]]:
    """Yield rows, and whether their text may hold bytes that are not UTF-8, as lone surrogates."""
    done, escaped = 0, False
    with closing(connection.execute(query)) as cursor:
        while True:
            factory = connection.text_factory
            try:
                connection.text_factory = _ESCAPING if escaped else str  # which is much faster
                with collector_paused():
                    rows = cursor.fetchall() if size is None else cursor.fetchmany(size)
            except sqlite3.OperationalError as error:
                if escaped or "decode" not in str(error):
                    raise
                escaped = True
                cursor.execute(f"{query} LIMIT -1 OFFSET {done}")
                continue
            finally:
                connection.text_factory = factory
            count = len(rows)
            if count or not done:
                yield rows, escaped
            if size is None or count < size:
                return
            done += count


def _decode_strays(cells: list[list[Any]], encoding: str | None, name: str) -> None:
    """Read the cells that a program wrote in a code page, though GeoPackage asks for UTF-8."""
    strays = [
        (values, row, text.encode(errors="surrogateescape"))
        for values in cells
        for row, text in enumerate(values)
        if isinstance(text, str) and not _is_unicode(text)
    ]
    if not strays:
        return
    if encoding is None:
        encoding = guess_code_page(b"\n".join(data for _, _, data in strays))
        if encoding != "cp1252":  # which is taken wherever it gives plausible words
            needs_whole("the encoding of some of its text must be guessed from all of it")
        note(
            f"{name}: the text of {counted(len(strays), 'cell')} is not UTF-8, and is read as "
            f"{encoding}; --encoding names another"
        )
    codec = checked_codec(encoding)
    for values, row, data in strays:
        try:
            values[row] = data.decode(codec)
        except UnicodeDecodeError:
            raise ValueError(f"{data[:40]!r} is not {encoding}; check --encoding") from None


def _is_unicode(text: str) -> bool:
    try:
        text.encode()
    except UnicodeEncodeError:
        return False
    return True


def count_rows(connection: sqlite3.Connection, name: str) -> int:
    """Count the rows, without reading them."""
    return connection.execute(f"SELECT count(*) FROM {quoted(name)}").fetchone()[0]


def is_numbered(connection: sqlite3.Connection, table: Declaration) -> bool:
    """Whether the keys are 1 to n, and so say nothing but the order of the rows."""
    if table.row_id is None:
        return False
    least, greatest = (
        connection.execute(
            f"SELECT {end}({quoted(table.row_id)}) FROM {quoted(table.name)}"
        ).fetchone()[0]
        for end in ("min", "max")
    )
    return least is None or (least == 1 and greatest == count_rows(connection, table.name))
