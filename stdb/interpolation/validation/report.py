"""Measuring how well methods estimate samples that they have not seen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.interpolation.covariates import measured_beside, parse_covariates
from stdb.interpolation.fields import fit
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import EXPERIMENTS, METHODS, SCHEMES, Method, MethodOptions
from stdb.interpolation.validation import experiments
from stdb.interpolation.validation.schemes import Holdout
from stdb.interpolation.validation.statistics import Forecasts, statistics
from stdb.relations.base import Relation, Table, unexpected
from stdb.relations.field import Field
from stdb.relations.multipoints import as_stations
from stdb.relations.points import PointRelation
from stdb.relations.reproject import in_crs
from stdb.relations.roles import Roles
from stdb.relations.times import decode_times
from stdb.relations.wide_tables import with_header_as_time
from stdb_formats.columns import (
    Columns,
    as_column,
    names_with_room,
    renamed,
    take,
    to_list,
    to_text,
)
from stdb_formats.errors import StdbError, UsageError, check_choice
from stdb_formats.notes import counted, note

if TYPE_CHECKING:
    from stdb.interpolation.kriging.empirical import EmpiricalVariogram


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """One method's estimates of the rows held out, and their statistics."""

    method: str
    field: Field  # the method fitted to all the samples
    forecasts: Forecasts
    scores: dict[str, Any]  # n, answered, mae, mbe, rmse, mape and the rest; None if undefined
    approach: str | None = None  # if several are compared

    @property
    def naming(self) -> dict[str, str]:
        """The columns that tell it from the others."""
        return {"method": self.method} | ({"approach": self.approach} if self.approach else {})

    @property
    def label(self) -> str:
        return " by ".join(self.naming.values())

    @property
    def estimates(self) -> Floats:
        return self.forecasts.values

    @property
    def errors(self) -> Floats | None:
        return None if np.isnan(self.forecasts.errors).all() else self.forecasts.errors

    @property
    def options(self) -> dict[str, Any]:
        """The settings of `field`; for ``auto`` they include the method that it chose."""
        return dict(item for item in self.field.settings.items() if item != ("method", self.method))

    @property
    def standard_errors(self) -> Floats | None:
        return self.errors if self.field.error_kind == "standard" else None

    @cached_property
    def variogram(self) -> "EmpiricalVariogram | None":
        """The variogram of kriging beside the one that the samples show."""
        from stdb.interpolation.kriging.empirical import empirical_variogram

        settings, samples = self.field.settings, self.field.samples
        if not settings.get("variogram") or (distribution := self.field.distribution) is None:
            return None
        transformed = replace(samples, values=distribution.transform.forward(samples.values))
        return empirical_variogram(transformed, Method(**settings))

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("scores", ()):
            raise AttributeError(f"a result has no {name!r}")
        return self.scores[name]

    def __repr__(self) -> str:
        rmse = "none" if self.rmse is None else f"{self.rmse:.4g}"
        return f"<Result {self.label}: RMSE {rmse}, {self.answered:,} of {self.n:,} answered>"


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """The results of some methods on the same rows, best first by RMSE."""

    scheme: str  # sites, times, loo or test
    results: tuple[Result, ...]  # each has the keys of `--json` as attributes
    points: PointRelation  # the rows that were held out
    observed: Floats
    experiment: Table | None = None

    @property
    def times(self) -> Floats | None:
        """The time of each row."""
        return self.points.coordinates("t") if self.points.roles.t else None

    def table(self) -> Table:
        """Return the statistics, a row per method."""
        rows = [result.naming | result.scores for result in self.results]
        return _table("validation", rows)

    def by_time(self, method: str | None = None) -> Table:
        """Return a method's statistics at each time; by default the best method's."""
        if self.times is None:
            raise StdbError(f"{self.points.name} has no time; --t-col names its column")
        result, (times, groups) = self._result(method), np.unique(self.times, return_inverse=True)
        columns = statistics(self.observed, result.forecasts, groups)
        frame = replace(self.points.frame, crs=None)
        columns = {"time": decode_times(times, frame), **columns}
        return Table(name="validation", columns=columns, frame=frame, roles=Roles(t="time"))

    def residuals(self, method: str | None = None) -> PointRelation:
        """Return the rows with a method's ``estimate`` and ``residual``; by default the best's."""
        result, points = self._result(method), self.points
        added: Columns = {"estimate": result.estimates}
        if result.errors is not None:
            added["error"] = result.errors
        added["residual"] = result.forecasts.residuals
        names = names_with_room(points.columns, added)
        origin = {"method": result.method, "options": {**result.options, "scheme": self.scheme}}
        return points.replace(
            columns=renamed(points.columns, names) | added,
            roles=replace(points.roles.renamed(names), value="residual"),
            origin={**points.origin, **origin},
        )

    def to_dict(self) -> dict[str, Any]:
        """Return everything but the residuals, as ``--json`` prints it."""
        results = []
        for result in self.results:
            results.append({**result.naming, "options": result.options, **result.scores})
            if self.points.roles.t:
                results[-1]["by_time"] = _records(self.by_time(result.label).columns)
        report: dict[str, Any] = {"scheme": self.scheme, "results": results}
        if (experiment := self.experiment) is not None:
            report["experiment"] = {"name": experiment.name, "rows": _records(experiment.columns)}
        return report

    def _result(self, method: str | None) -> Result:
        for result in self.results:
            if method in (None, result.method, result.label):
                return result
        raise UsageError(f"the method {method!r} was not validated")

    def __repr__(self) -> str:
        return f"<Validation by {self.scheme}: {', '.join(r.label for r in self.results)}>"


