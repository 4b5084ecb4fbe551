"""The one path by which every command reads its sources and side files."""

import difflib
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

from stdb.reading.address import Address, Location
from stdb.reading.filters import meeting_box, meeting_condition
from stdb.reading.layers import bare_relation, to_layer
from stdb.reading.options import Reading, ReadingOptions
from stdb.reading.places import coordinate_names, note_if_off_earth, reprojected
from stdb.reading.review import reviewed
from stdb.reading.roles import with_roles
from stdb.reading.side_files import side_reading
from stdb.reading.time_table import with_table
from stdb.relations.base import Relation, Table
from stdb.relations.dataframes import dataframe_layer
from stdb.relations.frame import Frame
from stdb.relations.reproject import in_crs
from stdb.relations.roles import Roles, fold
from stdb.storage import registry
from stdb.storage.parts import find_parts, read_parts
from stdb_formats.columns import Columns
from stdb_formats.compression import plain_name, unpacked
from stdb_formats.errors import StdbError, file_error
from stdb_formats.notes import listed, note
from stdb_formats.records import Layer

if TYPE_CHECKING:
    from stdb.analysis.grid import Grid

_SPECIFIC = ("x_col", "y_col", "z_col", "t_col", "id_col", "value", "group", "bbox")


class _Found(NamedTuple):
    """A relation as its file holds it."""

    relation: Relation
    where: str  # names it in messages
    bare: bool  # the format records no roles, so the names of the columns must tell them


def read(source: Location, **reading: Unpack[ReadingOptions]) -> "Relation | Grid":
    """Read the one relation of ``FILE`` or ``FILE:RELATION``, or a raster as a `Grid`.

    >>> import stdb
    >>> stdb.read("samples/ozone.csv", value="ozone", where="date = '1987-06-03'").kind
    'points'
    """
    options = Reading.of(reading)
    if not registry.is_raster(Address.parse(source).path, options.format):
        return read_relation(source, **reading)
    from stdb.storage.raster_sources import read_grid

    return read_grid(source, options)


def read_relation(source: Location, **reading: Unpack[ReadingOptions]) -> Relation:
    """Read as `read` does, for work that a raster cannot take part in."""
    options = Reading.of(reading)
    return _as_asked(_only(source, options), options)


def read_all(source: Location, **reading: Unpack[ReadingOptions]) -> list[Relation]:
    """Read every relation of a file, or the one that is named."""
    options = Reading.of(reading)
    return _each_as_asked(_find(source, options), options)


def read_together(source: Location, **reading: Unpack[ReadingOptions]) -> list[Relation]:
    """Read the relations of a file as one if they make one, and else all of them."""
    options = Reading.of(reading)
    return _each_as_asked(_find(source, options, one=True), options)


def _each_as_asked(found: list[_Found], options: Reading) -> list[Relation]:
    fitting = [_fits(each.relation, options) for each in found]
    if not any(fitting):
        return [_as_asked(each, options) for each in found]
    spared = [each.relation.name for each, fits in zip(found, fitting, strict=True) if not fits]
    if spared:
        note(f"the options name columns or a box that do not apply to {listed(spared)}")
    unset: dict[str, Any] = dict.fromkeys(_SPECIFIC)
    general = replace(options, **unset)
    return [
        _as_asked(each, options if fits else general)
        for each, fits in zip(found, fitting, strict=True)
    ]


def from_dataframe(frame: Any, **reading: Unpack[ReadingOptions]) -> Relation:
    """Make a relation of a pandas or GeoPandas data frame, with the options of `read`.

    >>> import stdb
    >>> import pandas
    >>> frame = pandas.DataFrame({"e": [0, 4], "n": [0, 3], "v": [1, 2]})
    >>> stdb.from_dataframe(frame, x_col="e", y_col="n").bounds
    (0.0, 0.0, 4.0, 3.0)
    """
    options = Reading.of(reading)
    relation = bare_relation(dataframe_layer(frame), tabular=True)
    return _as_asked(_Found(relation, "the data frame", bare=True), options)


