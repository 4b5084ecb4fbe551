"""Regenerate parts of the manual: ``python docs/generate.py [reference] [gallery]``."""

import inspect
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

import stdb
from stdb.cli import COMMANDS, main, options
from stdb.cli.signatures import HEADING

DOCS = Path(__file__).parent
NOTICE = "<!-- Made by `python docs/generate.py reference`. Edit the docstrings instead. -->"
SHARED = {"Reading": options.reading_options, "Method": options.method_options}


def commands_page() -> Iterator[str]:
    yield from ("# Commands", NOTICE, inspect.cleandoc(main.help or ""))
    yield (
        "Data goes to standard output, as CSV or on a terminal as a table. Notes and progress go\n"
        "to standard error. The exit code is 1 for a failure and 2 for wrong usage."
    )
    groups = {title: click.command()(add(lambda **_: None)).params for title, add in SHARED.items()}
    shared = {(each.name, each.help): title for title, group in groups.items() for each in group}
    for name in COMMANDS:
        command = main.get_command(click.Context(main), name)
        usage = " ".join(command.collect_usage_pieces(click.Context(command)))
        prose, _, examples = inspect.cleandoc(command.help).partition("\b\n")
        yield from (f"## stdb {name}", f"`stdb {name} {usage}`", prose.strip())
        yield f"```sh\n{examples}\n```"
        flags = [each for each in command.params if isinstance(each, click.Option)]
        if own := [each for each in flags if (each.name, each.help) not in shared]:
            yield option_table(own)
        if titles := dict.fromkeys(filter(None, (shared.get((f.name, f.help)) for f in flags))):
            links = [f"[{title.lower()}](#{title.lower()}-options)" for title in titles]
            yield f"It also takes the {' and '.join(links)} options."
    for title, group in groups.items():
        yield from (f"## {title} options", option_table(group))


def option_table(flags: list[Any]) -> str:
    rows = ["| Option | Meaning |", "|---|---|"]
    for flag in flags:
        value = "|".join(getattr(flag.type, "choices", ())) or flag.metavar or ""
        cells = f"`{', '.join(flag.opts)} {value}".rstrip() + "`", flag.help
        rows.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(rows)


def python_page() -> Iterator[str]:
    yield from ("# Python", NOTICE)
    yield (
        "These names are the public API. Options are keyword-only and spelled like the\n"
        "[flags](commands.md). A `source` is a relation or a field. Notes go to the `stdb`\n"
        "logger. They and the errors name keywords, and `help()` gives the meaning of each\n"
        "option. `stdb.__version__` is the version."
    )
    for name in sorted(stdb.__all__, key=lambda name: (name[0].isupper(), name)):
        thing = getattr(stdb, name)
        yield f"## {name}"
        if not inspect.isclass(thing) or name in ("PointRelation", "Store"):
            call = textwrap.fill(f"stdb.{name}{signature(thing)}", 96, subsequent_indent="    ")
            yield f"```python\n{call}\n```"
        yield prose(thing)
        if inspect.isclass(thing) and (members := list(public_members(thing))):
            yield "\n".join(["| Member | Meaning |", "|---|---|", *members])


def public_members(kind: type) -> Iterator[str]:
    """List what a class names in ``PUBLIC``; its other members serve stdb itself."""
    for name in PUBLIC.get(kind.__name__, "").split():
        member = inspect.getattr_static(kind, name, None)
        shown = name + signature(member) if inspect.isfunction(member) else name
        is_field = name in getattr(kind, "__annotations__", ())
        meaning = field_comment(kind, name) if is_field else prose(member)
        yield f"| `{shown}` | {' '.join(meaning.split())} |"


def field_comment(kind: type, name: str) -> str:
    comment = re.search(rf"^    {name}:.*?  # (.*)", inspect.getsource(kind), re.MULTILINE)
    return f"{comment[1][0].upper()}{comment[1][1:]}." if comment else ""


def signature(function: Any) -> str:
    plain = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(plain))


def prose(thing: Any) -> str:
    text = inspect.cleandoc(thing.__doc__ or "").replace("``", "`")
    text = text.partition(HEADING)[0]  # commands.md has the same lines
    return re.sub(r"^(>>> .*)", r"```python\n\1\n```", text, flags=re.MULTILINE | re.DOTALL)


PUBLIC = {
    "Field": "at error_at settings bounds",
    "Grid": "values errors x y z time bounds res crs name shape to_xarray",
    "PointRelation": "columns shapes",
    "RegionRelation": "shapes columns table",
    "Relation": "name kind attributes crs bounds to_dataframe",
    "Store": "add drop query connection close",
    "Table": "columns",
    "Validation": "scheme results table by_time residuals to_dict",
    "VoronoiRelation": "order",
    "ConstraintRelation": "variables",
}


def reference() -> dict[Path, str]:
    pages = {"commands.md": commands_page(), "python.md": python_page()}
    return {DOCS / name: "\n\n".join(parts) + "\n" for name, parts in pages.items()}


def gallery() -> None:
    page = (DOCS / "plotting.md").read_text("utf-8").replace("\\\n", "")
    (DOCS / "gallery").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name in ("samples", "tests"):
            (folder / name).symlink_to(DOCS.absolute().parent / name)
        for command in re.findall(r"^\$ (.*)", page, re.MULTILINE):
            subprocess.run([sys.executable, "-m", *shlex.split(command)], cwd=folder, check=True)
        for picture in folder.glob("*.*"):
            (DOCS / "gallery" / picture.name).write_bytes(picture.read_bytes())


if __name__ == "__main__":
    parts = sys.argv[1:] or ["reference", "gallery"]
    if "reference" in parts:
        for path, text in reference().items():
            path.write_text(text, "utf-8")
    if "gallery" in parts:
        gallery()
