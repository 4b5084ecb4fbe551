"""Run benchmarks and write their tables into the performance page.

``python -m benchmarks [TOPIC]... [--print]``. A topic is a module here with a docstring, whose
first line is its heading, and ``run(folder)``, which yields rows and may write in the folder.
"""

import importlib
import os
import platform
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import click

from benchmarks.harness import ROOT, Row, Unavailable
from stdb_formats.notes import quietly

PAGE = ROOT / "docs" / "performance.md"
TOPICS = (
    "shape",
    "methods",
    "accuracy",
    "natural",
    "voronoi",
    "zonal",
    "rasters",
    "queries",
    "files",
    "store",
    "text",
    "csv_reading",
    "viewer",
    "national",
    "studies",
    "startup",
)


def table_line(row: Row) -> str:
    bounds = {"≥": row.at_least, "≤": row.at_most}
    goal = ", ".join(f"{sign} {bound:,g}" for sign, bound in bounds.items() if bound is not None)
    figure = f"{row.figure:,.0f}" if row.figure >= 100 else f"{row.figure:.3g}"
    missed = "" if row.met else " (missed)"
    return f"| {row.what} | **{figure}** {row.unit} | {goal}{missed} | {row.detail} |"


def machine() -> str:
    details = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    processor = model[1] if model else platform.machine()
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}"


def section(topic: str) -> Iterator[str]:
    module = importlib.import_module(f"benchmarks.{topic}")
    heading, _, method = (module.__doc__ or topic).strip().partition("\n")
    yield f"## {heading.rstrip('.')}\n\n{method.strip()}\n"
    yield f"`python -m benchmarks {topic}`, on {machine()}.\n"
    yield "| Job | Result | Goal | Measured |\n|---|---|---|---|"
    with tempfile.TemporaryDirectory() as folder, quietly():
        yield from map(table_line, module.run(Path(folder)))


def publish(topic: str, text: str) -> None:
    start, end = f"<!-- {topic} -->", f"<!-- /{topic} -->"
    before, _, rest = PAGE.read_text("utf-8").partition(start)
    after = rest.partition(end)[2] or "\n"
    PAGE.write_text(f"{before.rstrip()}\n\n{start}\n{text}\n{end}{after}", "utf-8")


@click.command(help=__doc__)
@click.argument("topics", nargs=-1, type=click.Choice(TOPICS))
@click.option("--print", "print_only", is_flag=True, help="Leave the page as it is.")
def main(topics: tuple[str, ...], print_only: bool) -> None:
    for topic in topics or TOPICS:
        lines = []
        try:
            for line in section(topic):
                click.echo(line)
                lines.append(line)
        except Unavailable as reason:
            click.echo(f"skipped the rest of {topic}: {reason}", err=True)
            continue
        if not print_only:
            publish(topic, "\n".join(lines))


main()
