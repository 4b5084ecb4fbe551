"""Spelling names, strings, numbers, linear constraints and expressions as MLPQ accepts them."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from fractions import Fraction

from stdb_formats.errors import StdbError
from stdb_formats.mlpq.decimals import LARGEST_INTEGER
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
from stdb_formats.mlpq.tokens import MOST_DIGITS, NAME

_TOO_LONG = 10 ** (MOST_DIGITS - 10)
_SHORT_DIVISOR = 1_000  # dividing by a factor of this adds at most three decimals
_BARE_NAME = re.compile(rf"(?!(?:in|not|group|abs|sqrt)\Z){NAME}")
LIKE_EXPONENT = re.compile(r"[eE][0-9]")
_TURNED = {"=": "=", "<=": ">=", "<": ">"}
_SUM, _PRODUCT, _POWER, _PRIMARY = range(4)  # how tightly each binds

RESERVED = frozenset(
    """begin end area max min MAX MIN sum_max sum_min group display display_points into onto
    consult shell sh convt_t convt_l bye stop exit quit
    abs in not sqrt CREATE_VIEW""".split()  # noqa: SIM905 (the last line is the wider dialect's)
)


def decimal(digits: int, places: int = 0) -> str:
    """Spell ``digits / 10**places`` in full, as MLPQ reads it."""
    size = abs(digits)
    if size >= _TOO_LONG or places > MOST_DIGITS - 10:
        raise StdbError(f"a number has more than {MOST_DIGITS:,} digits, too many for MLPQ text")
    text = str(size)
    if places:
        text = text.zfill(places + 1)
        text = f"{text[:-places]}.{text[-places:]}".rstrip("0").removesuffix(".")
    if "." not in text and int(text) > LARGEST_INTEGER:
        text += ".0"
    return f"-{text}" if digits < 0 else text


def float_decimal(number: float) -> str:
    """Spell a finite float as its shortest decimal form, with no exponent."""
    text = repr(number)
    if "e" in text:
        text = f"{Decimal(text):f}"
        return text if "." in text else f"{text}.0"
    return text.removesuffix(".0") if abs(number) <= LARGEST_INTEGER else text


def decimal_places(denominator: int) -> int | None:
    """Count the decimals of a fraction in lowest terms; None if they never end."""
    places = denominator.bit_length()
    if pow(10, places, denominator):
        return None
    return next(count for count in range(places + 1) if not pow(10, count, denominator))


def spell_linear(terms: Sequence[tuple[str, int]], operator: str, bound: int) -> str:
    """Spell a constraint exactly in MLPQ's grammar, its largest coefficient from 1 to 10."""
    largest = max([abs(value) for _, value in terms])
    scale, places = 1, None
    if len(terms) == 1 or not _SHORT_DIVISOR % largest:
        places = decimal_places(largest)  # x <= 0.25 reads better than 4x <= 1
    if places is None:
        places = len(str(min(largest, _TOO_LONG))) - 1
    else:
        scale = 10**places // largest
    if terms[0][1] < 0:
        scale, operator = -scale, _TURNED[operator]
    words = []
    for name, value in terms:
        value *= scale
        coefficient = decimal(abs(value), places)
        if coefficient == "1":
            coefficient = ""
        elif name[0] in "eE" and LIKE_EXPONENT.match(name):
            coefficient += " "
        words.append(f"{'-' if value < 0 else '+'} {coefficient}{name}")
    return f"{' '.join(words)[2:]} {operator} {decimal(bound * scale, places)}"


def quoted_name(name: str) -> str:
    """Spell a name, in backquotes unless the parser would read it bare."""
    return name if _BARE_NAME.fullmatch(name) else _quoted(name, "`")


def spell(comparison: Comparison, name: Callable[[str], str] = quoted_name) -> str:
    """Spell a comparison in the extended dialect; `parser.parse_comparison` reads it back."""
    left = _spelled(comparison.left, _SUM, name)
    right = _spelled(comparison.right, _PRIMARY if comparison.operator == "in" else _SUM, name)
    return f"{left} {comparison.operator} {right}"


def _spelled(expression: Expression, context: int, name: Callable[[str], str]) -> str:
    """Spell an expression, in parentheses if it binds less tightly than its context needs."""
    binding = _PRIMARY
    match expression:
        case Number(value):
            text, binding = _number(value)
        case Text(words):
            text = _quoted(words, "'" if re.search('["\r\n]', words) else '"')
        case Date(day):
            text = day
        case Variable(variable):
            text = name(variable)
        case Call(function, operands) | Operation("abs" | "sqrt" as function, operands):
            text = f"{function}({', '.join(_spelled(each, _SUM, name) for each in operands)})"
        case Operation():
            text, binding = _operation(expression, name)
    return text if binding >= context else f"({text})"


def _operation(operation: Operation, name: Callable[[str], str]) -> tuple[str, int]:
    first, *rest = operation.operands or [Number(Fraction(operation.operator == "*"))]
    match operation.operator:
        case "-" if not rest:
            return f"-{_spelled(first, _POWER, name)}", _PRODUCT
        case "-":
            return " - ".join(_spelled(each, _PRODUCT, name) for each in [first, *rest]), _SUM
        case "+":
            terms = [_spelled(first, _PRODUCT, name), *(_signed(each, name) for each in rest)]
            return " ".join(terms), _SUM
        case "^":
            return "^".join(_spelled(each, _PRIMARY, name) for each in [first, *rest]), _POWER
    leading = _PRODUCT if operation.operator == "*" and isinstance(first, Number) else _POWER
    factors = [_spelled(first, leading, name), *(_spelled(each, _POWER, name) for each in rest)]
    return f" {operation.operator} ".join(factors), _PRODUCT


def _signed(term: Expression, name: Callable[[str], str]) -> str:
    match term:
        case Operation("-", (operand,)):
            return f"- {_spelled(operand, _PRODUCT, name)}"
        case Number(value) if value < 0:
            return f"- {_number(-value)[0]}"
    return f"+ {_spelled(term, _PRODUCT, name)}"


def _number(value: Fraction) -> tuple[str, int]:
    places = decimal_places(value.denominator)
    if places is None:
        return f"{decimal(value.numerator)}/{decimal(value.denominator)}", _PRODUCT
    text = decimal(value.numerator * 10**places // value.denominator, places)
    return text, _PRODUCT if value < 0 else _PRIMARY


def _quoted(text: str, quote: str) -> str:
    return quote + text.replace(quote, 2 * quote) + quote


class Names:
    """Hands out legal names, never the same one twice."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {*RESERVED, *taken}

    def take(self, wanted: str) -> str:
        """Return ``wanted`` if it is legal and free, and else something like it."""
        stem = candidate = _legal(wanted)
        number = 0
        while candidate in self._taken:
            number += 1
            candidate = f"{stem}_{number}"
        self._taken.add(candidate)
        return candidate

    def take_all(self, wanted: Iterable[str]) -> dict[str, str]:
        """Name each of several, letting those that can stay as they are choose first."""
        wanted = list(wanted)
        order = sorted(wanted, key=lambda name: name != _legal(name) or name in self._taken)
        given = {name: self.take(name) for name in order}
        return {name: given[name] for name in wanted}


def stand_in(text: str) -> str:
    """Return a text with nothing in it that could end a string."""
    if not text.isprintable():
        text = "".join(character if character.isprintable() else " " for character in text)
    return text.replace('"', "'")


def _legal(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    plain = "_".join(re.findall(r"\w+", plain))
    return plain if plain[:1].isalpha() else f"n{plain}"
