import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import angular_separation
from ctapipe.core import run_tool
from ctapipe.io import TableLoader
from ctapipe.tools.process import ProcessorTool

from modelcli.errors import InputError

NAME = "ModelReconstructor"


def process(source, output, config, *options):
    arguments = [f"--input={source}", f"--output={output}", "--write-showers", "--write-parameters"]
    arguments += [f"--ShowerProcessor.reconstructor_types={NAME}", f"--{NAME}.analysis={config}", *options]
    run_tool(ProcessorTool(), arguments, cwd=output.parent, raises=True)


def test_ctapipe_process_writes_the_fit_as_dl2(reference, tiny_config, tmp_path):
    process(reference / "gamma_z20_test.dl1.h5", tmp_path / "dl2.h5", tiny_config, "--max-events=80")
    with TableLoader(tmp_path / "dl2.h5") as loader:
        events, images = loader.read_subarray_events(), loader.read_telescope_events()
    good = events[events[f"{NAME}_is_valid"]]
    miss = angular_separation(*(good[key].quantity for key in (f"{NAME}_az", f"{NAME}_alt", "true_az", "true_alt")))
    assert len(events) == 80
    assert len(good) > 60
    assert np.median(miss) < 0.1 * u.deg
    assert np.median(good[f"{NAME}_energy"] / good["true_energy"]) == pytest.approx(1, abs=0.15)
    assert np.median(np.hypot(*(good[f"{NAME}_core_{axis}"] - good[f"true_core_{axis}"] for axis in "xy"))) < 25
    assert np.nanmedian(np.abs(images[f"{NAME}_tel_impact_distance"] - images["true_impact_distance"])) < 20


def test_another_array_than_the_banks_is_refused(reference, tiny_config, tmp_path):
    with pytest.raises(InputError, match="gen-templates --instrument"):
        process(reference / "public/gamma_4LST_100GeV_za40.simtel.zst", tmp_path / "dl2.h5", tiny_config)
