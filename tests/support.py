"""Paths and small helpers that tests share."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "samples"
EXAMPLES = ROOT / "tests" / "examples"
CASES = ROOT / "tests" / "cases"
FIXTURES = ROOT / "tests" / "fixtures"
SHARED = ROOT.parent / "shared" / "data"


def shared(name):
    """Return a file of the data that may not be redistributed, or skip the test."""
    if not (SHARED / name).exists():
        pytest.skip(f"needs ../shared/data/{name}")
    return SHARED / name


def program(name):
    """Find a system program. Without it the test skips, except in CI, which installs it."""
    if (path := shutil.which(name)) is None:
        (pytest.fail if os.environ.get("STDB_CI") else pytest.skip)(f"needs {name}")
    return path
