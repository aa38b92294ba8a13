"""Which calibrations `modelana run` makes for a built-in instrument, by what ships for it."""

from contextlib import nullcontext

import numpy as np
import pytest

from modelcli.config.load import load_config
from modelcli.io.root.container import read_header
from modelcli.pipeline.chain import preparation
from modelcli.pipeline.chain.job import Job
from modelcli.pipeline.chain.preparation import Calibrating
from modelcli.pipeline.work_folder import WorkFolder
from tests import doubles


@pytest.fixture
def prepare(station, monkeypatch):
    """Does for some runs what is needed, and says what that was. The last example run stands for our simulation."""
    simulated = (station.folder / station.runs[-1]).rename(station.folder / "training1.sim.root")
    monkeypatch.setattr(preparation, "_simulate_training", lambda *_: simulated)
    monkeypatch.setattr("modelcli.pipeline.calibrate._checked", lambda run, *_: run)

    def call(count, step=lambda *_: nullcontext(), **options):
        config, runs = load_config("tiny.yaml"), [station.folder / run for run in station.runs[:count]]
        job = Job(tuple(runs), config, **options)
        needed = preparation.calibration_needed(job, WorkFolder(config), [], runs)
        preparation.calibrate(job, config, needed, [], runs, step)
        return needed

    return call


def ships(monkeypatch, *names):
    monkeypatch.setattr(WorkFolder, "shipped_tables", lambda *_: dict.fromkeys(names, np.ones(1)))


def learned_from(station, kind):
    return len(read_header(station.work / f"{kind}.showers.root").inputs)


def test_a_classifier_that_ships_is_kept(prepare, station):
    assert (prepare(2), learned_from(station, "goodness")) == (Calibrating.NOTHING, 0)


def test_each_simulation_takes_only_its_share_of_the_progress(prepare, monkeypatch):
    ships(monkeypatch, "shower")
    shares = []
    prepare(2, step=lambda name, _, share: nullcontext(shares.append((name, share))))
    assert shares == [("training", 0.5), ("training", 0.5), ("calibrations", 1.0)]


def test_a_classifier_that_does_not_ship_learns_from_the_runs(prepare, station, monkeypatch):
    ships(monkeypatch, "shower")
    assert prepare(1, train_events=0) is Calibrating.AS_SHIPPED
    assert [prepare(1), prepare(1)] == [Calibrating.A_CLASSIFIER, Calibrating.NOTHING]
    assert (learned_from(station, "likelihood"), learned_from(station, "goodness")) == (0, 2)

    # That run had too few hadrons. Once there is a classifier, further runs leave it alone.
    def with_classifier(*arguments, **options):
        return doubles.calibrate(*arguments, **options) | {"classifier": np.ones(1)}

    monkeypatch.setattr(doubles.MODULES["modelcli.training.recipe"], "calibrate_goodness", with_classifier)
    assert [prepare(2), prepare(3)] == [Calibrating.A_CLASSIFIER, Calibrating.NOTHING]

    ships(monkeypatch, "shower", "of a later release")
    assert [prepare(3), prepare(3)] == [Calibrating.A_CLASSIFIER, Calibrating.NOTHING]


def test_the_users_own_calibration_stays(prepare, station, monkeypatch):
    ships(monkeypatch, "shower")
    prepare(1, train_events=0)
    preparation.calib_goodness(load_config("tiny.yaml"), [station.folder / station.runs[2]])
    assert (prepare(2), learned_from(station, "goodness")) == (Calibrating.NOTHING, 1)
