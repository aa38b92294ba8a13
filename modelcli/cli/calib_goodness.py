"""`modelana calib-goodness`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from modelcli.cli import options

if TYPE_CHECKING:
    from modelcli.config.schema import Config


@click.command(
    "calib-goodness", epilog=options.example("modelana calib-goodness gamma.root proton.root --config std.yaml")
)
@click.argument("sims", nargs=-1, type=options.FILE)
@options.optical_efficiency
@options.force
@options.common
def command(sims: tuple[Path, ...], config: "Config", optical_efficiency: float | None, force: bool) -> None:
    """Calibrate the goodness of fit against the night sky.

    With SIMS, simulated runs of gamma rays and protons, also scale ShowerGoodness and train the classifier.
    Without, use what ships for the built-in instrument.
    """
    from modelcli.pipeline.calibrate import calib_goodness

    calib_goodness(config, sims, options.batch_options(force=force), optical_efficiency)
