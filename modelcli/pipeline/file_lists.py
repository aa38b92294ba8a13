"""From the files, folders and patterns that a user names to the files that a stage reads."""

import glob
import logging
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from modelcli.errors import InputError
from modelcli.io.header import unreadable
from modelcli.notes import some_files
from modelcli.pipeline.batch.naming import distinct
from modelcli.pipeline.batch.stage import PathLike

log = logging.getLogger(__name__)


class FileKind(NamedTuple):
    """Which of a folder's files a stage takes."""

    what: str  # for a message
    names: re.Pattern[str]


# Beside the runs may lie our own outputs, and what lstchain writes with each sub-run.
_NO_RUNS = (
    r".*\.(reco|selected)\.root$|.*\.dl2\.h5$"
    r"|(templates|likelihood|goodness)\..*\.root$|(datacheck|interleaved|dl2)_"
)
RUNS = FileKind(
    "ROOT, DL1 or sim_telarray runs", re.compile(rf"(?!{_NO_RUNS}).*\.(root|h5|hdf5|sim(tel|hess)(\.gz|\.zst)?)$", re.S)
)
RECOS = FileKind("*.reco.root files", re.compile(r".*\.reco\.root$", re.S))
SELECTED = FileKind("*.selected.root files", re.compile(r".*\.selected\.root$", re.S))
RESPONSES = FileKind("irf.fits.gz files", re.compile(r".*irf.*\.fits\.gz$", re.S))

_SUB_RUN = re.compile(r"(dl1_.*\.Run\d+)\.\d{4}\.h5")


class NoFiles(InputError):
    """The folders and patterns that were given hold no file of the kind."""


def files_of(given: Iterable[PathLike], kind: FileKind, *others: FileKind) -> list[Path]:
    """Each file once, in order. A file that is named is taken whatever its name, and also if it is missing:
    the stage then reports it, as it does a pattern that matches nothing.

    A folder gives its files of this `kind`, or else of the first of the `others` that it has, but not those of its
    subfolders. A pattern may match folders too, and `**` in it matches any number of them.
    """
    found: list[Path] = []
    barren: list[str] = []
    for name in [os.fspath(each) for each in given]:
        files = _expanded(name, (kind, *others))
        found += files
        if not files:
            barren.append(name)
    complaints = [_complaint(name, kind) for name in barren]
    if complaints and not found:
        raise NoFiles(complaints[0])
    for complaint in complaints:
        log.warning("%s", complaint)
    return distinct(found)


def _expanded(name: str, kinds: tuple[FileKind, ...]) -> list[Path]:
    matches = [name] if os.path.lexists(name) else sorted(glob.glob(os.path.expanduser(name), recursive=True))
    folders = [Path(match) for match in matches if os.path.isdir(match)]
    files = [Path(match) for match in matches if not os.path.isdir(match)]
    if not folders and len(files) <= 1:
        return files or [Path(name)]
    # A wide pattern such as night/* matches logs too. One that matches no usual name is taken at its word.
    matching = _without_merged([file for file in files if any(kind.names.match(file.name) for kind in kinds)])
    usual = [*matching, *(file for folder in folders for file in _in_folder(folder, kinds))]
    if usual and (others := sorted(set(files) - set(usual))):
        log.info("%s: passed over, as the stage takes %s", some_files(others), kinds[0].what)
    return usual or files


def _in_folder(folder: Path, kinds: tuple[FileKind, ...]) -> list[Path]:
    try:
        with os.scandir(folder) as entries:
            # A hidden file is one that is still being copied, or that an operating system left.
            names = [entry.name for entry in entries if not entry.name.startswith(".") and not entry.is_dir()]
    except OSError as error:
        raise unreadable(folder, error) from error
    return _first_kind([folder / name for name in sorted(names)], kinds)


def _first_kind(files: list[Path], kinds: tuple[FileKind, ...]) -> list[Path]:
    for kind in kinds:
        if own := [file for file in files if kind.names.match(file.name)]:
            return _without_merged(own)
    return []


def _without_merged(files: list[Path]) -> list[Path]:
    """The observatory keeps each run's merged file, which has no images, beside its sub-runs."""
    merged = {file.with_name(f"{found[1]}.h5") for file in files if (found := _SUB_RUN.fullmatch(file.name))}
    if passed_over := [file for file in files if file in merged]:
        log.info("%s: passed over, as the run's sub-runs are there too", some_files(passed_over))
    return [file for file in files if file not in merged]


def _complaint(name: str, kind: FileKind) -> str:
    if os.path.isdir(os.path.expanduser(name)):
        deeper = os.path.join(name, "**")
        return f"{name}: is not a folder with {kind.what}; to search its subfolders too, give '{deeper}'"
    return f"{name}: matches no folder with {kind.what}; check the pattern"
