"""Runs the examples of the README and the manual, each page in a folder of its own.

- A ``console`` block holds ``$ stdb ...`` commands. What follows a command must be its standard
  output and its notes or error, where ``...`` matches anything; nothing there checks only success.
- A ``pycon`` block is a doctest.
- A block marked ``title="NAME"`` is saved as that file. Any other block is not run.
"""

import doctest
import importlib
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from stdb.cli import main
from stdb_formats.limits import LIMITS
from tests.support import CASES, EXAMPLES, ROOT, SAMPLES

BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUNNABLE = [page for page in PAGES if re.search("```(console|pycon)", page.read_text("utf-8"))]
SOURCES = [*ROOT.glob("stdb/**/*.py"), *ROOT.glob("formats/**/*.py")]
DOCTESTED = sorted(source for source in SOURCES if ">>> " in source.read_text("utf-8"))


def split_command(entry):
    """Part a command, which may run over several lines, from its expected output."""
    lines = entry.replace("\\\n", " ").splitlines()
    for end in range(1, len(lines) + 1):
        try:
            return shlex.split("\n".join(lines[:end])), "\n".join(lines[end:]).strip()
        except ValueError:  # inside a quotation
            continue
    raise AssertionError(f"unclosed quotation in {entry}")


def run_console(text):
    for entry in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
        (program, *arguments), expected = split_command(entry)
        assert program == "stdb"
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert (result.exit_code != 0) == ("Error:" in expected), f"{entry}\n{result.output}"
        shown = re.search("^(note|Error):", expected, re.MULTILINE)
        output = re.sub("note: compiling.*\n", "", result.output if shown else result.stdout)
        matches = doctest.OutputChecker().check_output(expected, output.strip(), FLAGS)
        assert matches or not expected, f"{entry}\nprinted\n{output}"


def run_python(text, names, page):
    test = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), 0)
    assert not doctest.DocTestRunner(optionflags=FLAGS).run(test, clear_globs=False).failed
    names.update(test.globs)


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(SAMPLES, tmp_path / "samples")
    shutil.copytree(EXAMPLES, tmp_path / "tests" / "examples")
    shutil.copytree(CASES, tmp_path / "tests" / "cases")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, title, text in BLOCK.findall(page.read_text("utf-8")):
        if title:
            Path(title).write_text(text, "utf-8")
        elif language == "console":
            run_console(text)
        elif language == "pycon":
            run_python(text, names, page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text("utf-8"))
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_pages_are_current():
    pages = runpy.run_path(str(ROOT / "docs" / "generate.py"))["reference"]()
    stale = [page.name for page, text in pages.items() if page.read_text("utf-8") != text]
    assert stale == [], "run: python docs/generate.py reference"


def test_ci_runs_the_test_command_of_the_readme():
    (command,) = re.findall(r"^.*pytest.*$", PAGES[0].read_text("utf-8"), re.MULTILINE)
    assert command in (ROOT / ".ci" / "run").read_text("utf-8")


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_limits_page_states_every_default():
    page = (ROOT / "docs" / "limits.md").read_text("utf-8")
    rows = [f"| `{name}` | {limit.default:,} | {limit.counts} |" for name, limit in LIMITS.items()]
    assert [row for row in rows if row not in page] == []


@pytest.mark.parametrize("source", DOCTESTED, ids=lambda source: source.name)
def test_docstring_examples_run(source, tmp_path, monkeypatch):
    shutil.copytree(SAMPLES, tmp_path / "samples")
    monkeypatch.chdir(tmp_path)
    name = ".".join(source.relative_to(ROOT).with_suffix("").parts)
    module = importlib.import_module(name.removeprefix("formats."))
    assert not doctest.testmod(module, optionflags=FLAGS).failed
