"""What ``help()`` shows of a public function: each of its options, described as its flag is."""

import inspect
import re
import textwrap
from typing import Any, Unpack, get_args, get_origin

import click

from stdb.cli import COMMANDS, main
from stdb_formats.limits import LIMITS
from stdb_formats.notes import keyword

HEADING = "\n\nOptions:\n"
_WIDTH = 76


def with_options(function: Any) -> Any:
    """Spell out a function's ``**options: Unpack[...]`` in its signature and its docstring."""
    if not inspect.isfunction(function) or hasattr(function, "__signature__"):
        return function
    signature = inspect.signature(function)
    *parameters, rest = signature.parameters.values()
    if get_origin(rest.annotation) is not Unpack:
        return function
    parameters += [
        inspect.Parameter(name, rest.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in get_args(rest.annotation)[0].__annotations__.items()
    ]
    meanings = _meanings(function.__name__)
    lines = [
        textwrap.fill(
            f"{each.name}: {meanings[each.name]}",
            _WIDTH,
            initial_indent=" " * 4,
            subsequent_indent=" " * 8,
        )
        for each in parameters
        if each.kind is each.KEYWORD_ONLY and each.name in meanings
    ]
    function.__dict__["__signature__"] = signature.replace(parameters=parameters)
    function.__doc__ = inspect.cleandoc(function.__doc__ or "") + HEADING + "\n".join(lines)
    return function


def _meanings(function: str) -> dict[str, str]:
    """Describe the flags of the command that does a function's work, by their keywords."""
    if function == "limits":
        return {
            name: f"The most {what}; {most:,} unless told." for name, (most, what) in LIMITS.items()
        }
    name = function if function in COMMANDS else "convert"
    command = main.get_command(click.Context(main), name)
    assert command is not None
    flags = (each for each in command.params if isinstance(each, click.Option))
    return {keyword(flag.opts[-1]): _meaning(flag) for flag in flags}


def _meaning(flag: click.Option) -> str:
    text = re.sub(r"--[\w-]+", lambda other: f"{keyword(other[0])}=", flag.help or "")
    choices = ", ".join(f'"{choice}"' for choice in getattr(flag.type, "choices", ()))
    return f"{text} One of {choices}." if choices else text
