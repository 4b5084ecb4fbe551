"""Joining blocks: by sorting where variables have values, by an R-tree where they have ranges."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.ragged import spread
from stdb.queries.engine.blocks import Absent, Block, absent_blocks, merged
from stdb.queries.engine.extents import extents
from stdb.queries.engine.selection import settle
from stdb.queries.values.vectors import comparable, row_ranks, stacked
from stdb_formats.limits import check_limit
from stdb_formats.notes import progress

Pairs: TypeAlias = tuple[Integers, Integers]

_BATCH = 1 << 18  # pairs of rows held at a time
_FEW_PAIRS = 20_000  # which are tested sooner than a tree is built


class _Span(NamedTuple):
    """The ranges of one variable in the rows of the two sides."""

    left: Floats
    right: Floats


def join(
    lefts: Sequence[Block], rights: Sequence[Block], null_safe: Collection[str] = ()
) -> list[Block]:
    """Join two unions of blocks on the variables that they share.

    A null meets nothing, except that in the ``null_safe`` variables it meets a null.
    """
    return within_limit(
        (part for left in lefts for right in rights for part in _parts(left, right, null_safe)),
        [*lefts, *rights],
    )


def ruled_out(block: Block, condition: Absent, *, guide: Block | None = None) -> Iterator[Block]:
    """Yield the join of a block with what a negation rules out."""
    null_safe = [condition.names[condition.own.index(own)] for own in condition.null_safe]
    for other in absent_blocks(condition):
        yield from _parts(block, other, null_safe, guide)


def _parts(
    left: Block, right: Block, null_safe: Collection[str], guide: Block | None = None
) -> Iterator[Block]:
    """Yield a join a batch at a time.

    A ``guide`` is the left block with more conditions, which narrow the search but are not kept.
    """
    conditions = tuple(dict.fromkeys([*left.conditions, *right.conditions]))
    for rows, others in _pairs(guide or left, right, null_safe):
        # The right side's values come last, so a stored "01" is not replaced by the 1 that it met.
        columns = {**left.take(rows).columns, **right.take(others).columns}
        yield settle(Block(len(rows), columns, conditions))


def within_limit(blocks: Iterable[Block], inputs: Sequence[Block]) -> list[Block]:
    """Gather blocks, but refuse once they pass the limit and also outgrow their inputs."""
    kept, count, given = [], 0, sum(block.size for block in inputs)
    for block in progress(blocks, "joining", None):
        kept.append(block)
        count += block.size
        if count > given:
            check_limit("tuples", count, "a join")
    return merged(kept)


def _pairs(left: Block, right: Block, null_safe: Collection[str]) -> Iterator[Pairs]:
    """Yield the pairs of rows that agree in their shared columns and whose ranges meet."""
    if not (left.size and right.size):
        return
    keys = [name for name in left.columns if name in right.columns]
    left_keys, right_keys = _keys(left, right, keys, null_safe)
    order = np.argsort(right_keys, kind="stable")
    starts, stops = (np.searchsorted(right_keys[order], left_keys, s) for s in ("left", "right"))
    count = int((stops - starts).sum())
    shared = set(right.names).difference(keys) if count > 1 else set()
    found = [(name, extents(left, name)) for name in left.names if name in shared]
    both = [(ends, extents(right, name)) for name, ends in found if ends is not None]
    spans = [_Span(ends, others) for ends, others in both if others is not None]
    if spans and count > _FEW_PAIRS + 8 * (left.size + right.size):
        batches = _by_tree(spans, left_keys, right_keys)
    else:
        batches = _by_key(order, starts, stops)
    for rows, others in batches:
        for span in spans:
            own, other = span.left[rows], span.right[others]
            meeting = (own[:, 0] <= other[:, 1]) & (other[:, 0] <= own[:, 1])
            rows, others = rows[meeting], others[meeting]
        if rows.size:
            yield rows, others


def _keys(left: Block, right: Block, names: Sequence[str], null_safe: Collection[str]) -> Pairs:
    """Number the shared values. What can meet nothing gets a number that the other side lacks."""
    vectors = [stacked(comparable(left.columns[name], right.columns[name])) for name in names]
    keys = row_ranks(vectors, left.size + right.size)
    unmatched = np.repeat([-1, -2], [left.size, right.size])
    for name, vector in zip(names, vectors, strict=True):
        lonely = vector.null
        if name in null_safe:  # which leaves the texts that failed to be read as numbers
            lonely = lonely & ~np.concatenate([side.columns[name].null for side in (left, right)])
        keys = np.where(lonely, unmatched, keys)
    return keys[: left.size], keys[left.size :]


def _by_key(order: Integers, starts: Integers, stops: Integers) -> Iterator[Pairs]:
    totals = np.cumsum(stops - starts)
    first = 0
    while first < len(totals):
        done = totals[first - 1] if first else 0
        last = max(int(np.searchsorted(totals, done + _BATCH, "right")), first + 1)
        rows, places = spread(stops[first:last] - starts[first:last])
        yield first + rows, order[starts[first + rows] + places]
        first = last


def _by_tree(spans: list[_Span], left_keys: Integers, right_keys: Integers) -> Iterator[Pairs]:
    """Index the two ranges that rule out the most. Each key has a stretch of its own along one."""
    import shapely

    across, *up = sorted(map(_as_shares, spans), key=_overlap)
    boxes = []
    for side, keys in enumerate((left_keys, right_keys)):
        x = across[side] + 2.0 * keys[:, None]
        y = up[0][side] if up else np.zeros_like(x)
        boxes.append(shapely.box(x[:, 0], y[:, 0], x[:, 1], y[:, 1]))  # None where there is NaN
    tree = shapely.STRtree(boxes[1])
    first, step = 0, _BATCH // len(right_keys) + 1
    while first < len(left_keys):
        rows, others = tree.query(boxes[0][first : first + step])
        order = np.lexsort((others, rows))
        yield first + rows[order], others[order]
        first += step
        step = min(4 * step, step * _BATCH // (len(rows) + 1) + 1)


def _as_shares(span: _Span) -> _Span:
    """Map ranges into 0 to 1 in a way that keeps their order."""
    ends = np.concatenate(span)
    finite = ends[np.isfinite(ends)] / 2  # halves, whose differences cannot overflow
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    return _Span(*(np.clip((side / 2 - low) / (high - low or 1.0), 0.0, 1.0) for side in span))


def _overlap(span: _Span) -> float:
    """Estimate the share of the pairs of rows whose ranges meet."""
    left, right = (side[:: len(side) // 200 + 1] for side in span)
    return float(((left[:, :1] <= right[:, 1]) & (right[:, 0] <= left[:, 1:])).mean())
