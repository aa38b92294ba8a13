"""Local worker processes that die with their parent, and whose own death fails one task only.

The standard library's pools do neither: a worker that is killed breaks or hangs the whole pool.
"""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Hashable
from multiprocessing.connection import Connection, wait
from typing import Any

from modelcli.pipeline.batch.tasks import Failure, Task, attempt

_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
_PR_SET_PDEATHSIG = 1


class ProcessPool:
    """Starts workers only as tasks need them."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._queue: deque[tuple[Hashable, Task]] = deque()
        self._workers: dict[Any, Any] = {}
        self._running: dict[Any, Hashable] = {}

    def submit(self, key: Hashable, task: Task) -> None:
        self._queue.append((key, task))
        self._dispatch()

    def next_done(self) -> tuple[Any, Any]:
        pipe: Any = wait(list(self._running))[0]
        key = self._running.pop(pipe)
        try:
            value = pipe.recv()
        except (EOFError, OSError):
            value = Failure(f"the worker process died (exit code {self._dismiss(pipe)}); is there enough memory?")
        self._dispatch()
        return key, value

    def close(self) -> None:
        for pipe in list(self._workers):
            self._dismiss(pipe)

    def _dispatch(self) -> None:
        while self._queue and len(self._running) < self.size:
            idle = next((pipe for pipe in self._workers if pipe not in self._running), None)
            pipe = idle or self._start_worker()
            key, task = self._queue[0]
            try:
                pipe.send(task)
            except OSError:
                if idle:
                    self._dismiss(pipe)
                    continue
            self._running[pipe] = key
            self._queue.popleft()

    def _start_worker(self) -> Any:
        # A fork inherits the imports and the model, but is safe only while this process has one thread.
        alone = sys.platform == "linux" and len(os.listdir("/proc/self/task")) == 1
        context: Any = multiprocessing.get_context("fork" if alone else "spawn")
        ours, theirs = context.Pipe()
        worker = context.Process(target=_serve, args=(theirs, os.getpid()), daemon=True)
        # Blocked, so that a signal finds the worker neither unlisted nor with its parent's handlers.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
        try:
            worker.start()
            self._workers[ours] = worker
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
        theirs.close()
        return ours

    def _dismiss(self, pipe: Any) -> int:
        worker = self._workers.pop(pipe)
        worker.kill()
        worker.join()
        pipe.close()
        return int(worker.exitcode)


def _serve(pipe: Connection, parent: int) -> None:
    # Ctrl-C goes to the whole process group; the parent answers it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
    _die_with(parent)

    from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

    threadpool_limits(1)
    try:
        while True:
            pipe.send(attempt(pipe.recv()))
    except (EOFError, OSError):
        os._exit(0)


def _die_with(parent: int) -> None:
    def watch() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    else:
        threading.Thread(target=watch, daemon=True).start()
    if os.getppid() != parent:
        os._exit(1)
