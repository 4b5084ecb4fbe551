"""Clauses that state one tuple in MLPQ's own grammar, read without building a syntax tree.

Large files hold nothing else, and this is many times as fast as the full grammar.
"""

import re
from typing import NamedTuple

_NAME = r"[A-Za-z][A-Za-z0-9_]*+"
_NUMBER = r"[0-9]{1,900}+(?:\.[0-9]{1,900}+)?+"
_TERM = rf"(?:{_NUMBER}\s*+)?+{_NAME}\s*+"
_ITEM = rf"""(?:
    [+-]?+\s*+{_TERM}(?:[+-]\s*+{_TERM})*+(?:[<>]=?+|=)\s*+[+-]?+{_NUMBER}
  | {_NAME}\s*+=\s*+"[^"\r\n]*+")\s*+"""
_CLAUSE = re.compile(
    rf"""({_NAME})\s*+\(\s*+({_NAME}(?:\s*+,\s*+{_NAME})*+)\s*+\)\s*+:-\s*+
    ({_ITEM}(?:,\s*+{_ITEM})*+)\.(?=\s)""",
    re.VERBOSE,
)
_ITEMS = re.compile(r'(?:[^,"]++|"[^"]*+")++')
_OPERATOR = re.compile(r"([<>]=?|=)\s*")
_TERMS = re.compile(rf"(-?)\s*+([0-9]*+)\.?([0-9]*+)\s*+({_NAME})")


class PlainClause(NamedTuple):
    relation: str
    head: str  # variables with commas between
    items: list[str]  # each for `plain_label` if it has a quote, else for `plain_linear`
    start: int
    end: int


def plain_clause(text: str, start: int, longest: int) -> PlainClause | None:
    """Read the clause at ``start`` if it is plain."""
    match = _CLAUSE.match(text, start, start + longest)
    if match is None:
        return None
    relation, head, body = match.groups()
    items = _ITEMS.findall(body) if '"' in body else body.split(",")
    return PlainClause(relation, head, items, start, match.end())


def plain_label(item: str) -> tuple[str, str]:
    """Read ``name = "text"``."""
    name, _, text = item.partition("=")
    return name.strip(), text.strip()[1:-1]


def plain_linear(item: str) -> tuple[dict[str, int], str, int]:
    """Read coefficients, operator and bound, all times the power of ten that makes them whole."""
    left, operator, right = _OPERATOR.split(item)
    whole, _, decimals = right.rstrip().partition(".")
    terms = _TERMS.findall(left)
    places = len(decimals)
    for term in terms:
        places = max(places, len(term[2]))
    coefficients: dict[str, int] = {}
    for sign, units, fraction, name in terms:
        value = int(sign + (units or "1") + fraction.ljust(places, "0"))
        coefficients[name] = coefficients.get(name, 0) + value
    return coefficients, operator, int(whole + decimals.ljust(places, "0"))
