"""Run the plug-in, and read a sim_telarray file, with the installed ctapipe: try_plugin.py CONFIG REFERENCE_FOLDER."""

import sys
from pathlib import Path

import ctapipe
import numpy as np
from ctapipe.core import run_tool
from ctapipe.io import TableLoader
from ctapipe.tools.process import ProcessorTool

from modelcli.io.open_run import open_run

NAME = "ModelReconstructor"
config, reference = sys.argv[1], Path(sys.argv[2])

arguments = [f"--input={reference / 'gamma_z20_test.dl1.h5'}", "--output=dl2.h5", "--max-events=30", "--write-showers"]
arguments += ["--write-images", f"--ShowerProcessor.reconstructor_types={NAME}", f"--{NAME}.analysis={config}"]
run_tool(ProcessorTool(), arguments, cwd=Path.cwd(), raises=True)
with TableLoader("dl2.h5") as loader:
    events = loader.read_subarray_events()
good = events[events[f"{NAME}_is_valid"]]
assert len(good) > 20, f"only {len(good)} of 30 events were fitted"
assert abs(np.median(good[f"{NAME}_energy"] / good["true_energy"]) - 1) < 0.25
assert f"{NAME}_prediction" in events.colnames

# What this ctapipe writes, and what it reads for us.
for path, count in ((Path("dl2.h5"), 30), (reference / "public/gamma_HESS_example.simhess.gz", 10)):
    with open_run(path) as run:
        assert sum(map(len, run.batches())) == count
print(f"ctapipe {ctapipe.__version__} works")
