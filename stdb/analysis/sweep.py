"""Evaluating a field block by block, ahead of whoever writes the blocks."""

import contextvars
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.relations.field import Estimates, Field, Series

T = TypeVar("T")

BLOCK = 2**21  # estimates at once: few enough for flat memory, enough to hide each block's cost


class Block(NamedTuple):
    """Places at several times, or with no ``times``, points that have all their coordinates."""

    places: Floats
    times: Floats | None = None


def time_blocks(places: Floats, times: Floats | None) -> list[Block]:
    """Split the times, so that each block has about `BLOCK` estimates."""
    if times is None:
        return [Block(places)]
    count = max(1, BLOCK // max(1, len(places)))
    return [Block(places, times[start : start + count]) for start in range(0, len(times), count)]


class Evaluator:
    """Gives a row of estimates per time, reusing the weights while the places stay the same."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self._last: tuple[Floats, Series] | None = None

    def __call__(self, block: Block) -> Estimates:
        if block.times is None:
            values, errors = self.field.evaluate_with_error(block.places)
            return Estimates(values[np.newaxis], None if errors is None else errors[np.newaxis])
        if self._last is None or self._last[0] is not block.places:
            self._last = block.places, self.field.series(block.places)
        return self._last[1](block.times)


def sweep(field: Field, blocks: Iterable[Block], scheduler: Any = None) -> Iterator[Estimates]:
    """Evaluate the blocks in order: here, or on the Dask cluster of an address or a client."""
    if scheduler is not None:
        from stdb.analysis.cluster import sweep_on_cluster

        yield from sweep_on_cluster(field, blocks, scheduler)
        return
    evaluate, context = Evaluator(field), contextvars.copy_context()
    thread = ThreadPoolExecutor(1)
    try:
        tasks = (thread.submit(context.run, evaluate, block) for block in blocks)
        yield from (task.result() for task in ahead(tasks, lambda: 1))
    finally:
        thread.shutdown(cancel_futures=True)


def ahead(items: Iterable[T], lead: Callable[[], int]) -> Iterator[T]:
    """Yield each item only once ``lead()`` more have been drawn."""
    waiting: deque[T] = deque()
    for item in items:
        waiting.append(item)
        while len(waiting) > lead():
            yield waiting.popleft()
    while waiting:
        yield waiting.popleft()
