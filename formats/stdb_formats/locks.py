"""One writer at a time to a file.

A write replaces its file, so the lock is on a hidden file beside it. The system releases the lock
of a process that dies, and the next writer then removes what that one left.
"""

import errno
import hashlib
import os
import shutil
import sys
import time
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from stdb_formats.errors import file_error
from stdb_formats.notes import note

PARTIAL = ".partial-"  # starts the name of whatever a write keeps beside its file
_PAUSE = 0.02  # seconds between tries
_QUIET_WAIT = 2.0  # seconds before a wait is worth a note
_TAKEN = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)

_held: ContextVar[frozenset[Path]] = ContextVar("held", default=frozenset())


def hidden_prefix(path: Path) -> str:
    """Start the names of a file's lock and drafts, alike for names that may be one file."""
    name = unicodedata.normalize("NFD", path.name).casefold().encode(errors="replace")
    return f"{PARTIAL}{hashlib.sha256(name).hexdigest()[:12]}-"


def destination(path: Path) -> Path:
    """Follow links to a file, but not those of an exchange of files that was cut short."""
    for _ in range(40):  # where Linux, too, takes links for a loop
        path = path.parent.resolve() / path.name
        try:
            target = path.readlink()
        except OSError:
            break
        if target.parts[0].startswith(PARTIAL):
            break
        path = path.parent / target
    return path


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Wait until no other stdb writes ``path``, and keep them out. The holder may enter again."""
    home = destination(path)
    lock = home.with_name(f"{hidden_prefix(home)}lock")
    if lock in _held.get():
        yield
        return
    try:
        descriptor, locked = _acquire(lock, path)
    except OSError as error:
        raise file_error("write", path, error) from error
    token = _held.set(_held.get() | {lock})
    try:
        yield
    finally:
        _held.reset(token)
        with suppress(OSError):
            if locked:
                _remove_drafts(lock)
        _release(lock, descriptor)


def _acquire(lock: Path, path: Path) -> tuple[int, bool]:
    """Return the open lock, and whether the file system keeps locks at all."""
    started, announced = time.monotonic(), False
    while True:
        try:
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        except PermissionError:  # it is another user's
            descriptor = os.open(lock, os.O_RDONLY | os.O_CREAT, 0o666)
        try:
            _lock(descriptor)
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor, True
        except FileNotFoundError:
            pass  # its holder has just removed it
        except OSError as error:
            if error.errno not in _TAKEN:
                return descriptor, False
        os.close(descriptor)
        if not announced and time.monotonic() - started > _QUIET_WAIT:
            note(f"waiting for another stdb to finish writing {path}")
            announced = True
        time.sleep(_PAUSE)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _release(lock: Path, descriptor: int) -> None:
    """Remove the lock while it is held. Windows removes only a file that nobody has open."""
    if sys.platform == "win32":
        os.close(descriptor)
    with suppress(OSError):
        lock.unlink()
    if sys.platform != "win32":
        os.close(descriptor)


def _remove_drafts(lock: Path) -> None:
    """Remove the drafts of killed writers, but no folder that holds the only copy of old files."""
    prefix, entries = lock.name.removesuffix("lock"), list(lock.parent.iterdir())
    drafts = [each for each in entries if each.name.startswith(prefix) and each != lock]
    used = {each.readlink().parts[0] for each in entries if drafts and each.is_symlink()}
    for draft in drafts:
        if not draft.is_dir():
            draft.unlink()
        elif draft.name not in used and not any(draft.glob("old/*.old")):
            shutil.rmtree(draft)
