"""Zip files of shapefiles, and of the other formats that people send zipped.

Shapefiles are decoded in memory. What GDAL must find on disk goes to a temporary folder under a
member's last name alone, so no member chooses where it lands.
"""

import tempfile
import time
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from stdb_formats import csv, gdal, geojson
from stdb_formats.atomic import replacing
from stdb_formats.columns import unique_name
from stdb_formats.errors import StdbError, file_error
from stdb_formats.limits import check_limit
from stdb_formats.notes import listed
from stdb_formats.records import Decoding, Layer
from stdb_formats.shapefile import decode, draft
from stdb_formats.shapefile.fileset import READ, belonging, drafted

_BLOCK = 2**22  # bytes unzipped at a time
_ENCRYPTED = 0b1  # among a member's flags
# With the other methods, zipfile cannot bound what one read unpacks to.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_TABLES = dict.fromkeys((".csv", ".tsv"), csv.decode)
_SINGLE_FILES = {".geojson": geojson.decode, ".fgb": gdal.decode_flatgeobuf, **_TABLES}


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
    path: PurePosixPath
    load: Callable[[Decoding], list[Layer]]


def read(path: Path, decoding: Decoding) -> list[Layer]:
    """Read every layer, in whatever folder."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_limit("unzipped", sum(member.file_size for member in archive.infolist()), path)
            datasets = [each for folder in _folders(archive) for each in _datasets(folder)]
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
    stem = path.stem[:-4] if path.stem.lower().endswith(".shp") else path.stem
    with (
        replacing(path) as file,
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(file, "w") as archive,
    ):
        draft([layer], Path(folder), str(path))
        for suffix, each in drafted(Path(folder)).items():
            data = each.read_bytes()
            member = zipfile.ZipInfo(stem + suffix, time.localtime()[:6])
            member.external_attr = 0o644 << 16
            archive.writestr(member, data, zipfile.ZIP_DEFLATED)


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
        yield _Dataset(folder.path, partial(_geodatabase, folder))
        return
    shapefiles = {n[:-4].casefold() for n in folder.members if n.lower().endswith(".shp")}
    for name in folder.members:
        path = folder.path / name
        suffix = path.suffix.lower()
        if suffix == ".shp" or (suffix == ".dbf" and path.stem.casefold() not in shapefiles):
            yield _Dataset(path, partial(_shapefile, folder, path))
        elif suffix in _SINGLE_FILES:
            yield _Dataset(path, partial(_single_file, folder, path))


def _layers(datasets: list[_Dataset], decoding: Decoding) -> list[Layer]:
    """Load the layers, or only the one asked for. Namesakes are told apart by their folders."""
    stems = Counter(dataset.path.stem.casefold() for dataset in datasets)
    if decoding.layer is not None and stems[decoding.layer.casefold()] == 1:
        datasets = [each for each in datasets if each.path.stem == decoding.layer] or datasets
    layers: dict[str, Layer] = {}
    for path, load in datasets:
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
    return [_SINGLE_FILES[path.suffix.lower()](path.stem, data, decoding, label)]


def _geodatabase(folder: _Folder, decoding: Decoding) -> list[Layer]:
    with tempfile.TemporaryDirectory(suffix=".gdb") as copy:
        for name in filter(gdal.GEODATABASE_FILE.fullmatch, folder.members):
            (Path(copy) / name).write_bytes(folder.unzip(name))
        return gdal.read_geodatabase(Path(copy), decoding, folder.label())
