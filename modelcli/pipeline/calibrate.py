"""The two calibration stages, which differ only in what they compute."""

import contextlib
import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from modelcli import files
from modelcli.config.load import as_config
from modelcli.config.schema import Config, as_plain
from modelcli.errors import InputError
from modelcli.instrument.events import Run
from modelcli.io.header import HOW_TO_CALIBRATE, UNCALIBRATED, Header, Source
from modelcli.io.open_run import open_run
from modelcli.io.root.calibration_file import Tables, read_tables, tables_digest, write_tables
from modelcli.pipeline.batch.naming import distinct
from modelcli.pipeline.batch.progress import status_line
from modelcli.pipeline.batch.stage import BatchOptions, PathLike, Paths
from modelcli.pipeline.work_folder import Calibration, WorkFolder, check_run, is_calibrated

log = logging.getLogger(__name__)


def calib_likelihood(
    config: Config | PathLike,
    sims: Paths = (),
    options: BatchOptions | None = None,
    optical_efficiency: float | None = None,
) -> Path:
    """Tabulate the pixel likelihood. With simulated runs, also learn its shape and the energy scale from them."""
    return _calibrate("likelihood", as_config(config), sims, options or BatchOptions(), optical_efficiency)


def calib_goodness(
    config: Config | PathLike,
    sims: Paths = (),
    options: BatchOptions | None = None,
    optical_efficiency: float | None = None,
    background: Paths = (),
) -> Path:
    """Calibrate the goodness of fit. With simulated runs, also its scaling and the classifier.

    The classifier takes its hadrons from `sims`, and from the observations in `background`.
    """
    return _calibrate("goodness", as_config(config), sims, options or BatchOptions(), optical_efficiency, background)


def _in_order(given: Paths) -> list[Path]:
    """Sorted, so that the order on the command line changes nothing."""
    return sorted({Path(os.path.realpath(path)) for path in distinct(given)}, key=lambda path: (path.name, path))


def _calibrate(
    kind: Calibration, config: Config, given: Paths, options: BatchOptions, efficiency: float | None, nights: Paths = ()
) -> Path:
    simulated, observed = _in_order(given), _in_order(nights)
    if observed and not simulated:
        raise InputError(f"{observed[0]}: a background is of use only beside gamma rays; give simulated runs too")
    sims = simulated + observed
    space = WorkFolder(config)
    model = space.model(("likelihood",) if kind == "goodness" else ())
    path = space.calibration_path(kind)
    settings = space.calibration_recipe(kind)
    if sims:
        settings |= {"fit": as_plain(config.fit), "optical_efficiency": efficiency}
        settings |= {"n_background": len(observed)} if observed else {}
    else:
        settings["shipped"] = tables_digest(space.shipped(kind))
    files.sweep(space.folder)
    with contextlib.ExitStack() as stack:
        if not _is_kept(space, kind, settings, sims, options.force):
            stack.enter_context(files.claim(path.with_suffix(".running")))
            # Another job may have made it while this one waited.
            if options.force or not _is_kept(space, kind, settings, sims, force=False):
                runs = [_checked(stack.enter_context(open_run(sim, efficiency)), space) for sim in simulated]
                background = [_checked(stack.enter_context(open_run(run)), space, False) for run in observed]
                sources, extra = tuple(map(Source.of, sims)), {"background": background} if background else {}
                with status_line(f"calib-{kind}", options.progress) as report:
                    tables = _method(kind)(model, runs, space.shipped(kind), report, **extra)
                if not sims and not space.shipped_suits_templates:
                    tables["calibrated"] = np.array(0)
                notes = () if is_calibrated(tables) else (UNCALIBRATED,)
                write_tables(path, Header(kind, settings, sources, notes), tables)
                log.info("wrote %s", path)
    if not is_calibrated(space.calibration(kind)):
        log.warning("%s; %s", UNCALIBRATED, HOW_TO_CALIBRATE)
    return path


def _method(kind: Calibration) -> Callable[..., Tables]:
    if kind == "likelihood":
        from modelcli.training.calibrate_likelihood import calibrate_likelihood

        return calibrate_likelihood
    from modelcli.training.calibrate_goodness import calibrate_goodness

    return calibrate_goodness


def _is_kept(space: WorkFolder, kind: Calibration, settings: dict[str, Any], sims: Sequence[Path], force: bool) -> bool:
    """Whether the calibration in place stays. One from simulations yields to one without only by force."""
    path = space.calibration_path(kind)
    try:
        header, _ = read_tables(path, kind)
    except InputError:
        return False
    if header.inputs and not sims:
        if force:
            log.warning("%s: replacing a calibration from simulated runs with one that uses none", path)
        elif fault := space.staleness(kind, header):
            raise space.stale(kind, header, f"{fault}, and only --force replaces it without its simulated runs")
        else:
            log.info("%s: keeping the calibration from %d simulated runs; --force drops it", path, len(header.inputs))
        return not force
    if force or not header.made_with(settings) or len(header.inputs) != len(sims):
        return False
    if not all(source.matches(sim) for source, sim in zip(header.inputs, sims, strict=True)):
        return False
    log.info("%s: is up to date", path)
    return True


def _checked(run: Run, space: WorkFolder, needs_truth: bool = True) -> Run:
    check_run(run, space.instrument)
    first = next(iter(run.batches(1, 0, 1)), None)
    if needs_truth and first is not None and "true_energy" not in first.truth:
        raise InputError(f"{run.path}: holds no simulated truth; give simulated runs, or none")
    for note in run.header.notes:
        log.warning("%s: %s", run.path, note)
    return run
