"""Where tasks run: in this process, in local worker processes, or on a Dask cluster."""

import contextlib
import os
import resource
from collections import deque
from collections.abc import Hashable, Iterator
from typing import Any

from modelcli.pipeline.batch.tasks import Pool, Task, attempt


class InlinePool:
    """Runs each task in this process, when its result is asked for."""

    size = 1

    def __init__(self) -> None:
        self._queue: deque[tuple[Hashable, Task]] = deque()

    def submit(self, key: Hashable, task: Task) -> None:
        self._queue.append((key, task))

    def next_done(self) -> tuple[Any, Any]:
        key, task = self._queue.popleft()
        return key, attempt(task)

    def close(self) -> None:
        self._queue.clear()


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _allow_many_open_files() -> None:
    """Each task on its way holds a lock, and the usual soft limit of 1024 files is less than a cluster needs."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, hard), hard))


@contextlib.contextmanager
def open_pool(jobs: int, scheduler: str | None = None, *, inline: bool = True) -> Iterator[Pool]:
    """With `inline`, a single job needs no worker process."""
    pool: Pool
    if scheduler or jobs > 1:
        _allow_many_open_files()
    if scheduler:
        from modelcli.pipeline.batch.cluster import ClusterPool

        pool = ClusterPool(scheduler)
    elif jobs == 1 and inline:
        pool = InlinePool()
    else:
        from modelcli.pipeline.batch.processes import ProcessPool

        pool = ProcessPool(jobs)
    with contextlib.closing(pool):
        yield pool
