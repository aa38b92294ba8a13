"""Messages go to standard error and to the log file, with timestamps. Results go to standard output."""

import contextlib
import logging
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from modelcli.errors import InputError


class _Formatter(logging.Formatter):
    converter = staticmethod(time.gmtime)

    def __init__(self) -> None:
        super().__init__("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")

    def format(self, record: logging.LogRecord) -> str:
        """One line, whatever a file's name holds. Only a traceback, at the debug level, keeps its lines."""
        text = super().format(record).rstrip()
        if record.levelno <= logging.DEBUG:
            return text
        return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


class _Once(logging.Filter):
    """One stage passes its caveats on to the next, which is no reason to warn of them twice."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno != logging.WARNING:
            return True
        is_new = record.getMessage() not in self._said
        self._said.add(record.getMessage())
        return is_new


@contextlib.contextmanager
def logging_to(handler: logging.Handler, level: int) -> Iterator[logging.Handler]:
    handler.setFormatter(_Formatter())
    handler.setLevel(level)
    handler.addFilter(_Once())
    logging.getLogger("modelcli").setLevel(logging.DEBUG)
    logging.captureWarnings(True)
    # On the root, so that --quiet also holds for libraries.
    logging.root.addHandler(handler)
    try:
        yield handler
    finally:
        logging.root.removeHandler(handler)
        logging.captureWarnings(False)
        with contextlib.suppress(OSError):
            handler.close()


def console_handler() -> logging.Handler:
    return logging.StreamHandler(sys.stderr)


class _FileHandler(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported where it stops an output, and not again for each line of the log."""
        if not isinstance(sys.exception(), OSError):
            super().handleError(record)


def file_handler(path: Path) -> logging.Handler:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_file():
            with path.open("rb") as file:
                if b"\0" in file.read(64):
                    raise InputError(f"{path}: holds data, not a log; choose another --log-file")
        return _FileHandler(path, encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        raise InputError(f"{path}: the log cannot be written ({error.strerror}); choose another --log-file") from error
