"""Against a real scheduler and two worker processes, all on loopback."""

import os
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from importlib import metadata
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
    with running(2, scheduler, tmp_path_factory.mktemp("workers")) as started:
        yield started


@contextmanager
def running(count, scheduler, folder):
    """Start workers that look for packages in ``folder`` first."""
    command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler, "--nthreads=1"]
    command += ["--host=127.0.0.1", "--no-nanny", "--no-dashboard", f"--local-directory={folder}"]
    path = os.pathsep.join([str(folder), *sys.path])
    options = {"stderr": subprocess.DEVNULL, "env": os.environ | {"PYTHONPATH": path}}
    started = [subprocess.Popen(command, **options) for _ in range(count)]
    try:
        with Client(scheduler, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=120)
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
        zones = stdb.to_voronoi(points(6))
        local, remote = (stdb.zonal(field, zones, scheduler=c, **WHEN) for c in (None, client))
        np.testing.assert_allclose(remote.columns["mean"], local.columns["mean"], rtol=1e-12)

    plan = Estimation.plan(field, points(50_000, seed=2), period=None, **WHEN)
    blocks = plan.blocks(scheduler)
    received = [next(blocks)]
    workers[0].kill()
    received += blocks
    found = np.concatenate([block["estimate"] for block in received])
    np.testing.assert_array_equal(found, plan.relation().columns["estimate"])


def test_a_worker_with_another_version_is_refused(scheduler, tmp_path, monkeypatch):
    (tmp_path / "stdb_gis-0.0.7.dist-info").mkdir()
    (tmp_path / "stdb_gis-0.0.7.dist-info/METADATA").write_text("Name: stdb-gis\nVersion: 0.0.7")
    needs = f"needs stdb {metadata.version('stdb-gis')} throughout"
    with running(1, scheduler, tmp_path):
        with pytest.raises(stdb.StdbError, match=f"{needs}, but the worker tcp.* has 0.0.7"):
            stdb.estimate(points(), points(), scheduler=scheduler)
        monkeypatch.setattr(sweep, "_versions", lambda client: {})  # it was not there yet
        with pytest.raises(stdb.StdbError, match=f"{needs}, but .* joined later has 0.0.7"):
            stdb.estimate(points(), points(), scheduler=scheduler)


def test_a_scheduler_without_stdb_is_refused(scheduler, monkeypatch):
    def only_here(name, find=metadata.distribution):
        if name == "stdb-gis" and threading.current_thread() is not client_thread:
            raise metadata.PackageNotFoundError(name)
        return find(name)

    client_thread = threading.current_thread()
    monkeypatch.setattr(metadata, "distribution", only_here)
    with pytest.raises(stdb.StdbError, match=r"needs stdb .* but the scheduler has none"):
        stdb.estimate(points(), points(), scheduler=scheduler)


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
