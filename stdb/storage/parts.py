"""Many files as one source: those that match a pattern, or the Parquet parts in a folder."""

import glob
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from stdb.geometry.arrays import Integers
from stdb.reading.places import coordinate_names, degree_pairs
from stdb.relations.frame import crs_label, crs_text
from stdb.relations.roles import fold, usual_column
from stdb_formats.columns import (
    Column,
    Columns,
    as_column,
    codes,
    is_blank,
    renamed,
    stacked,
    unique_name,
)
from stdb_formats.compression import plain_suffix
from stdb_formats.csv.reader import read_together, typed_texts
from stdb_formats.dates.columns import DateError, read_dates
from stdb_formats.errors import StdbError
from stdb_formats.notes import Tally, counted, listed, note, quietly
from stdb_formats.records import Decoding, Layer

_WILDCARD = re.compile(r"[*?]|\[[^\]]+\]")
_PARQUET = (".parquet", ".geoparquet", ".parq", ".pq")
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_OF_TIME = re.compile(r"(?i)date|time|year|day|datum|fecha|zeit|jahr|^yy|^t$")
_DAY_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?:[-_T]?(\d\d)(\d\d)?)?(?!\d)"
)


def find_parts(path: Path) -> list[Path]:
    """List in order the files that a path stands for; none if it is a file, or is not there."""
    if os.path.isdir(path):  # noqa: PTH112 - unlike Path, it takes a name that is too long
        return sorted(_parquet_parts(path), key=_naturally)
    if os.path.lexists(path) or not _WILDCARD.search(str(path)):
        return []
    # The folders that exist are meant as they are spelled, brackets and all.
    root = next(each for each in path.parents if os.path.isdir(each))  # noqa: PTH112
    names = glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
    files = [root / name for name in names if not Path(name).name.startswith("~$")]
    if not (files := [each for each in files if each.is_file() or each.suffix == ".gdb"]):
        raise StdbError(f"no file matches {path}")
    return sorted(files, key=_naturally)


def _parquet_parts(folder: Path) -> list[Path]:
    """List the parts, unless the folder holds other data. Writers hide theirs with _ or a dot."""
    parts = []
    for entry in folder.iterdir():
        if entry.name.startswith(("_", ".")):
            continue
        if entry.is_dir() and "=" in entry.name and (inner := _parquet_parts(entry)):
            parts += inner
        elif entry.is_file() and entry.suffix.lower() in _PARQUET:
            parts.append(entry)
        elif entry.suffix.lower() not in ("", ".md", ".txt", ".json", ".crc"):
            return []
    return parts


