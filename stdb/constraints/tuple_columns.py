"""Linear tuples to columns of decimals, and back."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from stdb.constraints.tuples import Conjunction, Linear
from stdb.geometry.polytopes import Exact
from stdb.geometry.ragged import offsets_of
from stdb_formats.mlpq.decimals import Decimals, powers_of_ten
from stdb_formats.mlpq.linear_columns import EQUAL, MOST_VARIABLES, OPERATORS, LinearColumns
from stdb_formats.mlpq.printer import decimal_places

_LONGEST = 10**200  # one longer number would widen its whole column


def tuple_columns(variables: Sequence[str], tuples: Sequence[Conjunction]) -> LinearColumns | None:
    """Put tuples in columns; None unless each has constraints, all on some of the variables."""
    if len(variables) > MOST_VARIABLES or not tuples:
        return None
    column, zeros = {name: place for place, name in enumerate(variables)}, [0] * len(variables)
    rows, operators = [], []
    for constraints, labels, curved in tuples:
        if labels or curved or not constraints:
            return None
        for terms, operator, bound in constraints:
            row = [*zeros, bound]
            for name, coefficient in terms:
                if name not in column:
                    return None
                row[column[name]] = coefficient
            if not terms or max(map(abs, row)) > _LONGEST:
                return None
            rows.append(row)
            operators.append(OPERATORS.index(operator))
    starts = offsets_of(np.array([len(each.linear) for each in tuples]))
    numbers = decimal_numbers(np.array(rows, dtype=object))
    return LinearColumns(starts, np.array(operators, np.int8), numbers)


def decimal_numbers(rows: Exact) -> tuple[Decimals, ...]:
    """Split rows of coefficients and a bound, in lowest terms, into columns.

    The coefficients lose their common factor if the bound then is a decimal: ``x <= 0.25`` reads
    better than ``4x <= 1``, and is often shorter.
    """
    factors = np.abs(np.gcd.reduce(rows[:, :-1], axis=1))
    known = {factor: decimal_places(factor) or 0 for factor in set(factors)}
    places = np.array([known[factor] for factor in factors], np.intp)
    factors[places == 0] = 1
    bounds = Decimals.of(rows[:, -1] * powers_of_ten(places) // factors, places)
    return *(Decimals.of(column // factors) for column in rows.T[:-1]), bounds


def column_tuples(variables: Sequence[str], columns: LinearColumns) -> list[tuple[Linear, ...]]:
    """Give each constraint the form that `linear` would, and gather them by tuple."""
    order = sorted(range(len(variables)), key=variables.__getitem__)
    rows = columns.integers(np.arange(len(columns.operators)))[:, [*order, -1]]
    signs = np.array([columns.numbers[column].signs for column in (*order, -1)])
    leading = signs[(signs != 0).argmax(axis=0), np.arange(len(rows))]
    factors = np.gcd.reduce(rows, axis=1)
    factors[leading == 0] = 1
    factors[(leading < 0) & (columns.operators == EQUAL)] *= -1
    *coefficients, bounds = (rows // factors[:, None]).T.tolist()
    names = (itertools.repeat(variables[column]) for column in order)
    terms = list(zip(*map(zip, names, coefficients), strict=True))
    for row in np.flatnonzero((signs[:-1] == 0).any(axis=0)).tolist():
        terms[row] = tuple([term for term in terms[row] if term[1]])
    operators: Any = map(OPERATORS.__getitem__, columns.operators.tolist())
    constraints = tuple(map(Linear, terms, operators, bounds))
    return [constraints[start:end] for start, end in itertools.pairwise(columns.starts.tolist())]
