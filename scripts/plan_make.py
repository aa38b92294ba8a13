"""Answer the Makefile's questions about a folder of runs, in words that each end with a NUL.

    python scripts/plan_make.py QUESTION CONFIG WORK INSTRUMENT RUN...

WORK and INSTRUMENT may be empty. The questions:

    config     the variables with which to call make again: the config that suits the runs, and their instrument
    training   nothing if the work folder needs no simulation; else a viewcone, the folder, and the runs to copy
    responses  for each observation, a name and the run to copy
"""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from modelcli import load_config
from modelcli.config.schema import DEFAULT_INSTRUMENT, Config
from modelcli.errors import InputError
from modelcli.instrument.events import RunHeader
from modelcli.instrument.from_array import instrument_for_array
from modelcli.instrument.matching import fingerprint
from modelcli.io.open_run import open_run
from modelcli.io.root.container import read_header
from modelcli.pipeline.work_folder import WorkFolder, is_calibrated

MAX_TRAINING_RUNS = 4
TRAINING_NAME = "training"  # as in the Makefile


def readable(runs: list[str]) -> Iterator[tuple[str, RunHeader]]:
    for path in runs:
        with contextlib.suppress(InputError), open_run(path) as run:  # `reconstruct` reports the others
            if run.n_events != 0:
                yield path, run.header


def choose_config(config: Config, runs: list[str], work: str, named: str) -> list[str]:
    instrument, variables = WorkFolder(config).instrument, []
    if not named and (first := next(readable(runs), None)):
        instrument = instrument_for_array(first[1].array)
        variables += [] if instrument.is_built_in else [f"INSTRUMENT={first[0]}"]
    if not work and not instrument.is_built_in:
        variables.append(f"WORK={config.work / fingerprint(instrument)}")
    name = "std" if instrument.relative == DEFAULT_INSTRUMENT else instrument.relative
    return [variable.replace("$", "$$") for variable in (f"CONFIG={name}.yaml", *variables)]


def needs_training(space: WorkFolder) -> bool:
    """Never where a calibration ships, or where the user has made one from other simulations."""
    if space.instrument.is_built_in:
        return False
    with contextlib.suppress(InputError):
        sources = read_header(space.calibration_path("likelihood")).inputs
        if not all(Path(source.path).name.startswith(TRAINING_NAME) for source in sources):
            return False
    with contextlib.suppress(InputError):
        return not is_calibrated(space.calibration("likelihood"), space.calibration("goodness"))
    return True


def training(config: Config, runs: list[str]) -> list[str]:
    space = WorkFolder(config)
    if not needs_training(space) or not (paths := [path for path, _ in readable(runs)]):
        return []
    count = min(len(paths), MAX_TRAINING_RUNS)
    viewcone = min(kind.camera_radius for kind in space.instrument.types)
    return [
        f"{viewcone:.1f}",
        str(space.folder),
        *(paths[(2 * i + 1) * len(paths) // (2 * count)] for i in range(count)),
    ]


def responses(runs: list[str]) -> list[str]:
    """An observation in many files is simulated as its middle one."""
    observations: dict[int, list[tuple[float, str]]] = {}
    for path, header in readable(runs):
        if header.simulation is None:
            observations.setdefault(header.run_id, []).append((header.time_start, path))
    return [word for i, own in observations.items() for word in (f"like{i}", sorted(own)[len(own) // 2][1])]


def main(question: str, name: str, work: str, instrument: str, *given: str) -> None:
    config, runs = load_config(name, work=work, instrument=instrument), list(given)
    if question == "config":
        words = choose_config(config, runs, work, instrument)
    else:
        words = training(config, runs) if question == "training" else responses(runs)
    sys.stdout.buffer.write(b"".join(os.fsencode(word) + b"\0" for word in words))


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except InputError as error:
        raise SystemExit(f"make: {error}") from None
