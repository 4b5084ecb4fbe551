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
    if _respelled(before, "").strip("\ufeff \t\n"):
        raise StdbError(f"{source}, line 1: a saved query starts with begin %basic% or the like")
    parts, closing = ["\n" * before.count("\n")], ""
    for marker, body in zip(sections[::2], sections[1::2], strict=True):
        keyword = re.split(r"[\s%12]", marker)[0]
        body = _respelled(body.rstrip("\x1a"), keyword)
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


def _respelled(body: str, keyword: str) -> str:
    """Write commas between conditions as AND, ``2x`` as ``2*x``, and MLPQ's max by its own name."""
    depth, parts = 0, []
    for match in _TOKEN.finditer(body):
        token = match[0]
        depth += (token == "(") - (token == ")")
        if token == "," and not depth and keyword in ("WHERE", "HAVING"):
            token = " AND "
        forms = {"comment": "", "per_tuple": f"tuple_{token}", "factor": f"{token}*"}
        parts.append(forms.get(match.lastgroup or "", token))
    return "".join(parts)
