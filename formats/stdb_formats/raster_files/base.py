"""What a raster is, whatever its format."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stdb_formats.columns import Column
from stdb_formats.errors import StdbError
from stdb_formats.limits import check_limit
from stdb_formats.notes import listed

_LONGEST_SIDE = 10_000_000  # cells: the equator at 4 m


@dataclass(frozen=True, eq=False)
class Axis:
    """Cells along x or y, in ascending order however the file has them."""

    centres: NDArray[np.float64]
    edges: NDArray[np.float64]  # one more than the centres
    backwards: bool  # in the file

    @classmethod
    def regular(cls, start: float, step: float, count: int) -> "Axis":
        """Lay out cells from the outer edge of the file's first one."""
        edges = np.sort(start + step * np.arange(count + 1))
        return cls((edges[:-1] + edges[1:]) / 2, edges, step < 0)

    @classmethod
    def around(cls, centres: NDArray[np.float64]) -> "Axis":
        """Put edges halfway between two or more centres."""
        rising = np.sort(centres)
        padded = np.pad(rising, 1, mode="reflect", reflect_type="odd")
        return cls(rising, (padded[:-1] + padded[1:]) / 2, bool(centres[0] > centres[-1]))

    def __len__(self) -> int:
        return len(self.centres)

    def meeting(self, low: float, high: float) -> slice | None:
        """Return the cells that reach between two coordinates, if any do."""
        start = int(self.edges[1:].searchsorted(low, "right"))
        stop = int(self.edges[:-1].searchsorted(high))
        return slice(start, stop) if start < stop else None

    def part(self, cells: slice) -> "Axis":
        """Keep some consecutive cells."""
        return Axis(self.centres[cells], self.edges[cells.start : cells.stop + 1], False)

    def in_file(self, cells: slice) -> slice:
        """Return where the file has some consecutive cells."""
        start, stop, _ = cells.indices(len(self))
        return slice(len(self) - stop, len(self) - start) if self.backwards else slice(start, stop)


@dataclass(frozen=True, eq=False)
class RasterFile(ABC):
    """One variable of a file, with a layer per time and level. It holds no open file."""

    path: Path  # absolute
    label: str  # for messages
    name: str  # of the variable
    crs: str | None  # as WKT or a code
    x: Axis
    y: Axis
    times: Column | None  # of the layers, as numbers or instants; None for one timeless layer
    levels: NDArray[np.float64] | None = field(default=None, kw_only=True)  # within each time
    errors: "RasterFile | None" = field(default=None, kw_only=True)  # the variable NAME_error

    def read(
        self, layer: int = 0, rows: slice = slice(None), columns: slice = slice(None)
    ) -> NDArray[np.float64]:
        """Read a window, south to north and west to east: scaled, and NaN for no data."""
        cells = self._read(layer, self.y.in_file(rows), self.x.in_file(columns))
        cells[np.isinf(cells)] = np.nan
        return cells[:: -1 if self.y.backwards else 1, :: -1 if self.x.backwards else 1]

    @abstractmethod
    def _read(self, layer: int, rows: slice, columns: slice) -> NDArray[np.float64]:
        """Read a window in the file's own order."""


def check_size(path: Path, columns: int, rows: int, layers: int) -> None:
    """Refuse a header whose axes alone would exhaust the memory."""
    check_limit("times", layers, path)
    if max(columns, rows) > _LONGEST_SIDE:
        raise StdbError(
            f"{path} claims {columns:,} by {rows:,} cells; a side may have {_LONGEST_SIDE:,}"
        )


def choose_variable(
    path: Path | str, names: Sequence[str], name: str | None, prefer: str | None
) -> str:
    """Pick the variable that is asked for, or the only one besides its errors."""
    by_folded = {each.casefold(): each for each in names} | {each: each for each in names}
    wanted = name or prefer or ""
    if found := by_folded.get(wanted) or by_folded.get(wanted.casefold()):
        return found
    if name is not None:
        raise StdbError(f"{path} has no {name!r}; it has {listed(names, 20)}")
    if len(names) == 1 or f"{names[0]}_error" == names[1]:  # the second is how grids are written
        return names[0]
    raise StdbError(f"{path} has {listed(names, 20)}: choose one, as in {path}:{names[0]}")