def validate(
    points: Relation,
    *,
    methods: str | Sequence[str] | None = None,
    approaches: Sequence[str] | None = None,
    scheme: str = "sites",
    test: Relation | None = None,
    experiment: str | None = None,
    discrete: bool = False,
    res: float | None = None,
    value: str | None = None,
    **method: Unpack[MethodOptions],
) -> Validation:
    """Estimate rows that are held out, by each of ``methods``, and score the estimates.

    ``scheme`` holds out whole ``"sites"``, whole ``"times"``, or with ``"loo"`` one sample at a
    time; a ``test`` relation is scored instead. Without ``methods``, shape functions, IDW, kriging,
    natural and nearest neighbours are tried where they apply. Other options go to the methods
    that take them. Each is scored by every one of ``approaches`` that it has. ``discrete`` takes
    natural neighbours in their raster form, with cells ``res`` wide.

    >>> import stdb
    >>> points = stdb.PointRelation(x=[0, 4, 0, 4], y=[0, 0, 4, 4], v=[0, 8, 0, 8])
    >>> round(stdb.validate(points, methods=["idw"], scheme="loo").results[0].rmse, 2)
    4.8
    """
    check_choice("--scheme", scheme, SCHEMES)
    check_choice("--experiment", experiment, EXPERIMENTS)
    methods = methods or method.pop("method", None)
    ways: Any = approaches or method.get("approach")
    ways = dict.fromkeys(ways if isinstance(ways, list | tuple) else [ways])
    settings = [each for way in ways for each in _settings(methods, {**method, "approach": way})]
    options = Method(covariate=method.get("covariate"), circular=method.get("circular"))
    points = with_header_as_time(_as_points(points, "validation"), value).with_value(value)
    points = measured_beside(points, parse_covariates(options.covariate))
    holdout = Holdout.of(points, scheme if test is None else "test", _like(test, points), options)
    if holdout.scheme in ("sites", "times"):
        holdout.folds()  # fail before any fitting
    if res is not None and (not discrete or experiment == "rescaling"):
        raise UsageError("--res needs --discrete, and axes that are not rescaled")
    if discrete:
        holdout = _on_raster(holdout, settings, res, moves=experiment == "rescaling")
    fitted = dict(_fitted(holdout, points, settings, optional=not methods))
    table = None
    if experiment is not None:
        rows = getattr(experiments, experiment)(holdout, list(fitted))
        table = _table(experiment, list(rows))
    results = [_result(holdout, each, field, list(fitted)) for each, field in fitted.items()]
    results.sort(key=lambda result: np.inf if result.rmse is None else result.rmse)
    _note_omissions(results, holdout.observed)
    scored = holdout.relation.replace(columns=take(holdout.relation.columns, holdout.rows), fits={})
    return Validation(holdout.scheme, tuple(results), scored, holdout.observed, table)


def _settings(methods: str | Sequence[str] | None, options: dict[str, Any]) -> list[Method]:
    """Give each method the options that it takes, and refuse one that none takes."""
    usual = [name for name, entry in METHODS.items() if entry.compared]
    names = [methods] if isinstance(methods, str) else methods or usual
    asked = [Method(**options | {"method": name}) for name in dict.fromkeys(names)]
    untaken = set.intersection(*(set(each.unused) for each in asked))
    asked[0].without(set(asked[0].unused) - untaken).check()
    return [each.without(each.unused) for each in asked]


