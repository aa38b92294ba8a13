"""Fit every event of some runs, and write a reco file for each."""

import contextlib
import dataclasses
import logging
import os
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from modelcli.batch.runner import run_files
from modelcli.batch.stage import BatchOptions, FileStage, Outcome, Splitter
from modelcli.config.schema import Config
from modelcli.errors import InputError
from modelcli.fit.status import Status
from modelcli.instrument.events import EventBatch, Run
from modelcli.instrument.sky import altaz_to_icrs
from modelcli.io.header import UNCALIBRATED, Header, digest, stamp
from modelcli.io.results import Columns, concatenate, write_results
from modelcli.io.run_base import no_events
from modelcli.io.runs import open_run
from modelcli.io.summary import RunSummary
from modelcli.stages.workspace import Workspace, check_run, is_calibrated

if TYPE_CHECKING:
    from modelcli.reconstruction.model import Model

log = logging.getLogger(__name__)
_BATCH_PIXELS = 4_000_000  # at most this many charges are in memory at once


def reconstruct(
    config: Config,
    runs: Iterable[Path],
    options: BatchOptions | None = None,
    optical_efficiency: float | None = None,
) -> list[Outcome]:
    """Write `<stem>.reco.root` into the config's output folder for each run that has none up to date."""
    space = Workspace(config)
    model = space.model()
    recipe = space.model_recipe()
    _process.model, _process.recipe = model, digest(recipe)
    task = _Task(space.portable_config(), digest(recipe), optical_efficiency)
    stage = FileStage(
        kind="reco",
        suffix=".reco.root",
        settings=recipe | {"optical_efficiency": optical_efficiency},
        process=task.whole,
        splitter=Splitter(_has_random_access, task.piece, task.join),
    )
    try:
        return run_files(stage, runs, Path(config.out), options or BatchOptions())
    finally:
        _process.close_run()


