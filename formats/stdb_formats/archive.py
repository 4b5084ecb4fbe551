"""Zip files of shapefiles, and of the other formats that people send zipped.

Shapefiles are decoded in memory. What GDAL must find on disk goes to a temporary folder under a
member's last name alone, so no member chooses where it lands.
"""

import copy
import re
import shutil
import tempfile
import time
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from stdb_formats import csv, gdal, geojson
from stdb_formats.atomic import replacing
from stdb_formats.columns import unique_name
from stdb_formats.errors import StdbError, file_error
from stdb_formats.limits import check_limit
from stdb_formats.locks import hidden_prefix
from stdb_formats.notes import Tally, listed, note
from stdb_formats.records import Decoding, Layer
from stdb_formats.shapefile import decode, draft
from stdb_formats.shapefile.fileset import DERIVED, READ, belonging, drafted, field_indexes

_BLOCK = 2**22  # bytes unzipped at a time
_ENCRYPTED = 0b1  # among a member's flags
# With the other methods, zipfile cannot bound what one read unpacks to.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_TABLES = dict.fromkeys((".csv", ".tsv"), csv.decode)
_SINGLE_FILES = {".geojson": geojson.decode, ".fgb": gdal.decode_flatgeobuf, **_TABLES}
_ABOUT = re.compile(r"(?i)read_?me|licen[cs]e|notes|metadat")  # texts that are no data


class _Folder(NamedTuple):
    """The members that share a folder, by their last names."""

    archive: zipfile.ZipFile
    path: PurePosixPath
    members: Mapping[str, zipfile.ZipInfo]

    def label(self, name: str = "") -> str:
        return f"{self.archive.filename}/{self.path / name}"

    def unzip(self, name: str) -> bytearray:
        """Read a member, and never more of it than the size that it declares."""
        member = self.members[name]
        if member.flag_bits & _ENCRYPTED or member.compress_type not in _METHODS:
            raise StdbError(
                f"{self.label(name)} has a password or an unusual compression; unzip it first"
            )
        data, filled = bytearray(member.file_size), 0
        with self.archive.open(member) as stream:
            while block := stream.read(_BLOCK):
                data[filled : filled + len(block)] = block
                filled += len(block)
        del data[filled:]
        return data


class _Dataset(NamedTuple):
    folder: _Folder
    path: PurePosixPath
    load: Callable[[Decoding], list[Layer]]


def read(path: Path, decoding: Decoding) -> list[Layer]:
    """Read every layer, in whatever folder."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_limit("unzipped", sum(member.file_size for member in archive.infolist()), path)
            datasets = [each for folder in _folders(archive) for each in _datasets(folder)]
            datasets = datasets or _text_tables(archive, decoding)
            if not datasets:
                raise StdbError(
                    f"{path} holds no shapefile, GeoJSON, FlatGeobuf, File Geodatabase or CSV, "
                    f"only: {listed(archive.namelist()) or 'nothing'}"
                )
            # Beside shapes, a table is a description of them or a lookup.
            shapes = [each for each in datasets if each.path.suffix.lower() not in _TABLES]
            return _layers(shapes or datasets, decoding)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError) as error:
        raise StdbError(f"{path} is not a zip file, or is damaged ({error})") from error
    except OSError as error:
        raise file_error("read", path, error) from error


def write(layer: Layer, path: Path) -> None:
    """Write a zip of one shapefile, named like the zip."""
    write_batches([layer], path)


def write_batches(layers: Iterable[Layer], path: Path) -> None:
    """Write layers that have the same columns as one zipped shapefile."""
    with (
        replacing(path) as file,
        tempfile.TemporaryDirectory(prefix=hidden_prefix(path), dir=file.parent) as folder,
        zipfile.ZipFile(file, "w") as archive,
    ):
        draft(layers, Path(folder), str(path))
        for suffix, each in drafted(Path(folder)).items():
            _add(archive, each, _stem(path) + suffix)


def _stem(path: Path) -> str:
    return path.stem[:-4] if path.stem.lower().endswith(".shp") else path.stem


def _add(archive: zipfile.ZipFile, file: Path, name: str) -> None:
    member = zipfile.ZipInfo(name, time.localtime()[:6])
    member.external_attr, member.compress_type = 0o644 << 16, zipfile.ZIP_DEFLATED
    member.file_size = file.stat().st_size
    with file.open("rb") as source, archive.open(member, "w") as target:
        shutil.copyfileobj(source, target, _BLOCK)


def copy_members(old: zipfile.ZipFile, new: zipfile.ZipFile, but: Collection[str]) -> None:
    """Copy a zip's comment and its members, with their dates and permissions, but for some."""
    new.comment = old.comment
    for member in old.infolist():
        if member.filename in but:
            continue
        if member.flag_bits & _ENCRYPTED or member.compress_type not in _METHODS:
            raise StdbError(
                f"{old.filename}/{member.filename} has a password or an unusual compression, "
                "so it could not be kept; unzip the file first"
            )
        with old.open(member) as source, new.open(copy.copy(member), "w") as target:
            shutil.copyfileobj(source, target, _BLOCK)


