"""`modelana display`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from modelcli.cli import options
from modelcli.errors import NotPrepared

if TYPE_CHECKING:
    from modelcli.config.schema import Config


@click.command("display", epilog=options.example("modelana display examples/run40001.root --event 322 --out out"))
@click.argument("run", type=options.FILE)
@click.option("--event", "event_id", required=True, type=int, metavar="N", help="The event's event_id.")
@click.option("--obs-id", type=int, metavar="N", help="Its observation, in a file of several.  [default: the first]")
@options.optical_efficiency
@options.out
@options.common
def command(run: Path, event_id: int, obs_id: int | None, optical_efficiency: float | None, config: "Config") -> None:
    """Fit one event of RUN, and draw it as <stem>.event<N>.png.

    The picture has each camera's image, pulse times, fitted model and residual. Beside them are the fit, the truth
    of a simulated event, and which of the config's cuts the event passes. Broken pixels are yellow. Without --config
    and --instrument, the run chooses them, as it does for `modelana run`.

    A muon's ring is also drawn with its own model, as <stem>.event<N>.ring.png. That needs no templates.
    """
    from modelcli.pipeline.display import display, display_rings
    from modelcli.pipeline.own_config import choose_by_runs, with_choice

    given = click.get_current_context().params
    if not options.names_config() and not given["instrument"]:
        config = with_choice(config, choose_by_runs(config, [run]), given["work"])
    if ring := display_rings(config, run, event_id, obs_id):
        options.say(f"Muon ring: {ring}")
    try:
        options.say(f"Event display: {display(config, run, event_id, obs_id, optical_efficiency)}")
    except NotPrepared:
        if not ring:
            raise
