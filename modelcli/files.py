"""Outputs that appear whole or not at all, and that two jobs never write at once.

A file is drafted in a hidden folder beside its destination, under a lock, and then renamed. The operating system
releases a dead job's lock, so a draft whose lock is free is litter.
"""

import contextlib
import errno
import hashlib
import logging
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from modelcli.errors import InputError

log = logging.getLogger(__name__)
DRAFTS = ".modelana-drafts"
_held: dict[Path, "Claim"] = {}
os.register_at_fork(after_in_child=_held.clear)


class Claim:
    """The sole right to write `path`. Write `draft`, then `commit`; `scratch` takes whatever else is needed."""

    def __init__(self, path: Path, lock: FileLock) -> None:
        self.path = path
        self._lock = lock
        self._lock_path = Path(lock.lock_file)
        # A name of its own, because a dead job's worker on another machine may still be writing the last draft.
        self.scratch = self._lock_path.with_suffix(f".{os.urandom(6).hex()}.part")
        self.draft = self.scratch / path.name

    def commit(self) -> None:
        with self.draft.open("rb") as file:
            os.fsync(file.fileno())
        self.draft.replace(self.path)

    def release(self) -> None:
        if _held.pop(self._lock_path, None) is None:
            return
        shutil.rmtree(self.scratch, ignore_errors=True)
        _unlock(self._lock)

    def __enter__(self) -> "Claim":
        return self

    def __exit__(self, *_: object) -> None:
        self.release()


def try_claim(path: Path) -> Claim | None:
    """Claim `path`, unless this job or another holds it."""
    lock_path = _lock_path(path)
    return None if lock_path in _held else _claim(path, timeout=0)


def claim(path: Path) -> Claim:
    """Claim `path`, waiting for any other job that holds it."""
    if (claimed := _claim(path, timeout=1)) is None:
        log.info("%s: waiting for another job that is writing it", path)
    while claimed is None:
        claimed = _claim(path, timeout=1)
    return claimed


@contextlib.contextmanager
def atomic_output(path: Path) -> Iterator[Path]:
    """Give a path to write, with the same file name. If the block succeeds, that file replaces `path`."""
    with naming_failure(path), claim(path) as claimed:
        sweep(path.parent)
        yield claimed.draft
        claimed.commit()


def write_if_changed(path: Path, text: str) -> None:
    """A file that already holds this text is left alone, so that nothing made from it seems out of date."""
    content = text.encode(errors="backslashreplace")
    with contextlib.suppress(OSError):
        if path.read_bytes() == content:
            return
    with atomic_output(path) as draft:
        draft.write_bytes(content)


@contextlib.contextmanager
def naming_failure(path: Path) -> Iterator[None]:
    """Turn a full disk or a forbidden folder into one line about the output `path`."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            cure = "free some space and run again"
        elif error.errno in (errno.EACCES, errno.EROFS, errno.EPERM, errno.EEXIST, errno.ENOTDIR, errno.EISDIR):
            cure = "choose a folder that you can write to"
        else:
            raise
        raise InputError(f"{final_name(path)}: cannot be written ({error.strerror}); {cure}") from error


def final_name(path: Path) -> Path:
    """The destination of a draft; any other path as it is."""
    return Path(*path.parts[: path.parts.index(DRAFTS)], path.name) if DRAFTS in path.parts else path


def sweep(folder: Path) -> None:
    """Remove the drafts and locks that dead jobs left in `folder`."""
    drafts = folder.absolute() / DRAFTS
    with contextlib.suppress(OSError):
        for key in {name.partition(".")[0] for name in os.listdir(drafts)}:
            lock_path = drafts / f"{key}.lock"
            if lock_path not in _held and (lock := _lock(lock_path, timeout=0)):
                _remove_drafts(lock_path)
                _unlock(lock)
        drafts.rmdir()


def release_all() -> None:
    """Drop every draft of this process, which is about to end."""
    for claimed in list(_held.values()):
        claimed.release()


def _lock_path(path: Path) -> Path:
    return path.parent.absolute() / DRAFTS / f"{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:20]}.lock"


def _claim(path: Path, timeout: float) -> Claim | None:
    lock_path = _lock_path(path)
    with naming_failure(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = _lock(lock_path, timeout)
        if lock is None:
            return None
        claimed = _held[lock_path] = Claim(path, lock)
        try:
            _remove_drafts(lock_path)
            claimed.scratch.mkdir()
        except OSError:
            claimed.release()
            raise
    return claimed


def _lock(lock_path: Path, timeout: float) -> FileLock | None:
    # Another job removes the hidden folder whenever it leaves it empty, possibly between any two steps here.
    for attempts_left in reversed(range(100)):
        try:
            lock_path.parent.mkdir(exist_ok=True)
            lock = FileLock(lock_path, thread_local=False)
            lock.acquire(timeout=timeout)
            return lock
        except Timeout:
            break
        except (FileNotFoundError, FileExistsError):
            if not attempts_left:
                raise
    return None


def _unlock(lock: FileLock) -> None:
    # Unlinked while still held: filelock sees when it has locked a file that is gone, and tries again.
    lock_path = Path(lock.lock_file)
    with contextlib.suppress(OSError):
        lock_path.unlink()
    lock.release()
    with contextlib.suppress(OSError):
        lock_path.parent.rmdir()


def _remove_drafts(lock_path: Path) -> None:
    for name in os.listdir(lock_path.parent):
        if name.startswith(lock_path.stem) and name.endswith(".part"):
            shutil.rmtree(lock_path.parent / name, ignore_errors=True)
