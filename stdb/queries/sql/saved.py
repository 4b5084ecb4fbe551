"""The files in which MLPQ saves a query, rewritten as plain SQL with its lines where they were."""

import re

from stdb_formats.errors import StdbError

_KEYWORDS = (
    r"CREATE_VIEW|(?:SELECT|FROM|WHERE|HAVING)[12]?|GROUP[12]?(?:[ \t]+(?i:by))?|INTUNION|OPERATOR"
)
_SECTION = re.compile(rf"^[ \t\ufeff]*((?:begin|end)\s*%[^%\n]*%|(?:{_KEYWORDS})\b)", re.MULTILINE)
_TOKEN = re.compile(
    r"""(?P<text>"[^"\n]*"|'[^'\n]*')
    | (?P<comment>//[^\n]*)
    | (?P<per_tuple>\b(?:max|min)(?=\s*\())
    | (?P<word>[^\W\d][\w.]*)
    | (?P<factor>\d++(?:\.\d*+)?+(?![eE][-+]?\d)(?=[^\W\d]|[ \t]+\w+\.))
    | .""",
    re.VERBOSE | re.DOTALL,
)


def plain_sql(text: str, source: str) -> str:
    """Turn each saved query into ``CREATE VIEW ... AS SELECT ...;``."""
    before, *sections = _SECTION.split(re.sub(r"\r\n?", "\n", text))
    if _respelled(before).strip("\ufeff \t\n"):
        raise StdbError(f"{source}, line 1: a saved query starts with begin %basic% or the like")
    parts, closing = ["\n" * before.count("\n")], ""
    for marker, body in zip(sections[::2], sections[1::2], strict=True):
        keyword = re.split(r"[\s%12]", marker)[0]
        body = _respelled(body.rstrip("\x1a"))
        if keyword in ("begin", "end", "CREATE_VIEW"):
            parts.append(f"{closing};")
            closing = ""
        if keyword == "OPERATOR":
            closing = ")"
        parts.append(_clause(keyword, body))
    return "".join(parts) + closing


def _clause(keyword: str, body: str) -> str:
    if not body.strip() or keyword in ("begin", "end", "INTUNION"):
        return body
    if keyword == "CREATE_VIEW":
        return f"CREATE VIEW {body} AS "
    if keyword == "OPERATOR":
        return f"{body} ("
    return f"{'GROUP BY' if keyword == 'GROUP' else keyword:{len(keyword) + 1}}{body}"


def _respelled(body: str) -> str:
    """Write ``2x`` as ``2*x``, and MLPQ's max by its own name."""
    forms = {"comment": "", "per_tuple": "tuple_{}", "factor": "{}*"}
    return _TOKEN.sub(lambda token: forms.get(token.lastgroup or "", "{}").format(token[0]), body)
