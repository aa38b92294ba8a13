"""The inputs of the stages that make one result of many selected runs."""

import dataclasses
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeGuard, TypeVar

from modelcli.analysis.observations import join_observations
from modelcli.analysis.selected_run import SelectedRun, UnreadableRun, load_selected
from modelcli.errors import InputError
from modelcli.instrument.throws import shape_notes
from modelcli.io.header import HOW_TO_CALIBRATE, PERHAPS_PARTIAL, UNCALIBRATED, Header, Source
from modelcli.io.root.results import Columns
from modelcli.pipeline.batch.progress import progress_bar

log = logging.getLogger(__name__)
T = TypeVar("T")


def is_current(header: Header | None, settings: Mapping[str, Any], inputs: Sequence[Path]) -> TypeGuard[Header]:
    """Whether an output with this header was made from these very files, and with these among its settings.

    Its other settings were taken from the files.
    """
    return (
        header is not None
        and header.made_with({**header.settings, **settings})
        and len(header.inputs) == len(inputs)
        and all(source.matches(path) for source, path in zip(header.inputs, inputs, strict=True))
    )


def log_kept(output: Path, header: Header) -> None:
    """The caveats of an output that is up to date still hold."""
    log.info("%s: is up to date", output)
    for note in header.notes:
        log.warning("%s", note)


class SelectedRuns:
    """The readable runs among `paths`, each observation once and whole.

    A bad file is logged, kept in `failures`, and fails alone.
    """

    def __init__(self, paths: Sequence[Path], progress: bool = False) -> None:
        self.runs: list[SelectedRun] = []
        self.failures: list[str] = []
        self.notes: list[str] = []
        self.sources: dict[Path, Source] = {}
        self._progress = progress
        if not paths:
            raise InputError("no selected files were given")
        first_with: dict[str, Path] = {}
        with progress_bar("reading", len(paths), progress) as advance:
            for path in paths:
                advance(1)
                try:
                    source, run = Source.of(path), load_selected(path)
                except InputError as error:
                    self.fail(path, str(error), last=len(self.failures) == len(paths) - 1)
                    continue
                self.sources[path] = source
                if self.runs:
                    require_alike(self.runs[0].path, self.runs[0].instrument, self.runs[0].cuts, run)
                if (first := first_with.setdefault(_identity(run), path)) == path:
                    self.runs.append(run)
                else:
                    self.warn(f"{path}: holds the same run as {first}, and is left out so as not to count twice")
        self._files = self.runs
        self._join()
        shapes = {note: run.path for run in reversed(self.runs) for note in shape_notes(run.simulation)}
        for note, path in shapes.items():
            self.warn(f"{path}: {note}")
        if not self.calibrated:
            self.warn_uncalibrated()
        if partial := [run.path for run in self.runs if PERHAPS_PARTIAL in run.notes]:
            self.warn(f"{partial[0]}{f' and {len(partial) - 1} more' * (len(partial) > 1)}: {PERHAPS_PARTIAL}")

    @property
    def calibrated(self) -> bool:
        return all(run.calibrated for run in self.runs)

    def warn(self, note: str) -> None:
        """Log a caveat, and keep it for the output."""
        if note not in self.notes:
            log.warning("%s", note)
            self.notes.append(note)

    def warn_uncalibrated(self) -> None:
        self.warn(f"{UNCALIBRATED}; {HOW_TO_CALIBRATE}")

    def fail(self, path: Path, message: str, last: bool = False) -> None:
        """Give up on one file; with the `last` one, on the whole."""
        if last:
            raise InputError(message)
        log.error("%s", message)
        self.failures.append(message)
        self.sources.pop(path, None)

    def header(self, kind: str, settings: Mapping[str, Any]) -> Header:
        return Header(kind, settings, tuple(self.sources.values()), tuple(self.notes))

    def compute(self, work: Callable[[list[SelectedRun]], T], passes: int = 1) -> T:
        """`work` on the runs, each of which it reads about `passes` times; again without any that proves damaged."""
        while True:
            try:
                with progress_bar("analysing", passes * len(self.runs), self._progress) as advance:
                    return work([_counting(run, advance) for run in self.runs])
            except UnreadableRun as error:
                self._drop(error)
                self._join()

    def _join(self) -> None:
        while True:
            try:
                self.runs, notes = join_observations(self._files)
                break
            except UnreadableRun as error:
                self._drop(error)
        for note in notes:
            self.warn(note)

    def _drop(self, error: UnreadableRun) -> None:
        self._files = [run for run in self._files if run.path != error.path]
        self.fail(error.path, str(error), last=not self._files)


def require_alike(other: Path, instrument: str, cuts: Mapping[str, Any], run: SelectedRun) -> None:
    """Counts and responses can be combined only for one instrument and one set of cuts."""
    if run.instrument != instrument:
        raise InputError(f"{run.path}: is from {run.instrument}, but {other} from {instrument}; analyse them apart")
    for name, value in cuts.items():
        if run.cuts.get(name) != value:
            raise InputError(
                f"{run.path}: was selected with {name} = {run.cuts.get(name)}, but {other} with {value}; "
                "run `modelana select` on all with one config"
            )


def _identity(run: SelectedRun) -> str:
    """Simulations often share their id and times, so there the outcome of the cuts tells them apart."""
    outcome = (run.simulation, run.cut_flow) if run.is_simulation else run.n_events
    return repr((run.run_id, run.time_start, run.time_stop, outcome))


def _counting(run: SelectedRun, advance: Callable[[float], object]) -> SelectedRun:
    def batches(tree: str, columns: Sequence[str]) -> Iterator[Columns]:
        yield from run.batches(tree, columns)
        advance(1)

    return dataclasses.replace(run, batches=batches)
