import csv
import io
import signal

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from stdb.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# Some tests press Ctrl-C, which a job in the background would otherwise ignore.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run ``stdb`` in an empty folder and check its exit code.

    The result has ``stdout``, ``stderr``, and ``rows``: standard output read as CSV.
    """
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        result.rows = list(csv.DictReader(io.StringIO(result.stdout)))
        return result

    return run
