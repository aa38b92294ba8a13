"""`modelana select --dl2`: reco files as ctapipe's DL2 tables, with the cuts as flags."""

import importlib.util
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from modelcli.config.schema import Config, Cuts, as_plain
from modelcli.errors import InputError
from modelcli.files import atomic_output
from modelcli.io.ctapipe.dl2_header import read_dl2_header
from modelcli.io.header import Header
from modelcli.io.root.results import Columns, Results, open_results
from modelcli.pipeline.batch.runner import run_files
from modelcli.pipeline.batch.stage import BatchOptions, FileStage, Outcome, Paths
from modelcli.pipeline.select import BATCH_EVENTS, apply_to, select, theta2_columns, theta_origin


def select_with_dl2(config: Config, recos: Paths, options: BatchOptions) -> tuple[list[Outcome], list[Outcome]]:
    """The outcomes of `select`, and of writing `<stem>.dl2.h5` for each file that it could read."""
    if importlib.util.find_spec("ctapipe") is None:
        raise InputError("DL2 tables need ctapipe; install modelana with its extra [ctapipe], as docs/install.md shows")
    settings = {"cuts": as_plain(config.cuts)}
    stage = FileStage("dl2", ".dl2.h5", settings, partial(_write, config.cuts), read_header=read_dl2_header)
    selected = select(config, recos, options)
    return selected, run_files(stage, [each.source for each in selected if each.output], Path(config.out), options)


def _write(cuts: Cuts, source: Path, target: Path, header: Header) -> list[str]:
    from modelcli.io.ctapipe.dl2_writer import write_dl2

    with open_results(source, "reco") as reco, atomic_output(target) as draft:
        return write_dl2(draft, header, reco, _flagged(reco, cuts))


def _flagged(reco: Results, cuts: Cuts) -> Iterator[Columns]:
    for events in reco.batches(size=BATCH_EVENTS):
        selected = apply_to(reco, cuts, events).selected
        yield events | {"selected": selected} | theta2_columns(events, cuts, theta_origin(reco.run))