def read_side(location: Location, *, frame: Frame, roles: Roles | None = None) -> Relation:
    """Read a file that accompanies a source, by its own names or else the source's ``roles``.

    It keeps its CRS if it has one, and otherwise takes the source's.
    """
    try:
        relation, where, bare = _only(location, Reading())
        reading = side_reading(relation, frame, roles or Roles())
        relation = with_roles(relation, reading, where, guess=bare)
    except StdbError as error:
        if "--" not in error.args[0] or "--limit" in error.args[0]:
            raise
        raise StdbError(
            f"{error}\nThat flag would apply to SOURCE: give it to `stdb convert`, and use the copy"
        ) from error
    return relation if relation.crs else in_crs(relation, frame.crs, what=where)


def read_weights(
    frame: Frame, weights: Location, weight_col: str | None = None
) -> "Relation | Grid":
    """Read the points, regions or raster that weigh a source."""
    if registry.is_raster(Address.parse(weights).path):
        return read(weights, value=weight_col)
    return read_side(weights, frame=frame)


def as_read(relation: Relation, source: Address, reading: Reading, *, bare: bool) -> Relation:
    """Apply the options of reading to some or all of the rows that a source holds."""
    return _as_asked(
        _found(relation, source.path, bare, named=source.relation is not None), reading
    )


def _fits(relation: Relation, reading: Reading) -> bool:
    """Whether one of several relations has the columns and the geometry that options name."""
    names = {*map(fold, relation.attributes)}
    if not {*map(fold, reading.named.values())} <= names:
        return False
    if isinstance(relation, Table) and reading.bbox:
        return bool(reading.x_col or coordinate_names(relation.columns))
    return True


def _as_asked(found: _Found, reading: Reading) -> Relation:
    relation, where, bare = found
    if reading.table is None:
        relation = with_roles(relation, reading, where, guess=bare)
    else:
        relation = _joined(found, reading)
    if bare:
        note_if_off_earth(relation, where)
    relation, count = relation.replace(notation=reading.notation), len(relation)
    if reading.where is not None:
        relation = meeting_condition(relation, reading.where, where)
    if reading.bbox is not None:
        relation = meeting_box(relation, reading.bbox, where)
    if count and not len(relation):
        filters = {"--where": reading.where, "--bbox": reading.bbox}
        flags = [flag for flag, given in filters.items() if given is not None]
        note(f"nothing in {where} meets {' and '.join(flags)}")
    relation = reviewed(relation, reading, where, bare=bare)
    return relation if reading.dst_crs is None else reprojected(relation, reading.dst_crs, where)


def _joined(found: _Found, reading: Reading) -> Relation:
    """Read a source with --table, to which the flags for the time and the value then refer."""
    relation, where, bare = found
    table, table_where = _table_columns(reading.table, reading)
    held = fold(reading.value or "") in {*map(fold, relation.attributes)} - {*map(fold, table)}
    own = replace(
        reading, t_col=None, group=None, date_format=None, value=reading.value if held else None
    )
    observed = Reading(
        t_col=reading.t_col,
        value=None if held else reading.value,
        group=reading.group,
        nodata=reading.nodata,
        date_format=reading.date_format,
        timezone=reading.timezone,
        where=reading.where,
        nondetect=reading.nondetect,
        key=reading.key,
    )
    return with_table(
        with_roles(relation, own, where, guess=bare), table, observed, where, table_where
    )


def _table_columns(table: Any, reading: Reading) -> tuple[Columns, str]:
    """Read --table, which is a relation, a data frame or a location, and name it for messages."""
    if isinstance(table, Relation):
        relation, where = table, table.name
    elif hasattr(table, "columns"):
        relation, where = bare_relation(dataframe_layer(table)), "the data frame"
    else:
        plain = replace(reading, where=None, bbox=None, format=None, delimiter=None)
        relation, where, _ = _only(table, plain)
    columns, key = dict(to_layer(relation).columns), relation.roles.key
    if key and fold(key) != fold((reading.key or "").rpartition("=")[2]):
        del columns[key]  # it numbers the table's own rows, and is nothing observed
    return columns, where


def _only(source: Location, reading: Reading) -> _Found:
    found = _find(source, reading, one=True)
    if not found:
        raise StdbError(f"{source} holds no relation")
    if len(found) > 1:
        names = [each.relation.name for each in found]
        raise StdbError(
            f"{source} holds several relations: {listed(names, 20)}; "
            f"name one, as in {source}:{names[0]}"
        )
    return found[0]


