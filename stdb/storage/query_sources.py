"""The relations of the sources of a query, by name. Those of a store are read only when used."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from stdb.interpolation.fields import Source, interpolate
from stdb.queries.sources.catalogue import matching_name
from stdb.reading.address import Address
from stdb.relations.base import Relation
from stdb.relations.regions import RegionRelation
from stdb.relations.roles import fold
from stdb.storage import registry
from stdb.storage.opening import read_all, read_relation
from stdb_formats.errors import StdbError
from stdb_formats.notes import flag, listed, note, quietly

_COLUMN_OPTIONS = ("x_col", "y_col", "z_col", "t_col", "id_col", "value")
_TABLE_OPTIONS = ("table", "key", "group")
_SELECTIVE = (*_COLUMN_OPTIONS, *_TABLE_OPTIONS, "where", "bbox", "dst_crs")


class QuerySources(Mapping[str, Source]):
    """Reads each source with the options that fit it, and interpolates the ones that are named."""

    def __init__(
        self,
        locations: Sequence[str],
        reading: Mapping[str, Any],
        interpolated: Sequence[str],
        method: Mapping[str, Any],
    ) -> None:
        self._reading, self._method = reading, method
        self._readers: dict[str, dict[str, Callable[[], Relation]]] = {}
        for location in locations:
            for name, reader in self._listing(location, alone=len(locations) == 1):
                self._readers.setdefault(name, {})[location] = reader
        self._interpolated = set()
        for wanted in interpolated:
            if (found := matching_name(wanted, self)) is None:
                known = listed(list(self), 20) or "none"
                raise StdbError(
                    f"--interpolate {wanted}: unknown relation; the sources have {known}"
                )
            self._interpolated.add(found)

    def _listing(self, location: str, *, alone: bool) -> list[tuple[str, Callable[[], Relation]]]:
        path, name = Address.parse(location)
        if name is None and path.suffix.lower() in registry.STORES and path.is_file():
            from stdb.storage.store import Store

            with Store(path) as store:
                return [(each, functools.partial(self._fitted, f"{path}:{each}")) for each in store]
        try:
            relations = read_all(location, **self._reading)
        except StdbError:
            if self._reading.keys().isdisjoint(_SELECTIVE):
                raise
            names = [relation.name for relation in self._plain(location)]
            if alone and len(names) == 1:
                raise
            relations = [
                self._fitted(f"{path}:{each}" if len(names) > 1 else location) for each in names
            ]
        return [
            *((each.name, lambda relation=each: relation) for each in relations),
            *self._inner(location),
        ]

    def _inner(self, location: str) -> list[tuple[str, Callable[[], Relation]]]:
        """List the further predicates of MLPQ text that has space and time apart."""
        path, name = Address.parse(location)
        if name is not None or path.suffix.lower() not in registry.MLPQ or not path.is_file():
            return []
        from stdb.storage.mlpq import inner_predicates, is_mlpq

        names = inner_predicates(path, self._reading.get("encoding")) if is_mlpq(path) else []
        return [(each, functools.partial(self._fitted, f"{path}:{each}")) for each in names]

    def _plain(self, location: str) -> list[Relation]:
        with quietly():
            return read_all(
                location, **{k: v for k, v in self._reading.items() if k not in _SELECTIVE}
            )

    def _fitted(self, location: str) -> Relation:
        """Read one of several relations, leaving out the options that are meant for another."""
        try:
            return read_relation(location, **self._reading)
        except StdbError:
            if self._reading.keys().isdisjoint(_SELECTIVE):
                raise
            (relation,) = self._plain(location)
            if not (unfit := [name for name in self._reading if not self._fits(name, relation)]):
                raise
        flags = ", ".join(map(flag, unfit))
        note(f"{location} is read without {flags}, which it has no columns for")
        return read_relation(location, **{k: v for k, v in self._reading.items() if k not in unfit})

    def _fits(self, option: str, relation: Relation) -> bool:
        from stdb.reading.where import columns_used, parse_condition

        is_regions = isinstance(relation, RegionRelation)
        if option in _COLUMN_OPTIONS and self._reading[option] != "none":
            in_table = is_regions and "table" in self._reading and option in ("t_col", "value")
            return in_table or fold(self._reading[option]) in map(fold, relation.attributes)
        if option == "where":
            condition = parse_condition(self._reading[option])
            try:
                columns_used(condition, list(relation.attributes), relation.name)
            except StdbError:
                return False
        if option in ("bbox", "dst_crs"):
            return is_regions or relation.roles.x is not None or "x_col" in self._reading
        return is_regions or option not in _TABLE_OPTIONS

    def __getitem__(self, name: str) -> Source:
        reader, *others = self._readers[name].values()
        if others:
            raise StdbError(
                f"{listed(list(self._readers[name]))} each have a relation named {name}; "
                "leave one out, or name a store's relations one by one as STORE:RELATION"
            )
        return interpolate(reader(), **self._method) if name in self._interpolated else reader()

    def __iter__(self) -> Iterator[str]:
        return iter(self._readers)

    def __len__(self) -> int:
        return len(self._readers)
