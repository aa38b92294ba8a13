"""Tasks on a Dask cluster. They carry paths and settings; the workers read and write the shared file system."""

import logging
import threading
import uuid
from collections.abc import Hashable
from typing import Any

from modelcli import __version__
from modelcli.errors import InputError
from modelcli.pipeline.batch.tasks import Failure, Task, attempt

log = logging.getLogger(__name__)
_one_task_at_a_time = threading.Lock()  # the tasks of one process share a model and an open run


class _Relay(logging.Handler):
    """Dask's complaints go to our log as warnings: it recovers from most, and the rest fail a task."""

    def emit(self, record: logging.LogRecord) -> None:
        log.warning("dask: %s", record.getMessage())


class ClusterPool:
    """The scheduler gives a dead worker's tasks to another."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError("--scheduler needs Dask; run: pip install 'modelana[dask]'") from error
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).handlers = [_Relay(logging.WARNING)]
            logging.getLogger(name).propagate = False
        self._address = address
        try:
            self._client: Any = distributed.Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{address}: no Dask scheduler answers there; start one, or leave out --scheduler"
            ) from error
        self._done: Any = distributed.as_completed(loop=self._client.loop)
        self._keys: dict[Any, Hashable] = {}
        self._count_workers()
        if not self._workers:
            log.warning("%s: the scheduler has no workers yet; waiting for them", address)
        elif max(self._client.nthreads().values(), default=1) > 1:
            log.warning("%s: a worker uses one core only; start more workers, with --nthreads 1", address)

    @property
    def size(self) -> int:
        # Generous, because an adaptive cluster grows only while tasks are waiting.
        return max(2 * self._workers, 8)

    def submit(self, key: Hashable, task: Task) -> None:
        future = self._client.submit(_attempt_remotely, task, __version__, key=f"modelana-{uuid.uuid4().hex}")
        self._keys[future] = key
        self._done.add(future)

    def next_done(self) -> tuple[Any, Any]:
        future = next(self._done)
        try:
            value = future.result()
            self._count_workers()
        except Exception as error:
            if self._client.status != "running" or future.cancelled():
                raise InputError(f"{self._address}: the scheduler is gone; start it again and rerun") from error
            value = Failure(f"the cluster could not run it ({type(error).__name__}: {error})")
        future.release()
        return self._keys.pop(future), value

    def close(self) -> None:
        self._client.close()

    def _count_workers(self) -> None:
        self._workers = len(self._client.nthreads())


def _attempt_remotely(task: Task, version: str) -> Any:
    if version != __version__:
        return Failure(f"a worker has modelana {__version__}, not {version}; install the same version everywhere")
    with _one_task_at_a_time:
        return attempt(task)
