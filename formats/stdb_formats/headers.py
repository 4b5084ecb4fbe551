"""Where the columns of a table that was read stand in its text or sheet."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from stdb_formats.columns import Columns, distinct_names
from stdb_formats.notes import quietly
from stdb_formats.records import Layer
from stdb_formats.wkt import COLUMN, columns_with_wkt

HEAD_ROWS = 200  # among which a table starts


class Header(NamedTuple):
    """The row of names."""

    row: int  # from 0
    places: dict[str, int]  # of the columns, from 0; shapes go by `wkt.COLUMN`
    width: int

    def arranged(self, added: Layer) -> tuple[dict[int, str], Columns]:
        """Name the column of ``added`` that goes in each place. New ones go to the right."""
        columns = columns_with_wkt(added)
        names = {place: name for name, place in self.places.items() if name in columns}
        new = [name for name in columns if name not in self.places]
        return names | dict(enumerate(new, self.width)), columns


def find_header(rows: Iterable[Sequence[str]], table: Layer) -> Header | None:
    """Find the first row that has all the names of a table's columns."""
    for number, cells in enumerate(rows):
        with quietly():
            given = distinct_names([cell.removeprefix("# ") for cell in cells], "")
        places = {name: place for place, name in enumerate(given) if name in table.columns}
        others = [place for place, name in enumerate(given) if cells[place] and name not in places]
        if table.shapes is not None and len(others) == 1:
            places[COLUMN] = others[0]
        if len(places) == len(table.columns) + (table.shapes is not None):
            return Header(number, places, len(cells))
    return None
