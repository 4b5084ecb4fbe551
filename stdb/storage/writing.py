"""Writing relations and grids to whichever format a target's extension names."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from stdb.analysis.grid import Grid, to_raster
from stdb.reading.address import Address, Location
from stdb.reading.options import Reading
from stdb.relations.base import Relation, unexpected
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.zonal_table import ZonalTable
from stdb.storage import registry, store
from stdb.storage.registry import MLPQ, STORES
from stdb.storage.store import check_store, write_store
from stdb_formats import rasters
from stdb_formats.atomic import check_target, replacing
from stdb_formats.columns import Columns
from stdb_formats.compression import compressing, plain_suffix
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.locks import exclusive
from stdb_formats.notes import listed, note, summarising_losses

RASTERS = {
    ".tif": rasters.write_geotiff,
    ".tiff": rasters.write_geotiff,
    ".nc": rasters.write_netcdf,
}

_MOST_REPEATED = 20_000_000  # vertices in a zonal result, which has a shape in each row


def write(
    relation: Relation | Grid,
    target: Location,
    *,
    overwrite: bool = False,
    append: bool = False,
    dialect: str = "strict",
) -> None:
    """Write a relation or a grid to ``FILE`` or ``FILE:RELATION``, whole or not at all.

    ``overwrite`` replaces a file, or only the relation, sheet or zipped layer that is named.
    ``append`` adds rows.
    ``dialect="extended"`` allows polynomial constraints in MLPQ text.

    >>> import stdb
    >>> stdb.write(stdb.read("samples/states.shp"), "states.geojson", overwrite=True)
    """
    if isinstance(relation, Grid):
        _write_grid(relation, Address.parse(target).path, overwrite=overwrite)
    elif isinstance(relation, Relation):
        write_all([relation], target, overwrite=overwrite, append=append, dialect=dialect)
    else:
        raise unexpected(relation, "a grid or a relation")


def write_all(
    relations: Sequence[Relation],
    target: Location,
    *,
    overwrite: bool = False,
    append: bool = False,
    dialect: str = "strict",
) -> None:
    """Write relations. Only a store and MLPQ text hold several."""
    check_writable(target, overwrite=overwrite, append=append)
    path, name = Address.parse(target)
    if len(relations) != 1 and (name is not None or not holds_any_relation(target)):
        names = listed([relation.name for relation in relations], 20)
        raise StdbError(f"{target} takes one relation; choose with SOURCE:RELATION among {names}")
    if name is not None:
        relations = [relations[0].replace(name=name)]
    relations = [_with_zones(relation, path, append=append) for relation in relations]
    with summarising_losses(path):
        if _suffix(path) in STORES:
            write_store(relations, path, overwrite=overwrite, append=append)
        elif _suffix(path) in MLPQ:
            from stdb.storage.mlpq import write_mlpq

            write_mlpq(relations, path, dialect=dialect)
        else:
            _write_file(
                _Prepared(relations, name, path), target, overwrite=overwrite, append=append
            )


def _with_zones(relation: Relation, path: Path, *, append: bool) -> Relation:
    """Give a zonal result the shapes of its zones, for a target that holds shapes."""
    if not isinstance(relation, ZonalTable):
        return relation
    if _suffix(path) not in STORES:
        target = registry.FORMATS.get(_suffix(path))
        return relation.regions() if target and target.places == "shapes" else relation
    import shapely

    if append and path.is_file():
        with suppress(StdbError), store.opened(path) as contents:
            stored = contents.layer(contents.require(relation.name), Reading())
            if stored and stored.entry and stored.entry.kind == "table":
                return relation
    regions = relation.regions(as_table=True)
    if (vertices := shapely.get_num_coordinates(regions.shapes).sum()) <= _MOST_REPEATED:
        return regions
    note(
        f"the zones' shapes are left out, since one for each row would take {vertices:,} vertices; "
        "--period gives fewer rows"
    )
    return relation


def takes_batches(target: Location, *, append: bool) -> bool:
    """Whether `write_batches` can write a target."""
    path, name = Address.parse(target)
    if _suffix(path) in (*STORES, *MLPQ):
        return _suffix(path) in STORES
    return not _is_edit(Address(path, name), append) and hasattr(
        registry.check_format(path).codec, "write_batches"
    )


def write_batches(
    batches: Iterable[Relation], target: Location, *, overwrite: bool, append: bool
) -> None:
    """Write one relation that comes in batches, whole or not at all. They may be read twice."""
    path, name = Address.parse(target)
    prepared = _Prepared(batches, name, path)
    with summarising_losses(path):
        if _suffix(path) in STORES:
            store.write_batches(prepared, path, overwrite=overwrite, append=append)
        else:
            _write_file(prepared, target, overwrite=overwrite, append=append)


@dataclass
class _Prepared:
    """Relations under the name that a target gives them, and of a kind that it holds."""

    relations: Iterable[Relation]
    name: str | None
    path: Path

    def __iter__(self) -> Iterator[Relation]:
        for relation in self.relations:
            named = relation if self.name is None else relation.replace(name=self.name)
            yield named if _suffix(self.path) in STORES else _finite(named, self.path)


def _write_file(
    batches: Iterable[Relation], target: Location, *, overwrite: bool, append: bool
) -> None:
    address = Address.parse(target)
    with exclusive(address.path):
        check_writable(target, overwrite=overwrite, append=append)  # another may have come first
        if _is_edit(address, append):
            from stdb.storage.editing import edit

            (relation,) = batches
            edit(relation, address, append=append)
        else:
            registry.write_file(batches, address.path)


def _is_edit(target: Address, append: bool) -> bool:
    """Whether a write changes only part of a file: its last rows, a sheet or a zipped layer."""
    return append or (target.relation is not None and _suffix(target.path) in (".zip", ".xlsx"))


def check_writable(target: Location, *, overwrite: bool, append: bool = False) -> None:
    """Refuse, before any long work, a target that relations could not be written to."""
    path, name = Address.parse(target)
    if overwrite and append:
        raise UsageError("choose either --overwrite or --append")
    if _suffix(path) in RASTERS:
        raise UsageError(f"{path} is a raster; `stdb grid` makes those")
    if _suffix(path) in STORES:
        check_target(path, overwrite=True)
        check_store(path, name, overwrite=overwrite or append)
        return
    if _suffix(path) not in MLPQ:
        registry.check_format(path)
    elif append:
        raise UsageError("--append cannot add to MLPQ text; gather the rows in a store first")
    if path.is_file() and _is_edit(Address(path, name), append) and not (overwrite or append):
        raise StdbError(
            f"{path} already exists; --overwrite writes {name} in it, and keeps the rest"
        )
    check_target(path, overwrite=overwrite or append)
    if _suffix(path) == ".shp":
        from stdb_formats.shapefile import companions

        for companion in companions(path):
            check_target(companion, overwrite=overwrite or append)


def check_raster(path: Path, *, overwrite: bool) -> None:
    """Refuse, before any long work, a target that a grid could not be written to."""
    if _suffix(path) not in RASTERS:
        raise UsageError(f"{path}: a grid is written as GeoTIFF (.tif) or NetCDF (.nc)")
    check_target(path, overwrite=overwrite)


def holds_any_relation(target: Location) -> bool:
    """Whether a target holds every kind of relation, and several."""
    return _suffix(Address.parse(target).path) in (*STORES, *MLPQ)


def _suffix(path: Path) -> str:
    return path.suffix.lower()


def _finite(relation: Relation, path: Path) -> Relation:
    if not isinstance(relation, ConstraintRelation):
        return relation
    import shapely

    from stdb.converters.routes import to_points, to_regions

    regions = to_regions(relation)
    only_points = set(shapely.get_type_id(regions.shapes)) == {shapely.GeometryType.POINT}
    finite = to_points(regions) if only_points else regions
    note(f"{path} cannot hold constraints, so {relation.name} is written as {finite.kind}")
    return finite


def _write_grid(grid: Grid, path: Path, *, overwrite: bool) -> None:
    check_raster(path, overwrite=overwrite)
    RASTERS[_suffix(path)](to_raster(grid), path)


def streams(target: Location) -> bool:
    """Whether `write_rows` can write a target."""
    path = Address.parse(target).path
    return plain_suffix(path) == ".csv" or _suffix(path) == ".parquet"


def write_rows(blocks: Iterable[Columns], target: Location) -> None:
    """Write blocks of rows as they come, to a file that appears only when it is complete."""
    from stdb_formats import csv, parquet

    path = Address.parse(target).path
    with (
        summarising_losses(path),
        replacing(path) as draft,
        draft.open("wb") as file,
        compressing(file, path) as stream,
    ):
        (csv if plain_suffix(path) == ".csv" else parquet).write_blocks(blocks, stream)
