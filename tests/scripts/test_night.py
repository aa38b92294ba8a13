"""The cron script, in cron's bare environment."""

import os
import shlex
import shutil
import signal
import sys
from pathlib import Path

import pytest

from tests.harness import REPOSITORY, finished, is_alive, wait_until

SCRIPT = REPOSITORY / "scripts" / "night.sh"


@pytest.fixture
def cron(station):
    """Start the script with no HOME, no locale and no terminal."""
    program = station.folder / "my modelana"
    program.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m tests.doubles "$@"\n')
    program.chmod(0o755)
    shutil.move("work", "my work")
    for run in station.runs:
        os.utime(run, (0, 0))
    environment = {
        "PATH": "/usr/bin:/bin",
        "PYTHONPATH": str(REPOSITORY),
        "TMPDIR": str(station.folder),
        "DOUBLE_JOURNAL": str(station.journal),
        "MODELANA": str(program),
        "CONFIG": "tiny.yaml",
        "WORK": "my work",
        "EVENTS": "0",
    }
    return lambda night, **more: station.spawn([SCRIPT, night, "out"], environment | more)


def test_a_night_goes_through_to_its_report(station, cron):
    Path(station.runs[0]).rename("runs/first θ run.root")
    os.truncate(station.runs[1], 100_000)
    os.utime(station.runs[1], (0, 0))
    os.utime(station.runs[2])
    Path("runs/shift notes.txt").write_text("clouds at 3")
    result = finished(cron("runs"))
    assert result.returncode == 3
    assert result.stderr.count("\n") == 1
    assert "run40002.root: truncated" in result.stderr
    results = [f"{stem}.{kind}.root" for stem in ("first θ run", "run40004") for kind in ("reco", "selected")]
    assert station.listing() == sorted(
        [*results, ".modelana-ledger.json", "modelana.log", "report.html", "summary.txt", "surveys"]
    )
    first_report = (station.out / "report.html").read_bytes()

    os.remove(station.runs[1])
    os.utime(station.runs[2], (0, 0))
    result = finished(cron("runs", TARGET="315.4 -43:18:00", TARGET_NAME="My source"))
    assert "My source (RA 315.4000, Dec -43.3000 deg)" in (station.out / "summary.txt").read_text()
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
    assert [run_id for _, _, run_id, first, _ in station.entries() if first == "1"] == ["40001", "40004", "40003"]
    assert (station.out / "report.html").read_bytes() != first_report


def test_a_night_without_runs_is_silent_but_a_missing_disk_is_not(station, cron):
    os.mkdir("empty")
    for night, code in (("empty", 0), ("cloudy", 0), ("unmounted/night", 1)):
        result = finished(cron(night))
        assert (result.returncode, bool(result.stderr)) == (code, bool(code))
    assert not station.out.exists()
    Path("empty/shift notes.txt").write_text("clouds")
    result = finished(cron("empty"))
    assert (result.returncode, result.stderr) == (0, "")


def test_sigterm_reaches_the_stage(station, cron):
    process = cron("runs", DOUBLE_DELAY="3000")
    wait_until(station.entries)
    process.send_signal(signal.SIGTERM)
    assert finished(process).returncode == 143
    assert not is_alive(station.entries()[0][0])
    assert station.listing() == [".modelana-ledger.json", "modelana.log", "surveys"]