def _as_points(relation: Any, purpose: str) -> PointRelation:
    if not isinstance(relation, Relation):
        raise unexpected(relation, "sampled points as a relation")
    relation = as_stations(relation)
    if not isinstance(relation, PointRelation):
        raise StdbError(
            f"{purpose} needs sampled points, but {relation.name} holds {relation.kind}"
        )
    return relation


def _like(test: Relation | None, points: PointRelation) -> PointRelation | None:
    """Bring a test relation into the source's frame, with the same value and axes."""
    if test is None:
        return None
    test = in_crs(_as_points(test, "--test"), points.crs, what="the test points")
    if missing := [axis for axis in points.roles.axes if axis not in test.roles.axes]:
        name = points.roles.axes[missing[0]]
        raise StdbError(f"{test.name} has no {missing[0]}; --test needs a column such as {name!r}")
    if points.roles.t and test.frame.time != points.frame.time:
        raise StdbError(
            f"{test.name} has {test.frame.time} time, but {points.name}'s is {points.frame.time}"
        )
    test = test.on_clock(points.frame)
    extra = dict.fromkeys(axis for axis in test.roles.axes if axis not in points.roles.axes)
    test = test.replace(roles=replace(test.roles, **extra))
    return test.with_value(points.value_name() if points.value_name() in test.columns else None)


def _on_raster(
    holdout: Holdout, methods: list[Method], res: float | None, *, moves: bool
) -> Holdout:
    """Fit natural neighbours in their discrete form: on one raster, unless the samples move."""
    from stdb.interpolation.discrete import DiscreteField, check_discrete

    check_discrete(next((each for each in methods if each.entry.discrete), methods[0]))
    covered = None if moves else holdout.targets.domain
    res = None if moves else DiscreteField(holdout.samples, res, covered).res

    def fit_discrete(samples: Samples, method: Method, fits: Any = None) -> Field:
        if not method.entry.discrete:
            return fit(samples, method, fits)
        if samples.timed and method.approach == "extension":
            raise UsageError("natural neighbours take time by reduction: leave out --approach")
        return DiscreteField(samples, res, covered)

    return replace(holdout, fit=fit_discrete)


def _fitted(
    holdout: Holdout, points: PointRelation, methods: list[Method], *, optional: bool
) -> Iterator[tuple[Method, Field]]:
    """Fit each method to all the samples. One that was asked for must apply, by some approach."""
    failures: dict[Method, StdbError] = {}
    for method in methods:
        try:
            yield method, holdout.fit(holdout.samples, method, points.fits)
        except StdbError as error:
            failures[method] = error
            rivals = [each for each in methods if optional or each.method == method.method]
            if all(each in failures for each in rivals):
                raise
            note(f"left out {' by '.join(experiments.naming(method, methods).values())}: {error}")


def _result(holdout: Holdout, method: Method, field: Field, among: list[Method]) -> Result:
    found = holdout.estimate(method, field)
    scores = _records(statistics(holdout.observed, found))[0]
    approach = experiments.naming(method, among).get("approach")
    return Result(method.method, field, found, scores, approach)


def _note_omissions(results: list[Result], observed: Floats) -> None:
    if zeros := int(np.sum(observed == 0)):
        note(f"MAPE and the shares within N% leave out {counted(zeros, 'observation')} of 0")
    answering = [result for result in results if result.answered]
    common = np.all([np.isfinite(result.estimates) for result in answering], axis=0)
    if common.any() and any(result.answered > common.sum() for result in answering):
        rmses = ", ".join(
            f"{each.label} {np.sqrt(np.mean(each.forecasts.residuals[common] ** 2)):.4g}"
            for each in answering
        )
        note(f"on the {counted(int(common.sum()), 'row')} that all answered, RMSE is {rmses}")


def _table(name: str, rows: list[dict[str, Any]]) -> Table:
    columns = {key: [np.nan if row[key] is None else row[key] for row in rows] for key in rows[0]}
    return Table(name=name, columns={key: as_column(np.array(c)) for key, c in columns.items()})


def _records(columns: Columns) -> list[dict[str, Any]]:
    """Turn columns into rows of JSON values."""
    cells = [to_text(c) if c.dtype.kind == "M" else to_list(c) for c in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]
