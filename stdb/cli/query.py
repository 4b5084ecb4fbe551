"""``stdb query``."""

from pathlib import Path

import click

from stdb.cli import options
from stdb.cli.options import Options


@click.command(short_help="Ask a question in Datalog or SQL.")
@click.argument("sources", metavar="SOURCE...", nargs=-1)
@click.option("-e", "text", metavar="TEXT", help="The query.")
@click.option(
    "-f",
    "files",
    metavar="FILE",
    multiple=True,
    help="A file that holds the query. Later files, and then -e, can use its rules and views.",
)
@click.option(
    "--goal", metavar="NAME", help="The relation to answer with; the last head unless told."
)
@click.option(
    "--interpolate",
    "interpolated",
    metavar="RELATION",
    multiple=True,
    help="Use these points as their interpolation, by the method that the options name.",
)
@click.option("-o", "--output", metavar="TARGET", help="Write the answer instead of printing it.")
@options.reading_options
@options.method_options
@options.overwrite_option
@options.dialect_option
@options.limit_option
def command(
    sources: tuple[str, ...],
    text: str | None,
    files: tuple[str, ...],
    goal: str | None,
    interpolated: tuple[str, ...],
    output: str | None,
    reading: Options,
    method: Options,
    overwrite: bool,
    dialect: str,
) -> None:
    """Answer a Datalog or SQL query over the relations of each SOURCE.

    A finite answer is printed as CSV, and an infinite one as MLPQ text.

    \b
    stdb query ozone.csv -e "SELECT site, avg(ozone) FROM ozone GROUP BY site"
    stdb query air.gpkg -e "Smog(area<x,y>) :- surface(x, y, 1987-06-18, w), w > 80."
    """
    from stdb.cli.output import emit
    from stdb.queries.query import run_query
    from stdb.storage.query_sources import QuerySources
    from stdb.storage.writing import check_writable, holds_any_relation
    from stdb_formats.errors import UsageError
    from stdb_formats.mlpq.files import read_text

    if (text, files, goal) == (None, (), None):
        raise UsageError("give the query with either -e TEXT or -f FILE")
    if method and not interpolated:
        raise UsageError(f"--{next(iter(method)).replace('_', '-')} needs --interpolate RELATION")
    if output is not None:
        check_writable(output, overwrite=overwrite)
    texts = [(read_text(Path(file), None), file) for file in files]
    if text is not None or not files:
        texts.append((text or "", "query"))
    answer = run_query(
        texts[-1][0],
        QuerySources(sources, reading, interpolated, method),
        goal=goal,
        earlier=texts[:-1],
        source=texts[-1][1],
        shapes=output is not None and not holds_any_relation(output),
    )
    emit(answer, output, overwrite=overwrite, dialect=dialect)
