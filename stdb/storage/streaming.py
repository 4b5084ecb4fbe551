"""A change of format a batch of rows at a time, with the result that reading it whole gives.

Most sources are copied in one pass: every batch is read by itself, and all of them come out with
the same roles and types. Where they do not, or where a column is reinterpreted, as dates that are
text are, the write is abandoned. A survey then gathers `Witnesses`, and each batch is read again
together with them. A batch that changes how they read lends them rows, and the write starts over.
If even that does not settle it, the source is read whole.
"""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stdb.reading.address import Address, Location
from stdb.reading.layers import bare_relation
from stdb.reading.options import Reading
from stdb.relations.base import Relation
from stdb.relations.regions import RegionRelation
from stdb.storage import registry, store
from stdb.storage.opening import as_read
from stdb.storage.witnesses import Survey, Witnesses, selected
from stdb.storage.writing import takes_batches, write_batches
from stdb_formats.batching import BATCH_BYTES, NeedsWhole, WholeCounts
from stdb_formats.columns import Columns, ColumnType, nulls, take, to_list
from stdb_formats.errors import StdbError, file_error
from stdb_formats.notes import Tally, note, progress, quietly, renumbering
from stdb_formats.records import Layer

BATCH_ROWS = 2**15
_MOST_ATTEMPTS = 5


class _Batch(NamedTuple):
    layer: Layer
    read: Callable[[Layer], Relation]  # this layer, or another of the same source


class _Source(NamedTuple):
    batches: Callable[[], Generator[_Batch, None, None]]
    length: Callable[[], int | None]  # in rows, roughly


class _Unsettled(Exception):
    """A batch is not read as the others are."""


def copy(
    source: Location, target: Location, reading: Reading, *, overwrite: bool, append: bool
) -> bool:
    """Copy a relation in batches. Return False, with nothing written, if it must be read whole."""
    address = Address.parse(source)
    if not takes_batches(target, append=append) or reading.table is not None:
        return False
    if (opened := _open(address, Address.parse(target).path, reading)) is None:
        return False
    relations = _Relations(opened, address.path)
    try:
        for _ in range(_MOST_ATTEMPTS):
            try:
                write_batches(relations, target, overwrite=overwrite, append=append)
            except _Unsettled:
                relations.survey()
            else:
                return True
        raise NeedsWhole("the meaning of its columns depends on too many of its rows")
    except NeedsWhole as reason:
        if address.path.stat().st_size > BATCH_BYTES:
            note(f"{source} is read whole, and not in batches, since {reason}")
        return False
    finally:
        relations.close()


def _open(address: Address, target: Path, reading: Reading) -> _Source | None:
    path, name = address
    if not path.is_file() or reading.format is not None:
        return None
    if target.exists() and path.samefile(target):  # the reader would stand in the writer's way
        return None
    if path.suffix.lower() in registry.STORES:
        if name is None and len(store.relation_names(path)) != 1:
            return None
        return _Source(
            partial(_stored_batches, address, reading), partial(store.count_rows, *address)
        )
    if name is not None or (format_ := registry.streamed_format(path)) is None:
        return None
    codec = format_.codec

    def read(layer: Layer) -> Relation:
        relation = bare_relation(layer, tabular=format_.places != "shapes")
        return as_read(relation, address, reading, bare=True)

    def batches() -> Generator[_Batch, None, None]:
        for layer in codec.read_batches(path, reading.decoding(None), BATCH_ROWS):
            yield _Batch(layer, read)

    return _Source(batches, partial(getattr(codec, "count_rows", lambda _: None), path))


def _stored_batches(address: Address, reading: Reading) -> Generator[_Batch, None, None]:
    def read(stored: Relation, bare: bool, own: Layer, layer: Layer) -> Relation:
        if layer is not own:
            shapes = {} if layer.shapes is None else {"shapes": layer.shapes}
            stored = stored.replace(columns=layer.columns, **shapes)
        return as_read(stored, address, reading, bare=bare)

    for stored, bare in store.read_batches(*address, reading, rows=BATCH_ROWS):
        layer = _rows_of(stored)
        yield _Batch(layer, partial(read, stored, bare, layer))


def _rows_of(relation: Relation) -> Layer:
    shapes = relation.shapes if isinstance(relation, RegionRelation) else None
    return Layer(relation.name, _columns(relation), shapes, relation.crs)


def _columns(relation: Relation) -> Columns:
    return getattr(relation, "columns", {})


