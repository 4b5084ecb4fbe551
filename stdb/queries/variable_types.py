"""What a variable holds, so that dates read as dates and two frames never mix."""

import functools
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from stdb.constraints.expressions import both_sides, parts, rewritten, signed_terms, variables
from stdb.queries.values.expressions import number, shown
from stdb.queries.values.functions import FUNCTIONS, Applied, function_of
from stdb.queries.values.vectors import number_in
from stdb.relations.frame import Frame, TimeKind, crs_label, same_crs
from stdb_formats.columns import EPOCH, ColumnType
from stdb_formats.dates.iso import compact_time, is_iso, parse_time, period_days
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.syntax import (
    Call,
    Comparison,
    Date,
    Expression,
    Number,
    Operation,
    Text,
    Variable,
)
from stdb_formats.notes import counted, listed, note

_WIDER: list[ColumnType] = ["boolean", "integer", "real", "date", "datetime", "text", "binary"]
_LIKELY_YEARS = range(1900, 2101)
_ISO_FORMS = {"date": "%Y-%m-%d", "datetime": "%Y-%m-%dT%H:%M:%S"}
_SHORTHANDS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%R": "%H:%M", "%D": "%m/%d/%y", "%e": "%-d"}
_LONGEST_TEXT = 2**31 - 1


class Sort(NamedTuple):
    """A type, and the part that the values play in their relation."""

    kind: ColumnType = "integer"  # a real number that is not whole widens it on output
    role: str | None = None  # a field of `Roles`
    crs: str | None = None  # of an x or a y

    @property
    def is_text(self) -> bool:
        return self.kind in ("text", "binary")

    @property
    def time(self) -> TimeKind | None:
        if self.kind in ("date", "datetime"):
            return "calendar"
        return "numeric" if self.role == "t" and not self.is_text else None

    @property
    def geographic(self) -> bool:
        return Frame(self.crs).geographic


def unified(first: Sort | None, second: Sort, name: str) -> Sort:
    """Return the sort of a variable that has two, or refuse to mix them."""
    if first is None or first == second:
        return second
    _check_frames([first, second], shown(name))
    leading = first if first.role in ("x", "y", "z", "t") else second
    kind = max(first.kind, second.kind, key=_WIDER.index)
    return Sort(kind, leading.role or first.role, first.crs or second.crs)


def _check_frames(sorts: list[Sort], subject: str) -> None:
    if {"calendar", "numeric"} <= {sort.time for sort in sorts}:
        raise StdbError(
            f"{subject} mixes calendar time with numeric time; year(t) gives the year of a date"
        )
    known = [sort.crs for sort in sorts if sort.crs]
    if other := next((crs for crs in known if not same_crs(crs, known[0])), None):
        raise StdbError(
            f"{subject} mixes {crs_label(known[0])} with {crs_label(other)}, and constraints "
            "cannot be reprojected; make them again from their points or regions, with --dst-crs"
        )


def sort_of(expression: Expression, sorts: Mapping[str, Sort]) -> Sort:
    """Work out the sort of an expression."""
    match expression:
        case Variable(name):
            return sorts.get(name, Sort())
        case Text():
            return Sort("text")
        case Date(text):
            return Sort("datetime" if "T" in text else "date")
        case Applied(meaning=meaning, role=role, crs=crs):
            return Sort(meaning.kind or "integer", role, crs)
        case Call(function, operands):
            if kind := FUNCTIONS[function].kind:
                return Sort(kind)
            results = [sort_of(each, sorts) for each in operands[function == "if" :]]
            return max(results, key=lambda sort: _WIDER.index(sort.kind))
        case Operation(operator, operands):
            terms = (
                [(sign, sort_of(term, sorts)) for sign, term in signed_terms(expression)]
                if operator in "+-"
                else []
            )
            placed = [(sign, sort) for sign, sort in terms if sort.time or sort.role in ("x", "y")]
            if sum(sign for sign, _ in placed) == 1:  # a time or a place, moved
                return placed[0][1]
            is_whole = all(sort_of(each, sorts).kind != "real" for each in operands)
            return Sort("integer" if is_whole and operator not in ("/", "sqrt") else "real")
    return Sort()


def inferred(sorts: Mapping[str, Sort], comparisons: Iterable[Comparison]) -> dict[str, Sort]:
    """Extend sorts to the variables that only comparisons mention."""
    sorts = dict(sorts)
    sides = [
        (side.name, other, each.operator)
        for each in comparisons
        for side, other in ((each.left, each.right), (each.right, each.left))
        if isinstance(side, Variable) and side.name not in sorts
    ]
    sides.sort(key=lambda side: side[2] != "=")
    count = -1
    while len(sorts) > count:
        count = len(sorts)
        for name, other, operator in sides:
            if name not in sorts and variables(other) <= sorts.keys():
                sort = sort_of(other, sorts)
                if operator == "=" or sort.time:
                    sorts[name] = sort
    return sorts


