"""The Makefile's chain, on the doubles. CI also runs the real `make`, with its own environment."""

import shlex
import sys
from pathlib import Path

from tests.harness import REPOSITORY, finished


def make(station, *words):
    variables = {
        "INSTALLED": "",
        "PY": sys.executable,
        "MODELANA": f"{shlex.quote(sys.executable)} -m tests.doubles",
        "CONFIG": station.folder / "tiny.yaml",
        "JOBS": 1,
        "WORK": station.work,
        "RUNS": station.folder / "Tom's runs",
        "OUT": station.folder / "my out",
    }
    command = ["make", "-s", "-C", REPOSITORY, *(f"{name}={value}" for name, value in variables.items()), *words]
    return finished(station.spawn(command, station.environment() | {"MAKEFLAGS": ""}))


def test_make_redoes_only_what_changed_and_reports_only_the_present_runs(station):
    runs = Path("runs").rename("Tom's runs")
    Path("hard.yaml").write_text("cuts: {min_amplitude: 200}\n")
    (runs / "run40004.root").rename("later.root")
    assert make(station, "select").returncode == 0
    assert {entry[2] for entry in station.entries()} == {"40001", "40002", "40003"}

    station.journal.write_text("")
    Path("later.root").rename(runs / "run40004.root")
    (runs / "run40001.root").unlink()
    (runs / "corrupt.root").write_text("root")
    result = make(station, "-j2", f"CUTS={station.folder / 'hard.yaml'} std.yaml")
    assert {entry[2] for entry in station.entries()} == {"40004"}
    assert result.returncode != 0
    assert "corrupt.root" in result.stderr
    assert result.stdout.splitlines()[-1] == f"Report: {station.folder}/my out/hard/report.html"
    assert Path("my out/hard/report.html").exists()
    summary = Path("my out/std/summary.txt").read_text()
    assert [run for run in ("40001", "40002", "40003", "40004") if run in summary] == ["40002", "40003", "40004"]


def test_make_stops_at_a_faulty_config_or_an_empty_folder(station):
    assert "is not a folder with" in make(station).stderr
    Path("runs").rename("Tom's runs")
    Path("typo.yaml").write_text("cuts: {min_amplitud: 200}\n")
    result = make(station, "select", f"CUTS={station.folder / 'typo.yaml'}")
    assert result.returncode != 0
    assert "did you mean 'min_amplitude'" in result.stderr
