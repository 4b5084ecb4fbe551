"""Matching the keys of two tables, however each spells them."""

import re
import unicodedata
from collections import defaultdict

import numpy as np

from stdb.geometry.arrays import Integers
from stdb.geometry.ragged import owners_of
from stdb_formats.columns import Column, to_text

_WHOLE_NUMBER = re.compile(r"0*(\d+?)(?:\.0*)?")


def match_keys(left: Column, right: Column) -> tuple[Integers, Integers]:
    """Return the rows of each pair that match, in the order of the right rows.

    A key with no exact match is tried without its case, leading zeros and ``.0``, which
    spreadsheets add and take away: ``1001`` finds ``"01001"``, unless that makes it find two.
    """
    exact: defaultdict[str, list[int]] = defaultdict(list)
    for row, key in enumerate(to_text(left)):
        if key is not None:
            exact[key].append(row)
    loose: dict[str, list[int]] = {}
    for key, rows in exact.items():
        loose[_loosely(key)] = [] if _loosely(key) in loose else rows
    keys = to_text(right)
    found = {k: exact.get(k) or loose.get(_loosely(k), []) for k in set(keys) if k is not None}
    matches = [[] if key is None else found[key] for key in keys]
    left_rows = np.array([row for rows in matches for row in rows], dtype=np.int64)
    return left_rows, owners_of(matches)


def _loosely(key: str) -> str:
    key = unicodedata.normalize("NFKC", key).strip().casefold()
    return match[1] if (match := _WHOLE_NUMBER.fullmatch(key)) else key
