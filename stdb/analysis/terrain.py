"""``--z RASTER``: a field with heights, taken along the ground."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from stdb.geometry.arrays import Bounds, Floats
from stdb.interpolation.covariates import note_uncovered, open_field, read_under
from stdb.relations.field import Estimates, Field, Series
from stdb.relations.wrapper import Wrapper
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import note

Level: TypeAlias = float | str | os.PathLike[str]  # a height, or a raster of them

_Z = 2  # its column


def on_terrain(field: Field, z: Any) -> tuple[Field, Any]:
    """Return the field along the raster that ``z`` names, and no level; or else both unchanged."""
    if not names_raster(z):
        return field, float(z) if isinstance(z, str) else z
    given = list(z) if isinstance(z, list | tuple) else [z]
    if len(given) > 1:
        raise UsageError("--z takes either levels or one raster")
    if "z" not in field.domain.axes:
        raise StdbError(
            f"{field.domain.name} has no z axis for --z; --z-col adds one, "
            "or --covariate takes the raster with no axis"
        )
    return _OnTerrain(field, os.fspath(given[0])), None


def names_raster(level: object) -> bool:
    """Whether the option ``z`` has a raster among its levels."""
    if isinstance(level, list | tuple):
        return any(map(names_raster, level))
    if not isinstance(level, str):
        return isinstance(level, os.PathLike)
    try:
        float(level)
    except ValueError:
        return True
    return False


class _OnTerrain(Wrapper):
    """A field with one axis fewer. Where the raster has no height there is no estimate."""

    def __init__(self, inner: Field, location: str) -> None:
        super().__init__(inner)
        self._raster, self._noted = open_field(location), False
        self.domain = replace(
            inner.domain,
            axes=tuple(axis for axis in inner.domain.axes if axis != "z"),
            lower=np.delete(inner.domain.lower, _Z),
            upper=np.delete(inner.domain.upper, _Z),
        )
        if inner.samples is not None:
            self._check_heights(inner.samples.points)

    def _check_heights(self, points: Floats) -> None:
        """Refuse a raster that is elsewhere, and point out one that seems to have another unit."""
        own, raster = self.domain, self._raster
        flat, sampled = np.delete(points, _Z, axis=1), points[:, _Z]
        heights = raster.under(flat, own)
        if np.isnan(heights).all():  # it may still lie between the samples
            lattice = np.meshgrid(*np.linspace(own.lower, own.upper, 64).T[:2])
            probes = np.tile(flat[0], (lattice[0].size, 1))
            probes[:, :2] = np.column_stack([axis.ravel() for axis in lattice])
            read_under(raster, probes, own, f"place among the samples of {own.name}")
        elif (gap := np.nanmedian(np.abs(heights - sampled))) > sampled.std() > 0:
            note(
                f"{raster.file.label} is typically {gap:.3g} from the z of the samples; "
                "check that both have one unit"
            )

    def adjust(self, estimates: Estimates, points: Floats) -> Estimates:
        return estimates

    def evaluate(self, points: Floats) -> Floats:
        return self.inner.evaluate(self._raised(points))

    def evaluate_with_error(self, points: Floats) -> Estimates:
        return self.inner.evaluate_with_error(self._raised(points))

    def series(self, places: Floats) -> Series:
        if self._raster.times.size:
            return Field.series(self, places)
        return self.inner.series(self._raised(places))

    def leave_one_out(self) -> None:
        return None

    def key_points(self) -> Floats:
        return np.delete(self.inner.key_points(), _Z, axis=1)

    def key_places(self, fixed: Sequence[float], bounds: Bounds) -> Floats:
        return Field.key_places(self, fixed, bounds)

    def _raised(self, points: Floats) -> Floats:
        heights = self._raster.under(points, self.domain)
        if not self._noted and (np.isnan(heights) & np.isfinite(points[:, :2]).all(axis=1)).any():
            self._noted = True
            note_uncovered(self._raster)
        return np.insert(points, _Z, heights, axis=1)
