"""`modelana export`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from modelcli.cli import options, sky_options

if TYPE_CHECKING:
    from modelcli.config.schema import Config


@click.command("export", epilog=options.example("modelana export out/*.selected.root --irf out/irf.fits.gz --out dl3"))
@sky_options.selected
@click.option(
    "--irf",
    required=True,
    multiple=True,
    type=options.FILE,
    metavar="FILE",
    help="Responses from `modelana irf`. May be repeated.",
)
@click.option("--target-name", default="", metavar="NAME", help="For the OBJECT keyword.")
@click.option(
    "--yield-error",
    type=float,
    metavar="SHARE",
    help="The light yield's systematic error, as 0.05 for 5%.  [default: the config's science.yield_error]",
)
@options.out
@options.force
@options.quality_table
@options.keep_bad_runs
@options.common
@options.files("selected", "SELECTED")
@options.files("irf", "RESPONSES")
@sky_options.target
def command(
    selected: tuple[Path, ...],
    config: "Config",
    irf: tuple[Path, ...],
    target_name: str,
    yield_error: float | None,
    force: bool,
    target: tuple[float, float] | None,
) -> None:
    """Write a DL3 data store in the open gamma-ray format (GADF), for gammapy's DataStore.from_dir.

    Its events pass every cut but θ². Each observation gets the responses that were simulated for it, or else those
    interpolated to its pointing. Full-enclosure responses get a background model from the runs. Files that an earlier
    export wrote into the folder for other runs are removed, so give all at once, as a folder or a pattern.

    Within it, the stores yield-high and yield-low have responses for a light yield higher and lower by its error.
    """
    from modelcli.pipeline.export import export
    from modelcli.pipeline.yield_stores import with_yield_error

    config = with_yield_error(config, yield_error)
    sky_options.warn_of_unused_cuts(config, selected)
    result = export(config, selected, irf, target_name, force, options.shows_progress(), target)
    options.say("\n".join(result.lines()))
    options.end_if_any(result.failures)
