"""Changing part of a file that is not a store: adding rows, or replacing a sheet or a layer.

Another program may have written the file, so what stays is copied as it is, and never decoded and
spelled again. The copy is read before it takes the file's place.
"""

import importlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from stdb.reading.address import Address
from stdb.reading.layers import bare_relation, to_layer, with_usual_roles
from stdb.reading.options import Reading
from stdb.reading.places import coordinate_names
from stdb.relations.base import Relation, Table
from stdb.relations.points import PointRelation
from stdb.relations.roles import Roles
from stdb.storage import registry
from stdb.storage.appending import appended
from stdb.storage.opening import as_read, read_relation
from stdb_formats.atomic import replacing
from stdb_formats.batching import NeedsWhole
from stdb_formats.columns import Column, as_column, column_type, nulls, to_floats, to_text
from stdb_formats.dates.imitation import spelled_like
from stdb_formats.errors import StdbError, file_error
from stdb_formats.notes import Tally, note, quietly
from stdb_formats.records import Decoding, Layer

# The module, in `stdb_formats`, whose `append` serves each format.
_APPENDERS = {
    "csv": "csv.appending",
    "excel": "workbooks",
    "gdal": "gdal.appending",
    "geojson": "geojson.appending",
    "parquet": "parquet.appending",
    "shapefile": "shapefile.appending",
}
_OWN_FORMATS = ("cells",)  # which hold nothing that stdb does not read
_EXAMPLES = 1_000  # old rows that show how dates are spelled


def edit(relation: Relation, target: Address, *, append: bool) -> None:
    """Append to a file, or replace the part of it that is named."""
    path, name = target
    module = registry.check_format(path).module
    if module == "archive":
        from stdb_formats.archive import editing

        with editing(path, name) as member:
            if append:
                edit(relation, Address(member), append=True)
            else:
                registry.write_file([relation], member)
    elif not path.exists():
        registry.write_file([relation], path)
    elif module == "excel" and name is not None:
        _edit_sheet(relation, path, name, append=append)
    else:
        _append(relation, Address(path))


def _edit_sheet(relation: Relation, path: Path, name: str, *, append: bool) -> None:
    from stdb_formats import workbooks
    from stdb_formats.excel import sheet_title

    title = sheet_title(name)
    if append and title.casefold() in map(str.casefold, workbooks.titles(path)):
        _append(relation, Address(path, title))
        return
    with replacing(path) as draft:
        workbooks.put_sheet(registry.layer_for(relation, registry.check_format(path)), path, draft)


def _append(relation: Relation, target: Address) -> None:
    path, format_ = target.path, registry.check_format(target.path)
    if format_.module not in (*_APPENDERS, *_OWN_FORMATS):
        raise StdbError(f"--append cannot add to {path} and keep the rest of it; write a new file")
    held, old = _load(path, target)
    if isinstance(relation, PointRelation) and held.shapes is not None and not len(held):
        old = _template_for_points(held, old, format_)
    merged = appended(old, relation)
    if format_.module in _OWN_FORMATS or merged.kind != old.kind:
        registry.write_file([merged], path)
        return
    append = importlib.import_module(f"stdb_formats.{_APPENDERS[format_.module]}").append
    added, losses = _new_rows(held, old, merged), Tally()
    try:
        if format_.module == "shapefile":  # which is several files
            if not added.columns.keys() >= to_layer(old).columns.keys():
                raise NeedsWhole("its time is made of several fields")
            append(held, added, path)
            return
        with replacing(path) as draft:
            with losses.listening():
                append(held, added, path, draft)
            _check(draft, target, merged, len(old), ordered=format_.module != "gdal")
        losses.announce()
    except NeedsWhole as reason:
        registry.write_file([merged], path)
        if len(old):
            note(f"{path} is written anew, with fields sized from their values, since {reason}")


