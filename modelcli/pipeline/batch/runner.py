"""Take many inputs through a stage: skip what is up to date, share out the rest, and let each fail alone."""

import contextlib
import logging
import math
import stat
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from modelcli import files
from modelcli.errors import InputError
from modelcli.io.header import Header, Source, stamp, stamp_of, unreadable
from modelcli.notes import Notes, some_files
from modelcli.pipeline.batch.naming import Namer, distinct
from modelcli.pipeline.batch.pool import open_pool
from modelcli.pipeline.batch.progress import progress_bar
from modelcli.pipeline.batch.stage import BatchOptions, FileStage, Outcome, Paths, State
from modelcli.pipeline.batch.tasks import Failure, Pool, attempt

log = logging.getLogger(__name__)

# Bytes of input. Opening a run costs as much as fitting a tenth of the least; the most is some 20 s of work.
_LEAST_PIECE, _MOST_PIECE = 1_500_000, 64_000_000
_RETRY_SECONDS = 0.2


def run_files(stage: FileStage, sources: Paths, out: Path, options: BatchOptions) -> list[Outcome]:
    """One outcome for each distinct input, in order. Failures are logged, and raise nothing."""
    sizes = {source: _size(source) for source in distinct(sources)}
    files.sweep(out)
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(open_pool(options.jobs, options.scheduler))
        advance = stack.enter_context(progress_bar(stage.kind, sum(sizes.values()), options.progress))
        batch = _Batch(stage, sizes, out, options, pool, advance)
        stack.callback(batch.log_summary)
        outcomes = batch.run()
    return [outcomes[source] for source in sizes]


@dataclass(eq=False)
class _Job:
    """One input on its way."""

    source: Path
    stamp: str
    claim: files.Claim
    pieces: list[Path] = field(default_factory=list)
    unfinished: int = 0
    failure: Failure | None = None


