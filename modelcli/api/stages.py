"""The commands from a config to selected events."""

import dataclasses
import os
from pathlib import Path

from modelcli.api.arguments import ConfigLike, Files, efficiency, in_unit, paths
from modelcli.api.printing import Outcomes
from modelcli.config import load
from modelcli.config.schema import Config
from modelcli.pipeline.batch.stage import BatchOptions, PathLike

# Each function imports its stage when it is called, since some take seconds to load.


def load_config(
    name_or_path: PathLike = load.DEFAULT_CONFIG,
    *,
    work: PathLike | None = None,
    out: PathLike | None = None,
    instrument: PathLike | None = None,
) -> Config:
    """Read the config at that path, or the shipped one of that name. The others are as --work, --out, --instrument."""
    config = load.load_config(name_or_path)
    return dataclasses.replace(
        config,
        work=Path(work or config.work),
        out=Path(out or config.out),
        instrument=os.fspath(instrument or config.instrument),
    )


def write_config(path: PathLike, extends: PathLike = load.DEFAULT_CONFIG, force: bool = False) -> Path:
    """`modelana config`: write a config that shows every setting of `extends` with a comment."""
    from modelcli.pipeline.write_config import write_config

    write_config(Path(path), os.fspath(extends), force)
    return Path(path)


def calib_likelihood(
    config: ConfigLike, sims: Files = (), options: BatchOptions | None = None, optical_efficiency: float | None = None
) -> Path:
    """Tabulate the pixel likelihood. With simulated runs, also learn its shape and the energy scale from them."""
    from modelcli.pipeline.calibrate import calib_likelihood

    return calib_likelihood(config, paths(sims), _plain(options), efficiency(optical_efficiency))


def calib_goodness(
    config: ConfigLike,
    sims: Files = (),
    options: BatchOptions | None = None,
    optical_efficiency: float | None = None,
    background: Files = (),
) -> Path:
    """Calibrate the goodness of fit. With simulated runs, also its scaling and the classifier.

    The classifier takes its hadrons from `sims`, and from the observations in `background`.
    """
    from modelcli.pipeline.calibrate import calib_goodness

    return calib_goodness(config, paths(sims), _plain(options), efficiency(optical_efficiency), paths(background))


def reconstruct(
    config: ConfigLike, runs: Files, options: BatchOptions | None = None, optical_efficiency: float | None = None
) -> Outcomes:
    """Write `<stem>.reco.root` into the config's output folder for each run that has none up to date."""
    from modelcli.pipeline.reconstruct import reconstruct

    return Outcomes(reconstruct(config, paths(runs), _plain(options), efficiency(optical_efficiency)))


def select(config: ConfigLike, recos: Files, options: BatchOptions | None = None, dl2: bool = False) -> Outcomes:
    """Write `<stem>.selected.root` into the config's output folder for each reco file that has none up to date.

    With `dl2`, also `<stem>.dl2.h5` for ctapipe. Of those, only failures are among the outcomes.
    """
    from modelcli.pipeline.dl2 import select_with_dl2
    from modelcli.pipeline.select import select

    if dl2:
        selected, tables = select_with_dl2(load.as_config(config), paths(recos), _plain(options))
        return Outcomes([*selected, *(outcome for outcome in tables if outcome.error)])
    return Outcomes(select(config, paths(recos), _plain(options)))


def convert(
    config: ConfigLike, runs: Files, options: BatchOptions | None = None, optical_efficiency: float | None = None
) -> Outcomes:
    """Write `<stem>.root` into the config's output folder for each run that has none up to date."""
    from modelcli.pipeline.convert import convert

    return Outcomes(convert(config, paths(runs), _plain(options), efficiency(optical_efficiency)))


def _plain(options: BatchOptions | None) -> BatchOptions:
    options = options or BatchOptions()
    return dataclasses.replace(options, min_age=float(in_unit(options.min_age, "s", "min_age")))
