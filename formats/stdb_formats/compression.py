"""Single files compressed with gzip, bzip2 or xz."""

import gzip
import io
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, cast

from stdb_formats.errors import StdbError
from stdb_formats.limits import check_limit
from stdb_formats.notes import Tally

_BLOCK = 2**20
# Past this many times its own size, a file is measured before any more of it is kept.
_DENSEST = 100


class _Codec(NamedTuple):
    signatures: tuple[bytes, ...]
    open: Callable[[BinaryIO, Any], Any]


def _gzip(stream: BinaryIO, mode: str) -> gzip.GzipFile:
    """Record no name and no time, so that equal tables give equal files."""
    return gzip.GzipFile("", mode, compresslevel=6, fileobj=stream, mtime=0)


# Python may be built without these two, which must not stop it from reading other files.
def _bzip2(stream: BinaryIO, mode: Any) -> Any:
    import bz2

    return bz2.BZ2File(stream, mode)


def _xz(stream: BinaryIO, mode: str) -> Any:
    import lzma

    return lzma.LZMAFile(stream, mode)


CODECS = {
    ".gz": _Codec((b"\x1f\x8b",), _gzip),
    ".bz2": _Codec(tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)), _bzip2),
    ".xz": _Codec((b"\xfd7zXZ\0",), _xz),
}


def plain_name(path: Path) -> Path:
    """Return the name that a file would have if it were unpacked."""
    return path.with_suffix("") if path.suffix.lower() in CODECS else path


def plain_suffix(path: Path) -> str:
    """Return the extension that says what a file holds: ``.csv`` for ``a.CSV.gz``."""
    return plain_name(path).suffix.lower()


@contextmanager
def unpacking(path: Path) -> Iterator[BinaryIO]:
    """Open a file, and unpack it within the limit if its first bytes say that it is compressed.

    They decide, since browsers unpack downloads and leave the name as it was.
    """
    with path.open("rb") as file:
        start = file.peek(16)
        codec = next((c for c in CODECS.values() if start.startswith(c.signatures)), None)
        if codec is None:
            yield file
            return
        with codec.open(file, "rb") as stream:
            yield cast(BinaryIO, io.BufferedReader(_Limited(stream, codec, path), _BLOCK))


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Yield an unpacked copy, for a format that needs a file. Messages name the original."""
    with tempfile.TemporaryDirectory() as folder:
        copy, notes = Path(folder, plain_name(path).name), Tally()
        with unpacking(path) as stream, copy.open("wb") as file:
            shutil.copyfileobj(stream, file, _BLOCK)
        with notes.listening(lambda message: message.replace(str(copy), str(path))):
            yield copy
        notes.announce()


@contextmanager
def compressing(stream: BinaryIO, path: Path) -> Iterator[BinaryIO]:
    """Compress what is written to ``stream``, if the name of ``path`` asks for it."""
    if (codec := CODECS.get(path.suffix.lower())) is None:
        yield stream
        return
    with codec.open(stream, "wb") as packed:
        yield packed


class _Limited(io.RawIOBase):
    """Unpacked bytes, counted against the limit."""

    def __init__(self, stream: BinaryIO, codec: _Codec, path: Path) -> None:
        self._stream, self._codec, self._path = stream, codec, path
        self._plausible: float = max(_DENSEST * path.stat().st_size, 32 * _BLOCK)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        block = self._next(self._stream, min(len(buffer), _BLOCK))
        buffer[: len(block)] = block
        if self._stream.tell() > self._plausible and self._path.is_file():
            self._plausible = float("inf")
            with self._path.open("rb") as file, self._codec.open(file, "rb") as again:
                while self._next(again, _BLOCK):
                    pass
        return len(block)

    def _next(self, stream: BinaryIO, size: int) -> bytes:
        try:
            block = stream.read(size)
        except MemoryError:
            raise
        except Exception as error:  # each library has a class of its own
            raise StdbError(f"{self._path} is cut short or damaged: {error}") from error
        check_limit("unzipped", stream.tell(), self._path)
        return block
