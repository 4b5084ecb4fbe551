"""SQL text as sqlglot's trees, and errors that point into it."""

import itertools
import re
from typing import ClassVar, NamedTuple, TypeAlias

import sqlglot
from sqlglot import Token, TokenType, exp
from sqlglot.errors import ParseError, SqlglotError, TokenError

from stdb_formats.errors import StdbError
from stdb_formats.limits import check_limit

Node: TypeAlias = exp.Expr

_DIALECT = sqlglot.Dialect.get_or_raise("sqlite")
_CLAUSES = (
    TokenType.SELECT,
    TokenType.FROM,
    TokenType.GROUP_BY,
    TokenType.ORDER_BY,
    TokenType.LIMIT,
)
_CONDITIONS = (TokenType.WHERE, TokenType.HAVING)
_SYNONYMS = {
    **dict.fromkeys(["ifnull", "nvl"], "coalesce"),
    **dict.fromkeys(["len", "char_length", "character_length"], "length"),
    "ceiling": "ceil",
    "truncate": "trunc",
    "pow": "power",
    "iif": "if",
    "dpipe": "concat",
    "substring": "substr",
    "strposition": "position",
    "lcase": "lower",
    "ucase": "upper",
}
_INSTEAD = {
    **dict.fromkeys(["rollup", "cube", "groupingsets"], "join the groupings by UNION ALL"),
    **dict.fromkeys(["glob", "escape", "regexplike", "similarto"], "use regexp_matches(text, p)"),
    "distinct": "use QUALIFY row_number() OVER (PARTITION BY ... ORDER BY ...) = 1",
    "tuple": "compare the columns one by one, or with IN (VALUES ...)",
    "group": "list the groups",
    "interval": "add it to a date, in seconds, minutes, hours, days, weeks, months or years",
    "lateral": "write a subquery in the select list",
    "anonymous": "a table is a source of the query, by its name",
}
_STARTS = (TokenType.SELECT, TokenType.WITH, TokenType.L_PAREN, TokenType.VALUES)
_PUNCTUATION = (TokenType.L_PAREN, TokenType.COMMA, TokenType.R_PAREN)
_INTERNAL = re.compile(r" but got <.*|Required keyword.*|Invalid expression.*", re.DOTALL)


class _Parser(_DIALECT.parser_class):  # type: ignore[name-defined,misc]
    """Leaves calls as they were written, where sqlglot would turn them into its own functions."""

    FUNCTIONS: ClassVar[dict[str, object]] = {}
    FUNCTION_PARSERS: ClassVar = {
        name: _DIALECT.parser_class.FUNCTION_PARSERS[name]
        for name in ("CAST", "TRY_CAST", "EXTRACT", "SUBSTRING", "POSITION", "TRIM")
    }


class Misplaced(StdbError):
    """An error that says where in the text it is."""


class Statement(NamedTuple):
    """A query, and the view that it defines if any."""

    query: Node
    view: str | None = None
    columns: tuple[str, ...] = ()


def parse(text: str) -> list[Statement]:
    """Read the statements of a text, which like the papers' may end with a period."""
    text = text.removeprefix("\ufeff").rstrip().removesuffix(".")
    tokenizer = _DIALECT.tokenizer()
    try:
        tokens = tokenizer.tokenize(text)
    except TokenError:
        after = f"{_place(tokenizer.tokens[-1])}: after this, " if tokenizer.tokens else "line 1: "
        raise Misplaced(f"{after}a quotation or a comment is not closed") from None
    is_condition = [False]  # within each open parenthesis
    for token in tokens:
        if token.token_type == TokenType.L_PAREN:
            is_condition.append(False)
            check_limit("depth", len(is_condition) - 1, _place(token))
        elif token.token_type == TokenType.R_PAREN and is_condition[1:]:
            is_condition.pop()
        elif token.token_type in (*_CONDITIONS, *_CLAUSES, TokenType.WINDOW, TokenType.SEMICOLON):
            is_condition[-1] = token.token_type in _CONDITIONS
        elif token.token_type == TokenType.COMMA and is_condition[-1]:  # as MLPQ has it
            token.token_type = TokenType.AND
    runs = itertools.groupby(tokens, lambda token: token.token_type == TokenType.SEMICOLON)
    return [_statement(list(run), text) for is_end, run in runs if not is_end]


