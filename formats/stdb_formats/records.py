"""What a file holds, before stdb gives it any meaning."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from stdb_formats.columns import Columns, row_count


@dataclass(frozen=True, eq=False)
class Layer:
    """Rows of typed columns, each with a Shapely geometry or None if the layer has ``shapes``."""

    name: str
    columns: Columns = field(default_factory=dict)
    shapes: NDArray[np.object_] | None = None
    crs: str | None = None  # anything that pyproj accepts

    def __len__(self) -> int:
        return row_count(self.columns) if self.shapes is None else len(self.shapes)


@dataclass(frozen=True)
class Decoding:
    """What the user says about a file's spelling. Each format uses what applies to it."""

    layer: str | None = None  # a reader may leave the other layers out
    encoding: str | None = None
    date_format: str | None = None
    decimal: str | None = None  # the mark that settles numbers such as 1,234
    nodata: tuple[str, ...] = ()
    delimiter: str | None = None  # a space stands for any run of spaces and tabs
