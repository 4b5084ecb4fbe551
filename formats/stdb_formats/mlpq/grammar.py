"""One clause, by recursive descent.

::

    clause  := atom [":-" item {"," item}] "."
    item    := ["not" | "!"] (atom | sum OP sum [OP sum])
    sum     := product {("+" | "-") product}
    product := factor {["*" | "/"] factor}
    factor  := {"+" | "-"} primary ["^" factor]
    primary := NUMBER | TEXT | DATE | NAME ["(" sums ")"] | "(" sum ")" | "|" sum "|"
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, Literal, TypeVar

from stdb_formats.errors import StdbError
from stdb_formats.limits import check_limit, limit
from stdb_formats.mlpq.syntax import (
    Aggregate,
    Atom,
    Call,
    Clause,
    Comparison,
    Date,
    Expression,
    Number,
    Operation,
    Text,
    Variable,
)
from stdb_formats.mlpq.tokens import Source, Token, number, settle_exponents, split_products

T = TypeVar("T")

_NAMES = ("name", "quoted")
_OPERANDS = (*_NAMES, "number", "date", "text", "(")
_OPPOSITES: dict[str, Any] = {"=": "!=", "!=": "=", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
_BUILT_IN: dict[str, Literal["abs", "sqrt"]] = {"abs": "abs", "sqrt": "sqrt"}


class Grammar:
    """Reads the tokens of one clause."""

    def __init__(self, source: Source, tokens: list[Token]) -> None:
        self._source = source
        self._tokens = [*settle_exponents(source, tokens), tokens[-1], tokens[-1]]  # to look ahead
        self._index = self._depth = 0
        self._deepest = limit("depth")
        self._in_bars = False
        self._words = {a.text for a, b in pairwise(tokens) if a.kind in _NAMES and b.kind != "("}
        self._declared: set[str] = set()
        self._products: dict[str, list[str]] = {}

    def clause(self, *, needs_period: bool) -> Clause:
        """Read a clause, and again if its variables show some word to be a product."""
        clause = self._clause(needs_period)
        if not self._words <= self._declared:
            products = split_products(self._tokens, self._declared)
            if products.keys() & self._words:
                self._index, self._products = 0, products
                return self._clause(needs_period)
        return clause

    def comparison(self) -> Comparison:
        """Read a comparison that stands alone, in which every word is one variable."""
        comparison, *chained = self._comparisons(negated=False)
        if chained or self._next.kind != "end":
            raise self._expected("the end of the comparison")
        return comparison

    def _clause(self, needs_period: bool) -> Clause:
        head = self._atom(self._head_argument, negated=False)
        body = []
        if self._accept(":-"):
            body = self._item()
            while self._accept(","):
                body += self._item()
        if self._next.kind not in ((".",) if needs_period else (".", "end")):
            raise self._expected("',' or '.'" if body else "':-' or '.'")
        return Clause(head, tuple(body))

    def _item(self) -> list[Atom | Comparison]:
        negated = self._next.kind == "!" or self._at_keyword("not", (*_NAMES, "number"))
        self._index += negated
        if self._at_atom():
            return [self._atom(self._sum, negated=negated)]
        return [*self._comparisons(negated=negated)]

    def _at_atom(self) -> bool:
        """Whether ``NAME(...)`` is the whole item, and not the start of a comparison."""
        if self._next.kind not in _NAMES or self._peek(1).kind != "(":
            return False
        ahead, depth = 2, 1
        while depth and (kind := self._peek(ahead).kind) not in (".", "end"):
            depth += (kind == "(") - (kind == ")")
            ahead += 1
        after = self._peek(ahead)
        if after.kind in _NAMES:  # a missing comma, unless it is `v(x + 1) w` or `f(t) in 1999`
            return self._peek(ahead + 1).kind == "(" and after.text != "in"
        return after.kind in (",", ".", "end")

    def _atom(self, argument: Callable[[], Expression | Aggregate], *, negated: bool) -> Atom:
        position = self._source.position(self._next.start)
        name = self._name("the name of a relation")
        self._require("(")
        arguments = self._list(argument, ")")
        self._declared.update(each.name for each in arguments if isinstance(each, Variable))
        return Atom(name, arguments, negated, position)

    def _head_argument(self) -> Expression | Aggregate:
        word, opening = self._next, self._peek(1).kind
        if word.kind != "name" or opening not in ("(", "<") or word.text in _BUILT_IN:
            return self._sum()
        self._index += 2
        closing = ")" if opening == "(" else ">"
        operands = [] if self._accept("*") or self._next.kind == closing else [self._sum()]
        while self._accept(","):
            operands.append(self._sum())
        group = None
        if self._at_keyword("group", _NAMES):
            self._index += 1
            group = self._name("a variable")
        self._require(closing)
        self._declared.update(each.name for each in operands if isinstance(each, Variable))
        return Aggregate(word.text, tuple(operands), group)

    def _comparisons(self, *, negated: bool) -> list[Comparison]:
        position = self._source.position(self._next.start)
        left = self._sum()
        operator: Any = "in" if self._at_keyword("in", _OPERANDS) else self._next.kind
        if operator not in _OPPOSITES and (operator != "in" or negated):
            raise self._expected("a comparison such as = or <=")
        self._index += 1
        right = self._sum()
        if negated:
            return [Comparison(left, _OPPOSITES[operator], right, position)]
        comparisons = [Comparison(left, operator, right, position)]
        # 0 <= x < 10. With more in the middle it could be a missing comma: x < 1 y < 2.
        if operator[0] in "<>" and self._next.kind[0] == operator[0] and type(right) is Variable:
            operator = self._take().kind
            comparisons.append(Comparison(right, operator, self._sum(), position))
        return comparisons

    def _sum(self) -> Expression:
        terms = [self._product()]
        while (sign := self._next.kind) in ("+", "-"):
            self._index += 1
            terms.append(self._product() if sign == "+" else _negative(self._product()))
        return _joined("+", terms)

    def _product(self) -> Expression:
        factors, divisors = self._factor(), []
        while True:
            if self._accept("/"):
                divisor, *rest = self._factor()
                divisors.append(divisor)
                factors += rest
            elif self._accept("*") or self._at_juxtaposed():
                factors += self._factor()
            else:
                break
        match factors[0], divisors:
            case Number(above), [Number(below)] if below:
                factors[0], divisors = Number(above / below), []
        product = _joined("*", factors)
        return Operation("/", (product, _joined("*", divisors))) if divisors else product

    def _at_juxtaposed(self) -> bool:
        kind = self._next.kind
        if kind in _NAMES:
            return not (self._at_keyword("in", _OPERANDS) or self._at_keyword("group", _NAMES))
        return kind == "(" or (kind == "|" and not self._in_bars)

    def _factor(self) -> list[Expression]:
        """Read one factor, or the several of a word like ``xy``, whose power is the last's."""
        negative = False
        while self._next.kind in ("+", "-"):
            negative ^= self._take().kind == "-"
        factors: list[Expression]
        if self._next.text in self._products and self._next.kind == "name" and not self._at_call():
            factors = [Variable(name) for name in self._products[self._take().text]]
        else:
            factors = [self._primary()]
        if self._accept("^"):
            factors[-1] = Operation("^", (factors[-1], _joined("*", self._nested(self._factor))))
        if negative:
            factors[0] = _negative(factors[0])
        return factors

    def _at_call(self) -> bool:
        word = self._next.text
        return self._peek(1).kind == "(" and (word in _BUILT_IN or word not in self._words)

    def _primary(self) -> Expression:
        if self._next.kind == "name" and self._at_call():
            return self._call()
        if self._next.kind not in (*_OPERANDS, "|"):
            raise self._expected("a number, a variable or a string")
        token = self._take()
        match token.kind:
            case "number":
                return Number(number(self._source, token))
            case "name" | "quoted":
                return Variable(token.text)
            case "text":
                return Text(token.text)
            case "date":
                return Date(token.text)
        bars = token.kind == "|"
        inner = self._nested(self._sum, in_bars=bars)
        self._require("|" if bars else ")")
        return Operation("abs", (inner,)) if bars else inner

    def _call(self) -> Expression:
        word, _ = self._take(), self._take()
        operands = self._nested(lambda: self._list(self._sum, ")"), in_bars=False)
        if word.text not in _BUILT_IN:
            self._declared.update(each.name for each in operands if isinstance(each, Variable))
            return Call(word.text, operands)
        if len(operands) != 1:
            raise self._source.error(word.start, f"{word.text} takes one argument")
        return Operation(_BUILT_IN[word.text], operands)

    def _nested(self, read: Callable[[], T], *, in_bars: bool | None = None) -> T:
        outer = self._in_bars
        self._in_bars = outer if in_bars is None else in_bars
        self._depth += 1
        if self._depth > self._deepest:
            check_limit("depth", self._depth, self._source.place(self._next.start))
        inner = read()
        self._depth -= 1
        self._in_bars = outer
        return inner

    def _list(self, read: Callable[[], T], closing: str) -> tuple[T, ...]:
        items = [] if self._next.kind == closing else [read()]
        while self._accept(","):
            items.append(read())
        if not self._accept(closing):
            raise self._expected(f"',' or '{closing}'")
        return tuple(items)

    @property
    def _next(self) -> Token:
        return self._tokens[self._index]

    def _peek(self, ahead: int) -> Token:
        return self._tokens[self._index + ahead]

    def _take(self) -> Token:
        self._index += 1
        return self._tokens[self._index - 1]

    def _accept(self, kind: str) -> bool:
        found = self._tokens[self._index].kind == kind
        self._index += found
        return found

    def _require(self, kind: str) -> None:
        if not self._accept(kind):
            raise self._expected(f"'{kind}'")

    def _name(self, what: str) -> str:
        if self._next.kind not in _NAMES:
            raise self._expected(what)
        return self._take().text

    def _at_keyword(self, word: str, followers: tuple[str, ...]) -> bool:
        """MLPQ does not reserve our keywords, so each is one only before certain tokens."""
        return self._next[:2] == ("name", word) and self._peek(1).kind in followers

    def _expected(self, what: str) -> StdbError:
        token = self._next
        found = "the end of the text" if token.kind == "end" else repr(token.text[:30])
        return self._source.error(token.start, f"expected {what} but found {found}")


def _negative(operand: Expression) -> Expression:
    return Number(-operand.value) if isinstance(operand, Number) else Operation("-", (operand,))


def _joined(operator: Literal["+", "*"], operands: list[Expression]) -> Expression:
    return operands[0] if len(operands) == 1 else Operation(operator, tuple(operands))
