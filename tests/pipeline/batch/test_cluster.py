"""A real Dask scheduler and worker processes, on loopback."""

import json
import os
import signal
import subprocess
import sys

import pytest

from tests.harness import assert_same_events, finished, wait_until

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def start_cluster(station, n_workers, **steering):
    """The scheduler's address and process, and the workers, which run in another folder than the command."""
    elsewhere = station.folder / "cluster"
    elsewhere.mkdir()
    note = elsewhere / "scheduler.json"
    environment = station.environment(**steering) | {"DASK_TEMPORARY_DIRECTORY": str(elsewhere)}

    def dask(*words):
        command = [sys.executable, "-m", *words, *LOOPBACK, "--scheduler-file", str(note)]
        return station.spawn(command, environment, cwd=elsewhere, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    scheduler = dask("distributed.cli.dask_scheduler", "--port", "0")
    options = ("--nthreads", "1", "--no-nanny", "--preload", "tests.doubles")
    workers = [dask("distributed.cli.dask_worker", *options) for _ in range(n_workers)]
    wait_until(lambda: note.exists() and note.read_text().rstrip().endswith("}"))
    address = json.loads(note.read_text())["address"]
    assert address.startswith("tcp://127.0.0.1:")
    return address, scheduler, workers


def test_results_equal_the_local_ones_although_a_worker_is_killed(station, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "5s")  # for which it calls a dead peer
    address, scheduler, workers = start_cluster(station, 2, delay=0.1)
    assert station.run("gen-templates", "--scheduler", address, "--work", "remote").returncode == 0
    for command in ("calib-likelihood", "calib-goodness"):
        assert station.call(command, "--work", "remote").exit_code == 0
    assert {int(pid) for pid, *_ in station.entries()} <= {worker.pid for worker in workers}

    simulating = ("simulate", "--events", "20", "--energy-min", "0.3", "--energy-max", "0.5", "--out")
    assert station.run(*simulating, "there", "--scheduler", address).returncode == 0
    assert station.call(*simulating, "here").exit_code == 0
    assert_same_events("there/gamma.sim.root", "here/gamma.sim.root")

    station.journal.write_text("")
    words = ("reconstruct", *station.runs, "--scheduler", address, "--work", "remote", "--quiet")
    process = station.start(*words, piece=300_000)
    wait_until(lambda: len(station.entries()) >= 8 and len({pid for pid, *_ in station.entries()}) == 2)
    victim = int(station.entries()[-1][0])
    assert victim in {worker.pid for worker in workers}
    os.kill(victim, signal.SIGKILL)
    assert process.poll() is None
    result = finished(process)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")

    assert station.call("reconstruct", *station.runs, "--out", "local").exit_code == 0
    assert station.listing() == sorted(os.listdir("local"))
    for name in station.listing():
        assert_same_events(station.out / name, station.folder / "local" / name)

    station.journal.write_text("")
    process = station.start(*words, "--force", piece=300_000)
    wait_until(station.entries)
    scheduler.kill()
    result = finished(process)
    assert result.returncode == 1
    assert result.stderr.count("\n") == 1
    assert "the scheduler is gone" in result.stderr


@pytest.mark.parametrize("fault", ["no scheduler", "no dask"])
def test_a_cluster_that_cannot_be_used_is_one_line(station, monkeypatch, fault):
    import socket

    import dask

    if fault == "no dask":
        monkeypatch.setitem(sys.modules, "distributed", None)
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        deaf.bind(("127.0.0.1", 0))
        result = station.call("reconstruct", *station.runs, "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert result.exit_code == 1
    assert result.stderr.count("\n") == 1
    assert ("modelana[dask]" if fault == "no dask" else "no Dask scheduler answers") in result.stderr
