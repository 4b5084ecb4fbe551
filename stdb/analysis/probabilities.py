"""``--quantile`` and ``--exceed``: more columns or layers, from estimates and their errors."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.interpolation.fields import Source, interpolate
from stdb.interpolation.settings import METHODS
from stdb.relations.field import Estimates, Field
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import note, quietly

Numbers: TypeAlias = float | Sequence[float] | None


class Quantile(NamedTuple):
    """The value that the true one is at or below, with a probability."""

    probability: float

    @property
    def name(self) -> str:
        return f"q{_spelled(self.probability).removeprefix('0.'):0<2}"

    @property
    def label(self) -> str:
        return f"{100 * self.probability:.10g}% quantile"

    def of(self, field: Field, estimates: Estimates) -> Floats:
        assert field.distribution is not None and estimates.errors is not None
        return field.distribution.quantile(estimates.values, estimates.errors, self.probability)


class Exceedance(NamedTuple):
    """The probability that the true value is above a limit."""

    limit: float

    @property
    def name(self) -> str:
        return f"exceed_{_spelled(self.limit)}"

    @property
    def label(self) -> str:
        return f"probability above {_spelled(self.limit)}"

    def of(self, field: Field, estimates: Estimates) -> Floats:
        assert field.distribution is not None and estimates.errors is not None
        return 1 - field.distribution.at_most(estimates.values, estimates.errors, self.limit)


Odds: TypeAlias = tuple[Quantile | Exceedance, ...]


def asked_odds(quantile: Numbers, exceed: Numbers) -> Odds:
    """Check the two options."""
    probabilities, limits = _numbers(quantile, "--quantile"), _numbers(exceed, "--exceed")
    for probability in probabilities:
        if not 0 < probability < 1:
            raise UsageError(
                f"--quantile must be between 0 and 1, such as 0.95, not {probability:g}"
            )
    return (*map(Quantile, probabilities), *map(Exceedance, limits))


def field_for(
    odds: Odds, source: Source, method: Mapping[str, Any], *, error: bool = False
) -> Field:
    """Interpolate a source, so that it can give some quantiles and probabilities, or an error."""
    field = interpolate(source, **method)
    if error and not odds:
        from stdb.interpolation.error_distance import with_error

        return with_error(field)
    if not odds:
        return field
    if field.circular:
        raise UsageError("directions have no order, so --circular has no quantiles or exceedances")
    if field.error_kind != "standard" and METHODS[method.get("method") or "shape"].chooses:
        note("that has no standard errors, so the best kriging gives the estimates and their odds")
        with quietly():  # only kriging takes this option
            field = interpolate(source, **{**method, "calibration": "local"})
    if field.error_kind != "standard":
        raise StdbError(
            "--quantile and --exceed need standard errors, which --method kriging gives"
        )
    return field


def _numbers(given: Numbers, flag: str) -> list[float]:
    try:
        numbers = [] if given is None else np.ravel(np.asarray(given, np.float64)).tolist()
    except (TypeError, ValueError):
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise UsageError(f"{flag} takes finite numbers, not {given!r:.60}")
    return list(dict.fromkeys(numbers))


def _spelled(number: float) -> str:
    return np.format_float_positional(number + 0.0, trim="-")  # the sum has no negative zero
