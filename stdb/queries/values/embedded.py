"""DuckDB, embedded: columns go in, columns come out, and nothing else is within its reach.

Values have the form there that they have in a `Vector`: text, or numbers, with dates as days since
1970 and truths as 0 or 1. Only text that stdb has put together is run.
"""

import contextlib
import functools
import re
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from stdb.geometry.tolerances import ROUNDING
from stdb.queries.values.ratios import UNIQUE_DECIMALS
from stdb.queries.values.vectors import Value, Vector
from stdb_formats.columns import LARGEST_EXACT_INTEGER, MICROSECONDS_PER_DAY, nulls, with_nulls
from stdb_formats.errors import StdbError

T = TypeVar("T")

_PATIENCE = 0.1  # seconds; on Windows, a wait without end does not hear Ctrl-C
_SETTINGS: dict[str, Any] = {
    "enable_external_access": False,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    "temp_directory": "",
    "threads": 1,  # with more, sums of floats and the order of ties vary from run to run
}
# `short` is `Vector.from_estimates`, and makes null of what is not finite. Its list serves to name
# the argument, which a macro would otherwise repeat.
_PRELUDE = f"""
    CREATE MACRO short(x) AS list_transform([x::DOUBLE], lambda v: CASE
        WHEN v = 0 THEN 0 WHEN NOT isfinite(v) THEN NULL
        WHEN abs(round(v, 11 - floor(log10(abs(v)))::INTEGER) - v) <= {ROUNDING / 2} * abs(v)
        THEN round(v, 11 - floor(log10(abs(v)))::INTEGER) ELSE v END)[1];
    CREATE MACRO days(t) AS epoch_us(t) / {MICROSECONDS_PER_DAY};
    CREATE MACRO number(s) AS
        coalesce(short(TRY_CAST(s AS DOUBLE)), days(TRY_CAST(s AS TIMESTAMPTZ)));
    SET GLOBAL TimeZone = 'UTC';
    SET lock_configuration = true;
"""
_SCALES = sorted([10**places for places in range(16)] + [86_400, MICROSECONDS_PER_DAY])
_SAMPLE = 100  # rows, which rule out most scales


class OutOfRange(StdbError):
    """A value is more than its type in DuckDB holds."""


class Term(NamedTuple):
    """An expression in DuckDB's SQL. A template says how it wants one, as in ``year({0:time})``."""

    sql: str
    is_text: bool = False
    scale: int | None = None  # which makes all its values whole; 1 just if it has an integer type
    test: str | None = None  # of a truth: the same as a condition, which a join can use
    quotient: tuple[str, str] | None = None  # the whole numbers that it is the ratio of

    @classmethod
    def of(cls, value: Value) -> Self:
        """Write a constant."""
        if value is None:
            return cls("NULL::BIGINT", scale=1)
        if isinstance(value, str):
            pieces = value.replace("'", "''").replace("\0", "' || chr(0) || '")
            return cls(f"('{pieces}')", is_text=True)
        if value.denominator == 1 and abs(value.numerator) < 2**64:
            return cls(f"({value})", scale=1)
        scale = value.denominator if 1 < value.denominator <= UNIQUE_DECIMALS else None
        return cls(f"'{float(Vector.from_values([value]).data[0])}'::DOUBLE", scale=scale)

    @classmethod
    def column(cls, name: str, vector: Vector) -> Self:
        """Refer to a column of a table."""
        if not vector.is_text:
            return cls(name, scale=_scale(vector))
        return cls(f"{name}::VARCHAR" if vector.null.all() else name, is_text=True)

    @classmethod
    def truth(cls, test: str) -> Self:
        """Make 1, 0 or null of a condition."""
        return cls(f"({test})::BIGINT", scale=1, test=f"({test})")

    def __format__(self, wanted: str) -> str:
        number = f"number({self.sql})" if self.is_text else self.sql
        return {
            "": self.sql,
            "number": number,
            "whole": f"({number})::INTEGER",
            "text": self.sql if self.is_text else f"({self.sql})::VARCHAR",
            "time": f"make_timestamp(TRY_CAST({number} * {MICROSECONDS_PER_DAY} AS BIGINT))",
            "span": f"to_microseconds(({number} * {MICROSECONDS_PER_DAY})::BIGINT)",
            "truth": self.test or f"({number} <> 0)",
        }[wanted]


