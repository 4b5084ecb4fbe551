"""Spelling dates as a file's other rows do."""

import datetime as dt
import re
from collections.abc import Sequence

from stdb_formats.columns import Column, to_list

_DAYS = [
    *(mark.join(order) for mark in "-/." for order in (["%Y", "%m", "%d"], ["%d", "%m", "%Y"])),
    *(mark.join(["%m", "%d", "%Y"]) for mark in "/-"),
    *("%d/%m/%y", "%m/%d/%y", "%d.%m.%y", "%d-%b-%Y", "%d %b %Y", "%Y%m%d"),
]
_CLOCKS = ["", *(gap + clock for gap in " T" for clock in ("%H:%M", "%H:%M:%S", "%H:%M:%S.%f"))]
_FORMATS = [*(day + clock for clock in _CLOCKS for day in _DAYS), "%Y-%m", "%Y%m", "%Y%m%d%H"]
_PADDING = re.compile(r"\b0(?=\d\b)")


def spelled_like(
    column: Column, texts: Sequence[str | None], meanings: Column
) -> list[str | None] | None:
    """Spell dates as ``texts`` spell their ``meanings``; None if no such format holds them all."""
    examples = {text: at for text, at in zip(texts, to_list(meanings), strict=True) if text and at}
    moments = to_list(column.astype("datetime64[us]"))
    for format_ in _FORMATS if examples else ():
        alike = (
            _PADDING.sub("", moment.strftime(format_)) == _PADDING.sub("", text)
            for text, moment in examples.items()
        )
        if all(alike) and all(_holds(format_, moment) for moment in set(moments) - {None}):
            return [moment and moment.strftime(format_) for moment in moments]
    return None


def _holds(format_: str, moment: dt.datetime) -> bool:
    return moment.year >= 1000 and dt.datetime.strptime(moment.strftime(format_), format_) == moment
