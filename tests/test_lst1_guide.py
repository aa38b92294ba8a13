"""The LST-1 guide's commands and Python, as the page has them but with fewer simulated events."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from astropy.time import Time

from modelcli import read_events
from modelcli.analysis.runs.selected_run import load_selected
from modelcli.presentation.facts import describe_facts
from tests.harness import REPOSITORY
from tests.synthetic import modelana

PAGE = (REPOSITORY / "docs" / "lst1-guide.md").read_text()
SPECTRUM, UPPER_LIMIT, _PINT = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
FLUX, INDEX = 3.5e-11, 2.5  # of the simulated source


def commands():
    """Of an option that is given twice, the last counts."""
    for line in "".join(re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)).replace("\\\n", " ").splitlines():
        program, *words = shlex.split(line)
        assert program == "modelana"
        if words[0] == "run":
            words += ["--events", "1500", "--jobs", "1"]
        elif "--like" in words:
            words += ["--events", "300", "--energy-min", "0.1", "--energy-max", "3", "--core-radius", "300"]
        yield words


def test_the_guide_finds_the_source_that_went_in(lst_work, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # A file of this name takes the shipped config's place, and its bank is ready.
    Path("lst1.yaml").write_text(f"extends: {lst_work}\n")
    for words in commands():
        result = modelana(*words)
        assert result.exit_code == 0, f"{words}\n{result.output}"
    assert [name for name in re.findall(r"`(out/[\w./-]+)`", PAGE) if not Path(name).exists()] == []
    assert float(re.search(r"Significance: (\S+) sigma", Path("out/summary.txt").read_text())[1]) > 10
    assert describe_facts([load_selected(Path("out/Run04191.sim.selected.root"))])["Data"].startswith("1 simul")
    assert {"flux_ul", "flux_ul_yield_low"} <= set(Table.read("out/flux/spectra.ecsv").colnames)

    variables = {}
    exec(SPECTRUM + UPPER_LIMIT, variables)  # noqa: S102
    flux, index = variables["spectrum"].amplitude, variables["spectrum"].index
    assert flux.error < 0.3 * FLUX
    assert index.error < 0.3
    assert flux.value == pytest.approx(FLUX, abs=2.5 * flux.error)
    assert index.value == pytest.approx(INDEX, abs=2.5 * index.error)
    true_flux = FLUX * (0.25 ** (1 - INDEX) - 2.5 ** (1 - INDEX)) / (INDEX - 1)
    assert 1 < variables["limit"].to_value("cm-2 s-1") / true_flux < 4

    for_maps = variables["DataStore"].from_dir("maps").get_observations(required_irf=["aeff", "edisp", "psf", "bkg"])
    assert len(for_maps) == 2
    assert_times_hold_to_a_nanosecond(variables["observation"])


def assert_times_hold_to_a_nanosecond(observation):
    exported = observation.events
    runs = [read_events(path, ["obs_id", "event_id", "time"]) for path in Path("out").glob("*.reco.root")]
    [fitted] = [run for run in runs if run["obs_id"][0] == observation.obs_id]
    stamps = dict(zip(fitted["event_id"], fitted["time"], strict=True))
    fraction, whole = np.modf([stamps[event_id] for event_id in exported.table["EVENT_ID"]])
    assert np.abs((exported.time - Time(whole, fraction, format="unix")).to_value("ns")).max() < 1
