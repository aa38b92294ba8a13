"""The Makefile's chain, on the doubles. CI also runs the real `make`, with its own environment."""

import shlex
import shutil
import sys
from pathlib import Path

import modelana
from modelcli.io.root.container import read_header
from tests.harness import REPOSITORY, finished


def make(station, *words, leave_out=()):
    variables = {
        "INSTALLED": "",
        "PY": sys.executable,
        "MODELANA": f"{shlex.quote(sys.executable)} -m tests.doubles",
        "CONFIG": station.folder / "tiny.yaml",
        "JOBS": 1,
        "EVENTS": 0,
        "WORK": station.work,
        "RUNS": station.folder / "Tom's runs",
        "OUT": station.folder / "my out",
    }
    variables = {name: value for name, value in variables.items() if name not in leave_out}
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
    assert "Tom's runs: cannot be read (No such file" in make(station).stderr
    Path("Tom's runs").mkdir()
    assert "is not a folder with" in make(station).stderr
    Path("runs").rename("Tom's runs")
    Path("typo.yaml").write_text("cuts: {min_amplitud: 200}\n")
    result = make(station, "select", f"CUTS={station.folder / 'typo.yaml'}")
    assert result.returncode != 0
    assert "did you mean 'min_amplitude'" in result.stderr


def test_an_unknown_instrument_is_simulated_calibrated_and_exported_in_place_of_the_example(station):
    out = Path("my out")
    (out / "tiny" / "dl3").mkdir(parents=True)
    (out / "tiny" / "dl3" / "obs_40001.fits.gz").touch()
    for left in (out / "run40001.reco.root", out / "tiny" / "run40001.selected.root", out / ".example"):
        left.touch()
    (out / "notes.txt").touch()

    Path("Tom's runs").mkdir()
    shutil.copy("runs/run40002.root", "Tom's runs/mine.root")
    described = Path(shutil.copytree(REPOSITORY / "modelcli" / "data" / "hess1", "ours")) / "instrument.yaml"
    described.write_text(described.read_text().replace("psf: 0.03 ", "psf: 0.04 "))
    Path("all.yaml").write_text("cuts: {max_shower_goodness: null, max_background_goodness: null, max_theta2: 1}\n")
    words = (f"INSTRUMENT={described.absolute()}", f"CUTS={station.folder}/all.yaml", "EVENTS=60", "TRAIN_EVENTS=20")
    result = make(station, *words, "dl3")
    assert result.returncode == 0, result.stderr
    assert not [path for path in out.rglob("*") if "run4000" in path.name or "tiny" in path.name]
    assert (out / "notes.txt").exists()
    learned_from = read_header(station.work / "goodness.showers.root").inputs
    assert [Path(source.path).name for source in learned_from] == ["training1.sim.root", "mine.root"]
    assert "simulator: modelana" in result.stdout
    assert list((out / "all" / "dl3").glob("*40002*"))
    settings = {"config": "tiny.yaml", "instrument": described.absolute(), "work": station.work}
    assert not any("calibrat" in line for line in modelana.run("Tom's runs", **settings, dry_run=True).plan)


def test_the_variables_reach_the_command_and_the_example_gets_the_papers_cuts(station):
    variables = ("TARGET=05:34:31.9 -22:00:52", "TARGET_NAME=Tom's $$star", "SIMS=my sims", "MODELANA=printf '<%s>'")
    printed = make(station, "templates", *variables, leave_out=["CONFIG"]).stdout
    assert "<--cuts><usual><--target><05:34:31.9><-22:00:52><--target-name><Tom's $star><--sims><my sims>" in printed
    assert "--config" not in printed
    printed = make(station, "templates", "MODELANA=echo", leave_out=["CONFIG", "RUNS"]).stdout
    assert "--cuts std.yaml --cuts faint.yaml --cuts loose.yaml --cuts best.yaml --sims examples/simulation" in printed
