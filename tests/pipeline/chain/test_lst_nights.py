"""`modelana run` with the real fit, on LST-1's files."""

import json

import astropy.units as u
import pytest
from gammapy.data import DataStore

import modelana
from modelcli.pipeline.selected_runs import SelectedRuns
from scripts.north_runs import night

SOURCE = 8.88291, 8.62943  # of the reference's troubled files


def test_a_simulated_night_gives_its_flux(reference, lst_work, tmp_path):
    """With a third of the default's simulated events; scripts/score_run.py takes them all."""
    folder = night(reference)
    truth = json.loads((folder / "truth1.json").read_text())
    made = modelana.run(folder, tmp_path, (truth["ra"], truth["dec"]), config=lst_work, events=20_000, jobs=1)
    [found] = modelana.flux(modelana.load_config(out=tmp_path / "scored"), made.dl3, 0.1 * u.TeV, 10 * u.TeV).spectra
    assert made.failures == []
    assert "optical efficiencies by telescope are those of optics.csv (1: 0.9" in made.report.read_text()
    assert found["flux"].value == pytest.approx(truth["flux_0.1_to_10_TeV_cm2_s"], rel=0.15)
    assert made.flux.spectra["index"][0] == pytest.approx(-truth["index"], abs=0.15)
    assert found["flux_yield_high"] < found["flux"] < found["flux_yield_low"]
    [verdict] = [line for line in made.lines if line.startswith("Data against simulation")]
    assert ": match (p = " in verdict and "<h3>width</h3>" in made.report.read_text()
    [observation] = DataStore.from_dir(made.dl3).get_observations(required_irf="point-like")
    assert observation.observation_live_time_duration.value == pytest.approx(truth["live_time"], rel=0.01)
    gammaness = modelana.read_table(made.selected)["gammaness"]
    assert observation.events.table["GAMMANESS"].tolist() == pytest.approx(gammaness.tolist())


def test_a_few_real_events_give_a_report_that_says_so(reference, lst_work, tmp_path):
    run = reference / "public" / "lstchain_real_run4192.dl1.h5"
    pointing = modelana.read_table(modelana.run(run, tmp_path, config=lst_work, until="reconstruct", jobs=1).recos)[0]
    target = pointing["pointing_ra"], pointing["pointing_dec"] + 0.4 * u.deg
    made = modelana.run(run, tmp_path, target, config=lst_work, events=2000, jobs=1)
    page = made.report.read_text()
    assert made.failures == []
    assert "Not detected" in page and " ms from 1 run" in page
    assert [line.startswith("Flux: < ") for line in made.flux.lines] == [True]


def test_the_swing_of_a_settling_drive_costs_only_its_time(reference, lst_work, tmp_path):
    counts = {}
    for name in ("settle_clean", "settle_swing"):
        folder = reference / "troubles" / "lst" / name
        made = modelana.run(folder, tmp_path / name, SOURCE, config=lst_work, until="select", jobs=1)
        counts[name] = modelana.excess(lst_work, made.selected)
    clean, swing = counts.values()
    assert (clean.n_on, clean.notes) == (pytest.approx(24, abs=3), [])
    assert clean.n_on - 3 <= swing.n_on <= clean.n_on
    assert 0.93 < swing.live_time / clean.live_time < 0.99
    assert "taken out of the good time" in swing.notes[0]


def test_a_simulation_of_two_pointings_gives_responses_for_each(reference, lst_work, tmp_path):
    merged = reference / "troubles" / "lst" / "nodes_own_run_numbers.h5"
    made = modelana.run(merged, tmp_path, config=lst_work, until="select", jobs=1)
    nodes = SelectedRuns(made.selected, False).runs
    assert sorted(node.simulation.n_thrown for node in nodes) == [240, 240]
    assert sum(len(batch["energy"]) for node in nodes for batch in node.batches("events", ["energy"])) == len(
        modelana.read_table(made.selected)
    )
