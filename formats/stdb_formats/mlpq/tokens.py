"""MLPQ text as tokens, a clause at a time, and places in it for messages."""

import re
from collections import Counter
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

from stdb_formats.dates.iso import CLOCK, DAY, ZONE
from stdb_formats.errors import StdbError
from stdb_formats.limits import check_limit, limit
from stdb_formats.mlpq.syntax import Position

MOST_DIGITS = 4_000  # of a number written in full; an edge between any two doubles needs fewer
_LINE_PER_TOKEN = 256  # a parsed token costs about this many times the memory of a character

NAME = r"[^\W\d]\w*+"
_TOKEN = re.compile(
    rf"""\s*+(?:
      (?P<date>(?:{DAY}(?:T{CLOCK}{ZONE}?)?|[12][0-9]{{3}}-(?:0[1-9]|1[0-2]))(?!\w|[.-][0-9]))
    | (?P<number>(?:[0-9]++(?:\.[0-9]++)?|\.[0-9]++)(?:[eE][+-]?[0-9]++)?)
    | (?P<name>{NAME}(?:'++(?!\w))?+)
    | (?P<comment>//[^\r\n]*+|/\*.*?\*/)
    | (?P<text>"(?:[^"\r\n]++|"")*+"|'(?:[^']++|'')*+')
    | (?P<quoted>`(?:[^`]++|``)*+`)
    | (?P<sign>:-|[<>!=]=|=<|<>|\*\*|/(?!\*)|[-+*^|(),.<=>!%≤≥≠−×])
    | (?P<stray>.)
    | (?P<end>\Z))""",
    re.VERBOSE | re.DOTALL,
)
_SYNONYMS = {"==": "=", "=<": "<=", "<>": "!=", "**": "^"} | dict(
    zip("≤≥≠−×", ["<=", ">=", "!=", "-", "*"], strict=True)
)
_UNCLOSED = {'"': "string", "'": "string", "`": "name", "/": "comment"}
_LONGEST_PRODUCT = 24  # characters


class Token(NamedTuple):
    kind: str  # date, number, name, quoted (a name), text, end, or the sign itself
    text: str  # without its quotes
    start: int


class Source:
    """A text and the name that messages give it."""

    def __init__(self, text: str, name: str) -> None:
        self.text, self.name = text, name
        self.lines = text.replace("\r\n", " \n").replace("\r", "\n")  # at the same offsets
        self._offset, self._line, self._line_start = 0, 1, 0

    def position(self, offset: int) -> Position:
        """Locate an offset, counting on from the one before so that a pass takes linear time."""
        if offset < self._offset:
            self._offset, self._line, self._line_start = 0, 1, 0
        self._line += self.lines.count("\n", self._offset, offset)
        self._line_start = self.lines.rfind("\n", self._offset, offset) + 1 or self._line_start
        self._offset = offset
        return Position(self._line, offset - self._line_start + 1)

    def place(self, offset: int) -> str:
        """Name the text, line and column."""
        return f"{self.name}, {self.position(offset)}"

    def error(self, offset: int, cause: str) -> StdbError:
        """Make the error for a fault at an offset."""
        return StdbError(f"{self.place(offset)}: {cause}")


def most_tokens() -> int:
    """Return how many tokens one clause may have under the limit on a line."""
    return max(limit("line") // _LINE_PER_TOKEN, min(limit("line"), 10_000))


def clause_tokens(source: Source, start: int) -> list[Token]:
    """Scan up to and including the next period, or the end of the text."""
    tokens: list[Token] = []
    most = most_tokens()
    for match in _TOKEN.finditer(source.text, start):
        kind = match.lastgroup or "end"
        text, offset = match[kind], match.start(kind)
        if kind == "comment":
            continue
        if kind == "sign":
            kind = _SYNONYMS.get(text, text)
        elif kind in ("text", "quoted"):
            text = text[1:-1].replace(2 * text[0], text[0])
        elif kind == "stray":
            what = _UNCLOSED.get(text)
            cause = f"this {what} is never closed" if what else f"unexpected character {text!r}"
            raise source.error(offset, cause)
        tokens.append(Token(kind, text, offset))
        if kind in (".", "end"):
            break
        if len(tokens) > most:
            depths = accumulate((each.kind == "(") - (each.kind == ")") for each in tokens)
            check_limit("depth", max(depths), source.place(start))
            cause = f"more than {most:,} symbols in one clause; --limit line=N raises the limit"
            raise source.error(start, cause)
    return tokens


def settle_exponents(source: Source, tokens: list[Token]) -> list[Token]:
    """Read ``1e5x`` as 1 times ``e5x`` if the clause has that variable, as MLPQ does."""
    names = {token.text for token in tokens if token.kind == "name" and token.text[0] in "eE"}
    if not names:
        return tokens
    settled: list[Token] = []
    resume = 0
    for token in tokens:
        if token.start < resume:
            continue
        digits = len(token.text.lower().partition("e")[0])
        if token.kind == "number" and digits < len(token.text):
            word = _TOKEN.match(source.text, token.start + digits)
            if word and word["name"] in names:
                settled.append(Token("number", token.text[:digits], token.start))
                settled.append(Token("name", word["name"], word.start()))
                resume = word.end()
                if rest := token.text[resume - token.start :]:  # the "-3" of 2e-3
                    settled += [Token(rest[0], rest[0], resume), Token("number", rest[1:], resume)]
                continue
        settled.append(token)
    return settled


def number(source: Source, token: Token) -> Fraction:
    """Read a decimal exactly."""
    mantissa, _, exponent = token.text.lower().partition("e")
    if len(token.text) > MOST_DIGITS or len(mantissa) + abs(int(exponent or 0)) > MOST_DIGITS:
        raise source.error(token.start, f"this number has more than {MOST_DIGITS:,} digits")
    whole, _, decimals = mantissa.partition(".")
    digits, power = int(whole + decimals), int(exponent or 0) - len(decimals)
    return Fraction(digits * 10**power) if power >= 0 else Fraction(digits, 10**-power)


def split_products(tokens: list[Token], declared: set[str]) -> dict[str, list[str]]:
    """Find the words of a clause that are its other variables run together: ``wv`` for w·v.

    A word is a variable in its own right if it is ``declared``, as an argument of the head or
    of a relation, or if one equality defines it and another constraint uses it.
    """
    uses = Counter(token.text for token in tokens if token.kind == "name")
    defined = {
        word.text
        for before, word, after in zip(tokens, tokens[1:], tokens[2:], strict=False)
        if before.kind in (":-", ",") and after.kind == "="
    }
    variables = (declared | defined) - {"_"}
    products = {}
    for word, count in uses.items():
        if word in declared or (word in defined and count > 1) or len(word) > _LONGEST_PRODUCT:
            continue
        if factors := _factors(word, variables):
            products[word] = factors
    return products


def _factors(word: str, variables: set[str]) -> list[str] | None:
    spellings: dict[int, list[str]] = {0: []}  # of each prefix, by its length
    for end in range(1, len(word) + 1):
        for start, factors in spellings.items():
            if end - start < len(word) and word[start:end] in variables:
                spellings[end] = [*factors, word[start:end]]
                break
    return spellings.get(len(word))
