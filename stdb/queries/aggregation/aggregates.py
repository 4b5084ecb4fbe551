"""Aggregates over groups of rows, finite or not."""

import functools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stdb.queries.aggregation import measures
from stdb.queries.aggregation.optima import optima
from stdb.queries.aggregation.zone_totals import ZoneTotals, zone_means
from stdb.queries.engine.blocks import Block, concatenated, merged
from stdb.queries.engine.conditions import Compare, Meets
from stdb.queries.engine.projection import reduced, resolved
from stdb.queries.values.expressions import hidden, shown
from stdb.queries.values.vectors import Vector, stacked
from stdb.queries.variable_types import Sort
from stdb_formats.errors import StdbError
from stdb_formats.notes import note

# The numbers of operands that each takes.
AGGREGATES: dict[str, tuple[int, ...]] = {
    "count": (0, 1, 2, 3, 4),
    "count_distinct": (1, 2, 3, 4),
    **dict.fromkeys(["sum", "avg", "sum_distinct", "avg_distinct"], (1,)),
    **dict.fromkeys(["min", "max", "MIN", "MAX", "sum_min", "sum_max"], (1,)),
    "length": (1, 2),
    "area": (2,),
    "volume": (3, 4),
}
ZERO_FOR_NOTHING = ("count", "count_distinct", "length", "area", "volume")
_RESULT = hidden("result", "aggregate")


class Summary(NamedTuple):
    """An aggregate of some variables."""

    function: str
    operands: list[str]


def summary_sort(summary: Summary, sorts: Mapping[str, Sort]) -> Sort:
    """Return the sort of an aggregate."""
    if summary.function in ZERO_FOR_NOTHING:
        return Sort("integer" if summary.function.startswith("count") else "real")
    sort = sorts.get(summary.operands[0], Sort("real"))
    if summary.function.startswith("sum"):
        return Sort("real" if sort.kind == "real" else "integer")
    is_mean = summary.function.startswith("avg") and sort.time != "calendar"
    return sort._replace(kind="real") if is_mean else sort


def aggregated(
    blocks: Sequence[Block],
    groups: Sequence[str],
    summaries: Mapping[str, Summary],
    identity: Collection[str],
    sorts: Mapping[str, Sort],
) -> Block:
    """Return a row per group, in order. With no groups there is one row, even of nothing."""
    operands = [name for summary in summaries.values() for name in summary.operands]
    blocks = _bound(blocks, groups, [*groups, *operands], identity)
    if loose := [name for block in blocks for name in groups if name not in block.columns]:
        is_time = sorts.get(loose[0], Sort()).role == "t"
        raise StdbError(
            f"{shown(loose[0])} has infinitely many values, so it cannot group an aggregate: "
            "give it one value, or join it with a table"
            + "; the observed rows of regions are the relation NAME_times"
            * is_time
        )
    functions = {summary.function for summary in summaries.values()}
    if functions <= {"min", "max"} and not _has_values(blocks, operands):
        each = hidden("tuple")
        numbered = _numbered(blocks, each)
        # Plain tuples may turn out to fix the operands, and are then rows like any others.
        plain = [b for b in numbered if all(type(c) in (Compare, Meets) for c in b.conditions)]
        blocks = _bound(plain, operands, [*groups, *operands, each], ())
        blocks += [block for block in numbered if block not in plain]
        if not _has_values(blocks, operands):
            return _per_tuple(blocks, groups, each, summaries, sorts)
    zoned = functools.cache(lambda name: [ZoneTotals(each, [*groups], name) for each in blocks])
    found = [_summary(blocks, groups, each, identity, sorts, zoned) for each in summaries.values()]
    keys = concatenated(found, groups)
    ranks = keys.ranks(groups)
    result = keys.take(np.unique(ranks, return_index=True)[1]) if groups else Block()
    for (name, summary), rows in zip(summaries.items(), found, strict=True):
        default = Vector.from_values([0 if summary.function in ZERO_FOR_NOTHING else None])
        places = np.full(result.size, rows.size)
        places[ranks[: rows.size]], ranks = np.arange(rows.size), ranks[rows.size :]
        result = result.binding(name, stacked([rows.columns[_RESULT], default])[places])
    return result


def _bound(
    blocks: Sequence[Block], names: Sequence[str], keep: Sequence[str], identity: Collection[str]
) -> list[Block]:
    """Solve the blocks in which some names are free, since their tuples may fix them."""
    return merged(
        part
        for block in blocks
        for part in (
            [block]
            if {*names} <= block.columns.keys()
            else resolved(block, {*keep, *(block.columns.keys() & identity)})
        )
    )


