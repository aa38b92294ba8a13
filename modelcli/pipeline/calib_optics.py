"""`modelana calib-optics`: from runs to the tables of their optics and their quality."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from modelcli.config.schema import Config, as_plain
from modelcli.errors import InputError
from modelcli.io import clear_air_table, optics_table, quality_table
from modelcli.io.header import Header
from modelcli.io.survey_file import read_survey
from modelcli.notes import Notes, counted, listed
from modelcli.optics.calibration import Reference, TelescopeOptics, calibrate_optics
from modelcli.optics.mirrors import good_rings
from modelcli.optics.survey import Survey
from modelcli.optics.verdict import Verdict, judge
from modelcli.pipeline.batch.runner import run_files
from modelcli.pipeline.batch.stage import BatchOptions, Outcome, Paths
from modelcli.pipeline.survey import FOLDER, survey_stage
from modelcli.pipeline.work_folder import WorkFolder

log = logging.getLogger(__name__)
PLOT = "optics.png"


@dataclass(frozen=True)
class OpticsResult:
    """The files lie in `folder`, under the names that their modules give."""

    folder: Path
    rows: list[TelescopeOptics]
    verdicts: list[Verdict]
    warnings: list[str]
    a_ring: tuple[Path, int] | None  # a run with a good ring, and that one's event_id
    outcomes: Sequence[Outcome] = ()  # of each run's survey


def calib_optics(config: Config, runs: Paths, options: BatchOptions | None = None) -> OpticsResult:
    """Survey each run that has no survey up to date, and write the tables for them all."""
    reference = read_reference(config)  # before the long work
    outcomes = run_files(survey_stage(config), runs, config.out / FOLDER, options or BatchOptions())
    surveys = {outcome.source: read_survey(outcome.output) for outcome in outcomes if outcome.output}
    if not any(len(survey.slices) for survey in surveys.values()):
        if surveys:
            raise InputError(
                f"{next(iter(surveys))}: has no image of a shower, nor has any other run; give runs that do"
            )
        return OpticsResult(config.out, [], [], [], None, outcomes)
    result = write_tables(config, surveys, reference, outcomes)
    for warning in result.warnings:
        log.warning("%s", warning)
    return result


def read_reference(config: Config) -> Reference | None:
    if config.optics.reference is None:
        return None
    return clear_air_table.read_clear_air(config.optics.reference, WorkFolder(config).instrument.name, config.optics)


def write_tables(
    config: Config, surveys: Mapping[Path, Survey], reference: Reference | None, outcomes: Sequence[Outcome] = ()
) -> OpticsResult:
    """From the survey of each run. A table that the config itself names as an input is the user's, and stays."""
    from modelcli.presentation.optics_plots import write_optics_plot

    calibration = calibrate_optics(list(surveys.values()), config.optics, config.quality, reference)
    rows, verdicts = calibration.rows, judge(calibration.rows, config.quality)
    warnings = _warnings(rows)
    optics, quality, clear_air = (config.out / table.NAME for table in (optics_table, quality_table, clear_air_table))
    if _may_write(optics, config.input.optical_efficiency, "input.optical_efficiency", warnings):
        optics_table.write_optics(optics, rows)
    if _may_write(quality, config.quality.table, "quality.table", warnings):
        quality_table.write_quality(quality, verdicts)
    if calibration.clear_air and _may_write(clear_air, config.optics.reference, "optics.reference", warnings):
        instrument = WorkFolder(config).instrument.name
        clear_air_table.write_clear_air(clear_air, calibration.clear_air, instrument, config.optics)
    settings = {"optics": as_plain(config.optics), "quality": as_plain(config.quality)}
    write_optics_plot(config.out / PLOT, rows, verdicts, Header("optics", settings, notes=tuple(warnings)))
    return OpticsResult(config.out, rows, verdicts, warnings, _a_ring(surveys), outcomes)


def _may_write(output: Path, given: Path | None, key: str, warnings: list[str]) -> bool:
    is_given = given is not None and output.exists() and os.path.realpath(given) == os.path.realpath(output)
    if is_given:
        warnings.append(f"{output}: is given as {key}, and so is not written anew; to get a new one, move it elsewhere")
    return not is_given


def _warnings(rows: Sequence[TelescopeOptics]) -> list[str]:
    """Each once, with the observations and the telescopes that it is about."""
    notes = Notes()
    for number, row in enumerate(rows):
        for warning in row.warnings:
            notes.add(number, warning)
    lines = []
    for text, numbers in notes.counted():
        about = [rows[int(number)] for number in numbers]
        obs_ids = list(dict.fromkeys(obs_id for row in about for obs_id in row.observation.obs_ids))
        tel_ids = sorted({row.telescope.tel_id for row in about})
        runs = (
            f"observation {obs_ids[0]}"
            if len(obs_ids) == 1
            else f"{counted(len(obs_ids), 'observation')} ({listed(obs_ids)})"
        )
        lines.append(
            f"{runs}, telescope{'s' * (len(tel_ids) > 1)} {listed(tel_ids)}: {'each ' * (len(about) > 1)}{text}"
        )
    return lines


def _a_ring(surveys: Mapping[Path, Survey]) -> tuple[Path, int] | None:
    for path, (slices, rings) in surveys.items():
        if len(slices) and len(good := good_rings(rings, float(slices["widest_angle"][0]))):
            return path, int(good["event_id"][good["contained"].argmax()])
    return None
