"""Writing files so that a failure or a kill never leaves half of one."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stdb_formats.errors import StdbError, file_error


def check_target(path: Path, *, overwrite: bool) -> None:
    """Refuse a target that exists, or that could not be created."""
    if path.is_dir():
        raise StdbError(f"{path} is a folder, not a file")
    if path.exists() and not overwrite:
        raise StdbError(f"{path} already exists; --overwrite replaces it")
    if not path.parent.is_dir():
        raise StdbError(f"cannot write {path}: there is no folder {path.parent}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden path beside ``path``, which takes its place if the block succeeds."""
    final = path.resolve()  # write through a symbolic link
    # The suffix stays last because GDAL's drivers go by it.
    draft = final.with_name(f".partial-{secrets.token_hex(4)}{path.suffix}")
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if final.exists():
            draft.chmod(final.stat().st_mode)
        draft.replace(final)
    except OSError as error:
        raise file_error("write", path, error) from error
    finally:
        discard(draft)


def discard(file: Path) -> None:
    """Remove a file if it is there. Windows removes none that is read-only."""
    try:
        file.unlink(missing_ok=True)
    except PermissionError:
        file.chmod(0o600)
        file.unlink()
