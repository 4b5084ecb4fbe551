"""The clock of a relation: the zone of times that name none, by which its days are counted."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from stdb.geometry.arrays import Floats
from stdb_formats.columns import (
    EPOCH,
    MICROSECONDS_PER_DAY,
    MIXED,
    SEVERAL,
    WALL,
    Column,
    clock_of,
    to_floats,
    with_nulls,
)
from stdb_formats.dates import zones
from stdb_formats.errors import StdbError
from stdb_formats.notes import note


@dataclass(frozen=True)
class Clock:
    """Without a zone it is UTC. Instants are held in UTC whatever it is."""

    zone: str | None = None  # as `zones.find_zone` reads it
    daily: bool = False  # the times are dates of that zone, and are held as they are
    written: str | None = None  # with no zone: the offset that the file wrote, or `SEVERAL`

    @property
    def tzinfo(self) -> dt.tzinfo | None:
        return None if self.zone is None else zones.find_zone(self.zone)

    @property
    def shift(self) -> dt.tzinfo | None:
        """The zone, if the times that are held differ from what its clocks show."""
        return None if self.daily or self.tzinfo == dt.UTC else self.tzinfo

    def held(self, column: Column) -> Column:
        """Turn dates or instants, with or without offsets, into times as the frame holds them."""
        zone, clock = self.tzinfo, clock_of(column)
        if zone is None or zone == dt.UTC:
            return column
        if clock == MIXED:
            raise StdbError(
                f"some times have an offset and some have none, so the clock of {self.zone} cannot "
                "be applied; write them all in one way"
            )
        if self.daily:
            return column if clock == WALL else zones.to_wall(column, zone)
        return zones.from_wall(column, zone) if clock == WALL else column

    def to_wall(self, times: Floats) -> Floats:
        """Return what this clock shows at times, in which days and months can be counted."""
        self.note_utc()
        zone = self.shift
        return times if zone is None else to_floats(zones.to_wall(instants(times), zone))

    def from_wall(self, shown: Floats) -> Floats:
        """Undo `to_wall`."""
        zone = self.shift
        return shown if zone is None else to_floats(zones.from_wall(instants(shown), zone))

    def note_utc(self) -> None:
        """Say that UTC is being used where the file suggests another clock."""
        if self.written is not None:
            several = self.written == SEVERAL
            note(
                f"the source's times are at {'several offsets' if several else self.written}, but "
                "days, months and times with no offset are those of UTC; "
                f"--timezone {'NAME' if several else self.written} changes that"
            )


def instants(times: Floats) -> Column:
    """Turn days since 1970 into instants."""
    missing = ~np.isfinite(times)
    # A float of days resolves about a microsecond, so whole milliseconds come back exactly.
    ticks = np.round(np.where(missing, 0.0, times) * MICROSECONDS_PER_DAY, -3)
    return with_nulls(np.asarray(EPOCH + ticks.astype("timedelta64[us]")), missing)
