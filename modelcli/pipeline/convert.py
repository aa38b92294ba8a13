"""Write runs of any format as ROOT runs."""

from functools import partial
from pathlib import Path

from modelcli.config.load import as_config
from modelcli.config.schema import Config
from modelcli.io.header import Header
from modelcli.io.open_run import open_run
from modelcli.io.root.run_writer import write_batches
from modelcli.pipeline.batch.runner import run_files
from modelcli.pipeline.batch.stage import BatchOptions, FileStage, Outcome, PathLike, Paths

_BASKET_EVENTS = 500


def convert(
    config: Config | PathLike,
    runs: Paths,
    options: BatchOptions | None = None,
    optical_efficiency: float | None = None,
) -> list[Outcome]:
    """Write `<stem>.root` into the config's output folder for each run that has none up to date."""
    stage = FileStage("run", ".root", {"optical_efficiency": optical_efficiency}, partial(_convert, optical_efficiency))
    return run_files(stage, runs, Path(as_config(config).out), options or BatchOptions())


def _convert(optical_efficiency: float | None, source: Path, target: Path, header: Header) -> tuple[str, ...]:
    with open_run(source, optical_efficiency) as run:
        write_batches(target, run.header, run.batches(_BASKET_EVENTS), header)
        return run.header.notes
