"""`<stem>.survey.npz`: one file's muon rings and spectra of image sizes, as NumPy's records `rings` and `slices`."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from modelcli.errors import InputError
from modelcli.files import atomic_output
from modelcli.io.header import Header, unreadable
from modelcli.optics.survey import RING, SLICE, Survey

KIND, SUFFIX = "survey", ".survey.npz"


def write_survey(path: Path, header: Header, survey: Survey) -> None:
    with atomic_output(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, header=np.array(header.to_json()), slices=survey.slices, rings=survey.rings)


def read_survey(path: Path) -> Survey:
    with _opened(path) as arrays:
        return Survey(arrays["slices"].astype(SLICE, casting="equiv"), arrays["rings"].astype(RING, casting="equiv"))


def read_survey_header(path: Path) -> Header:
    """Of a file that is whole."""
    read_survey(path)
    with _opened(path) as arrays:
        return Header.from_json(str(arrays["header"]), path)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Mapping[str, np.ndarray]]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise unreadable(path, error) from error
    try:
        with file, np.load(file, allow_pickle=False) as arrays:
            yield arrays
    except InputError:
        raise
    except Exception as error:  # on damaged bytes NumPy and zipfile can raise anything
        raise InputError(f"{path}: is damaged, or is no survey; delete it, and run the command again") from error
