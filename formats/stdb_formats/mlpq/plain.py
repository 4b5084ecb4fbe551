"""Clauses that state one tuple in MLPQ's own grammar, read without building a syntax tree.

Large files hold nothing else, and this is many times as fast as the full grammar.
"""

import re
import sys
from collections.abc import Mapping
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

_NAME = r"[A-Za-z][A-Za-z0-9_]*+"
_NUMBER = r"[0-9]{1,900}+(?:\.[0-9]{1,900}+)?+"
_TERM = rf"(?:{_NUMBER}\s*+)?+{_NAME}\s*+"
_LINEAR = rf"[+-]?+\s*+{_TERM}(?:[+-]\s*+{_TERM})*+(?:[<>]=?+|=)\s*+[+-]?+{_NUMBER}"
_ITEM = rf'(?:{_LINEAR}|{_NAME}\s*+=\s*+"[^"\r\n]*+")\s*+'
_ONE_LINEAR = re.compile(rf"\s*+{_LINEAR}\s*+")
_CLAUSE = re.compile(
    rf"""({_NAME})\s*+\(\s*+({_NAME}(?:\s*+,\s*+{_NAME})*+)\s*+\)\s*+:-\s*+
    ({_ITEM}(?:,\s*+{_ITEM})*+)\.(?=\s)""",
    re.VERBOSE,
)
_ITEMS = re.compile(r'(?:[^,"]++|"[^"]*+")++')
_OPERATOR = re.compile(r"([<>]=?|=)\s*")
_TERMS = re.compile(rf"(-?)\s*+([0-9]*+)\.?([0-9]*+)\s*+({_NAME})")
_FIXED = re.compile(rf'(?:\A|,)\s*+({_NAME})\s*+=\s*+(?:([+-]?{_NUMBER})|"([^"]*+)")')


class PlainClause(NamedTuple):
    relation: str
    head: tuple[str, ...]
    body: str
    start: int
    end: int

    @property
    def items(self) -> list[str]:
        """Each is for `plain_label` if it has a quote, and for `plain_linear` if not."""
        return _ITEMS.findall(self.body) if '"' in self.body else self.body.split(",")

    @property
    def row(self) -> dict[str, Decimal | str] | None:
        """The value of each variable, if all that the body says is ``name = value`` once each."""
        pieces = _FIXED.split(self.body)
        if "".join(pieces[::4]).strip():
            return None
        names = pieces[1::4]
        values = zip(names, pieces[2::4], pieces[3::4], strict=True)
        row = {name: Decimal(number) if number else text for name, number, text in values}
        return row if len(row) == len(names) else None


def plain_clause(text: str, start: int, longest: int) -> PlainClause | None:
    """Read the clause at ``start`` if it is plain."""
    match = _CLAUSE.match(text, start, start + longest)
    if match is None:
        return None
    relation, head, body = match.groups()
    return PlainClause(sys.intern(relation), _names(head), body, start, match.end())


@lru_cache(maxsize=256)
def _names(head: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in head.split(","))


def plain_label(item: str) -> tuple[str, str]:
    """Read ``name = "text"``."""
    name, _, text = item.partition("=")
    return name.strip(), text.strip()[1:-1]


def plain_terms(item: str) -> tuple[list[tuple[bool, bool, str]], str, bool] | None:
    """Read all of a constraint but the sizes of its numbers; None if it is not plain.

    That is each term's minus sign, number and name, the operator, and the bound's minus sign.
    """
    if not _ONE_LINEAR.fullmatch(item):
        return None
    left, operator, right = _OPERATOR.split(item)
    terms = [(bool(sign), bool(units), name) for sign, units, _, name in _TERMS.findall(left)]
    return terms, operator, right.startswith("-")


def plain_linear(item: str, names: Mapping[str, str]) -> tuple[dict[str, int], str, int]:
    """Read coefficients, operator and bound, all times the power of ten that makes them whole.

    Each variable is looked up in ``names``.
    """
    left, operator, right = _OPERATOR.split(item)
    whole, _, decimals = right.rstrip().partition(".")
    terms = _TERMS.findall(left)
    places = len(decimals)
    for term in terms:
        places = max(places, len(term[2]))
    coefficients: dict[str, int] = {}
    for sign, units, fraction, name in terms:
        value = int(sign + (units or "1") + fraction.ljust(places, "0"))
        name = names[name]
        coefficients[name] = coefficients.get(name, 0) + value
    return coefficients, operator, int(whole + decimals.ljust(places, "0"))
