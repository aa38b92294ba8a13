"""`modelana select`."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import click

from modelcli.cli import options

if TYPE_CHECKING:
    from modelcli.config.schema import Config
    from modelcli.pipeline.batch.stage import BatchOptions

_MOST_COLUMNS = 5  # more files than this are shown as their sum alone


@click.command("select", epilog=options.example("modelana select out/*.reco.root --config faint.yaml --out out/faint"))
@click.argument("recos", nargs=-1, required=True, type=options.FILE)
@click.option("--dl2", is_flag=True, help="Also write <stem>.dl2.h5: ctapipe's DL2 tables, with the cuts as flags.")
@options.out
@options.batch
@options.common
def command(recos: tuple[Path, ...], config: "Config", batch: "BatchOptions", dl2: bool) -> None:
    """Apply the config's cuts to the RECOS, write <stem>.selected.root for each, and print the cut flow.

    The events that fail only the cut on theta2 are kept and flagged, since background regions need them.
    Files that were selected with other cuts are replaced; to keep both, give each config its own --out.
    """
    from modelcli.pipeline.select import read_cut_flow, select

    if dl2:
        from modelcli.pipeline.dl2 import select_with_dl2

        outcomes, tables = select_with_dl2(config, recos, batch)
    else:
        outcomes, tables = select(config, recos, batch), []
    outputs = [outcome.output for outcome in outcomes if outcome.output]
    if outputs and not options.is_quiet():
        options.say(_flow_table({path.name.removesuffix(".selected.root"): read_cut_flow(path) for path in outputs}))
    options.finish([*outcomes, *tables])


def _flow_table(flows: Mapping[str, Mapping[str, int]]) -> str:
    total: Counter[str] = Counter()
    for flow in flows.values():
        total.update(flow)
    columns = list(flows.items()) if len(flows) <= _MOST_COLUMNS else []
    if len(flows) > 1:
        columns.append((f"{len(flows)} files", total))
    rows = [["events left after", *(name for name, _ in columns), "share"]]
    for cut, count in total.items():
        share = f"{count / total['all events']:.1%}" if total["all events"] else "-"
        rows.append([cut, *(str(flow.get(cut, "-")) for _, flow in columns), share])
    return options.aligned(rows)