class RunFitter:
    """Turns the events of an open run into the rows of its reco file."""

    def __init__(self, model: "Model", run: Run) -> None:
        from modelcli.reconstruction.reconstructor import Reconstructor

        check_run(run, model.instrument)
        self.model = model
        self.run = run
        self.reconstructor = Reconstructor(model, run.header)
        self._seconds = dict.fromkeys(("reading", "sky", "writing"), 0.0)
        telescopes = run.header.array.telescopes
        self._tel_ids = np.array([telescope.tel_id for telescope in telescopes], np.int64)
        self._batch_size = int(np.clip(_BATCH_PIXELS // max(sum(t.n_pixels for t in telescopes), 1), 50, 1000))

    @property
    def seconds(self) -> dict[str, float]:
        """Where the time has gone so far."""
        return self._seconds | dict(self.reconstructor.seconds)

    def rows(self, start: int = 0, stop: int | None = None, batch_size: int | None = None) -> Iterator[Columns]:
        batches = iter(self.run.batches(batch_size or self._batch_size, start, stop))
        while True:
            with self._timing("reading"):
                batch = next(batches, None)
            if batch is None:
                return
            yield self._columns(batch)

    def write(self, path: Path, header: Header, rows: Iterable[Columns]) -> list[str]:
        """Store the rows, and give the caveats that the file carries."""
        calibrated = is_calibrated(self.model.likelihood, self.model.goodness)
        notes = [*self.run.header.notes, *([] if calibrated else [UNCALIBRATED])]
        statuses = np.zeros(len(Status), np.int64)
        header = dataclasses.replace(header, notes=tuple(notes))
        with contextlib.ExitStack() as stack:
            with self._timing("writing"):
                writer = stack.enter_context(write_results(path, header, RunSummary.of(self.run.header)))
            writer.extra = {"instrument": self.model.instrument.name, "calibrated": calibrated}
            for columns in rows:
                statuses += np.bincount(columns["status"], minlength=len(Status))
                with self._timing("writing"):
                    writer.append(columns)
            if not statuses.any():
                writer.append(self._columns(no_events()))
            with self._timing("writing"):
                stack.close()
        log.debug("%s: %s", self.run.path, ", ".join(f"{name} {s:.2f} s" for name, s in self.seconds.items()))
        if statuses.any() and not statuses[Status.GOOD]:
            notes.append(
                f"none of its {statuses.sum()} events has a good fit; most are {Status(int(statuses.argmax())).name}"
            )
        return notes

    def _columns(self, batch: EventBatch) -> Columns:
        fitted = self.reconstructor.reconstruct(dataclasses.replace(batch, truth={}))
        with self._timing("sky"):
            alt, az = np.stack([fitted["alt"], batch.pointing_alt]), np.stack([fitted["az"], batch.pointing_az])
            ra, dec = altaz_to_icrs(self.run.header.array.site, batch.time, alt, az)
        return {
            "obs_id": batch.obs_id,
            "event_id": batch.event_id,
            "time": batch.time,
            "pointing_alt": batch.pointing_alt,
            "pointing_az": batch.pointing_az,
            "pointing_ra": ra[1],
            "pointing_dec": dec[1],
            "ra": ra[0],
            "dec": dec[0],
            "n_images": np.diff(batch.first_image).astype(np.int32),
            "tel_id": self._tel_ids[batch.telescope],
            **fitted,
            **batch.truth,
        }

    @contextlib.contextmanager
    def _timing(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self._seconds[name] += time.perf_counter() - start


def _has_random_access(path: Path) -> bool:
    """ROOT and HDF5 files can be entered at any event; the others only at their start."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(4) in (b"root", b"\x89HDF")
    return False


@dataclass
class _ProcessState:
    """What a process keeps between tasks: the model, and the run that it last worked on."""

    model: "Model | None" = None
    recipe: str = ""
    fitter: RunFitter | None = None
    fitter_key: tuple[object, ...] = ()

    def close_run(self) -> None:
        if self.fitter:
            self.fitter.run.close()
        self.fitter, self.fitter_key = None, ()


_process = _ProcessState()


@dataclass(frozen=True)
class _Task:
    """All that travels to a worker."""

    config: Config
    recipe: str
    optical_efficiency: float | None

    def whole(self, source: Path, target: Path, header: Header) -> list[str]:
        fitter = self._fitter(source)
        try:
            return fitter.write(target, header, fitter.rows())
        finally:
            _process.close_run()

    def piece(self, source: Path, target: Path, index: int, count: int) -> None:
        fitter = self._fitter(source)
        if (total := fitter.run.n_events) is None:
            rows = list(fitter.rows()) if index == 0 else []
        else:
            rows = list(fitter.rows(total * index // count, total * (index + 1) // count))
        # Renamed, since a cluster may run a task twice at once.
        unique = target.with_suffix(f".{os.urandom(4).hex()}.npz")
        np.savez(unique, allow_pickle=False, **(concatenate(rows) if rows else {}))
        unique.replace(target)

    def join(self, source: Path, pieces: Sequence[Path], target: Path, header: Header) -> list[str]:
        def rows() -> Iterator[Columns]:
            for piece in pieces:
                with np.load(piece) as columns:
                    if columns:
                        yield dict(columns)

        fitter = self._fitter(source)
        try:
            return fitter.write(target, header, rows())
        finally:
            _process.close_run()

    def _fitter(self, source: Path) -> RunFitter:
        if _process.model is None or _process.recipe != self.recipe:
            space = Workspace(self.config)
            model = space.model()
            if digest(space.model_recipe()) != self.recipe:
                raise InputError(f"{self.config.work}: changed while it was in use; run the command again")
            _process.model, _process.recipe = model, self.recipe
        key = (self, source, stamp(source.stat()))
        if _process.fitter is None or _process.fitter_key != key:
            _process.close_run()
            with contextlib.ExitStack() as stack:
                run = stack.enter_context(open_run(source, self.optical_efficiency))
                _process.fitter, _process.fitter_key = RunFitter(_process.model, run), key
                stack.pop_all()
        return _process.fitter
