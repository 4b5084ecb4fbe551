"""``--stat``: statistics of values that arrive a few steps at a time."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.geometry.kernels import in_parallel, kernel
from stdb.interpolation.circular import direction_of, unit_vectors
from stdb.relations.field import Estimates
from stdb_formats.columns import Column, Columns, with_nulls
from stdb_formats.errors import UsageError

Stat: TypeAlias = str | Sequence[str] | None
Layers: TypeAlias = dict[str, Floats]  # by statistic, then "steps", and "error" if there are errors

_SPELLING = re.compile(r"(mean|sum|min|max)|(p|highest|above:|below:)(.+)")
_LABELS = {
    "mean": "mean of {value}",
    "sum": "sum of {value}",
    "min": "minimum of {value}",
    "max": "maximum of {value}",
    "p": "percentile {number} of {value}",
    "highest": "{value} ranked {number} from the top",
    "above": "steps with {value} above {number}",
    "below": "steps with {value} below {number}",
}


class Statistic(NamedTuple):
    """A kind, with its percent, rank or limit if it takes one."""

    kind: str
    number: float = math.nan

    @classmethod
    def parse(cls, text: object) -> "Statistic":
        match = _SPELLING.fullmatch(str(text).strip().lower())
        if match and match[1]:
            return cls(match[1])
        try:
            kind, number = (match[2].rstrip(":"), float(match[3])) if match else ("", math.nan)
        except ValueError:
            kind, number = "", math.nan
        valid = {"p": 0 <= number <= 100, "highest": number >= 1 and number.is_integer()}
        if not valid.get(kind, math.isfinite(number)):
            raise UsageError(
                "--stat must be mean, sum, min, max, a percentile from p0 to p100, a rank such as "
                f"highest4, or a count such as above:35 or below:0, not {text!r:.60}"
            )
        return cls(kind, number + 0.0)  # the sum has no negative zero

    @property
    def is_count(self) -> bool:
        return self.kind in ("above", "below")

    @property
    def name(self) -> str:
        """The name of its column or layer."""
        return self.kind + "_" * self.is_count + self._spelled

    def label(self, value: str) -> str:
        """Describe it, for a figure or a message."""
        return _LABELS[self.kind].format(value=value, number=self._spelled)

    def column(self, values: Floats) -> Column:
        """Type its values for a table."""
        if not self.is_count:
            return values
        return with_nulls(np.nan_to_num(values).astype(np.int64), np.isnan(values))

    @property
    def sign(self) -> int:
        """The end from which it is nearer to rank the values: 1 for the top, -1 for the bottom."""
        return -1 if self.kind == "p" and self.number < 50 else 1

    def depth(self, steps: int) -> int:
        """Count the values at that end which decide it, among so many steps."""
        if self.kind == "p":
            return min(steps, math.ceil(self.share * steps) + 2)
        return min(steps, int(self.number)) if self.kind == "highest" else 0

    @property
    def share(self) -> float:
        """How far a percentile lies from that end."""
        return min(self.number, 100 - self.number) / 100

    @property
    def _spelled(self) -> str:
        return "" if math.isnan(self.number) else np.format_float_positional(self.number, trim="-")


MEAN = Statistic("mean")


def asked_statistics(stat: Stat, *, circular: bool = False) -> tuple[Statistic, ...]:
    """Read the option, which may be empty."""
    given = [] if stat is None else np.ravel(np.asarray(stat, dtype=object)).tolist()
    statistics = {each.name: each for each in map(Statistic.parse, given)}
    if circular and statistics.keys() - {"mean"}:
        raise UsageError("directions have no order and no sum, so --circular has only --stat mean")
    return tuple(statistics.values())


def check_error(error: bool, stat: Stat) -> None:
    """Refuse ``--error`` beside statistics, which have none."""
    if error and asked_statistics(stat):
        raise UsageError("--error is that of the mean over a --period, so give no --stat")


def as_columns(statistics: Sequence[Statistic], layers: Layers) -> Columns:
    """Lay out statistics for a table, with the count of the steps that had a value."""
    columns = {each.name: each.column(layers[each.name]) for each in statistics}
    return columns | {"steps": layers["steps"].astype(np.int64)}


class Summary:
    """Running statistics at some places, over at most ``steps`` values each. NaN is no value.

    The error is the mean of the steps' errors, which bounds that of their mean from above.
    """

    def __init__(
        self, statistics: Sequence[Statistic], places: int, steps: int, *, circular: bool = False
    ) -> None:
        self._statistics, self._circular = statistics, circular
        self._counts = np.zeros(places, np.int64)
        self._sums = np.zeros(places, complex if circular else float)
        self._errors: Floats | None = None
        self._running = {
            each: np.full(places, 0.0 if each.is_count else np.nan)
            for each in statistics
            if each.is_count or each.kind in ("min", "max")
        }
        self._heaps = {}
        for sign in (1, -1):
            depths = [each.depth(steps) for each in statistics if each.sign == sign]
            if depth := max(depths, default=0):
                self._heaps[sign] = np.full((places, depth), -np.inf)

    def add(self, block: Estimates) -> None:
        """Take in a row of estimates per step."""
        values, errors = block
        known = ~np.isnan(values)
        self._counts += known.sum(axis=0, dtype=np.int32)
        self._sums += (unit_vectors(values) if self._circular else values).sum(axis=0, where=known)
        if errors is not None:
            added = errors.sum(axis=0, where=known)
            self._errors = added if self._errors is None else self._errors + added
        for each, running in self._running.items():
            if each.is_count:
                beyond = values > each.number if each.kind == "above" else values < each.number
                running += beyond.sum(axis=0, dtype=np.int32)
            else:
                extreme = np.fmin if each.kind == "min" else np.fmax
                extreme(running, extreme.reduce(values, axis=0), out=running)
        for sign, heaps in self._heaps.items():
            table = np.require(values, np.float64, ["C", "W"])
            in_parallel(_keep_highest, len(heaps), table, sign, heaps)

    def finish(self) -> Layers:
        """Return the statistics, which are NaN where no step had a value."""
        for heaps in self._heaps.values():
            heaps.sort(axis=1)
        counts = np.where(self._counts > 0, self._counts, np.nan)
        layers = {
            each.name: np.where(self._counts > 0, self._of(each), np.nan)
            for each in self._statistics
        }
        layers["steps"] = self._counts.astype(float)
        return layers if self._errors is None else layers | {"error": self._errors / counts}

    def _of(self, statistic: Statistic) -> Floats:
        if statistic.kind == "mean":
            means = self._sums / np.maximum(self._counts, 1)
            return direction_of(means) if self._circular else means
        if statistic.kind == "sum":
            return self._sums
        if statistic.kind == "highest":
            return self._ranked(1, np.full(len(self._counts), statistic.number - 1))
        if statistic.kind == "p":
            rank = statistic.share * np.maximum(self._counts - 1, 0)
            near, far = (self._ranked(statistic.sign, to(rank)) for to in (np.floor, np.ceil))
            return near + (far - near) * (rank % 1)
        return self._running[statistic]

    def _ranked(self, sign: int, ranks: Floats) -> Floats:
        """Pick each place's value of a rank, where 0 is the last at that end."""
        ordered, present = self._heaps[sign], ranks < self._counts
        picked = ordered[np.arange(len(ranks)), -1 - np.where(present, ranks, 0).astype(np.int64)]
        return np.where(present, sign * picked, np.nan)


@kernel
def _keep_highest(start: int, stop: int, values: Floats, sign: int, heaps: Floats) -> None:
    """Each place's heap has its least value first, which a higher one replaces."""
    depth = heaps.shape[1]
    for place in range(start, stop):
        for step in range(len(values)):
            value = sign * values[step, place]
            if not value > heaps[place, 0]:
                continue
            at, child = 0, 1
            while child < depth:
                if child + 1 < depth:
                    child += heaps[place, child + 1] < heaps[place, child]
                if heaps[place, child] >= value:
                    break
                heaps[place, at] = heaps[place, child]
                at, child = child, 2 * child + 1
            heaps[place, at] = value
