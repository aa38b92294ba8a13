"""An observation in several files gives what it gives in one."""

import dataclasses
import json

import numpy as np
import pytest
from gammapy.data import DataStore

from modelcli.io.root.results import open_results, take, write_results
from modelcli.pipeline.select import select
from modelcli.pipeline.selected_runs import SelectedRuns
from tests.synthetic import START, config_for, modelana, observation, simulation

DURATION = 100 / 0.9


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return observation(tmp_path_factory.mktemp("whole"), 5, n_background=3000)


def part(whole, path, *spans, edit=None):
    """A selected file of the stretches `spans`, which are shares of the observation."""
    good_times = tuple((START + DURATION * first, START + DURATION * last) for first, last in spans)
    with open_results(whole.with_name("5.reco.root")) as reco:
        events = reco.read()
    events = take(events, np.any([(events["time"] >= a) & (events["time"] <= b) for a, b in good_times], axis=0))
    if edit:
        edit(events)
    times = {"time_start": good_times[0][0], "time_stop": good_times[-1][1], "live_time": 100 * np.diff(spans).sum()}
    with write_results(path, reco.header, dataclasses.replace(reco.run, good_times=good_times, **times)) as writer:
        writer.append(events)
        writer.extra = reco.extra
    return select(config_for(path.parent), [path])[0].output


def total(*paths):
    result = modelana("excess", "--json", *paths)
    (target,) = json.loads(result.stdout)["targets"]
    assert len(target["runs"]) == 1
    return target["total"], result.stderr


@pytest.mark.parametrize(
    ("spans", "repeats"),
    [([(0.4, 1), (0, 0.4)], False), ([(0, 0.6), (0.3, 1)], True), ([(0, 0.5), (0, 1), (0.5, 1)], True)],
)
def test_the_parts_give_the_counts_of_the_whole(whole, tmp_path, spans, repeats):
    paths = [part(whole, tmp_path / f"{i}.reco.root", span) for i, span in enumerate(spans)]
    counts, log = total(*paths)
    assert counts == pytest.approx(total(whole)[0])
    assert ("given twice" in log) == repeats
    (joined,), (one,) = SelectedRuns(paths).runs, SelectedRuns([whole]).runs
    assert joined.n_events == one.n_events
    energies = [
        np.sort(np.hstack([b["energy"] for b in run.batches("candidates", ["energy"])])) for run in (joined, one)
    ]
    assert np.array_equal(*energies)


def test_an_event_gets_no_second_chance_at_the_cuts(whole, tmp_path):
    lenient = part(whole, tmp_path / "a.reco.root", (0, 0.5), edit=lambda events: events["shower_goodness"].fill(0))
    assert total(lenient, whole)[0] == pytest.approx(total(whole)[0])


def test_gammapy_gets_one_observation_with_every_good_time(whole, tmp_path):
    def count_again(events):
        events["event_id"] -= events["event_id"][0]

    first = part(whole, tmp_path / "a.reco.root", (0, 0.1), (0.3, 0.5))
    second = part(whole, tmp_path / "b.reco.root", (0.5, 0.6), (0.9, 1), edit=count_again)
    assert modelana("irf", simulation(tmp_path, 1, n_thrown=5000), "--out", tmp_path).exit_code == 0
    assert modelana("export", second, first, "--irf", tmp_path / "irf.fits.gz", "--out", tmp_path).exit_code == 0
    (run,) = DataStore.from_dir(tmp_path).get_observations(required_irf="point-like")
    assert (run.gti.time_start.unix - START) / DURATION == pytest.approx([0, 0.3, 0.9], abs=1e-5)
    assert run.observation_live_time_duration.to_value("s") == pytest.approx(50)
    assert len(run.events.table) == sum(SelectedRuns([path]).runs[0].cut_flow[-2][1] for path in (first, second))


def turned(degrees, rows=slice(None)):
    def edit(events):
        events["pointing_dec"][rows] += degrees

    return edit


@pytest.mark.parametrize("bad", [0, 2])
@pytest.mark.parametrize(
    ("edit", "cause"), [(turned(0.15), "0.15 deg off"), (turned(3), "3.00 deg"), (turned(np.nan), "no pointing")]
)
def test_one_bad_sub_run_costs_only_itself(whole, tmp_path, bad, edit, cause):
    spans = [(i / 4, (i + 1) / 4) for i in range(4)]
    paths = [
        part(whole, tmp_path / f"{i}.reco.root", span, edit=edit if i == bad else None) for i, span in enumerate(spans)
    ]
    counts, log = total(*paths)
    assert counts == pytest.approx(total(*paths[:bad], *paths[bad + 1 :])[0])
    assert (counts["live_time"], log.count("\n")) == (pytest.approx(75), 1)
    assert f"{paths[bad]}: " in log and cause in log
    assert modelana("irf", simulation(tmp_path, 9, n_thrown=5000), "--out", tmp_path).exit_code == 0
    assert modelana("export", *paths, "--irf", tmp_path, "--out", tmp_path).exit_code == 0
    assert DataStore.from_dir(tmp_path).obs_table["LIVETIME"].tolist() == [pytest.approx(75)]


def test_a_swing_within_a_file_loses_its_time_and_its_events(whole, tmp_path):
    swinging = part(whole, tmp_path / "a.reco.root", (0, 1), edit=turned(0.3, slice(1020, 1350)))
    with open_results(whole.with_name("5.reco.root")) as reco:
        first, last = (reco.read(["time"])["time"][[1019, 1350]] - START) / DURATION
    counts, log = total(swinging)
    assert counts == pytest.approx(total(part(whole, tmp_path / "b.reco.root", (0, first + 1e-8), (last - 1e-8, 1)))[0])
    assert "taken out of the good time" in log


def test_two_wobbles_that_share_an_id_stay_two_observations(whole, tmp_path):
    paths = [
        part(whole, tmp_path / "a.reco.root", (0, 0.5)),
        part(whole, tmp_path / "b.reco.root", (0.5, 1), edit=turned(0.8)),
    ]
    assert [run.live_time for run in SelectedRuns(paths).runs] == [50, 50]