class _Batch:
    """This process decides, locks and renames; workers only read inputs and write drafts."""

    def __init__(
        self,
        stage: FileStage,
        sizes: dict[Path, int],
        out: Path,
        options: BatchOptions,
        pool: Pool,
        advance: Callable[[float], object],
    ) -> None:
        self.stage, self.sizes, self.options, self.pool, self.advance = stage, sizes, options, pool, advance
        self.namer = Namer(stage, out, sizes, options.force)
        self.waiting = deque(sizes)
        self.bytes_waiting = sum(sizes.values())
        self.busy: list[Path] = []  # another job, or an input of the same name, holds their output
        self.jobs: set[_Job] = set()
        self.n_tasks = 0
        self.outcomes: dict[Path, Outcome] = {}
        self.warnings = Notes()

    def run(self) -> dict[Path, Outcome]:
        announced = 0
        try:
            while self.waiting or self.busy or self.n_tasks:
                # One task more than there are workers, so that none idles while this process keeps the books.
                while self.waiting and self.n_tasks < self.pool.size + (self.pool.size > 1):
                    source = self.waiting.popleft()
                    self.bytes_waiting -= self.sizes[source]
                    if isinstance(failure := attempt(partial(self._start, source)), Failure):
                        self._fail(source, failure)
                if self.n_tasks:
                    self._collect()
                elif self.busy:
                    if len(self.busy) != announced:
                        announced = len(self.busy)
                        log.info("waiting for another job, which is working on %d of the inputs", announced)
                    time.sleep(_RETRY_SECONDS)
                if not self.waiting:
                    self.waiting, self.busy = deque(self.busy), []
                    self.bytes_waiting = sum(self.sizes[source] for source in self.waiting)
        finally:
            self.pool.close()
            for job in self.jobs:
                job.claim.release()
        return self.outcomes

    def log_summary(self) -> None:
        """What many files have in common is said once, with their number."""
        for line in self.warnings.lines():
            log.warning("%s", line)
        if young := [source for source, outcome in self.outcomes.items() if outcome.state is State.TOO_YOUNG]:
            log.info("%s: may still be being written; left for next time", some_files(young))
        done = [outcome for outcome in self.outcomes.values() if outcome.state is State.DONE]
        if len(done) == 1:
            log.info("%s: wrote %s", done[0].source, done[0].output)
        elif done:
            log.info("wrote %s", some_files([outcome.output for outcome in done]))

    def _start(self, source: Path) -> None:
        try:
            found = source.stat()
        except OSError as error:
            raise unreadable(source, error) from error
        if stat.S_ISDIR(found.st_mode):
            raise InputError(f"{source}: is a folder; name the files in it")
        if self.options.is_too_young(found):
            self._skip(Outcome(source, State.TOO_YOUNG))
            return
        output, current = self.namer.choose(source)
        if current:
            self._skip(Outcome(source, State.UP_TO_DATE, output))
            return
        claim = files.try_claim(output)
        if claim is None:
            self.busy.append(source)
            return
        # Another job may have written this output between the look and the lock.
        if attempt(partial(self.namer.choose, source)) != (output, False):
            claim.release()
            self.busy.append(source)
            return
        job = _Job(source, stamp(found), claim)
        self.jobs.add(job)
        self._submit(job)

    def _submit(self, job: _Job) -> None:
        count = self._count_pieces(self.sizes[job.source])
        if self.stage.splitter is None or count == 1 or not self.stage.splitter.applies(job.source):
            self._submit_last(job)
            return
        job.pieces = [job.claim.scratch / f"piece{index}" for index in range(count)]
        job.unfinished = count
        for index, piece in enumerate(job.pieces):
            task = partial(self.stage.splitter.piece, job.source.absolute(), piece, index, count)
            self.pool.submit(job, partial(_write, job.claim.draft, task))
            self.n_tasks += 1

    def _count_pieces(self, size: int) -> int:
        """Split an input only where the workers could not otherwise end together."""
        if self.pool.size == 1:
            return max(1, size // _LEAST_PIECE // 4) if self.options.progress else 1
        share = (size + self.bytes_waiting) / (12 * self.pool.size)
        return max(1, math.floor(size / min(max(share, _LEAST_PIECE), _MOST_PIECE)))

    def _submit_last(self, job: _Job) -> None:
        task = partial(_finish, self.stage, job.source.absolute(), job.stamp, job.pieces, job.claim.draft)
        self.pool.submit(job, partial(_write, job.claim.draft, task))
        self.n_tasks += 1

    def _collect(self) -> None:
        job, value = self.pool.next_done()
        self.n_tasks -= 1
        if isinstance(value, Failure):
            job.failure = job.failure or value
        if job.unfinished or not job.pieces:
            self.advance(self.sizes[job.source] / max(len(job.pieces), 1))
        if job.unfinished:
            job.unfinished -= 1
            if job.unfinished:
                return
            if not job.failure:
                self._submit_last(job)
                return
        failure = job.failure or attempt(partial(_write, job.claim.path, job.claim.commit))
        job.claim.release()
        self.jobs.remove(job)
        if failure:
            self._fail(job.source, failure)
            return
        if job.claim.path.name != (plain := self.namer.plain(job.source)).name:
            log.warning("%s: %s belongs to another input; using %s", job.source, plain, job.claim.path.name)
        for warning in value or ():
            self.warnings.add(job.source, warning)
        earlier = self.namer.earlier.get(job.source)
        log.debug("%s: is done", job.source)
        self.outcomes[job.source] = Outcome(job.source, State.DONE, job.claim.path, replaced=earlier)

    def _skip(self, outcome: Outcome) -> None:
        self.outcomes[outcome.source] = outcome
        self.advance(self.sizes[outcome.source])

    def _fail(self, source: Path, failure: Failure) -> None:
        message = failure.message.replace(f"{source.absolute()}: ", f"{source}: ")
        message = message if message.startswith(f"{source}:") else f"{source}: {message}"
        log.error("%s", message)
        if failure.details:
            log.debug("%s", failure.details)
        self.outcomes[source] = Outcome(source, State.FAILED, error=message)


def _write(output: Path, task: Callable[[], object]) -> object:
    with files.naming_failure(output):
        return task()


def _finish(stage: FileStage, source: Path, seen: str, pieces: Sequence[Path], draft: Path) -> Sequence[str] | None:
    header = Header(stage.kind, stage.settings, (Source.of(source),))
    if stage.splitter and pieces:
        warnings = stage.splitter.join(source, pieces, draft, header)
    else:
        warnings = stage.process(source, draft, header)
    if stamp_of(source) != seen:
        raise InputError(f"{source}: changed while it was being read; run again when it is complete (see --min-age)")
    return warnings


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0
