"""Exit codes, and how the program stops when it is told to."""

import logging
import os
import signal
import sys
from enum import IntEnum
from types import FrameType

log = logging.getLogger(__name__)


class Exit(IntEnum):
    """An interruption gives 128 plus the signal's number: 130 for Ctrl-C, 143 for SIGTERM."""

    OK = 0
    BAD_INPUT = 1
    USAGE = 2
    SOME_FAILED = 3
    INTERNAL = 70


def stop_on_signals() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _stop)


def _stop(number: int, _: FrameType | None) -> None:
    """Clean up and leave from here: an exception would be swallowed if it arose in a callback of numba's compiler."""
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGHUP})
        for worker in getattr(sys.modules.get("multiprocessing"), "active_children", list)():
            worker.kill()
            worker.join()
        getattr(sys.modules.get("modelcli.files"), "release_all", list)()
        log.error("interrupted by %s; run the same command again to finish", signal.Signals(number).name)
    finally:
        os._exit(128 + number)
