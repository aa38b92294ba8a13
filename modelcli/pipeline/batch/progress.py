"""Progress bars for people at a terminal. A log gets none, but a line now and then on a long job."""

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

log = logging.getLogger(__name__)

_LAYOUT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
_FIRST_LINE_AFTER = 30.0  # s
_LINE_EVERY = 0.1  # of a long job
_jobs: list["JobProgress"] = []  # the one that is under way, if any


class JobProgress:
    """Of many stages, each weighed by the seconds that it is expected to take. Their own bars feed this one."""

    def __init__(self, seconds: float, bar: Any) -> None:
        self._total = max(seconds, 1e-9)
        self._bar = bar
        self._title = ""
        self._before = 0.0  # the expected seconds of the steps that are done
        self._step = 0.0
        self._share = 0.0  # of the whole job
        self._began = time.monotonic()
        self._last_line = 0.0  # the share at that time

    @contextlib.contextmanager
    def step(self, title: str, seconds: float) -> Iterator[None]:
        self._title, self._step = title, seconds
        self.reach(0.0)
        yield
        self._before += seconds
        self._step = 0.0

    def reach(self, share_of_step: float) -> None:
        self._share = max(self._share, min((self._before + share_of_step * self._step) / self._total, 1.0))
        if self._bar is not None:
            self._bar.set_description_str(self._title, refresh=not share_of_step)
            self._bar.update(self._share - self._bar.n)
        elapsed = time.monotonic() - self._began
        if self._bar is None and elapsed > _FIRST_LINE_AFTER and self._last_line + _LINE_EVERY <= self._share < 1:
            self._last_line = self._share
            left = rough_duration(elapsed * (1 - self._share) / self._share)
            log.info("%.0f%% of the job is done, with about %s to go; now %s", 100 * self._share, left, self._title)


@contextlib.contextmanager
def whole_job(seconds: float, shown: bool) -> Iterator[JobProgress]:
    with contextlib.ExitStack() as stack:
        bar = stack.enter_context(_bar("", 1.0, _LAYOUT)) if shown and seconds and sys.stderr.isatty() else None
        _jobs.append(JobProgress(seconds, bar))
        stack.callback(_jobs.pop)
        yield _jobs[-1]


def rough_duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(5 * round(seconds / 5), 1)} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{float(f'{seconds / 3600:.2g}'):g} h"


@contextlib.contextmanager
def progress_bar(title: str, total: float, shown: bool) -> Iterator[Callable[[float], object]]:
    """Give a function that advances the bar toward `total`."""
    if _jobs and total:
        done = 0.0

        def advance(step: float) -> None:
            nonlocal done
            done += step
            _jobs[-1].reach(min(done / total, 1.0))

        yield advance
        return
    if not (shown and total and sys.stderr.isatty()):
        yield lambda _: None
        return
    with _bar(title, total, _LAYOUT) as bar:
        yield lambda step: bar.update(min(step, total - bar.n))


@contextlib.contextmanager
def status_line(title: str, shown: bool) -> Iterator[Callable[[str], None]]:
    """For work of unknown length: give a function that says which step has begun."""
    if _jobs or not (shown and sys.stderr.isatty()):
        yield lambda step: log.info("%s: %s", title, step)
        return
    with _bar(title, None, "{desc} [{elapsed}]") as bar:
        yield lambda step: bar.set_description_str(f"{title}: {step}")


@contextlib.contextmanager
def _bar(title: str, total: float | None, layout: str) -> Iterator[Any]:
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # its monitor is a thread, and workers are forked only while there is none
    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which would outlive an interruption
    with tqdm(
        desc=title, total=total, bar_format=layout, leave=False, miniters=0, mininterval=0.05, smoothing=0
    ) as bar:

        def clear_line(_: logging.LogRecord) -> bool:
            bar.clear()
            return True

        handlers = list(logging.root.handlers)
        for handler in handlers:
            handler.addFilter(clear_line)
        try:
            yield bar
        finally:
            for handler in handlers:
                handler.removeFilter(clear_line)
