"""Rasters that are no file of their own: a part of one, and arrays in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stdb_formats.raster_files.base import Axis, RasterFile
from stdb_formats.rasters import Raster


@dataclass(frozen=True, eq=False)
class _Held(RasterFile):
    cells: NDArray[np.float64]  # by layer, row and column

    def _read(self, layer: int, rows: slice, columns: slice) -> NDArray[np.float64]:
        return self.cells[layer, rows, columns].copy()


@dataclass(frozen=True, eq=False)
class _Part(RasterFile):
    whole: RasterFile
    row: int
    column: int
    nodata: Sequence[float]

    def _read(self, layer: int, rows: slice, columns: slice) -> NDArray[np.float64]:
        rows = slice(self.row + rows.start, self.row + rows.stop)
        columns = slice(self.column + columns.start, self.column + columns.stop)
        cells = self.whole.read(layer, rows, columns)
        with np.errstate(over="ignore"):
            for marker in self.nodata:  # which a file may hold in single precision
                cells[(cells == marker) | (cells == float(np.float32(marker)))] = np.nan
        return cells


def held_raster(raster: Raster, layers: Mapping[str, NDArray[np.float64]], name: str) -> RasterFile:
    """Offer one of a raster's variables, whose cells are at hand, as its file would."""
    west, width, _, north, _, height = raster.transform
    x, y = Axis.regular(west, width, len(raster.x)), Axis.regular(north, height, len(raster.y))
    cells = layers[name].reshape(-1, len(y), len(x))
    errors = held_raster(raster, layers, f"{name}_error") if f"{name}_error" in layers else None
    described = Path(), f"the grid of {name}", name, raster.crs, x, y, raster.time
    return _Held(*described, cells, levels=raster.z, errors=errors)


def part_of(file: RasterFile, rows: slice, columns: slice, nodata: Sequence[float]) -> RasterFile:
    """Keep some rows and columns, in which further values may stand for no data."""
    x, y = file.x.part(columns), file.y.part(rows)
    described = file.path, file.label, file.name, file.crs, x, y, file.times
    errors = file.errors and part_of(file.errors, rows, columns, nodata)
    return _Part(
        *described, file, rows.start, columns.start, nodata, levels=file.levels, errors=errors
    )