@contextmanager
def editing(path: Path, name: str | None) -> Iterator[Path]:
    """Yield the file of a zip's layer, unzipped or yet to be made, and then zip it again.

    With no ``name`` it is the only layer. Every other member stays as it is.
    """
    with ExitStack() as stack:
        file = stack.enter_context(replacing(path))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(_as_zip(path))
        old = stack.enter_context(zipfile.ZipFile(path)) if path.exists() else None
        place, members = PurePosixPath(f"{_safe(name or _stem(path))}.shp"), {}
        if old is not None:
            check_limit("unzipped", sum(member.file_size for member in old.infolist()), path)
            if (found := _chosen(old, name, path)) is not None:
                place, members = found.path, _unzipped(found, folder)
        inner, notes = folder / place.name, Tally()
        with notes.listening(lambda text: text.replace(str(folder), str(path / place.parent))):
            yield inner
        with zipfile.ZipFile(file, "w") as new:
            if old is not None:
                copy_members(old, new, members.values())
            for each in sorted(folder.iterdir()):
                _add(new, each, members.get(each.name, str(place.parent / each.name)))
    notes.announce()


def _safe(name: str) -> str:
    return re.sub(r'[\\/:*?"<>|\0-\x1f]', "_", name)


def _chosen(archive: zipfile.ZipFile, name: str | None, path: Path) -> _Dataset | None:
    datasets = [each for folder in _folders(archive) for each in _datasets(folder)]
    if name is None:
        found = [each for each in datasets if each.path.suffix.lower() not in _TABLES] or datasets
    else:
        wanted = _safe(name).casefold()
        found = [each for each in datasets if each.path.stem.casefold() == wanted] or [
            each
            for each in datasets
            if f"{each.path.parent.name}_{each.path.stem}".casefold() == wanted
        ]
        found = [each for each in found if each.path.suffix.lower() not in _TABLES] or found
    if len(found) > 1:
        names = listed([str(each.path) for each in found], 20)
        raise StdbError(f"{path} holds several layers ({names}); name one, as in {path}:NAME")
    geodatabases = [each for each in datasets if each.path.suffix.lower() == ".gdb"]
    if geodatabases and (not found or found[0] in geodatabases):
        raise StdbError(f"{path} holds a File Geodatabase, which stdb does not write")
    return found[0] if found else None


def _unzipped(dataset: _Dataset, target: Path) -> dict[str, str]:
    """Unzip the files of a layer under their last names, and map those to their members."""
    folder, path = dataset.folder, dataset.path
    names = [path.name]
    if path.suffix.lower() == ".shp":
        names = [name for _, name in belonging(path.stem, folder.members, READ + DERIVED)]
        names += field_indexes(path.stem, folder.members)
    for name in names:
        (target / name).write_bytes(folder.unzip(name))
    return {name: folder.members[name].filename for name in names}


