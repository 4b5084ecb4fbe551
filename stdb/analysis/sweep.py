"""Evaluating a field block by block, ahead of whoever writes the blocks, here or on Dask."""

import contextvars
import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from importlib import metadata
from typing import Any, NamedTuple, TypeVar

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.relations.field import Estimates, Field, Series
from stdb_formats.errors import StdbError, require
from stdb_formats.notes import listed, quietly

T = TypeVar("T")

BLOCK = 2**21  # estimates at once: few enough for flat memory, enough to hide each block's cost
CONNECT_SECONDS = 10
DESERTED_SECONDS = 60  # how long to wait for a cluster that has no worker
_DISTRIBUTION = "stdb-gis"
_BLOCKS_PER_WORKER = 2  # in flight: one being computed while one travels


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
        yield from on_cluster(_evaluate, ((field, *block) for block in blocks), scheduler)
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


def on_cluster(
    function: Callable[..., T], jobs: Iterable[Sequence[Any]], scheduler: Any
) -> Iterator[T]:
    """Call a function on each job's arguments, in order. Dask redoes the work of a dead worker."""
    distributed = require("distributed", extra="dask", purpose="--scheduler")
    with ExitStack() as stack:
        client = scheduler
        if not isinstance(scheduler, distributed.Client):
            client = stack.enter_context(_connect(distributed, scheduler))
        try:
            version = metadata.version(_DISTRIBUTION)
            _check_versions(version, _versions(client))
            tasks = _submit(client, function, jobs, version)
            for task in ahead(tasks, lambda: _BLOCKS_PER_WORKER * max(1, _workers(client))):
                yield _result(client, task)
        except StdbError:
            raise
        except Exception as error:  # whatever went wrong on another machine
            raise StdbError(f"the Dask cluster failed: {error!r:.300}") from error


def _connect(distributed: Any, address: str) -> Any:
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        raise StdbError(f"no Dask scheduler answers at {address}: {error}") from error


def _versions(client: Any) -> dict[str, object]:
    """Ask with a function of the standard library, which also runs where stdb is absent."""
    workers = client.run(metadata.version, _DISTRIBUTION, on_error="return")
    try:
        scheduler = client.run_on_scheduler(metadata.version, _DISTRIBUTION)
    except metadata.PackageNotFoundError:
        scheduler = None
    return {"the scheduler": scheduler} | {f"the worker {at}": its for at, its in workers.items()}


def _check_versions(ours: str, theirs: dict[str, object]) -> None:
    others = [
        f"{machine} has {version if isinstance(version, str) else 'none'}"
        for machine, version in theirs.items()
        if version != ours
    ]
    if others:
        raise StdbError(f"the Dask cluster needs stdb {ours} throughout, but {listed(others)}")


def _submit(
    client: Any, function: Callable[..., T], jobs: Iterable[Sequence[Any]], version: str
) -> Iterator[Any]:
    def send(value: object) -> Any:
        # As a task and not scattered, so that the scheduler can restore it after a loss.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return client.submit(pickle.loads, pickle.dumps(value), pure=False)

    sent: dict[int, tuple[Any, Any]] = {}  # by position: an argument that stays travels once
    for job in jobs:
        for position, argument in enumerate(job):
            if position not in sent or sent[position][0] is not argument:
                sent[position] = argument, send(argument)
        arguments = [future for _, future in sent.values()]
        yield client.submit(_call, function, version, *arguments, pure=False)


def _call(function: Callable[..., T], version: str, *arguments: Any) -> T:
    _check_versions(version, {"a worker that joined later": metadata.version(_DISTRIBUTION)})
    with quietly():
        return function(*arguments)


def _evaluate(field: Field, places: Floats, times: Floats | None) -> Estimates:
    return Evaluator(field)(Block(places, times))


def _workers(client: Any) -> int:
    return len(client.nthreads())


def _result(client: Any, task: Any) -> Any:
    last_seen = time.monotonic()
    while not task.done():
        try:
            task.exception(timeout=1)
        except TimeoutError:
            if _workers(client):
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > DESERTED_SECONDS:
                message = f"the Dask cluster has had no worker for {DESERTED_SECONDS} s"
                raise StdbError(message) from None
    return task.result()
