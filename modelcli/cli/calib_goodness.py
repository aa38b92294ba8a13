"""`modelana calib-goodness`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from modelcli.cli import options

if TYPE_CHECKING:
    from modelcli.config.schema import Config


class GreedyBackground(click.Command):
    """Lets `--background` take all the files that follow it, as a shell's pattern gives them."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelled_out, is_taking = [], False
        for before, word in zip(["", *args], args, strict=False):
            is_taking = not word.startswith("-") and (is_taking or before == "--background")
            spelled_out += ["--background", word] if is_taking and before != "--background" else [word]
        return super().parse_args(ctx, spelled_out)


@click.command(
    "calib-goodness",
    cls=GreedyBackground,
    epilog=options.example("modelana calib-goodness gamma.root --background runs/*.root --config std.yaml"),
)
@click.argument("sims", nargs=-1, type=options.FILE)
@click.option(
    "--background",
    multiple=True,
    type=options.FILE,
    metavar="RUN...",
    help="Observations, whose events stand for hadrons.",
)
@options.optical_efficiency
@options.force
@options.common
def command(
    sims: tuple[Path, ...],
    background: tuple[Path, ...],
    config: "Config",
    optical_efficiency: float | None,
    force: bool,
) -> None:
    """Calibrate the goodness of fit against the night sky.

    With SIMS, simulated runs of gamma rays, also scale ShowerGoodness and the errors. With hadrons too, among the
    SIMS or from --background, also train the classifier. Without SIMS, use what ships.
    """
    from modelcli.pipeline.calibrate import calib_goodness

    calib_goodness(config, sims, options.batch_options(force=force), optical_efficiency, background)
