"""`modelana report`: from selected runs to one page."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from modelcli.analysis.regions import Position
from modelcli.analysis.selected_run import SelectedRun
from modelcli.config.schema import Config, as_plain
from modelcli.config.science import ScienceSettings
from modelcli.files import atomic_output
from modelcli.pipeline.batch.naming import distinct
from modelcli.pipeline.selected_runs import SelectedRuns, is_current, log_kept
from modelcli.presentation.facts import describe_facts
from modelcli.presentation.page import Answer, Section, lines_of, read_record, render
from modelcli.presentation.style import styled

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ReportResult:
    """`lines` are the page's answers; `failures` has a line for each file that could not be read."""

    path: Path
    lines: list[str]
    failures: list[str]


def report(
    config: Config,
    selected: Iterable[str | Path],
    target: Position | None = None,
    target_name: str = "",
    force: bool = False,
    progress: bool = False,
) -> ReportResult:
    """Write `report.html` in `config.out`, for observations, simulations or both."""
    paths, output = distinct(selected), config.out / "report.html"
    settings = {"science": as_plain(config.science), "target": target, "target_name": target_name}
    old, lines = read_record(output)
    if not force and is_current(old, settings, paths):
        log_kept(output, old)
        return ReportResult(output, lines, [])

    inputs = SelectedRuns(paths, progress)
    with styled():
        answers, alerts, sections = inputs.compute(
            lambda runs: _describe(runs, config.science, target, target_name), passes=9
        )
    for alert in alerts:
        log.warning("%s", alert)
    header = inputs.header("report", settings | {"cuts": inputs.runs[0].cuts})
    page = render(answers, describe_facts(inputs.runs), [*inputs.failures, *inputs.notes, *alerts], sections, header)
    with atomic_output(output) as draft:
        draft.write_text(page, encoding="utf-8", errors="backslashreplace")
    log.info("wrote %s", output)
    return ReportResult(output, lines_of(answers), inputs.failures)


def _describe(
    runs: list[SelectedRun], settings: ScienceSettings, target: Position | None, target_name: str
) -> tuple[list[Answer], list[str], list[Section]]:
    # Imported on demand: a night's report should not wait for pyirf.
    parts = []
    if observed := [run for run in runs if not run.is_simulation]:
        from modelcli.presentation.observations import describe_observations

        parts.append(describe_observations(observed, settings, target, target_name))
    if simulated := [run for run in runs if run.is_simulation]:
        from modelcli.presentation.simulations import describe_simulations

        parts.append(describe_simulations(simulated, settings))
    answers, alerts, sections = ([item for part in kind for item in part] for kind in zip(*parts, strict=True))
    return answers, alerts, sections
