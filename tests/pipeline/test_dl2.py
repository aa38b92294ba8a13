import dataclasses

import astropy.units as u
import numpy as np
import pytest
from ctapipe.core import run_tool
from ctapipe.io import DL2EventLoader, EventSource, TableLoader
from ctapipe.irf import Spectra
from ctapipe.tools.merge import MergeTool
from traitlets.config import Config

from modelcli.io.header import Header, Source
from modelcli.io.root.results import open_results, take, write_results
from modelcli.pipeline import dl2
from tests.io.ctapipe_makers import make_events, make_subarray, write_dl1
from tests.synthetic import modelana, observation, simulation

NAME = "ModelReconstructor"


def completed(events):
    """Every third fit has failed, and the first event has its images in telescope 2, then 1."""
    n = len(events["energy"])
    events |= {"core_x": np.arange(n, dtype=float), "core_y": np.zeros(n), "tel_impact": np.arange(2.0 * n)}
    events["covariance"] = np.tile(np.diag([0.04, 0.01, 25.0, 36.0, 0.04, 1.0]), (n, 1, 1))
    events["tel_id"][:2] = 2, 1
    events["status"][2::3] = 3
    events["gammaness"][2::3] = np.nan


def written(selected, *options):
    reco = selected.with_name(selected.name.replace("selected", "reco"))
    result = modelana("select", reco, "--dl2", "--out", selected.parent, *options)
    assert result.exit_code == 0, result.stderr
    return reco, selected.with_name(selected.name.replace("selected.root", "dl2.h5")), result.stderr


def read(path):
    with open_results(path) as results:
        return results.read()


def test_the_table_loader_gives_our_results(tmp_path, monkeypatch):
    monkeypatch.setattr(dl2, "BATCH_EVENTS", 150)
    selected = observation(tmp_path, 7, n_background=100, edit=completed)
    reco, output, log = written(selected)
    ours = read(reco)
    with TableLoader(output) as loader:
        events, images = loader.read_subarray_events(), loader.read_telescope_events()
    assert events[f"{NAME}_energy"].quantity.to_value("TeV") == pytest.approx(ours["energy"])
    assert events[f"{NAME}_az"].quantity.to_value("deg") == pytest.approx(ours["az"])
    assert events[f"{NAME}_core_uncert_y"].quantity[0] == 6 * u.m
    assert events["time"].unix == pytest.approx(ours["time"], abs=1e-6, rel=0)
    assert events[f"{NAME}_is_valid"].tolist() == (ours["status"] == 0).tolist()
    assert events["event_id"][events[f"{NAME}_selected"]].tolist() == read(selected)["event_id"].tolist()
    assert images["tel_id", f"{NAME}_tel_impact_distance"][:3].as_array().tolist() == [(1, 1.0), (2, 0.0), (1, 2.0)]
    assert "each camera is one pixel" in log
    assert "wrote" not in written(selected)[2]


def test_ctapipes_tools_go_on_from_simulations(tmp_path):
    outputs = [written(simulation(tmp_path, i, n_thrown=1000, edit=completed))[1] for i in (1, 2)]
    run_tool(MergeTool(), [*map(str, outputs), f"--output={tmp_path / 'all.h5'}"], cwd=tmp_path, raises=True)
    names = dict.fromkeys(["energy_reconstructor", "geometry_reconstructor", "gammaness_classifier"], NAME)
    config = {"DL2EventPreprocessor": names, "DL2EventQualityQuery": {"quality_criteria": [("ok", f"{NAME}_selected")]}}
    loader = DL2EventLoader(tmp_path / "all.h5", Spectra.CRAB_HEGRA, config=Config(config))
    events, _, meta = loader.load_preselected_events(1000, 1 * u.h)
    assert (meta["sim_info"].n_showers, meta["sim_info"].max_impact) == (2000, 300 * u.m)
    assert len(events) == sum(len(read(tmp_path / f"{i}.selected.root")["energy"]) for i in (1, 2))
    assert events["true_source_fov_offset"].to_value("deg") == pytest.approx(0.5, abs=1e-3)
    with EventSource(outputs[0], max_events=1) as source:
        assert next(iter(source)).dl2.stereo.energy[NAME].energy.value == read(tmp_path / "1.reco.root")["energy"][0]


def test_a_throw_that_ctapipe_would_misread_is_left_out(tmp_path):
    _, output, log = written(simulation(tmp_path, 1, n_thrown=300, shape={"core_inner": 50.0}, edit=completed))
    with TableLoader(output) as loader:
        assert "/configuration/simulation" not in loader.h5file
    assert "cannot count" in log


def test_the_runs_own_subarray_is_kept_and_ctapipes_own_file_is_spared(tmp_path):
    run = write_dl1(tmp_path / "7.dl2.h5", make_events(2))
    before, subarray = run.read_bytes(), make_subarray()
    observation(tmp_path, 7, n_background=10, edit=completed)
    with open_results(tmp_path / "7.reco.root") as reco:
        summary, events = reco.run, reco.read()
    renamed = [
        dataclasses.replace(t, tel_id=int(i)) for t, i in zip(summary.telescopes, subarray.tel_ids, strict=False)
    ]
    summary = dataclasses.replace(summary, telescopes=tuple(renamed))
    with write_results(tmp_path / "7.reco.root", Header("reco", inputs=(Source.of(run),)), summary) as writer:
        writer.append(take(events, np.zeros(len(events["time"]), bool)))
    written(tmp_path / "7.selected.root")
    [output] = tmp_path.glob("7-*.dl2.h5")
    with TableLoader(output) as loader:
        assert (len(loader.read_subarray_events()), loader.subarray) == (0, subarray)
    assert run.read_bytes() == before