def _numbered(blocks: Sequence[Block], name: str) -> list[Block]:
    starts = np.cumsum([0, *(block.size for block in blocks)])
    return [
        block.binding(name, Vector.from_positions(start + np.arange(block.size)))
        for block, start in zip(blocks, starts, strict=False)
    ]


def _has_values(blocks: Sequence[Block], names: Sequence[str]) -> bool:
    return all(name in block.columns for block in blocks for name in names)


def _per_tuple(
    blocks: Sequence[Block],
    groups: Sequence[str],
    each: str,
    summaries: Mapping[str, Summary],
    sorts: Mapping[str, Sort],
) -> Block:
    """Give MLPQ's max and min, of the tuples that the column ``each`` numbers."""
    overall = {name: s._replace(function=s.function.upper()) for name, s in summaries.items()}
    rows = aggregated(blocks, [*groups, each], overall, (), sorts)
    rows = rows.narrowed([*groups, *summaries]).distinct()
    if rows.size > rows.narrowed(groups).distinct().size:
        note("max and min give the optimum of each tuple; MAX and MIN give one over all of them")
    return rows


def _summary(
    blocks: Sequence[Block],
    groups: Sequence[str],
    summary: Summary,
    identity: Collection[str],
    sorts: Mapping[str, Sort],
    zoned: Callable[[str], list[ZoneTotals]],
) -> Block:
    """Return the groups that have a value of one aggregate, and that as `_RESULT`."""
    function, operands = summary
    if not blocks:
        return concatenated([], [*groups, _RESULT])
    is_text = any(sorts.get(name, Sort()).is_text for name in operands)
    if is_text and not function.startswith("count") and function.lower() not in ("min", "max"):
        raise StdbError(f"{function} needs numbers, but {shown(operands[0])} is text")
    is_finite = _has_values(blocks, operands)
    if function in ("length", "area", "volume"):
        rows, values = measures.sizes(blocks, groups, operands, sorts, function)
    elif function.lower() in ("min", "max"):
        sign = 1 if function.lower() == "max" else -1
        if not is_finite:
            blocks = [each.extremes(sign) or each.block for each in zoned(operands[0])]
        rows, values = optima(blocks, groups, operands[0], sign)
    elif function in ("sum_min", "sum_max") and not is_finite:
        each = hidden("tuple")
        sign = 1 if function == "sum_max" else -1
        rows, best = optima(_numbered(blocks, each), [*groups, each], operands[0], sign)
        rows, values = _totals(rows.binding(_RESULT, best), groups, Summary("sum", [_RESULT]))
    elif (
        function == "avg"
        and not is_finite
        and (
            means := zone_means(zoned(operands[0]), groups)
            or measures.means(blocks, groups, operands[0], sorts)
        )
    ):
        rows, values = means
    else:
        counted = () if function.endswith("distinct") else identity
        rows, values = _totals(_bindings(blocks, groups, summary, counted), groups, summary)
    return rows.binding(_RESULT, values)


def _bindings(
    blocks: Sequence[Block], groups: Sequence[str], summary: Summary, identity: Collection[str]
) -> Block:
    """List the distinct values of the variables that have finitely many."""
    names = [*groups, *summary.operands]
    blocks = _bound(blocks, summary.operands, names, identity)
    telling = [name for name in identity if all(name in block.columns for block in blocks)]
    loose = [name for block in blocks for name in summary.operands if name not in block.columns]
    if loose or (identity and not telling and not summary.operands):
        subject = f"{shown(loose[0])} has" if loose else "the rows have"
        raise StdbError(
            f"{subject} infinitely many values, so there is no {summary.function}; area, volume, "
            "MIN and MAX apply to such values, and avg to a surface at one time or over an interval"
        )
    names = list(dict.fromkeys([*names, *telling]))
    return concatenated([reduced(block, names) for block in blocks], names).distinct()


def _totals(rows: Block, groups: Sequence[str], summary: Summary) -> tuple[Block, Vector]:
    ranks = rows.ranks(groups)
    order = np.argsort(ranks, kind="stable")
    starts = np.flatnonzero(np.diff(ranks[order], prepend=-1))
    present = np.ones(rows.size, bool)
    for name in summary.operands:
        present &= ~rows.columns[name].null
    counts = Vector(np.bincount(ranks, present).astype(np.float64))
    keys = rows.narrowed(groups).take(order[starts])
    if summary.function.startswith("count") or not rows.size:
        return keys, counts
    values = rows.columns[summary.operands[0]].numeric()
    sums = values.ratios().sums(order, starts)
    if sums is None:
        runs = np.split(np.nan_to_num(values.data[order]), starts[1:])
        sums = Vector(np.array([math.fsum(run) for run in runs])).ratios()
    divisors = counts if summary.function.startswith("avg") else Vector(np.sign(counts.data))
    return keys, Vector.from_ratios(sums / divisors.ratios())  # null where there was no value