def _load(file: Path, target: Address) -> tuple[Layer, Relation]:
    """Read a target, or a draft of it, as its format has it and as a relation."""
    format_ = registry.check_format(target.path)
    try:
        layers = format_.codec.read(file, Decoding(layer=target.relation))
    except OSError as error:
        raise file_error("read", target.path, error) from error
    if len(layers) != 1:
        read_relation(str(target))  # which says what is wrong
    relation = bare_relation(layers[0], tabular=format_.places != "shapes")
    return layers[0], as_read(relation, target, Reading(), bare=True)


def _template_for_points(held: Layer, old: Relation, format_: registry.Format) -> Relation:
    """Take a layer with no rows, and so no shape to show its kind, for one of points."""
    if format_.places == "both" and coordinate_names(held.columns):
        return with_usual_roles(Table(columns=held.columns, frame=old.frame, name=old.name))
    points = PointRelation.from_shapes(
        np.empty(0, object), held.columns, roles=Roles(), frame=old.frame, name=old.name
    )
    return with_usual_roles(points)


def _new_rows(held: Layer, old: Relation, merged: Relation) -> Layer:
    """Give the last rows of ``merged`` the columns that the file has, and any new ones."""
    before, after = (getattr(each, "columns", {}) for each in (old, merged))
    columns = {}
    for name in [*held.columns, *(name for name in after if name not in before)]:
        columns[name] = column = after[name][len(old) :]
        if column.dtype.kind == "M" and name in before and held.columns[name].dtype.kind != "M":
            columns[name] = _as_spelled(column, held.columns[name], before[name])
    shapes = None if held.shapes is None else to_layer(merged).shapes
    return replace(held, columns=columns, shapes=None if shapes is None else shapes[len(old) :])


def _as_spelled(dates: Column, held: Column, meanings: Column) -> Column:
    """Spell dates as a file has its others, which are text or numbers such as 19870603."""
    some = slice(None, None, 1 + len(held) // _EXAMPLES)
    texts = spelled_like(dates, to_text(held[some]), meanings[some])
    if texts is not None and column_type(held) == "integer":
        return as_column([text and int(text) for text in texts], "integer")
    return as_column(texts or to_text(dates), "text")


def _check(draft: Path, target: Address, merged: Relation, kept: int, *, ordered: bool) -> None:
    """Refuse a draft that does not read as the ``kept`` old rows and then the new ones."""
    refusal = f"cannot append to {target} and leave the rest of it as it is"
    advice = "`stdb convert` makes a plain copy that takes them"
    try:
        with quietly():
            _, found = _load(draft, target)
    except StdbError as error:
        cause = error.args[0].replace(str(draft), str(target.path))
        raise StdbError(f"{refusal}: it could not be read with the new rows ({cause})") from error
    if len(found) != len(merged):
        raise StdbError(f"{refusal}: the new rows would not be read as part of its table; {advice}")
    columns = getattr(found, "columns", {})
    for name, column in getattr(merged, "columns", {}).items() if ordered else ():
        # What a format cannot hold of new text and of infinities is reported as a loss.
        rows = slice(kept) if column.dtype == object else slice(None)
        if name in columns and not _same(columns[name][rows], column[rows]):
            raise StdbError(f"{refusal}: {name!r} would be misread with the new rows; {advice}")


def _same(found: Column, expected: Column) -> bool:
    if object in (found.dtype, expected.dtype):
        pairs = zip(to_text(found), to_text(expected), strict=True)
        return found.dtype != expected.dtype == object or all(a == b for a, b in pairs)
    if (found.dtype.kind == "M") != (expected.dtype.kind == "M"):
        return bool(nulls(found).all() and nulls(expected).all())
    values, given = to_floats(found), to_floats(expected)
    with np.errstate(over="ignore"):  # a field of Parquet may be of single precision
        same = (values == given) | (values == given.astype(np.float32))
    return bool(np.all(same | np.isinf(given) | (np.isnan(values) & np.isnan(given))))
