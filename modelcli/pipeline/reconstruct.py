"""Fit every event of some runs, and write a reco file for each."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from modelcli.config.load import as_config
from modelcli.config.schema import Config
from modelcli.errors import InputError
from modelcli.io.header import Header, digest, stamp
from modelcli.io.root.results import Columns, concatenate
from modelcli.pipeline.batch.runner import run_files
from modelcli.pipeline.batch.stage import BatchOptions, FileStage, Outcome, PathLike, Paths, Splitter
from modelcli.pipeline.inputs import input_recipe, open_input, without_table
from modelcli.pipeline.run_fitter import RunFitter
from modelcli.pipeline.tabled_efficiencies import TabledEfficiencies
from modelcli.pipeline.work_folder import WorkFolder

if TYPE_CHECKING:
    from modelcli.reco.model import Model


def reconstruct(
    config: Config | PathLike,
    runs: Paths,
    options: BatchOptions | None = None,
    optical_efficiency: float | None = None,
    tolerance: float = 0.0,
) -> list[Outcome]:
    """Write `<stem>.reco.root` into the config's output folder for each run that has none up to date.

    One stays up to date while the table's efficiencies for its run are within `tolerance` (relative) of its own.
    """
    config = as_config(config)
    try:
        stage = reco_stage(config, optical_efficiency, tolerance)
        return run_files(stage, runs, Path(config.out), options or BatchOptions())
    finally:
        _process.close_run()


def reco_stage(config: Config, optical_efficiency: float | None = None, tolerance: float = 0.0) -> FileStage:
    """Raises `NotPrepared` unless the work folder is ready."""
    space = WorkFolder(config)
    model = space.model()
    recipe = space.model_recipe()
    _process.model, _process.recipe = model, digest(recipe)
    task = _Task(space.portable_config(), digest(recipe), optical_efficiency, space.origin)
    return FileStage(
        kind="reco",
        suffix=".reco.root",
        settings=recipe | input_recipe(without_table(config).input, optical_efficiency),
        process=task.whole,
        splitter=Splitter(_has_random_access, task.piece, task.join),
        by_run=TabledEfficiencies(config.input.optical_efficiency, tolerance),
    )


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
    origin: dict[str, Any]

    def whole(self, source: Path, target: Path, header: Header) -> list[str]:
        fitter = self._fitter(source)
        try:
            return fitter.write(target, self._with_efficiencies(header, fitter), fitter.rows(), self.origin)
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
            return fitter.write(target, self._with_efficiencies(header, fitter), rows(), self.origin)
        finally:
            _process.close_run()

    def _with_efficiencies(self, header: Header, fitter: RunFitter) -> Header:
        tabled = TabledEfficiencies(self.config.input.optical_efficiency)
        return replace(header, settings={**header.settings, tabled.key: tabled.record(fitter.run)})

    def _fitter(self, source: Path) -> RunFitter:
        if _process.model is None or _process.recipe != self.recipe:
            space = WorkFolder(self.config)
            model = space.model()
            if digest(space.model_recipe()) != self.recipe:
                raise InputError(f"{self.config.work}: changed while it was in use; run the command again")
            _process.model, _process.recipe = model, self.recipe
        key = (self, source, stamp(source.stat()))
        if _process.fitter is None or _process.fitter_key != key:
            _process.close_run()
            with contextlib.ExitStack() as stack:
                run = stack.enter_context(open_input(self.config, source, self.optical_efficiency))
                _process.fitter, _process.fitter_key = RunFitter(_process.model, run), key
                stack.pop_all()
        return _process.fitter
