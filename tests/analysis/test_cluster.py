"""Against a real scheduler and two worker processes, all on loopback."""

import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

import stdb
from stdb.analysis import sweep
from stdb.analysis.estimate import Estimation
from tests.storage.stores import points

WHEN = {"time": "2020-01-01/2020-01-03", "step": 0.05}


@pytest.fixture
def scheduler():
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as started:
        yield started.scheduler_address


@pytest.fixture
def workers(scheduler, tmp_path_factory):
    command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler, "--nthreads=1"]
    command += ["--host=127.0.0.1", "--no-nanny", "--no-dashboard"]
    command += [f"--local-directory={tmp_path_factory.mktemp('workers')}"]
    started = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
    try:
        with Client(scheduler, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield started
    finally:
        for worker in started:
            worker.kill()
            worker.wait()


def test_the_cluster_gives_the_local_values_even_when_a_worker_dies(
    scheduler, workers, cli, monkeypatch
):
    monkeypatch.setattr(sweep, "BLOCK", 50_000)
    stdb.write(points(300), "source.csv")
    stdb.write(points(500, seed=1), "places.csv")
    command = "estimate", "source.csv", "--points", "places.csv", "--method", "kriging"
    assert cli(*command, "--scheduler", scheduler).stdout == cli(*command).stdout

    field = stdb.interpolate(points(300), approach="reduction")
    with Client(scheduler, set_as_default=False) as client:
        local, remote = (stdb.grid(field, res=0.05, scheduler=c, **WHEN) for c in (None, client))
        np.testing.assert_array_equal(remote.values, local.values)

    plan = Estimation.plan(field, points(50_000, seed=2), period=None, **WHEN)
    blocks = plan.blocks(scheduler)
    received = [next(blocks)]
    workers[0].kill()
    received += blocks
    found = np.concatenate([block["estimate"] for block in received])
    np.testing.assert_array_equal(found, plan.relation().columns["estimate"])


def test_a_cluster_with_no_workers_fails_and_leaves_no_output(scheduler, cli, monkeypatch):
    monkeypatch.setattr(sweep, "DESERTED_SECONDS", 0)
    stdb.write(points(), "source.csv")
    for command in (
        ["estimate", "--at", "-89,41", "-o", "out.csv"],
        ["grid", "out.nc", "--res", 1],
    ):
        result = cli(command[0], "source.csv", *command[1:], "--scheduler", scheduler, code=1)
        assert "has had no worker" in result.stderr
    assert [path.name for path in Path().iterdir()] == ["source.csv"]


def test_an_address_where_no_scheduler_listens_is_named(monkeypatch):
    monkeypatch.setattr(sweep, "CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(stdb.StdbError, match=f"no Dask scheduler answers at {address}"):
            stdb.estimate(points(), points(), scheduler=address)