def _statement(tokens: list[Token], text: str) -> Statement:
    """Read the start of a view here, since sqlglot gives up on one whose query has a mistake."""
    kinds = [token.token_type for token in tokens]
    if kinds[:2] != [TokenType.CREATE, TokenType.VIEW]:
        return Statement(_query(tokens, text))
    end = kinds.index(TokenType.ALIAS) if TokenType.ALIAS in kinds[3:-1] else 0
    names = [token.text for token in tokens[2:end] if token.token_type not in _PUNCTUATION]
    if not names or (end > 3 and kinds[3] != TokenType.L_PAREN):
        raise Misplaced(f"{_place(tokens[0])}: write CREATE VIEW name[(columns)] AS SELECT ...")
    return Statement(_query(tokens[end + 1 :], text), names[0], tuple(names[1:]))


def _query(tokens: list[Token], text: str) -> Node:
    if tokens[0].token_type not in _STARTS:
        found = tokens[0].text[:30]
        raise Misplaced(f"{_place(tokens[0])}: a query only reads, with SELECT, not {found}")
    try:
        (query,) = _Parser(dialect=_DIALECT).parse(tokens, text)
    except ParseError as error:
        raise _syntax_error(error, tokens[0]) from None
    except (SqlglotError, ValueError, LookupError, AttributeError, TypeError):
        query = None  # sqlglot fails so on some calls with the wrong arguments
    if query is None:
        raise Misplaced(f"{_place(tokens[0])}: syntax error in this statement")
    return query


def _syntax_error(error: ParseError, start: Token) -> Misplaced:
    if not error.errors or error.errors[0]["col"] is None:
        return Misplaced(f"{_place(start)}: syntax error in this statement")
    first = error.errors[0]
    word, cause = first["highlight"], _INTERNAL.sub("", first["description"])
    place = f"line {first['line']}, column {max(first['col'] - len(word) + 1, 1)}"
    reason = f": {cause[:1].lower()}{cause[1:80]}" if cause else ""
    return Misplaced(f"{place}: syntax error at {word[:30]!r}{reason}")


def _place(token: Token) -> str:
    return f"line {token.line}, column {max(token.col - (token.end - token.start), 1)}"


def error_at(node: Node, message: str) -> StdbError:
    """Make an error with the place of the first part of a tree that has one."""
    meta = next((each.meta for each in node.dfs() if "line" in each.meta), None)
    if meta is None:
        return StdbError(message)
    column = max(meta["col"] - (meta["end"] - meta["start"]), 1)
    return Misplaced(f"line {meta['line']}, column {column}: {message}")


def function_name(node: Node) -> str:
    """Name the function that a node calls, in lower case; "" if it is no call."""
    while isinstance(node, exp.Window | exp.Filter | exp.WithinGroup | exp.IgnoreNulls):
        node = node.this
    is_call = isinstance(node, exp.Func | exp.Mod | exp.DPipe)
    name = node.name.lower() if isinstance(node, exp.Anonymous) else node.key * is_call
    return _SYNONYMS.get(name, name)


def spelled(node: Node) -> str:
    """Show part of a query in a message."""
    return node.sql(unsupported_level=sqlglot.ErrorLevel.IGNORE)[:60]


def unsupported(node: Node) -> StdbError:
    """Refuse what would otherwise have to be ignored."""
    instead = _INSTEAD.get(node.key)
    advice = f"; {instead}" if instead else ""
    return error_at(node, f"stdb's SQL does not have {spelled(node).strip()}{advice}")


def check_parts(node: Node, *known: str) -> None:
    """Refuse a node that has any other parts."""
    for name, part in node.args.items():
        if part and name not in known:
            part = part[0] if isinstance(part, list) else part
            raise unsupported(part if isinstance(part, exp.Expr) else node)