def typed(comparison: Comparison, sorts: Mapping[str, Sort]) -> list[Comparison]:
    """Check a comparison, read its texts as what they are compared with, and spell out ``in``."""

    def inner(part: Expression) -> Expression | None:
        if type(part) is not Call:
            return None
        operands = tuple([rewritten(each, inner) for each in part.operands])
        return typed_call(replace(part, operands=operands), sorts)

    comparison = both_sides(comparison, inner)
    left, right = comparison.left, comparison.right
    if comparison.operator == "in":
        start, end = _period(right, sort_of(left, sorts))
        return [
            *typed(replace(comparison, operator=">=", right=start), sorts),
            *typed(replace(comparison, operator="<", right=end), sorts),
        ]
    left, right = _read_as(left, sort_of(right, sorts)), _read_as(right, sort_of(left, sorts))
    terms = [term for side in (left, right) for _, term in signed_terms(side)]
    names = [shown(term.name) for term in terms if isinstance(term, Variable)]
    _check_frames([sort_of(term, sorts) for term in terms], f"comparing {listed(names)}")
    return [replace(comparison, left=left, right=right)]


def typed_call(call: Call, sorts: Mapping[str, Sort]) -> Call:
    """Fill in what a call leaves out, and show dates to functions of text as they are printed."""
    operands = call.operands
    match call.function, operands:
        case "strftime", (time, Text(form)) if "%" in form:
            return typed_call(Call("strftime", (Text(form), time)), sorts)
        case "strftime", (Text(form), time):
            form = re.sub("%.", lambda code: _SHORTHANDS.get(code[0], code[0]), form)
            operands = Text(form), _read_as(time, Sort("date"))
        case "substr", (_, _):
            operands += (number(_LONGEST_TEXT),)
        case "concat", (only,):
            operands = only, Text("")
        case "concat", (_, _, _, *_):
            return functools.reduce(lambda *two: typed_call(Call("concat", two), sorts), operands)  # type: ignore[return-value]
        case (("if" | "coalesce" | "least" | "greatest"), _):
            if dated := [s for each in operands if (s := sort_of(each, sorts)).time == "calendar"]:
                operands = tuple([_read_as(e, dated[0]) if _is_date(e) else e for e in operands])
    template, spelled = function_of(call).sql or "", list(operands)
    for place, operand in enumerate(operands):
        if f"{{{place}:text}}" in template and sort_of(operand, sorts).time == "calendar":
            form = _ISO_FORMS[sort_of(operand, sorts).kind]
            spelled[place] = Call("strftime", (Text(form), operand))
    return replace(call, operands=tuple(spelled))


def _is_date(constant: Expression) -> bool:
    return isinstance(constant, Text) and is_iso(constant.value)


def check_calls(comparison: Comparison) -> None:
    """Refuse a function that does not exist or has the wrong number of operands."""
    for call in (part for part in parts(comparison) if type(part) is Call):
        if call.function not in FUNCTIONS:
            names = sorted(name for name in (*FUNCTIONS, "abs", "distance") if name.isidentifier())
            raise StdbError(f"there is no function {call.function}; there are {', '.join(names)}")
        if len(call.operands) not in FUNCTIONS[call.function].arity:
            given = counted(len(call.operands), "argument")
            raise StdbError(f"{call.function} does not take {given}")


def _read_as(constant: Expression, sort: Sort) -> Expression:
    match constant:
        case Text(text) if not sort.is_text:
            if text.lower() in ("true", "false") and sort.kind == "boolean":
                return number(text.lower() == "true")
            if (value := number_in(text)) is None:
                wanted = "date" if sort.time == "calendar" else "number"
                raise StdbError(f"{text!r} is compared with a {wanted}, but is not one")
            return number(value) if isinstance(parse_time(text), float) else Date(text)
        case Number(value) if sort.time == "calendar" and value in _LIKELY_YEARS:
            note(f"beside a date, {value} counts days since 1970; 't in {value}' is that year")
            return Date(str(EPOCH + int(value)))
        case Number(value) if sort.time == "calendar" and value >= 1e9:
            if (stamp := compact_time(str(value))) is not None:  # as its file has it: 2020081324
                return Date(stamp.isoformat())
        case Number(value) if sort.time == "calendar" and re.fullmatch(r"[12]\d{7}", str(value)):
            date = re.sub(r"(....)(..)(..)", r"\1-\2-\3", str(value))
            raise StdbError(f"beside a date, {value} would count days since 1970; write {date}")
    return constant


def _period(period: Expression, sort: Sort) -> tuple[Expression, Expression]:
    """Return the first instant of a year, a month or a day, and the first after it."""
    text = str(period.value).strip() if isinstance(period, Number | Text | Date) else ""
    if sort.time != "calendar" and text.removeprefix("-").isdecimal():
        return number(int(text)), number(int(text) + 1)
    if text.startswith("9999") or not (ends := period_days(text.zfill(4))):
        raise StdbError("'in' needs a year, a month or a day, such as 1999 or 1987-07")
    return Date(str(ends[0])), Date(str(ends[1]))
