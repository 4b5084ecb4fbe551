"""Covariates: from columns or rasters to the samples, and from rasters to any place."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.interpolation.samples import Samples
from stdb.relations.field import Domain, Estimates, Field, Series
from stdb.relations.points import PointRelation
from stdb.relations.raster_field import RasterField
from stdb.relations.roles import find_column, fold
from stdb.relations.wrapper import Wrapper
from stdb_formats.columns import to_floats
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import note
from stdb_formats.raster_files import open_raster

_DISAGREE = 0.7  # RMS difference of a column from its raster, in deviations of the column


def parse_covariates(texts: Iterable[str] | None) -> dict[str, str | None]:
    """Read each ``COLUMN[=RASTER]`` into a name and the raster, if it has one."""
    rasters: dict[str, str | None] = {}
    for text in texts or ():
        name, equals, raster = text.partition("=")
        if not name or (equals and not raster):
            raise UsageError(f"--covariate must be COLUMN or COLUMN=RASTER, not {text!r}")
        if fold(name) in map(fold, rasters):
            raise UsageError(f"--covariate names {name!r} twice")
        rasters[name] = raster or None
    return rasters


def covariate_column(points: PointRelation, name: str, raster: str | None) -> Floats:
    """Return a covariate of each row. The column may be absent if a raster stands in for it."""
    if fold(name) not in map(fold, points.columns):
        if raster is not None:
            return np.full(len(points), np.nan)
        if name.lower().endswith((".tif", ".tiff", ".nc")):
            raise UsageError(f"--covariate needs a name before a raster, as in {'NAME=' + name!r}")
    column = find_column(name, points.columns, option="--covariate", where=points.name)
    kind = points.attributes[column]
    if kind == "text" and all(cell is None for cell in points.columns[column]):
        return np.full(len(points), np.nan)
    if kind == "text":
        raise StdbError(
            f"{points.name}: the covariate {column!r} is text, not numbers; "
            "--nodata names the words that mean missing"
        )
    numbers = to_floats(points.columns[column])
    return np.where(np.isfinite(numbers), numbers, np.nan)


def measured_beside(points: PointRelation, covariates: Iterable[str]) -> PointRelation:
    """Settle the value and make it numeric. If it has to be guessed, it is not a covariate."""
    named = set(map(fold, covariates)) - set(map(fold, points.roles.axes.values()))
    if points.roles.value is not None or not named:
        return points.measured()
    others = {name: each for name, each in points.columns.items() if fold(name) not in named}
    measured = points.replace(columns=others).measured()
    return measured.replace(columns=points.columns | measured.columns)


def with_covariates(
    samples: Samples, points: PointRelation, sample_of: Integers, rasters: dict[str, str | None]
) -> Samples:
    """Give each sample the mean of its rows' covariates, or where they have none the raster's."""
    covariates = {}
    for name, location in rasters.items():
        if fold(name) == fold(samples.name):
            raise UsageError(f"{name!r} is the value, so it cannot be a --covariate too")
        column = covariate_column(points, name, location)
        rows = np.flatnonzero((sample_of >= 0) & ~np.isnan(column))
        rows = rows[np.argsort(column[rows], kind="stable")]  # sums that ignore the row order
        counts = np.bincount(sample_of[rows], minlength=len(samples))
        sums = np.bincount(sample_of[rows], column[rows], len(samples))
        own = sums / np.where(counts, counts, np.nan)
        covariates[name] = own if location is None else _completed(own, samples, name, location)
    return replace(samples, covariates=covariates)


def _completed(own: Floats, samples: Samples, name: str, location: str) -> Floats:
    raster = open_field(location, name)
    read = read_under(raster, samples.points, samples.domain, f"sample of {samples.name}")
    both = ~np.isnan(own + read)
    if both.sum() > 1 and own[both].std() > 0:
        difference = np.sqrt(np.mean((own[both] - read[both]) ** 2))
        if difference > _DISAGREE * own[both].std():
            note(
                f"the column {name!r} and {raster.file.label} differ by {difference:.3g} (RMS) "
                "at the samples; check that they are one quantity in one unit"
            )
    return np.where(np.isnan(own), read, own)


def open_field(location: str, prefer: str | None = None) -> RasterField:
    """Open a raster as a field."""
    return RasterField(open_raster(location, prefer=prefer))


def read_under(raster: RasterField, points: Floats, domain: Domain, noun: str) -> Floats:
    """Read a raster at some points, and refuse one that has a value at none of them."""
    values = raster.under(points, domain)
    if np.isnan(values).all():
        raise StdbError(
            f"{raster.file.label} covers no {noun}: it spans {raster.domain.spell_extent()}, "
            f"and {domain.name} {domain.spell_extent()}"
        )
    if (raster.domain.frame.crs is None) != (domain.frame.crs is None):
        lacking = raster.file.label if domain.frame.crs else domain.name
        note(f"{lacking} has no CRS, so the raster and the source are taken to share one")
    return values


class FromRasters(Wrapper):
    """A field with covariates, which reads from their rasters those that a point does not carry.

    Where a raster has no value there is no estimate.
    """

    changes = "coverage"

    def __init__(self, inner: Field, texts: Iterable[str]) -> None:
        super().__init__(inner, covariate=list(texts))
        self.covariates = parse_covariates(texts)
        self._rasters = {
            name: open_field(location, name)
            for name, location in self.covariates.items()
            if location is not None
        }
        self._noted: set[str] = set()

    def adjust(self, estimates: Estimates, points: Floats) -> Estimates:
        return estimates

    def evaluate(self, points: Floats) -> Floats:
        return self.inner.evaluate(self._completed(points, len(self.domain.axes)))

    def evaluate_with_error(self, points: Floats) -> Estimates:
        return self.inner.evaluate_with_error(self._completed(points, len(self.domain.axes)))

    def series(self, places: Floats) -> Series:
        if any(raster.times.size for raster in self._rasters.values()):
            return Field.series(self, places)
        return self.inner.series(self._completed(places, len(self.domain.axes) - 1))

    def _completed(self, points: Floats, width: int) -> Floats:
        """Add the covariates after ``width`` coordinates. A NaN for x stands for no estimate."""
        if points.shape[1] == width:
            self.check_covariates(())
        inputs = np.full((len(points), width + len(self.covariates)), np.nan)
        inputs[:, : points.shape[1]] = points
        placed = np.isfinite(points[:, :width]).all(axis=1)
        for column, name in enumerate(self.covariates, start=width):
            rows = np.flatnonzero(np.isnan(inputs[:, column]) & placed)
            if name not in self._rasters or not rows.size:
                continue
            inputs[rows, column] = self._rasters[name].under(points[rows], self.domain)
            uncovered = rows[np.isnan(inputs[rows, column])]
            inputs[uncovered, 0] = np.nan
            if uncovered.size and name not in self._noted:
                self._noted.add(name)
                note_uncovered(self._rasters[name])
        return inputs


def note_uncovered(raster: RasterField) -> None:
    """Say why some places have no estimate."""
    note(
        f"{raster.file.label} does not cover every place, and there is no estimate where it has "
        f"no value; it spans {raster.domain.spell_extent()}"
    )
