"""Run modelana on the doubles, in this process or in one of its own, in a folder with a tiny work folder."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import uproot
from click.testing import CliRunner

from modelcli.cli.main import cli
from tests import doubles

REPOSITORY = Path(__file__).resolve().parents[1]
EXAMPLES = sorted((REPOSITORY / "examples").glob("*.root"))
PREPARATION = ("gen-templates", "calib-likelihood", "calib-goodness")
CONFIG = """\
extends: std.yaml
templates:
  zenith: {min: 0, max: 40, count: 4}
  energy: {min: 0.1, max: 10, count: 2}
  depth: {min: 0, max: 5, count: 3}
  impact: {min: 0, max: 400, count: 2}
"""
_prepared = []


class Station:
    """A folder with `tiny.yaml`, `work/` and, in `runs/`, copies of the four example runs."""

    def __init__(self, folder):
        self.folder = folder
        self.out, self.work, self.journal = folder / "out", folder / "work", folder / "journal"
        self.runs = [f"runs/{run.name}" for run in EXAMPLES]
        self.started = []
        (folder / "tiny.yaml").write_text(CONFIG)
        shutil.copytree(EXAMPLES[0].parent, folder / "runs")
        self.journal.touch()

    def arguments(self, words):
        return [*map(str, words), *([] if "--config" in words else ["--config", "tiny.yaml"])]

    def call(self, *words):
        """In this process, which must not need workers."""
        return CliRunner().invoke(cli, self.arguments(words), env={"DOUBLE_JOURNAL": str(self.journal)})

    def environment(self, **steering):
        doubles = {f"DOUBLE_{name.upper()}": str(value) for name, value in steering.items()}
        limits = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        return os.environ | limits | doubles | {"PYTHONPATH": str(REPOSITORY), "DOUBLE_JOURNAL": str(self.journal)}

    def spawn(self, command, env, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL} | options
        self.started.append(subprocess.Popen(command, env=env, text=True, start_new_session=True, **options))
        return self.started[-1]

    def start(self, *words, **steering):
        return self.spawn([sys.executable, "-m", "tests.doubles", *self.arguments(words)], self.environment(**steering))

    def run(self, *words, **steering):
        return finished(self.start(*words, **steering))

    def entries(self):
        """The journal: for each batch or slab begun, the process id and the words that name it."""
        return [line.split() for line in self.journal.read_text().splitlines()]

    def listing(self):
        return sorted(path.name for path in self.out.iterdir())

    def stop_all(self):
        for process in self.started:
            if process.poll() is None:
                os.killpg(process.pid, 9)
            process.communicate()


def finished(process):
    out, err = process.communicate(timeout=300)
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def wait_until(condition, seconds=120):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.005)


def is_alive(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def events(path):
    """A result's columns as plain uproot reads them, with the jagged ones flattened."""
    with Path(path).open("rb") as file:
        columns = uproot.open(file)["events"].arrays(library="np")
    return {name: np.concatenate(v) if v.dtype == object and len(v) else v for name, v in columns.items()}


def assert_same_events(path, expected):
    found, expected = events(path), expected if isinstance(expected, dict) else events(expected)
    assert list(found) == list(expected)
    for name, values in expected.items():
        np.testing.assert_array_equal(found[name], values, err_msg=name, strict=True)


@pytest.fixture
def station(tmp_path, tmp_path_factory, monkeypatch):
    for name, module in doubles.MODULES.items():
        monkeypatch.setitem(sys.modules, name, module)
    monkeypatch.chdir(tmp_path)
    station = Station(tmp_path)
    if _prepared:
        shutil.copytree(_prepared[0], station.work)
    else:
        for command in PREPARATION:
            assert station.run(command).returncode == 0
        _prepared.append(shutil.copytree(station.work, tmp_path_factory.mktemp("prepared") / "work"))
        station.journal.write_text("")
    yield station
    station.stop_all()
