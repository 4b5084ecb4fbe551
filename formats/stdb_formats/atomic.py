"""Writing files so that a failure, a kill or another writer never leaves half of one."""

import os
import secrets
import shutil
import stat
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stdb_formats.errors import StdbError, file_error
from stdb_formats.locks import exclusive, hidden_prefix
from stdb_formats.notes import note

_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def check_target(path: Path, *, overwrite: bool) -> None:
    """Refuse a target that exists, or that could not be created."""
    if path.is_dir():
        raise StdbError(f"{path} is a folder, not a file")
    if path.exists() and not overwrite:
        raise StdbError(f"{path} already exists; --overwrite replaces it")
    if not path.parent.is_dir():
        raise StdbError(f"cannot write {path}: there is no folder {path.parent}")
    check_not_read_only(path)


def check_not_read_only(path: Path) -> None:
    """Refuse a file that its owner has protected. A rename would replace it all the same."""
    with suppress(FileNotFoundError):
        if not (path.stat().st_mode & _WRITABLE and os.access(path, os.W_OK)) and path.exists():
            raise StdbError(f"{path} is read-only")


@contextmanager
def replacing(path: Path, sidecars: Collection[str] = ()) -> Iterator[Path]:
    """Yield a hidden path beside ``path``, which takes its place if the block succeeds.

    ``sidecars`` are what other programs add to a file's name for files that describe it. Those of
    the old file go with it, and those of the draft come with it.
    """
    final = path.resolve()  # write through a symbolic link
    # The suffix stays last because GDAL's drivers go by it.
    draft = final.with_name(f"{hidden_prefix(final)}{secrets.token_hex(4)}{path.suffix}")
    try:
        check_not_read_only(path)
        with exclusive(final):
            yield draft
            flush(draft)
            inherit(final, draft)
            # GDAL looks beside the name that it is given, be that a link.
            for name in {final, path.parent.resolve() / path.name}:
                for ending in sidecars:
                    discard(Path(f"{name}{ending}"))
                    if Path(f"{draft}{ending}").exists():
                        shutil.copyfile(f"{draft}{ending}", f"{name}{ending}")
            note_other_names(path)
            draft.replace(final)
    except OSError as error:
        raise file_error("write", path, error) from error
    finally:
        for ending in ("", *sidecars):
            discard(Path(f"{draft}{ending}"))


def flush(file: Path) -> None:
    """Wait until a file is on the disk."""
    with file.open("rb+") as written:
        os.fsync(written.fileno())


def inherit(old: Path, new: Path) -> None:
    """Give a file the owner, group, permissions and access lists of the one it replaces, if any."""
    if not old.exists():
        return
    about = old.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, about.st_gid), (about.st_uid, -1)):
            with suppress(OSError):  # only an administrator may give a file away
                os.chown(new, owner, group)
    new.chmod(about.st_mode)
    if hasattr(os, "listxattr"):
        with suppress(OSError):  # not every file system has them
            for name in os.listxattr(old):
                with suppress(OSError):
                    os.setxattr(new, name, os.getxattr(old, name))


def note_other_names(path: Path) -> None:
    """Say that hard links part from a file that is replaced."""
    if path.exists() and path.stat().st_nlink > 1:
        note(f"{path} has a hard link elsewhere, which keeps the old contents")


def discard(file: Path) -> None:
    """Remove a file if it is there. Windows removes none that is read-only."""
    try:
        file.unlink(missing_ok=True)
    except PermissionError:
        file.chmod(0o600)
        file.unlink()
