"""SQL text as sqlglot's trees, and errors that point into it."""

import re
from typing import TypeAlias

import sqlglot
from sqlglot import exp
from sqlglot.errors import ParseError, SqlglotError, TokenError
from sqlglot.tokens import Token, TokenType

from formats.errors import StdbError
from formats.limits import check_limit

Node: TypeAlias = exp.Expr

_DIALECT = sqlglot.Dialect.get_or_raise("sqlite")
_STARTS = (TokenType.SELECT, TokenType.WITH, TokenType.L_PAREN, TokenType.VALUES, TokenType.CREATE)


class Misplaced(StdbError):
    """An error that says where in the text it is."""


def parse(text: str) -> list[Node]:
    """Read the statements of a text."""
    tokenizer = _DIALECT.tokenizer()
    try:
        tokens = tokenizer.tokenize(text.removeprefix("\ufeff").rstrip().removesuffix("."))
    except TokenError:
        after = f"{_place(tokenizer.tokens[-1])}: after this, " if tokenizer.tokens else "line 1: "
        raise Misplaced(f"{after}a quotation or a comment is not closed") from None
    _check_tokens(tokens)
    try:
        return [each for each in _DIALECT.parser().parse(tokens, text) if each is not None]
    except ParseError as error:
        if not error.errors:
            raise StdbError(f"syntax error: {error}") from None
        first = error.errors[0]
        shown = str(first["highlight"] or "")
        cause = re.sub(
            r" but got <.*|Required keyword.*|Invalid expression.*",
            "",
            first["description"],
            flags=re.S,
        )
        column = max((first["col"] or 0) - len(shown) + 1, 1)
        raise Misplaced(
            f"line {first['line']}, column {column}: syntax error at {shown[:30]!r}"
            + f": {cause[:1].lower()}{cause[1:80]}" * bool(cause)
        ) from None
    except (SqlglotError, ValueError, LookupError, AttributeError, TypeError):
        # sqlglot fails so on some calls with the wrong arguments.
        raise StdbError("syntax error: this cannot be read as SQL") from None


def _check_tokens(tokens: list[Token]) -> None:
    depth, starting = 0, True
    for token, following in zip(tokens, [*tokens[1:], None], strict=False):
        kind = token.token_type
        is_view = following is not None and following.token_type == TokenType.VIEW
        if (
            starting
            and kind != TokenType.SEMICOLON
            and (kind not in _STARTS or (kind == TokenType.CREATE and not is_view))
        ):
            raise Misplaced(
                f"{_place(token)}: a query only reads, with SELECT or CREATE VIEW, not {token.text[:30]}"
            )
        starting = kind == TokenType.SEMICOLON
        depth += (kind == TokenType.L_PAREN) - (kind == TokenType.R_PAREN)
        check_limit("depth", depth, _place(token))


def _place(token: Token) -> str:
    return f"line {token.line}, column {max(token.col - (token.end - token.start), 1)}"


def error_at(node: Node, message: str) -> StdbError:
    """Make an error with the place of the first part of a tree that has one."""
    meta = next((each.meta for each in node.dfs() if "line" in each.meta), None)
    if meta is None:
        return StdbError(message)
    column = max(meta["col"] - (meta["end"] - meta["start"]), 1)
    return Misplaced(f"line {meta['line']}, column {column}: {message}")


def spelled(node: Node) -> str:
    """Show part of a query in a message."""
    return node.sql(unsupported_level=sqlglot.ErrorLevel.IGNORE)[:60]


def unsupported(node: Node) -> StdbError:
    """Refuse what would otherwise have to be ignored."""
    return error_at(node, f"stdb's SQL does not have {spelled(node).strip()}")


def check_parts(node: Node, *known: str) -> None:
    """Refuse a node that has any other parts."""
    for name, part in node.args.items():
        if part and name not in known:
            part = part[0] if isinstance(part, list) else part
            raise unsupported(part if isinstance(part, exp.Expr) else node)
