"""Commands whose settings are all given print what they printed at their release.

``answers.txt`` holds each command and the released output. It only ever grows. Later releases may
add columns and keys, but keep these, in their order.
"""

import csv
import json
import shlex
import shutil
from pathlib import Path

import pytest

from tests.support import EXAMPLES, SAMPLES

HERE = Path(__file__).parent
SESSIONS = HERE.joinpath("answers.txt").read_text("utf-8").strip().split("\n\n")


def number_or_text(cell):
    try:
        return float(cell)
    except ValueError:
        return cell


def parsed(output):
    if output.startswith(("{", "[")):
        return json.loads(output)
    return [
        {name: number_or_text(cell) for name, cell in row.items()}
        for row in csv.DictReader(output.splitlines())
    ]


def assert_holds(now, released, where="output"):
    if isinstance(released, dict):
        assert [key for key in now if key in released] == list(released), where
        for key, value in released.items():
            assert_holds(now[key], value, f"{where}.{key}")
    elif isinstance(released, list):
        assert len(now) == len(released), where
        for position, value in enumerate(released):
            assert_holds(now[position], value, f"{where}[{position}]")
    elif isinstance(released, float):
        assert now == pytest.approx(released, rel=1e-8, abs=1e-10), where
    else:
        assert now == released, where


@pytest.mark.parametrize("session", SESSIONS, ids=lambda text: text[7:].partition("\n")[0])
def test_a_command_prints_what_it_printed(cli, session):
    for name in ("sites.csv", "zones.csv"):
        shutil.copy(HERE / name, name)
    lines = session.splitlines()
    for line in (each for each in lines if each.startswith("$ stdb ")):
        words = shlex.split(line)[2:]
        result = cli(
            *(w.replace("SAMPLES", str(SAMPLES)).replace("EXAMPLES", str(EXAMPLES)) for w in words)
        )
    released = parsed("\n".join(each for each in lines if not each.startswith("$ stdb ")))
    assert released
    assert_holds(parsed(result.stdout), released)
