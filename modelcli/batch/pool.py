"""Where tasks run: in this process, in local worker processes, or on a Dask cluster."""

import contextlib
import os
import resource
import traceback
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from modelcli.errors import InputError, describe_fault

Task = Callable[[], Any]  # a module-level function, or a functools.partial of one on paths and settings


@dataclass(frozen=True)
class Failure:
    """What a task gives in place of its value when it fails. `details` is the traceback of a fault of ours."""

    message: str
    details: str = ""


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many tasks can run at once."""
        ...

    def submit(self, key: Hashable, task: Task) -> None: ...

    def next_done(self) -> tuple[Any, Any]:
        """Wait for any task, and give its key with its value or its `Failure`."""
        ...

    def close(self) -> None: ...


def attempt(task: Task) -> Any:
    """The task's value, or its `Failure`."""
    try:
        return task()
    except (InputError, OSError) as error:
        return Failure(str(error))
    except MemoryError:
        return Failure("out of memory; use fewer --jobs")
    except Exception as error:
        return Failure(describe_fault(error), traceback.format_exc())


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
        from modelcli.batch.cluster import ClusterPool

        pool = ClusterPool(scheduler)
    elif jobs == 1 and inline:
        pool = InlinePool()
    else:
        from modelcli.batch.processes import ProcessPool

        pool = ProcessPool(jobs)
    with contextlib.closing(pool):
        yield pool
