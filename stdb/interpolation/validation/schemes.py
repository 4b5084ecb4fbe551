"""Ways to hold samples out and estimate them from the rest."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.interpolation.fields import fit, samples_for, without_rasters
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import OPTIONS, Method
from stdb.interpolation.validation.statistics import Forecasts, forecasts
from stdb.relations.field import Estimates, Field
from stdb.relations.points import PointRelation
from stdb_formats.columns import to_floats, to_text
from stdb_formats.errors import StdbError
from stdb_formats.notes import progress, quietly

FOLDS = 10


class _Part(NamedTuple):
    """Some of the targets, as one field estimates them."""

    targets: Integers
    field: Field
    estimates: Estimates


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
    fit: Callable[..., Field] = fit  # takes what `fields.fit` does

    @classmethod
    def of(
        cls, points: PointRelation, scheme: str, test: PointRelation | None, options: Method
    ) -> Self:
        """Gather the samples, with the covariates and the sort of value that the options name."""
        points, test = points.measured(), None if test is None else test.measured()
        samples, sample_of = samples_for(points, options)
        relation = points if test is None else test
        targets, target_of = (samples, sample_of) if test is None else samples_for(test, options)
        rows = np.flatnonzero(target_of >= 0)
        observed = to_floats(relation.columns[targets.name])[rows]
        return cls(scheme, samples, relation, rows, observed, targets, target_of[rows])

    def estimate(self, method: Method, field: Field | None = None) -> Forecasts:
        """Estimate each row. ``field`` is the method fitted to all the samples, if at hand."""
        found = np.full((len(Forecasts._fields), len(self.rows)), np.nan)
        place = np.empty(len(self.targets), np.int64)
        with quietly():
            for targets, fitted, estimates in self._parts(method, field):
                place.fill(-1)
                place[targets] = np.arange(len(targets))
                rows = np.flatnonzero(place[self.target_of] >= 0)
                own = (each[place[self.target_of[rows]]] for each in estimates if each is not None)
                found[:, rows] = forecasts(fitted, Estimates(*own), self.observed[rows])
        return Forecasts(*found)

    def _parts(self, method: Method, field: Field | None) -> Iterator[_Part]:
        samples, each = self.samples, np.arange(len(self.targets))
        if self.scheme in ("sites", "times"):
            yield from self._by_folds(method, self.folds())
            return
        field = field or self.fit(samples, method)
        if self.scheme == "test":
            inputs = _inputs(field, self.targets, self.targets.inputs)
            yield _Part(each, field, field.evaluate_with_error(inputs))
        elif len(samples) > 1 and (estimates := field.leave_one_out()):
            yield _Part(each, field, estimates)
        elif len(samples) > 1:  # fit again without each, by settings that leave nothing open
            settled = {name: field.settings.get(name) for name in OPTIONS}
            yield from self._by_folds(Method(**settled), each)

    def _by_folds(self, method: Method, folds: Integers) -> Iterator[_Part]:
        """Estimate each fold from the samples outside it, if they suffice."""
        samples, numbers, inputs = self.samples, np.unique(folds), self.samples.inputs
        for fold in progress(numbers, f"validating {method.method}", len(numbers)):
            held, others = np.flatnonzero(folds == fold), np.flatnonzero(folds != fold)
            try:
                field = self.fit(samples.select(others), without_rasters(method))
                estimates = field.evaluate_with_error(_inputs(field, samples, inputs[held]))
            except StdbError:
                continue
            yield _Part(held, field, estimates)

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


def estimate_from(
    training: Samples, method: Method, inputs: Floats, *, errors: bool = True
) -> Estimates:
    """Fit, and estimate at points that carry all the samples' covariates.

    Samples that no longer suffice for the method give no estimates.
    """
    try:
        field = fit(training, without_rasters(method))
        inputs = _inputs(field, training, inputs)
        return field.evaluate_with_error(inputs) if errors else Estimates(field.evaluate(inputs))
    except StdbError:
        return Estimates(np.full(len(inputs), np.nan))


def _inputs(field: Field, samples: Samples, inputs: Floats) -> Floats:
    """Keep the columns of the coordinates, and of those covariates that a field uses."""
    count, names = len(samples.axes), list(samples.covariates)
    columns = [*range(count), *(count + names.index(name) for name in field.covariates)]
    return inputs.take(columns, axis=1)
