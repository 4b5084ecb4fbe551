"""Fuzz the MLPQ reader and writer: ``python -m fuzz.mlpq -max_total_time=60`` (needs atheris).

Any text gives relations or a `StdbError`, and relations that were read can be written and read.
Lines that are read together, as columns, say what they do one by one.
"""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["stdb_formats", "stdb"]):
    from stdb.storage.mlpq import mlpq_text
    from stdb.storage.mlpq.reading import text_relations
    from stdb_formats.errors import StdbError
    from stdb_formats.limits import limits
    from stdb_formats.mlpq.runs import FEWEST
    from stdb_formats.notes import quietly

TESTS = Path(__file__).parents[1] / "tests"
BODY = "0.25x - 12345678901234567.8y + w2 >= -3.5, y = 7"
WORDS = [":-", "<=", "!=", " in ", "not ", "sqrt(", "|x|", "^", "1e9", "1987-07-04", "begin%a%"]


def stated(text: str) -> object:
    try:
        relations = text_relations(text, "fuzz", rules=False)
    except StdbError:
        return None
    return [(each.attributes, list(getattr(each, "tuples", ()))) for each in relations]


def check_runs(text: str) -> None:
    """Read lines that follow enough others like them, and again with a blank line after each."""
    lines = "R(x, y, w2) :- x <= 1.\n" * FEWEST + f"R(x, y, w2) :- {text}.\n"
    assert stated(lines) == stated(lines.replace(".\n", ".\n\n")) or "'" in text or "`" in text


def check(data: bytes) -> None:
    with quietly(), limits(tuples=64):
        check_runs(data.decode("utf-8", "replace"))
    with quietly(), limits(tuples=64):
        try:
            relations = text_relations(data.decode("utf-8", "replace"), "fuzz", rules=False)
            text = "".join(mlpq_text(relations, dialect="extended"))
        except StdbError:
            return
    with quietly(), limits(depth=1_000):
        again = text_relations(text, "written")
    assert [(each.name, each.kind) for each in again] == [(r.name, r.kind) for r in relations]


def seeds() -> list[str]:
    examples = [path.read_text("utf-8") for path in (TESTS / "examples").glob("*.[mt]*")]
    fixtures = (TESTS / "fixtures").glob("format-*.mlpq")
    written = [part for path in fixtures for part in path.read_text("utf-8").split("\n\n")]
    lines = [f"{line}\n" for text in examples for line in text.splitlines()]
    return [BODY, *examples, *lines, *(f"{part}\n" for part in written)]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for number, seed in enumerate(seeds()):
            Path(folder, str(number)).write_text(seed, "utf-8")
        Path(folder, "words").write_text("".join(f'"{word}"\n' for word in WORDS))
        atheris.Setup([*sys.argv, f"-dict={folder}/words", folder], check)
        atheris.Fuzz()
