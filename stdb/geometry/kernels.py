"""Compiling hot loops and running them on every core.

Kernels release the GIL and run on ordinary threads. Numba's own ``parallel=True`` compiles
several times more slowly, and its default thread pool aborts when two threads enter it, as they
do in a Dask worker.

A kernel's machine code includes its callees and its constants, but Numba's cache watches the
kernel's own file only, and pip leaves the cache behind when it upgrades. Numba names the cached
files after the function, so each function's name gets a digest of all that it reaches.
"""

import hashlib
import os
import pickle
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.registry import CPUDispatcher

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
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "inline": inline}
    return _Kernel(function, targetoptions=options)


class _Kernel(CPUDispatcher):
    """What ``numba.njit(cache=True)`` makes, but never stale, and proof against a damaged cache."""

    named = False

    def compile(self, sig: Any) -> Any:
        if not self.named:  # not at import, when a callee may not be defined yet
            digest = hashlib.sha256(repr(list(_reached(self, set()))).encode()).hexdigest()
            self.py_func.__qualname__ = f"{self.py_func.__name__}_{digest[:16]}"
            with suppress(RuntimeError):  # neither the install nor the user's cache is writable
                self.enable_caching()
            self.named = True
        try:
            return super().compile(sig)
        except (EOFError, pickle.UnpicklingError, OSError):  # as a crash or a full disk leaves it
            if folder := self.stats.cache_path:
                for file in Path(folder).glob(f"*.{self.py_func.__qualname__}-*.nb[ic]"):
                    file.unlink(missing_ok=True)
            return super().compile(sig)


def _reached(value: Any, seen: set[FunctionType]) -> Iterator[object]:
    """Yield what decides the machine code of ``value``, in terms that every process shares."""
    parts: list[Any] = []
    if isinstance(value, _Kernel):
        yield value.targetoptions
        parts = [value.py_func]
    elif isinstance(value, FunctionType) and value.__module__.startswith("stdb"):
        yield value.__name__
        if value not in seen:
            seen.add(value)
            parts = [value.__code__, value.__defaults__, *_globals_used(value)]
            parts += [each for each in value.__annotations__.values() if hasattr(each, "_fields")]
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        parts = list(value.co_consts)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", None)
        parts = list(value)
    else:  # a number, a named tuple's class, or something of a library's
        yield getattr(value, "_fields", None) or getattr(value, "__name__", value)
    for part in parts:
        yield from _reached(part, seen)


def _globals_used(function: FunctionType) -> list[Any]:
    """List the values of the global names in a function, also of those like ``module.NAME``."""
    codes, scopes, values = [function.__code__], [function.__globals__], []
    for code in codes:
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
    for scope in scopes:
        for value in (scope[name] for code in codes for name in code.co_names if name in scope):
            values.append(value)
            ours = isinstance(value, ModuleType) and value.__name__.startswith("stdb")
            if ours and not any(vars(value) is known for known in scopes):
                scopes.append(vars(value))
    return values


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
        if not self.announced and isinstance(event.data["dispatcher"], _Kernel):
            self.announced = True
            LOGGER.warning("compiling kernels for this machine; later runs reuse them")

    def on_end(self, event: Any) -> None:
        """Say nothing more."""


event.register("numba:compile", _Announcer())