def _scale(vector: Vector, scales: Sequence[int] = _SCALES) -> int | None:
    known = vector.data[~null] if (null := vector.null).any() else vector.data
    largest = max(known.max(initial=0.0), -known.min(initial=0.0))
    for scale in scales:
        if largest * scale < (2**63 if scale == 1 else 2**51) and all(
            (np.rint(part * scale) / scale == part).all() for part in (known[:_SAMPLE], known)
        ):
            return scale
    return None


@functools.cache
def _database() -> Any:
    import duckdb

    return duckdb.connect(config=_SETTINGS).execute(_PRELUDE)


def _run(work: Callable[[Any], T]) -> T:
    """Do something with a cursor, on a thread: DuckDB can be deaf to Ctrl-C for minutes."""
    import duckdb

    cursor, outcome = _database().cursor(), Future[T]()

    def attempt() -> None:
        try:
            with cursor:
                outcome.set_result(work(cursor))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt).start()
    try:
        while not wait([outcome], _PATIENCE).done:
            pass
        return outcome.result()
    except KeyboardInterrupt:
        with contextlib.suppress(duckdb.Error):  # it may have just finished
            cursor.interrupt()
        raise
    except duckdb.Error as error:
        cause = re.sub(r"^[\w ]+ Error: |\n\s*LINE \d+:.*", "", str(error), flags=re.DOTALL)
        is_large = isinstance(error, duckdb.OutOfRangeException | duckdb.ConversionException)
        raise (OutOfRange if is_large else StdbError)(" ".join(cause.split())[:400]) from None


@functools.lru_cache(maxsize=1024)
def type_of(sql: str) -> str:
    """Name the type that DuckDB gives an expression, without evaluating it."""
    return _run(lambda cursor: str(cursor.sql(f"SELECT {sql}").types[0]))


@functools.cache
def aggregate_names() -> frozenset[str]:
    """Name DuckDB's aggregates."""
    listing = "SELECT function_name FROM duckdb_functions() WHERE function_type = 'aggregate'"
    return frozenset(fetched(listing, {}, [Term("", is_text=True)])[0].data)


def fetched(
    sql: str, tables: Mapping[str, Mapping[str, Vector]], terms: list[Term]
) -> list[Vector]:
    """Run a SELECT that lists some terms, over tables of columns."""

    def fetch(cursor: Any) -> list[Vector]:
        for name, columns in tables.items():
            cursor.register(name, {column: _array(each) for column, each in columns.items()})
        vectors = [*map(_vector, cursor.sql(sql).fetchnumpy().values(), terms)]
        for place, (term, vector) in enumerate(zip(terms, vectors, strict=True)):
            if term.scale == 1 and (np.abs(vector.data) >= LARGEST_EXACT_INTEGER).any():
                # NumPy has no integers of 128 bits, so they came rounded.
                rows = cursor.sql(sql).fetchall()
                vectors[place] = Vector.from_values([row[place] for row in rows])
        return vectors

    return _run(fetch)


def _array(vector: Vector) -> Any:
    if vector.is_text or not _scale(vector, [1]):
        return np.ascontiguousarray(vector.data)
    if (np.abs(vector.data) >= LARGEST_EXACT_INTEGER).any():
        return vector.to_column("integer")
    return with_nulls(np.nan_to_num(vector.data).astype(np.int64), vector.null)


def _vector(column: Any, term: Term) -> Vector:
    if term.is_text:
        texts = np.where(np.ma.getmaskarray(column), np.array(None), np.ma.getdata(column))
        if bytearray in map(type, texts):
            texts[:] = [None if each is None else bytes(each) for each in texts]
        return Vector(texts)
    numbers = np.ma.filled(column.astype(np.float64), np.nan) + 0.0  # which turns -0.0 into 0.0
    if term.scale is None or 10**15 % term.scale == 0:
        return Vector(numbers)
    above = np.rint(np.nan_to_num(numbers) * term.scale)  # of times of day, or of thirds
    if np.abs(above).max(initial=0) >= LARGEST_EXACT_INTEGER:
        return Vector(numbers)
    return Vector.from_counts(above.astype(np.int64), term.scale, nulls(numbers))