def _find(source: Location, reading: Reading, *, one: bool = False) -> list[_Found]:
    path, name = Address.parse(source)
    try:
        if parts := find_parts(path):
            whole = _load_parts(path, parts, name, reading)
            return [_Found(whole.replace(origin={"source": str(source)}), str(source), True)]
        _check_exists(path)
        loaded = _load(path, name, reading, one=one)
    except OSError as error:
        raise file_error("read", path, error) from error
    several = len(loaded) > 1 or name is not None
    chosen = loaded if name is None else [_choose(loaded, name, path)]
    return [_found(relation, path, bare, named=several) for relation, bare in chosen]


def _found(relation: Relation, path: Path, bare: bool, *, named: bool) -> _Found:
    where = f"{path}:{relation.name}" if named else str(path)
    return _Found(relation.replace(origin={"source": where, **relation.origin}), where, bare)


def _load(
    path: Path, name: str | None, reading: Reading, *, one: bool
) -> list[tuple[Relation, bool]]:
    """Return a file's relations, and whether each is bare."""
    suffix, decoding = registry.suffix_to_read(path, reading.format), reading.decoding(name)
    if registry.is_raster(path, reading.format):
        raise StdbError(
            f"{path} is a raster, and this needs rows or shapes; a raster may be the uncompressed, "
            "single source of info, estimate, grid, zonal, contour and plot"
        )
    if plain_name(path) != path and suffix not in (".csv", ".tsv"):
        if suffix not in (*registry.STORES, *registry.MLPQ):
            registry.format_to_read(path, reading.format)
        with unpacked(path) as copy:
            return _load(copy, name, reading, one=one)
    if suffix in registry.STORES:
        from stdb.storage.store import default_name, read_store

        return read_store(path, default_name(path) if one and name is None else name, reading)
    if (suffix in registry.MLPQ or suffix not in registry.FORMATS) and path.is_file():
        from stdb.storage.mlpq import as_one, is_mlpq, read_mlpq

        if suffix == ".mlpq" or is_mlpq(path):
            relations = read_mlpq(path, decoding)
            whole = as_one(relations, path) if one and name is None else None
            return [(each, False) for each in (relations if whole is None else [whole])]
    format_ = registry.format_to_read(path, reading.format)
    tabular = format_.places != "shapes"
    return [
        (bare_relation(each, tabular=tabular), True) for each in format_.codec.read(path, decoding)
    ]


def _load_parts(source: Path, parts: list[Path], name: str | None, reading: Reading) -> Relation:
    """Read many files as one bare relation, taking from each the relation ``name``."""
    each = replace(reading, where=None, bbox=None)
    if source.is_dir():
        each = replace(each, format="parquet")

    def layer(part: Path) -> Layer:
        loaded = _load(part, name, each, one=True)
        if name is None and len(loaded) != 1:
            names = listed([relation.name for relation, _ in loaded], 20)
            raise StdbError(f"{part} holds the relations {names}; name one, as in {source}:NAME")
        return to_layer((loaded[0] if name is None else _choose(loaded, name, part))[0])

    return bare_relation(read_parts(source, parts, layer, reading.decoding(None)))


def _choose(loaded: list[tuple[Relation, bool]], name: str, path: Path) -> tuple[Relation, bool]:
    for same in (str, str.casefold):
        for relation, bare in loaded:
            if same(relation.name) == same(name):
                return relation, bare
    held = listed([relation.name for relation, _ in loaded], 20) or "none"
    raise StdbError(f"{path} has no relation {name!r}; it has {held}")


def _check_exists(path: Path) -> None:
    if path.is_dir() and path.suffix.lower() != ".gdb":
        readable = (*registry.STORES, *registry.MLPQ, *registry.FORMATS)
        names = sorted(each.name for each in path.iterdir() if each.suffix.lower() in readable)
        raise StdbError(f"{path} is a folder; name a file in it: {listed(names) or 'it has none'}")
    if os.path.exists(path):  # noqa: PTH110 - unlike Path, it takes a name that is too long
        return
    if re.match(r"\w\w+:/", path.as_posix()):
        raise StdbError(f"{path} is not a local file, and stdb opens no network address")
    beside = os.listdir(path.parent) if os.path.isdir(path.parent) else []  # noqa: PTH112, PTH208
    similar = difflib.get_close_matches(path.name, beside, n=3, cutoff=0.7)
    raise StdbError(
        f"{path} does not exist" + (f"; its folder has {listed(similar)}" if similar else "")
    )
