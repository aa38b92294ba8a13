"""A progress bar for people at a terminal, and nothing for a log."""

import contextlib
import logging
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(title: str, total: float, shown: bool) -> Iterator[Callable[[float], object]]:
    """Give a function that advances the bar toward `total`."""
    if not (shown and total and sys.stderr.isatty()):
        yield lambda _: None
        return

    from tqdm import tqdm

    tqdm.monitor_interval = 0  # its monitor is a thread, and workers are forked only while there is none
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(desc=title, total=total, bar_format=layout, leave=False, miniters=0) as bar:

        def clear_line(_: logging.LogRecord) -> bool:
            bar.clear()
            return True

        handlers = logging.getLogger("modelcli").handlers
        for handler in handlers:
            handler.addFilter(clear_line)
        try:
            yield lambda step: bar.update(min(step, total - bar.n))
        finally:
            for handler in handlers:
                handler.removeFilter(clear_line)
