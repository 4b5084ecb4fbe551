"""Messages for Python callers: the flags in a message, spelled as keywords.

The commands' own declarations tell a flag from other text, and a choice from the next word.
"""

import functools
import re

import click

from stdb.cli import COMMANDS, main
from stdb_formats.notes import keyword

_QUOTED = r"""(?<!\w)(?:'(?:\\.|[^'\\\n])*'?|"(?:\\.|[^"\\\n])*"?)"""
_SQL_COMMENT = r"/\*.*?\*/"  # as sqlglot writes any comment of a statement
_END = r"(?![\w/\\=-]|[.:]\w)"  # of a word that does not go on as a path would
_PLACEHOLDER = r"[A-Z]+(?:[,/=][A-Z]+)*(?:,\.\.\.)?"
_LITERAL = r"%\S*\w(?: %\S*\w)*|(?=[\w.,:/+-]{0,20}\d)[\w.,:/+-]*\w"  # a format, or with a digit
_NUMBER = r"-?\d+(?:\.\d*)?(?:e[+-]?\d+)?"
_COMMAND_LINE_ONLY = {"--json", "--output", "--plot", "--goal", "--interpolate"}


def in_keywords(message: str) -> str:
    """Respell a message. Quoted text and SQL comments are the user's, and stay as they are.

    >>> print(in_keywords("'--value' is text; give --method idw or nearest, or --bbox W,S,E,N"))
    '--value' is text; give method="idw" or "nearest", or bbox=(W, S, E, N)
    """
    # Only the flags at hand, since a pattern of them all is slow to compile.
    flags = sorted(_options().keys() & re.findall(r"--[\w-]+", message))
    if not flags:
        return message
    setting = f"(?:{'|'.join(map(_setting, flags))})"
    command = rf"stdb (?P<command>{'|'.join(COMMANDS)})\b"
    run = rf"(?<![^\s(`])(?:{command}|{setting})(?: {setting})*"
    phrases = f"(?P<theirs>{_SQL_COMMENT}|{_QUOTED})|{run}"
    return re.sub(phrases, lambda match: _phrase(match, setting), message)


@functools.cache
def _options() -> dict[str, list[click.Option]]:
    """Return the declarations of each flag, one for each command that takes it."""
    options: dict[str, list[click.Option]] = {}
    for command in filter(None, (main.get_command(click.Context(main), n) for n in COMMANDS)):
        for option in command.params:
            if isinstance(option, click.Option) and option.opts[-1].startswith("--"):
                options.setdefault(option.opts[-1], []).append(option)
    return {flag: each for flag, each in options.items() if flag not in _COMMAND_LINE_ONLY}


def _value(flag: str) -> str:
    """Return the pattern of one value of a flag."""
    choices = {str(c) for option in _options()[flag] for c in getattr(option.type, "choices", ())}
    if flag == "--limit":
        return r"\w+(?:=\w+)?"
    if choices:
        return rf"{_QUOTED}|(?:{'|'.join(map(re.escape, sorted(choices)))})(?!\w)"
    return rf"{_QUOTED}|{_PLACEHOLDER}(?!\w)|{_LITERAL}"


def _setting(flag: str) -> str:
    """Return the pattern of a flag and the values that follow it, as in ``--drift z or t``."""
    value = f"(?:{_value(flag)})"
    values = f"(?: {value}(?:(?:, {value})* or {value})?)?"
    return flag + _END + ("" if _options()[flag][0].is_flag else values)


def _phrase(match: re.Match[str], setting: str) -> str:
    """Respell consecutive flags, as a call if they follow a command or one stands for a call."""
    if match["theirs"]:
        return match[0]
    given = [each.partition(" ")[::2] for each in re.findall(setting, match[0])]
    function = match["command"]
    arguments = []
    for flag, values in given:
        if flag == "--limit":
            function, arguments = "limits", [values]
        elif flag == "--to":
            function = "to_" + values.replace(" or ", "() or stdb.to_")
        else:
            arguments.append(_argument(flag, values))
    if function in ("convert", "info", "drop"):  # no function has these names
        return f"stdb.read({', '.join(arguments)})" if arguments else match[0]
    return f"stdb.{function}({', '.join(arguments)})" if function else ", ".join(arguments)


def _argument(flag: str, values: str) -> str:
    spelled = re.sub(f"(, | or )|{_value(flag)}", lambda m: m[1] or _literal(m[0]), values)
    return f"{keyword(flag)}={True if _options()[flag][0].is_flag else spelled}"


def _literal(value: str) -> str:
    if value[0] in "'\"":
        return value
    if re.fullmatch(rf"{_NUMBER}(,{_NUMBER})*|[A-Z][A-Z,.]*", value):
        return f"({value.replace(',', ', ')})" if "," in value else value
    return f'"{value}"'
