"""The ``stdb`` command. Each subcommand is a module that parses, calls the API and prints.

A command imports the API inside its function, so that ``--help`` loads no heavy library.
"""

import importlib
import io
import logging
import sys
from collections import Counter
from typing import Any

import click

from stdb_formats.errors import StdbError, UsageError, naming_flags
from stdb_formats.notes import LOGGER, note

COMMANDS = (
    "convert",
    "info",
    "drop",
    "estimate",
    "grid",
    "contour",
    "zonal",
    "validate",
    "query",
    "plot",
)


class _Notes(logging.Handler):
    """Prints each distinct note once, to standard error."""

    def __init__(self) -> None:
        super().__init__()
        self.said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self.said:
            self.said.add(message)
            click.echo(f"note: {message}", err=True)


def _note_repeats(ctx: click.Context, arguments: list[str]) -> None:
    """Say so if a flag that takes one value has several, since click quietly keeps the last."""
    values, _, given = ctx.command.make_parser(ctx).parse_args(list(arguments))
    for flag, count in Counter(given).items():
        if count > 1 and isinstance(flag, click.Option) and not (flag.multiple or flag.is_flag):
            last = values[str(flag.name)]
            note(f"{flag.opts[-1]} takes one value but is given {count}; using the last, {last!r}")


class _Commands(click.Group):
    def main(self, *args: Any, **options: Any) -> Any:
        # Windows would write to a file or a pipe in a code page that lacks most characters.
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                encoding = stream.encoding if stream.isatty() else "utf-8"
                stream.reconfigure(encoding=encoding, errors="backslashreplace")
        # There click would also expand the *, ~ and % in any argument, even in a query.
        options |= {"prog_name": "stdb", "windows_expand_args": False}
        return super().main(*args, **options)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return importlib.import_module(f"stdb.cli.{cmd_name}").command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        name, command, arguments = super().resolve_command(ctx, args)
        if command is not None and not ctx.resilient_parsing:
            _note_repeats(click.Context(command, ctx, name), arguments)
        return name, command, arguments

    @naming_flags()
    def invoke(self, ctx: click.Context) -> Any:
        notes = _Notes()
        LOGGER.addHandler(notes)
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly when the reader of a pipe has had enough
        except MemoryError as error:
            raise click.ClickException("out of memory") from error
        except click.UsageError as error:  # click itself would add three lines
            command = (error.ctx or ctx).command_path
            raise click.UsageError(f"{error.format_message()}\nSee `{command} --help`.") from error
        except (StdbError, OSError) as error:
            failure = click.UsageError if isinstance(error, UsageError) else click.ClickException
            raise failure(str(error)) from error
        finally:
            LOGGER.removeHandler(notes)


@click.group("stdb", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="stdb-gis")
def main() -> None:
    """Translate GIS files, store measurements, and estimate between them.

    A SOURCE or TARGET is FILE or FILE:RELATION, and its format follows the extension.
    """
