"""The calibrations of a job: those that ship, those from the user's simulations, or those from our own."""

import contextlib
import dataclasses
import itertools
import logging
from collections.abc import Callable, Sequence
from enum import Enum, auto
from pathlib import Path

from modelcli.config.schema import Config
from modelcli.errors import InputError
from modelcli.instrument.runs.events import GAMMA
from modelcli.io.header import Source
from modelcli.io.root.calibration_file import Tables
from modelcli.io.root.container import read_header
from modelcli.pipeline.calibrate import calib_goodness, calib_likelihood, is_up_to_date
from modelcli.pipeline.chain.job import Job
from modelcli.pipeline.copied_run import Like
from modelcli.pipeline.inputs import readable
from modelcli.pipeline.work_folder import WorkFolder, is_calibrated

log = logging.getLogger(__name__)

MAX_TRAINING_RUNS = 4
_TRAINING = "training"  # how the names of our own simulations for a calibration begin
# Marks a stretch of work for the progress report: its name in the plan, its title, and its share of the planned time.
Step = Callable[[str, str, float], contextlib.AbstractContextManager[None]]


class Calibrating(Enum):
    """What the calibrations need."""

    NOTHING = auto()
    AS_SHIPPED = auto()
    ON_GIVEN_RUNS = auto()
    ON_OWN_SIMULATIONS = auto()
    A_CLASSIFIER = auto()  # the fit's calibration ships, and the job's runs are the hadrons


def calibration_needed(job: Job, space: WorkFolder, train: Sequence[Path], runs: Sequence[Path]) -> Calibrating:
    if not train and job.train_events:
        if _lacks_calibration(space):
            return Calibrating.ON_OWN_SIMULATIONS
        if _can_gain_classifier(space, runs):
            return Calibrating.A_CLASSIFIER
    if is_up_to_date(space, train, job.optical_efficiency if train else None):
        return Calibrating.NOTHING
    return Calibrating.ON_GIVEN_RUNS if train else Calibrating.AS_SHIPPED


def _lacks_calibration(space: WorkFolder) -> bool:
    """Never where one ships, or where the user has made one from other simulations."""
    if space.instrument.is_built_in and space.shipped_tables("likelihood"):
        return False
    with contextlib.suppress(InputError):
        if not all(map(_is_ours, read_header(space.calibration_path("likelihood")).inputs)):
            return False
    with contextlib.suppress(InputError):
        return not is_calibrated(space.calibration("likelihood"), space.calibration("goodness"))
    return True


def _is_ours(source: Source) -> bool:
    return Path(source.path).name.startswith(_TRAINING)


def _can_gain_classifier(space: WorkFolder, runs: Sequence[Path]) -> bool:
    """Where none ships. The user's own calibration stays, and runs with too few hadrons are not tried again."""
    shipped = space.shipped_tables("goodness") if space.instrument.is_built_in else {}
    if not shipped or _has_classifier(shipped):
        return False
    tried: Sequence[Source] = ()
    with contextlib.suppress(InputError):
        sources = read_header(space.calibration_path("goodness")).inputs
        if sources and not any(map(_is_ours, sources)):
            return False
        if is_up_to_date(space, (), None):
            if _has_classifier(space.calibration("goodness")):
                return False
            tried = sources
    hadrons = [path for path, is_observed in _spread(space.config, runs).items() if is_observed]
    return not all(any(source.matches(path) for source in tried) for path in hadrons)


def _has_classifier(goodness: Tables) -> bool:
    return any(name.startswith("classifier") for name in goodness)


def calibrate(
    job: Job, config: Config, needed: Calibrating, train: Sequence[Path], runs: Sequence[Path], step: Step
) -> None:
    """A new instrument learns from simulated gamma rays like a few of the runs, and takes its hadrons from those."""
    options = dataclasses.replace(job.options, force=False)  # --force must not cost a calibration
    efficiency = job.optical_efficiency if train else None
    hadrons: list[Path] = []
    if needed in (Calibrating.ON_OWN_SIMULATIONS, Calibrating.A_CLASSIFIER):
        lacking = "classifier" if needed is Calibrating.A_CLASSIFIER else "calibration"
        log.info("no %s ships for this instrument, so one is made from simulated gamma rays and the runs", lacking)
        copied = _spread(config, runs)
        train = []
        for number in range(len(copied)):
            with step("training", "simulating gamma rays to calibrate on", 1 / len(copied)):
                train.append(_simulate_training(job, config, list(copied), number))
        hadrons = [path for path, is_observed in copied.items() if is_observed]
    with step("calibrations", "calibrating", 1.0):
        calib_likelihood(config, () if needed is Calibrating.A_CLASSIFIER else train, options, efficiency)
        calib_goodness(config, train, options, efficiency, hadrons, job.target)


def _spread(config: Config, runs: Sequence[Path]) -> dict[Path, bool]:
    """A readable run from each part of the list, and whether it is other than simulated gamma rays."""
    count = min(len(runs), MAX_TRAINING_RUNS)
    found = {}
    for part in range(count):
        own = runs[part * len(runs) // count : (part + 1) * len(runs) // count]
        from_the_middle = [*own[len(own) // 2 :], *own[: len(own) // 2]]
        for run in itertools.islice(readable(config, from_the_middle), 1):
            found[run.path] = GAMMA not in run.particles or run.is_observed
    if not found:
        raise InputError(f"{runs[0]}: no run can be read, so there is none to calibrate for; check the files")
    return found


def _simulate_training(job: Job, config: Config, copied: Sequence[Path], number: int) -> Path:
    from modelcli.pipeline.simulate import simulate
    from modelcli.simulation.request import Request

    space = WorkFolder(config)
    request = Request(viewcone=round(min(kind.camera_radius for kind in space.instrument.types), 1), seed=job.seed)
    return simulate(
        dataclasses.replace(config, out=space.folder),
        max(job.train_events // len(copied), 1),
        Like((copied[number],), job.optical_efficiency),
        request,
        dataclasses.replace(job.options, force=False),
        name=f"{_TRAINING}{number + 1}",
        replaces=True,
    )
