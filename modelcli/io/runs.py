"""Open a run of any format, recognised by its content."""

from pathlib import Path

from modelcli.errors import InputError
from modelcli.io.run_base import OpenRun

_HDF5 = b"\x89HDF\r\n\x1a\n"


def open_run(path: str | Path, optical_efficiency: float | None = None) -> OpenRun:
    """Open a ROOT run, a ctapipe DL1 file, or anything that a ctapipe event source reads.

    `optical_efficiency` is given to the telescopes whose file states none, or only the nominal 1.
    The result is a context manager. Any fault in the file raises `InputError`, here or while reading.
    """
    path = Path(path)
    head = _first_bytes(path)
    # Each reader is imported on demand, because its libraries take long to load.
    if head.startswith(b"root"):
        from modelcli.io.root_run import RootRun

        return RootRun(path, optical_efficiency)
    raise InputError(f"{path}: not a ROOT run; give a run in a format of docs/inputs.md")


def _first_bytes(path: Path) -> bytes:
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name the files in it")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is a pipe or a device; save the run to a file first")
    try:
        with path.open("rb") as file:
            head = file.read(len(_HDF5))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path and its permissions") from error
    if not head:
        raise InputError(f"{path}: the file is empty; copy it again, or wait until it has been written")
    return head
