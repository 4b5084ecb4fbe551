"""A sweep on a Dask cluster."""

import pickle
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Any

from stdb.analysis.sweep import Block, Evaluator, ahead
from stdb.geometry.arrays import Floats
from stdb.relations.field import Estimates, Field
from stdb_formats.errors import StdbError, require
from stdb_formats.notes import quietly

CONNECT_SECONDS = 10
DESERTED_SECONDS = 60  # how long to wait for a cluster that has no worker
_BLOCKS_PER_WORKER = 2  # in flight: one being computed while one travels


def sweep_on_cluster(field: Field, blocks: Iterable[Block], scheduler: Any) -> Iterator[Estimates]:
    """Evaluate the blocks in order. Dask redoes the work of a worker that dies."""
    distributed = require("distributed", extra="dask", purpose="--scheduler")
    with ExitStack() as stack:
        client = scheduler
        if not isinstance(scheduler, distributed.Client):
            client = stack.enter_context(_connect(distributed, scheduler))
        try:
            tasks = _submit(client, field, blocks)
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


def _submit(client: Any, field: Field, blocks: Iterable[Block]) -> Iterator[Any]:
    def send(value: object) -> Any:
        # As a task and not scattered, so that the scheduler can restore it after a loss.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return client.submit(pickle.loads, pickle.dumps(value), pure=False)

    sent_field, places, sent_places = send(field), None, None
    for block in blocks:
        if block.places is not places:
            places, sent_places = block.places, send(block.places)
        yield client.submit(_evaluate, sent_field, sent_places, block.times, pure=False)


def _evaluate(field: Field, places: Floats, times: Floats | None) -> Estimates:
    with quietly():
        return Evaluator(field)(Block(places, times))


def _workers(client: Any) -> int:
    return len(client.nthreads())


def _result(client: Any, task: Any) -> Estimates:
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
    return Estimates(*task.result())
