"""Real processes that are killed, interrupted, starved of disk, or run side by side."""

import os
import pty
import random
import re
import resource
import shutil
import signal
import subprocess
import sys
import termios
import time

import pytest

from modelcli import files
from tests.harness import assert_same_events, events, finished, is_alive, wait_until

RECOS = [f"run4000{i}.reco.root" for i in (1, 2, 3, 4)]


@pytest.fixture
def expected(station):
    assert station.call("reconstruct", *station.runs, "--out", "expected").exit_code == 0
    station.journal.write_text("")
    return {name: events(station.folder / "expected" / name) for name in RECOS}


def assert_complete(station, expected):
    assert station.listing() == RECOS
    for name in RECOS:
        assert_same_events(station.out / name, expected[name])


def assert_no_workers(station):
    wait_until(lambda: not any(is_alive(pid) for pid, *_ in station.entries()), seconds=30)


def n_batches(expected):
    """Of the whole runs, which are read 1,000 events at a time."""
    return sum(-(-len(run["event_id"]) // 1000) for run in expected.values())


@pytest.mark.parametrize("piece", [200_000, 10**9], ids=["event ranges", "whole files"])
def test_two_jobs_share_the_work_and_change_no_result(station, expected, piece):
    assert station.run("reconstruct", *station.runs, "--jobs", "2", piece=piece, delay=0.02).returncode == 0
    assert_complete(station, expected)
    entries = station.entries()
    assert len({pid for pid, *_ in entries}) == 2
    assert (len(entries) > n_batches(expected)) == (piece < 10**6)
    assert sum(int(entry[-1]) for entry in entries) == sum(len(run["event_id"]) for run in expected.values())


def test_kill_at_random_moments_spoils_nothing(station, expected):
    """Each attempt replaces good results, and is killed somewhere between its first fit and its end."""
    words = ("reconstruct", *station.runs[:2], "--force", "--jobs")
    shutil.copytree(station.folder / "expected", station.out)
    process = station.start(*words, "2", piece=400_000)
    wait_until(station.entries)
    start = time.monotonic()
    assert finished(process).returncode == 0
    duration = time.monotonic() - start

    chance, left_litter, checked = random.Random(1), 0, set()
    for attempt in range(20):
        station.journal.write_text("")
        process = station.start(*words, 1 + attempt % 2, piece=400_000)
        wait_until(station.entries)
        time.sleep(duration * chance.random() ** 1.5)
        process.kill()
        process.communicate()
        assert_no_workers(station)
        left_litter += (station.out / files.DRAFTS).exists()
        assert [name for name in station.listing() if name != files.DRAFTS] == RECOS
        for name in RECOS:
            if (content := (station.out / name).read_bytes()) not in checked:
                assert_same_events(station.out / name, expected[name])
                checked.add(content)
    assert left_litter

    (station.out / RECOS[0]).unlink()
    assert station.run("reconstruct", *station.runs).returncode == 0
    assert_complete(station, expected)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_write_that_the_disk_refuses_keeps_the_earlier_results(station, expected, jobs):
    """A limit on file size fails a write half way, as a full disk does, and needs no privileges."""
    shutil.copytree(station.folder / "expected", station.out)
    words = station.arguments(("reconstruct", *station.runs, "--force", "--quiet", "--jobs", jobs))
    process = station.spawn(
        [sys.executable, "-B", "-m", "tests.doubles", *words],
        station.environment(piece=400_000),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000)),
    )
    result = finished(process)
    assert result.returncode == 3
    lines = sorted(line.partition(" ERROR ")[2] for line in result.stderr.splitlines())
    for line, name in zip(lines, RECOS, strict=True):
        assert f"out/{name}: cannot be written" in line
        assert line.endswith("free some space and run again")
    assert_complete(station, expected)


def test_overlapping_jobs_never_do_a_run_twice(station, expected):
    orders = (station.runs, station.runs, station.runs[::-1])
    processes = [station.start("reconstruct", *runs, delay=0.5) for runs in orders]
    for process in processes:
        assert finished(process).returncode == 0
        assert set(RECOS) <= set(station.listing())
    assert len({tuple(entry[2:]) for entry in station.entries()}) == len(station.entries()) == n_batches(expected)
    assert_complete(station, expected)


def test_a_waiting_job_takes_over_from_one_that_dies(station, expected):
    first = station.start("reconstruct", *station.runs, delay=300)
    wait_until(station.entries)
    second = station.start("reconstruct", *station.runs)
    wait_until(lambda: set(RECOS[1:]) <= set(station.listing()))
    assert second.poll() is None
    assert RECOS[0] not in station.listing()
    first.kill()
    assert finished(second).returncode == 0
    assert_complete(station, expected)


def test_workers_and_their_parent_keep_their_locks(station):
    station.start("reconstruct", *station.runs[:2], "--jobs", "2", delay=300)
    wait_until(lambda: len(station.entries()) == 2)
    assert [files.try_claim(station.out / name) for name in RECOS[:2]] == [None, None]


def test_a_run_that_crashes_its_worker_fails_alone(station):
    result = station.run("reconstruct", *station.runs, "--jobs", "2", "--quiet", crash=40002)
    assert result.returncode == 3
    assert re.fullmatch(r"\S+ ERROR runs/run40002.root: the worker process died .*\n", result.stderr)
    assert station.listing() == [name for name in RECOS if "40002" not in name]


@pytest.mark.parametrize(
    ("number", "command", "jobs"),
    [(signal.SIGTERM, "reconstruct", 1), (signal.SIGINT, "reconstruct", 2), (signal.SIGTERM, "gen-templates", 2)],
)
def test_a_signal_stops_work_in_progress_cleanly(station, number, command, jobs):
    runs = station.runs if command == "reconstruct" else []
    process = station.start(command, *runs, "--jobs", jobs, "--quiet", "--force", delay=3000)
    wait_until(lambda: len(station.entries()) == jobs)
    # A terminal sends Ctrl-C to the whole group; `kill` reaches the parent only.
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
    result = finished(process)
    assert result.returncode == 128 + number
    assert re.fullmatch(rf"\S+ ERROR interrupted by {number.name}; .*\n", result.stderr)
    assert not any(is_alive(pid) for pid, *_ in station.entries())
    assert not list(station.folder.rglob(files.DRAFTS))


def test_a_bar_shows_on_a_terminal_only(station):
    terminal, line = pty.openpty()
    termios.tcsetwinsize(line, (24, 80))
    command = [sys.executable, "-m", "tests.doubles", *station.arguments(("reconstruct", station.runs[0], "--force"))]
    process = station.spawn(command, station.environment(), stderr=line, stdout=subprocess.DEVNULL)
    assert finished(process).returncode == 0
    assert b"%|" in os.read(terminal, 10_000)
    os.close(terminal)
    os.close(line)
    logged = station.call("reconstruct", station.runs[0], "--force").stderr
    assert all(
        re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ INFO [^\r|]*", entry) for entry in logged.split("\n")[:-1]
    )
    assert "wrote" in logged
