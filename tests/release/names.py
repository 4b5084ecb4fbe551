"""The public names of stdb, a line each.

At a release, ``python -m tests.release.names`` adds the new ones to ``names.txt``. No line is
ever taken out of that file.
"""

import inspect
import re
from pathlib import Path

import click

import stdb
from stdb.cli import main

PINNED = Path(__file__).with_name("names.txt")


def command_names():
    context = click.Context(main)
    for name in main.list_commands(context):
        yield f"stdb {name}"
        parameters = main.get_command(context, name).params
        for each in parameters:
            for flag in each.opts if isinstance(each, click.Option) else ():
                yield f"stdb {name} {flag}"
                yield from (f"stdb {name} {flag} {c}" for c in getattr(each.type, "choices", ()))
                if each.multiple:
                    yield f"stdb {name} {flag} (repeatable)"


def parameter_names(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, each in enumerate(parameters):
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"{name} argument {position}"
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"{name} argument {position} is {each.name}"
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
            yield f"{name}({each.name}=)"
            if each.default is not each.empty:
                yield f"{name}({each.name}=) is optional"


def python_names():
    reference = (Path(stdb.__file__).parents[1] / "docs" / "python.md").read_text("utf-8")
    sections = dict(re.findall(r"^## (\S+)$(.*?)(?=^## |\Z)", reference, re.MULTILINE | re.DOTALL))
    for name in stdb.__all__:
        thing = getattr(stdb, name)
        yield f"stdb.{name}"
        if inspect.isfunction(thing) or name in ("PointRelation", "Store"):
            yield from parameter_names(f"stdb.{name}", thing)
        if inspect.isclass(thing):
            fields = {key for kind in thing.__mro__ for key in inspect.get_annotations(kind)}
            for member in re.findall(r"^\| `(\w+)", sections[name], re.MULTILINE):
                if member in fields or hasattr(thing, member):
                    yield f"stdb.{name}.{member}"
                if inspect.isfunction(method := getattr(thing, member, None)):
                    yield from parameter_names(f"stdb.{name}.{member}", method)


def public_names():
    return {*command_names(), *python_names()}


def pinned_names():
    return set(PINNED.read_text("utf-8").splitlines())


if __name__ == "__main__":
    PINNED.write_text("".join(f"{n}\n" for n in sorted(pinned_names() | public_names())), "utf-8")