class _Relations:
    """The batches of a source as relations. Each iteration reads it again."""

    def __init__(self, source: _Source, path: Path) -> None:
        self.source, self.path = source, path
        self.witnesses: Witnesses | None = None
        self.counts = WholeCounts()
        self.announced = False  # the notes of reading
        self.current: Generator[Relation, None, None] | None = None

    def __iter__(self) -> Iterator[Relation]:
        self.close()
        self.current = self._relations()
        return self.current

    def close(self) -> None:
        """Release the source, which a write that failed has left open."""
        if self.current is not None:
            self.current.close()

    def survey(self) -> None:
        """Learn what only the whole source shows."""
        self.close()
        if self.witnesses is None:
            survey = Survey()
            for batch, _ in self._batches(Tally(), "Surveying"):
                survey.add(batch.layer)
            self.witnesses = survey.witnesses()
            with self.counts.answering(), Tally().listening(_numbering(self.witnesses.rows)):
                batch.read(self.witnesses.layer)
        if self.counts.pending:
            self.counts = WholeCounts()
            for batch, _ in self._batches(Tally(), "Surveying"):
                with self.counts.answering(), quietly(), suppress(StdbError):
                    batch.read(self.witnesses.after(batch.layer))
            self.counts.settle()

    def _batches(self, notes: Tally, task: str) -> Generator[tuple[_Batch, bool], None, None]:
        """Yield each batch, and whether it is the only one."""
        with closing(self.source.batches()) as batches:

            def following() -> _Batch | None:
                try:
                    with notes.listening(), self.counts.answering():
                        return next(batches, None)
                except OSError as error:
                    raise file_error("read", error.filename or self.path, error) from error

            first, second = following(), following()
            assert first is not None
            if second is None:
                yield first, True
                return
            count, size, ahead = self.source.length(), len(first.layer), [second, first]
            del first, second
            steps = iter(lambda: ahead.pop() if ahead else following(), None)
            total = -(-count // size) if count and size else None
            for batch in progress(steps, f"{task} {self.path.name}", total):
                yield batch, False

    def _relations(self) -> Generator[Relation, None, None]:
        notes, start, kept, number = Tally(), 0, 0, 0
        model: Relation | None = None
        with closing(self._batches(notes, "Converting")) as batches:
            for batch, alone in batches:
                if alone:
                    self._announce(notes)
                    with quietly() if self.announced else nullcontext():
                        relation = batch.read(batch.layer)
                else:
                    relation = self._read(batch, start, notes, model)
                model = relation if model is None else model
                start, kept = start + len(batch.layer), kept + len(relation)
                number += 1
                yield relation
        if self.counts.pending:  # the counts of the whole must lead to what those of batches did
            if self.witnesses is not None or not self.counts.heard_from(number):
                raise _Unsettled
            self.counts.settle()
            self._read(batch, start - len(batch.layer), Tally(), model)
        if kept:
            notes.forget("nothing in ")  # some batch had no row that met the filters
        self._announce(notes)
        self.announced = True

    def _announce(self, notes: Tally) -> None:
        if not self.announced:
            notes.announce()

    def _read(self, batch: _Batch, start: int, notes: Tally, model: Relation | None) -> Relation:
        """Read the batch that begins at the row ``start``, as the first was, which is ``model``."""
        with self.counts.answering():
            if self.witnesses is None:
                return _by_itself(batch, start, notes, model)
            return self._beside(self.witnesses, batch, start, notes, model)

    def _beside(
        self, witnesses: Witnesses, batch: _Batch, start: int, notes: Tally, model: Relation | None
    ) -> Relation:
        rows = np.append(start + np.arange(len(batch.layer)), witnesses.rows)
        own, both = _numbering(witnesses.rows), _numbering(rows)
        with Tally().listening(own):
            expected = batch.read(witnesses.layer)
        with notes.listening(both):
            relation = batch.read(witnesses.after(batch.layer))
        with notes.listening(own, sign=-1):
            batch.read(witnesses.layer)
        if not _ends_with(relation, expected):
            culprits = _culprits(batch, witnesses, expected)
            self.witnesses = witnesses.including(selected(batch.layer, culprits), start + culprits)
            raise _Unsettled
        relation = _first_rows(relation, len(relation) - len(expected))
        if model is not None and not _alike(relation, model):
            raise _Unsettled
        return relation


def _by_itself(batch: _Batch, start: int, notes: Tally, model: Relation | None) -> Relation:
    try:
        with notes.listening(renumbering(start.__add__)):
            relation = batch.read(batch.layer)
    except StdbError as error:  # which rows elsewhere may mend, as they settle an order of dates
        raise _Unsettled from error
    given, columns = batch.layer.columns, _columns(relation)
    retyped = any(columns[name].dtype != given[name].dtype for name in columns.keys() & given)
    if retyped or relation.roles.t not in (None, *given):
        raise _Unsettled
    if model is not None and not _alike(relation, model):
        raise _Unsettled
    return relation


def _numbering(positions: Any) -> Callable[[str], str]:
    return renumbering(lambda row: int(positions[row - 1]) + 1 if row <= len(positions) else row)


def _alike(relation: Relation, model: Relation) -> bool:
    """Whether a relation can follow another in one file. Nulls alone may be text or bytes."""

    def outline(each: Relation) -> object:
        types = [(name, column.dtype) for name, column in _columns(each).items()]
        return each.kind, each.roles, each.frame, types

    types: dict[str, ColumnType] = model.attributes
    return outline(relation) == outline(model) and all(
        kind == types[name] or nulls(_columns(relation)[name]).all()
        for name, kind in relation.attributes.items()
    )


def _ends_with(relation: Relation, expected: Relation) -> bool:
    start = len(relation) - len(expected)
    if start < 0 or not _alike(relation, expected):
        return False
    return all(
        to_list(column[start:]) == to_list(_columns(expected)[name])
        for name, column in _columns(relation).items()
    )


def _first_rows(relation: Relation, count: int) -> Relation:
    shapes = {"shapes": relation.shapes[:count]} if isinstance(relation, RegionRelation) else {}
    return relation.replace(columns=take(_columns(relation), slice(count)), **shapes)


def _culprits(batch: _Batch, witnesses: Witnesses, expected: Relation) -> Any:
    """Halve a batch for as long as one half still changes how the witnesses read."""

    def disagrees(rows: Any) -> bool:
        try:
            with quietly():
                relation = batch.read(witnesses.after(selected(batch.layer, rows)))
        except StdbError:
            return False
        return not _ends_with(relation, expected)

    rows = np.arange(len(batch.layer))
    while len(rows) > 1:
        if (half := next(filter(disagrees, np.array_split(rows, 2)), None)) is None:
            break
        rows = half
    return rows
