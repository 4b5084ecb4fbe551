"""Ways to hold samples out and estimate them from the rest."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.interpolation.fields import fit
from stdb.interpolation.samples import Samples, gather_samples
from stdb.interpolation.settings import Method
from stdb.relations.field import Estimates, Field
from stdb.relations.points import PointRelation
from stdb_formats.columns import to_floats, to_text
from stdb_formats.errors import StdbError
from stdb_formats.notes import progress, quietly

FOLDS = 10


@dataclass(frozen=True, eq=False)
class Holdout:
    """Rows to score, and the samples that they are estimated from."""

    scheme: str  # loo, sites, times or test
    samples: Samples
    relation: PointRelation  # that the rows are in
    rows: Integers
    observed: Floats  # in each row
    targets: Samples  # the samples themselves, or those of a test file
    target_of: Integers  # each row

    @classmethod
    def of(cls, points: PointRelation, scheme: str, test: PointRelation | None) -> Self:
        samples, sample_of = gather_samples(points)
        relation = points if test is None else test
        targets, target_of = (samples, sample_of) if test is None else gather_samples(test)
        rows = np.flatnonzero(target_of >= 0)
        observed = to_floats(relation.columns[targets.name])[rows]
        return cls(scheme, samples, relation, rows, observed, targets, target_of[rows])

    def estimate(self, method: Method, field: Field | None = None) -> Estimates:
        """Estimate each row. ``field`` is the method fitted to all the samples, if at hand."""
        with quietly():
            if self.scheme in ("sites", "times"):
                estimates = _by_folds(self.samples, method, self.folds())
            elif self.scheme == "loo":
                estimates = _leave_one_out(self.samples, field or fit(self.samples, method))
            else:
                field = field or fit(self.samples, method)
                estimates = field.evaluate_with_error(self.targets.points)
        values, errors = estimates
        return Estimates(values[self.target_of], None if errors is None else errors[self.target_of])

    def folds(self) -> Integers:
        """Deal sites or times into folds: each sample's is their rank modulo `FOLDS`."""
        samples = self.samples
        if self.scheme == "times" and not samples.timed:
            raise StdbError(
                f"--scheme times needs a time, but {samples.name} has none; "
                "--t-col names its column"
            )
        groups = samples.points[:, -1] if self.scheme == "times" else self._site_keys()
        ranks = np.unique(groups, return_inverse=True)[1]
        if not ranks.any():
            raise StdbError(
                f"--scheme {self.scheme} needs two {self.scheme}, but {samples.name} has one; "
                "use --scheme loo or --test"
            )
        return ranks % FOLDS

    def _site_keys(self) -> Integers:
        """Order sites by their ids as text, or else by place. One place is always one site."""
        site_of = self.samples.site_of
        if self.relation.roles.id is None:
            return site_of
        ids = to_text(self.relation.columns[self.relation.roles.id][self.rows])
        names, ranks = np.unique([name or "" for name in ids], return_inverse=True)
        keys = len(names) + np.arange(site_of[-1] + 1)
        named = names[ranks] != ""
        np.minimum.at(keys, site_of[self.target_of[named]], ranks[named])
        return keys[site_of] if np.ptp(keys) else site_of


def estimate_from(training: Samples, method: Method, points: Floats) -> Estimates:
    """Fit and estimate. Samples that no longer suffice for the method give no estimates."""
    try:
        return fit(training, method).evaluate_with_error(points)
    except StdbError:
        return Estimates(np.full(len(points), np.nan))


def _leave_one_out(samples: Samples, field: Field) -> Estimates:
    """Ask the field, or else fit again without each sample, by settings that leave nothing open."""
    if len(samples) < 2:
        return Estimates(np.full(len(samples), np.nan))
    each = np.arange(len(samples))
    return field.leave_one_out() or _by_folds(samples, Method(**field.settings), each)


def _by_folds(samples: Samples, method: Method, folds: Integers) -> Estimates:
    """Estimate each fold from the samples outside it."""
    values, errors = np.full((2, len(samples)), np.nan)
    numbers = np.unique(folds)
    for fold in progress(numbers, f"validating {method.method}", len(numbers)):
        held = folds == fold
        training = samples.select(np.flatnonzero(~held))
        estimates = estimate_from(training, method, samples.points[held])
        values[held] = estimates.values
        if estimates.errors is not None:
            errors[held] = estimates.errors
    return Estimates(values, None if np.isnan(errors).all() else errors)
