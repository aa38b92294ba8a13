"""A writable folder for what can be made again, also on a read-only install with no HOME."""

import contextlib
import os
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path

from modelcli.errors import InputError


def cache_folder(name: str, preferred: Path | None = None) -> Path:
    """The folder `name` in the first place that is writable."""
    for base in _candidates(preferred):
        with contextlib.suppress(OSError):
            (base / name).mkdir(parents=True, exist_ok=True)
            if _is_usable(base / name):
                return base / name
    raise InputError("no folder is writable for the cache; set XDG_CACHE_HOME to one")


def _is_usable(folder: Path) -> bool:
    """Another user's first run may have left folders and files of its own in it."""
    if not os.access(folder, os.R_OK | os.W_OK | os.X_OK):
        return False
    # What is gone meanwhile was a draft of another process.
    return all(
        _is_usable(entry) if entry.is_dir() else os.access(entry, os.R_OK) or not entry.exists()
        for entry in folder.iterdir()
    )


def _candidates(preferred: Path | None) -> Iterator[Path]:
    if preferred:
        yield preferred
    if os.path.isabs(cache_home := os.environ.get("XDG_CACHE_HOME", "")):
        yield Path(cache_home, "modelana")
    if os.path.isdir(home := os.environ.get("HOME", "")):
        yield Path(home, ".cache", "modelana")
    with contextlib.suppress(OSError):
        private = Path(tempfile.gettempdir(), f"modelana-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        found = private.lstat()
        # The cache holds machine code, so nobody else may have written to it.
        is_ours = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o022
        yield private if is_ours else Path(tempfile.mkdtemp(prefix="modelana-"))
