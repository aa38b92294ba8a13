"""Progress bars for people at a terminal, and nothing of the kind for a log."""

import contextlib
import logging
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

log = logging.getLogger(__name__)


@contextlib.contextmanager
def progress_bar(title: str, total: float, shown: bool) -> Iterator[Callable[[float], object]]:
    """Give a function that advances the bar toward `total`."""
    if not (shown and total and sys.stderr.isatty()):
        yield lambda _: None
        return
    with _bar(title, total, "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}") as bar:
        yield lambda step: bar.update(min(step, total - bar.n))


@contextlib.contextmanager
def status_line(title: str, shown: bool) -> Iterator[Callable[[str], None]]:
    """For work of unknown length: give a function that says which step has begun."""
    if not (shown and sys.stderr.isatty()):
        yield lambda step: log.info("%s: %s", title, step)
        return
    with _bar(title, None, "{desc} [{elapsed}]") as bar:
        yield lambda step: bar.set_description_str(f"{title}: {step}")


@contextlib.contextmanager
def _bar(title: str, total: float | None, layout: str) -> Iterator[Any]:
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # its monitor is a thread, and workers are forked only while there is none
    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which would outlive an interruption
    with tqdm(desc=title, total=total, bar_format=layout, leave=False, miniters=0, mininterval=0.05) as bar:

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