@contextmanager
def _as_zip(path: Path) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise StdbError(f"{path} is not a zip file, or is damaged ({error})") from error


def _folders(archive: zipfile.ZipFile) -> list[_Folder]:
    """Group the members by folder, without the resource forks that macOS adds."""
    folders: dict[PurePosixPath, dict[str, zipfile.ZipInfo]] = {}
    for member in archive.infolist():
        path = PurePosixPath(member.filename.replace("\\", "/"))
        if not (member.is_dir() or path.name.startswith("._") or "__MACOSX" in path.parts):
            folders.setdefault(path.parent, {})[path.name] = member
    return [_Folder(archive, path, members) for path, members in folders.items()]


def _datasets(folder: _Folder) -> Iterator[_Dataset]:
    if gdal.GEODATABASE_CATALOGUE in folder.members:
        yield _Dataset(folder, folder.path, partial(_geodatabase, folder))
        return
    shapefiles = {n[:-4].casefold() for n in folder.members if n.lower().endswith(".shp")}
    for name in folder.members:
        path = folder.path / name
        suffix = path.suffix.lower()
        if suffix == ".shp" or (suffix == ".dbf" and path.stem.casefold() not in shapefiles):
            yield _Dataset(folder, path, partial(_shapefile, folder, path))
        elif suffix in _SINGLE_FILES:
            yield _Dataset(folder, path, partial(_single_file, folder, path))


def _text_tables(archive: zipfile.ZipFile, decoding: Decoding) -> list[_Dataset]:
    """Take the .txt file that is asked for, or else the largest: the rest tend to describe it."""
    texts = [
        (member.file_size, folder, folder.path / name)
        for folder in _folders(archive)
        for name, member in folder.members.items()
        if name.lower().endswith(".txt") and not _ABOUT.match(name)
    ]
    named = [each for each in texts if each[2].stem == decoding.layer]
    if not texts:
        return []
    _, folder, path = max(named or texts, key=lambda each: each[0])
    if not named and (others := [each[2].stem for each in texts if each[2] != path]):
        note(f"{archive.filename}: read {path.name}; FILE:NAME reads one of {listed(others, 3)}")
    return [_Dataset(folder, path, partial(_single_file, folder, path))]


def _layers(datasets: list[_Dataset], decoding: Decoding) -> list[Layer]:
    """Load the layers, or only the one asked for. Namesakes are told apart by their folders."""
    stems = Counter(dataset.path.stem.casefold() for dataset in datasets)
    if decoding.layer is not None and stems[decoding.layer.casefold()] == 1:
        datasets = [each for each in datasets if each.path.stem == decoding.layer] or datasets
    layers: dict[str, Layer] = {}
    for _, path, load in datasets:
        folder = path.parent.name if stems[path.stem.casefold()] > 1 else ""
        for layer in load(decoding):
            name = unique_name(f"{folder}_{layer.name}" if folder else layer.name, layers)
            layers[name] = replace(layer, name=name)
    return list(layers.values())


def _shapefile(folder: _Folder, path: PurePosixPath, decoding: Decoding) -> list[Layer]:
    names = dict(reversed(belonging(path.stem, folder.members, READ)))
    names[path.suffix.lower()] = path.name
    files = {suffix: folder.unzip(name) for suffix, name in names.items()}
    return [decode(path.stem, files, decoding, folder.label(path.name))]


def _single_file(folder: _Folder, path: PurePosixPath, decoding: Decoding) -> list[Layer]:
    data, label = bytes(folder.unzip(path.name)), folder.label(path.name)
    return [_SINGLE_FILES.get(path.suffix.lower(), csv.decode)(path.stem, data, decoding, label)]


def _geodatabase(folder: _Folder, decoding: Decoding) -> list[Layer]:
    with tempfile.TemporaryDirectory(suffix=".gdb") as copy:
        for name in filter(gdal.GEODATABASE_FILE.fullmatch, folder.members):
            (Path(copy) / name).write_bytes(folder.unzip(name))
        return gdal.read_geodatabase(Path(copy), decoding, folder.label())
