"""What zipped workbooks share: the limit on their size, and the wording of damage."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stdb_formats.errors import StdbError
from stdb_formats.limits import check_limit, limit

_DENSEST = 200  # times its zipped size; the XML of real sheets stays far below
_DENSE_SHARE = 128  # a denser part may fill one in this many bytes of the limit on unzipping


@contextmanager
def as_workbook(path: Path, suffix: str) -> Iterator[None]:
    """Word a library's failures, which are of any class, and silence its remarks about styles."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (StdbError, MemoryError, PermissionError, KeyboardInterrupt, GeneratorExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        cause = str(error).partition("\n")[0][:100]
        raise StdbError(f"{path} is not an {suffix} workbook, or is damaged: {cause}") from error


def unzipped_size(archive: zipfile.ZipFile, path: Path) -> int:
    """Measure a workbook, and refuse one that is too large."""
    parts = archive.infolist()
    size = sum(part.file_size for part in parts)
    check_limit("unzipped", size, path)
    dense = sum(p.file_size for p in parts if p.file_size > _DENSEST * p.compress_size)
    if dense * _DENSE_SHARE > limit("unzipped"):
        raise StdbError(
            f"{path} unzips to {dense:,} bytes, over {_DENSEST} times its size, as no real "
            f"workbook does; --limit unzipped={dense * _DENSE_SHARE} reads it all the same"
        )
    return size