def _naturally(path: Path) -> list[str]:
    """Order day_2 before day_10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), part) for part in path.parts]


def read_parts(
    source: Path, parts: Sequence[Path], read: Callable[[Path], Layer], decoding: Decoding
) -> Layer:
    """Read files as one layer, with their columns paired by name."""
    layers, notes = [], Tally()
    for part in parts:
        with _hearing(notes, part, source):
            layers.append(read(part))
    notes.announce()
    spelled = _one_spelling(layers)
    layers = [replace(each, columns=renamed(each.columns, spelled)) for each in layers]
    _check_alike(parts, layers)
    columns = {name: _stacked(name, layers, parts, source) for name in _names(layers)}
    if _disagree(layers) and {*map(plain_suffix, parts)} <= {".csv", ".tsv", ".txt"}:
        # 13/1/2020 in one file settles what 2/1/2020 means in another.
        with quietly():
            typed = read_together(parts, decoding, source, lambda name: spelled.get(name, name))
        columns = {name: typed[name] for name in columns}
    rows = np.repeat(np.arange(len(parts)), [len(layer) for layer in layers])
    for name, column in _from_names(source, parts, columns, rows, decoding).items():
        columns[name] = column[rows]
    shapes = None
    if any(layer.shapes is not None for layer in layers):
        shapes = np.concatenate(
            [np.full(len(each), None) if each.shapes is None else each.shapes for each in layers]
        )
    stem = _WILDCARD.sub("", source.name).partition(".")[0].strip("_- ")
    crs = next((layer.crs for layer in layers if layer.crs), None)
    return Layer(stem or parts[0].absolute().parent.name, columns, shapes, crs)


@contextmanager
def _hearing(notes: Tally, part: Path, source: Path) -> Iterator[None]:
    """Gather a part's notes as the source's, since most are the same. An error names the part."""
    failure = None
    with notes.listening(lambda message: message.replace(str(part), str(source))):
        try:
            yield
        except StdbError as error:
            failure = error
    if failure is not None:
        raise failure


def _names(layers: Sequence[Layer]) -> list[str]:
    return list(dict.fromkeys(name for layer in layers for name in layer.columns))


def _one_spelling(layers: Sequence[Layer]) -> dict[str, str]:
    """Map each name to its first spelling in any case, unless a file has it in two."""
    names = _names(layers)
    first = {fold(name): name for name in reversed(names)}
    counts = (Counter(map(fold, layer.columns)) for layer in layers)
    twice = {name for each in counts for name, count in each.items() if count > 1}
    return {name: first[fold(name)] for name in names if fold(name) not in twice}


def _check_alike(parts: Sequence[Path], layers: Sequence[Layer]) -> None:
    first = layers[0]
    for part, layer in zip(parts, layers, strict=True):
        shared = first.columns.keys() & layer.columns.keys()
        if 2 * len(shared) < min(len(first.columns), len(layer.columns)):
            raise StdbError(
                f"{parts[0]} and {part} are not parts of one table: the first has "
                f"{listed(list(first.columns))}, and the other {listed(list(layer.columns))}"
            )
    placed = {
        crs_text(layer.crs): part
        for part, layer in zip(parts, layers, strict=True)
        if len(layer) and (layer.shapes is not None or layer.crs)
    }
    if len(placed) > 1:
        (one, here), (other, there) = list(placed.items())[:2]
        raise StdbError(
            f"{here} is in {crs_label(one)} and {there} in {crs_label(other)}; "
            "`stdb convert` with --dst-crs or --append brings them together"
        )


def _stacked(name: str, layers: Sequence[Layer], parts: Sequence[Path], source: Path) -> Column:
    if lacking := [p for p, each in zip(parts, layers, strict=True) if name not in each.columns]:
        note(
            f"{source}: {name!r} is missing in {counted(len(lacking), 'file')}, "
            f"the first being {lacking[0].name}"
        )
    return stacked([each.columns.get(name, np.full(len(each), None)) for each in layers])


def _disagree(layers: Sequence[Layer]) -> bool:
    """Whether a column is text in one file and something else in another."""
    for name in _names(layers):
        held = [each.columns[name] for each in layers if name in each.columns]
        if len({each.dtype == object for each in held if not is_blank(each)}) > 1:
            return True
    return False


def _from_names(
    source: Path, parts: Sequence[Path], columns: Columns, rows: Integers, decoding: Decoding
) -> Columns:
    """Return, with a row for each file, what only the names of the files and folders say."""
    folders = [dict(_partitions(part, source)) for part in parts]
    keys = dict.fromkeys(key for each in folders for key in each if key not in columns)
    if keys:
        texts = {key: as_column([each.get(key) for each in folders], "text") for key in keys}
        return typed_texts(texts, decoding, source)
    if not _WILDCARD.search(str(source)):
        return {}
    timed = any(_OF_TIME.search(name) or each.dtype.kind == "M" for name, each in columns.items())
    if not timed and (dates := _dates(parts)) is not None:
        note(f"{source}: the rows have no time, so a column 'date' holds that in each file's name")
        return {"date": dates}
    placed = usual_column("id", columns) or coordinate_names(columns) or degree_pairs(columns)
    if (timed and placed) or len(parts) == 1 or _told_apart(columns, rows):
        return {}
    name, labels = unique_name("file", columns), _labels(parts)
    note(f"{source}: a column {name!r} tells the files apart: {listed(labels, 3)}")
    return {name: as_column(labels, "text")}


def _told_apart(columns: Columns, rows: Integers) -> bool:
    """Whether a code or a date changes from each file to the next, and nowhere else."""
    return any(
        column.dtype.kind != "f" and np.array_equal(np.diff(codes(column)) != 0, np.diff(rows) != 0)
        for column in columns.values()
    )


def _partitions(part: Path, source: Path) -> Iterator[tuple[str, str | None]]:
    """Read folders such as year=2020, which Hive, Spark and Arrow write in place of a column."""
    for folder in part.parent.parts:
        key, equals, value = folder.partition("=")
        if key and equals and folder not in source.parts:
            yield unquote(key), None if value == _NO_PARTITION else unquote(value)


def _dates(parts: Sequence[Path]) -> Column | None:
    found = [_DAY_IN_NAME.search(part.name) for part in parts]
    texts = [f"{m[1]}-{m[3]}-{m[4]}T{m[5] or '00'}:{m[6] or '00'}" for m in found if m]
    if len(texts) == len(parts) and (len(set(texts)) > 1 or len(parts) == 1):
        with suppress(DateError):
            return read_dates(texts, None, "")
    return None


def _labels(parts: Sequence[Path]) -> list[str]:
    """Name each file by the words in which their paths differ."""
    words = [re.split(r"([\W_]+)", part.as_posix()) for part in parts]
    start = _shared_start(words)
    end = _shared_start([each[start:][::-1] for each in words])
    labels = ["".join(each[start : len(each) - end]) for each in words]
    return labels if all(labels) else [part.stem for part in parts]


def _shared_start(lists: list[list[str]]) -> int:
    differing = (n for n, words in enumerate(zip(*lists, strict=False)) if len(set(words)) > 1)
    return next(differing, min(map(len, lists)))
