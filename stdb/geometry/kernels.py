"""Compiling hot loops and running them on every core.

Kernels release the GIL and run on ordinary threads. Numba's own ``parallel=True`` compiles
several times more slowly, and its default thread pool aborts when two threads enter it, as they
do in a Dask worker.

Numba's cache notices a change to a kernel's own file only: after editing a kernel that kernels
elsewhere call, delete the ``*.nbi`` files.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from stdb_formats.notes import LOGGER

F = TypeVar("F", bound=Callable[..., Any])

THREADS: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
_BLOCKS_PER_THREAD = 4  # evens out blocks of unequal cost

# For an integer that one kernel passes to another. Numba compiles the callee again for each width
# of integer and for each literal.
wide = cast(Callable[[Any], int], numba.int64)


def kernel(function: F) -> F:
    """Compile a function at its first call, and keep the machine code on disk."""
    return _compiled(function, inline="never")


def inlined(function: F) -> F:
    """Compile a small helper into each kernel that calls it."""
    return _compiled(function, inline="always")


def _compiled(function: F, inline: str) -> Any:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "inline": inline}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return numba.njit(**options)(function)


def in_parallel(work: Callable[..., None], count: int, *arguments: Any, grain: int = 2048) -> None:
    """Call ``work(start, stop, *arguments)`` on blocks that cover ``range(count)``.

    ``grain`` is the fewest items that repay the hand-over to a thread.
    """
    blocks = min(count // grain, THREADS * _BLOCKS_PER_THREAD)
    # Work that is in the pool already stays on its thread: waiting there for others could hang.
    if blocks < 2 or THREADS == 1 or threading.current_thread().name.startswith("stdb_"):
        work(0, count, *arguments)
        return
    pool = _pool(os.getpid())
    tasks = [
        pool.submit(work, count * block // blocks, count * (block + 1) // blocks, *arguments)
        for block in range(blocks)
    ]
    for task in tasks:
        task.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process, since threads do not survive a fork."""
    return ThreadPoolExecutor(THREADS, thread_name_prefix="stdb")


class _Announcer(event.Listener):
    """Explains the pause when a kernel is first compiled."""

    announced = False

    def on_start(self, event: Any) -> None:
        if not self.announced and event.data["dispatcher"].py_func.__module__.startswith("stdb."):
            self.announced = True
            LOGGER.warning("compiling kernels for this machine; later runs reuse them")

    def on_end(self, event: Any) -> None:
        """Say nothing more."""


event.register("numba:compile", _Announcer())
