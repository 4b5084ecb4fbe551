"""A recogniser of MLPQ's own grammar, for tuples and joins, that shares no code with stdb."""

import re
from decimal import Decimal

RESERVED = {
    *("begin", "end", "area", "max", "min", "MAX", "MIN", "sum_max", "sum_min", "group"),
    *("display", "display_points", "into", "onto", "consult", "shell", "sh", "convt_t", "convt_l"),
    *("bye", "stop", "exit", "quit"),
}
TOKEN = re.compile(
    r"""(?P<blank>[ \t\r\n]+|//[^\r\n]*|/\*[\s\S]*?\*/)|(?P<S>"[^"\r\n]*")|(?P<N>[0-9]+(\.[0-9]+)?)
    |(?P<V>[A-Za-z][A-Za-z0-9_]*)|(?P<sign>:-|<=|>=|[-+<>=(),%]|\.(?=\s))|(?P<bad>[\s\S])""",
    re.VERBOSE,
)
# Over tokens, with V for a name, N for a number and S for a string.
ITEM = r"(?:[+-]?N?V(?:[+-]N?V)*(?:(?:[<>]=?|=)[+-]?N|=S))"
ATOM = r"V\((?:(?:V|-?N)(?:,(?:V|-?N))*)?\)"
CLAUSE = rf"{ATOM}(?::-(?:{ITEM}|{ATOM})(?:,(?:{ITEM}|{ATOM}))*)?\."
MODULE = re.compile(rf"(?:begin%V%(?:{CLAUSE})++end%V%)+")


def check_strict(text):
    """Check the grammar, and that numbers and variables are as MLPQ needs them."""
    tokens = [(m.lastgroup, m[0]) for m in TOKEN.finditer(text) if m.lastgroup != "blank"]
    shape = "".join(w if kind in ("sign", "bad") or w in RESERVED else kind for kind, w in tokens)
    assert "bad" not in {kind for kind, _ in tokens}
    assert MODULE.fullmatch(shape)
    coefficients, previous = None, None
    for kind, word in tokens:
        if kind == "N":
            assert "." in word or int(word) < 2**31
        elif word in (":-", ",") and (word == ":-" or coefficients is not None):
            coefficients = {}
        elif word in (".", "("):
            coefficients = None
        elif kind == "V" and coefficients is not None:
            assert word not in coefficients
            coefficients[word] = Decimal(previous[1] if previous[0] == "N" else 1)
        elif word in ("=", "<", "<=", ">", ">="):
            assert 1 <= max(coefficients.values()) <= 10
        previous = kind, word
