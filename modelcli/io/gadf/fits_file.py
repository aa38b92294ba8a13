"""The FITS file around our responses and DL3 data: written atomically, with our header in a last extension."""

import contextlib
import gzip
import io
import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from modelcli.errors import InputError
from modelcli.files import atomic_output
from modelcli.io.header import Header, unreadable

_PROVENANCE = "PROVENANCE"
_SPELLINGS = {"LAMDA": "lambda", "SHARP S": "ss", "\N{RIGHT SINGLE QUOTATION MARK}": "'", "\N{PRIME}": "'"}


def fits_text(text: str) -> str:
    """Printable ASCII, which is all that FITS takes: "η Carinæ" gives "eta Carinae", as catalogues spell it."""
    return "".join(map(_in_ascii, unicodedata.normalize("NFKD", text)))


def _in_ascii(letter: str) -> str:
    """What has no plain spelling becomes Python's escape."""
    if " " <= letter <= "~":
        return letter
    if unicodedata.combining(letter):
        return ""
    if unicodedata.category(letter) == "Pd" or letter == "\N{MINUS SIGN}":
        return "-"
    found = re.fullmatch(
        r"(?:GREEK|LATIN) \w+ LETTER (?:FINAL |DOTLESS )?(.+?)(?: WITH .+)?", unicodedata.name(letter, "")
    )
    if not found:
        return _SPELLINGS.get(letter, ascii(letter)[1:-1])
    word = _SPELLINGS.get(found[1], found[1])
    return word.capitalize() if letter.isupper() else word.lower()


def write_fits(path: Path, header: Header, hdus: Sequence[Any]) -> None:
    primary = fits.PrimaryHDU()
    primary.header["CREATOR"] = f"modelana {header.program_version}"
    primary.header["FMT_VERS"] = (header.format_version, "modelana's format version")
    primary.header["COMMENT"] = f"Settings and inputs are in the extension {_PROVENANCE}, as bytes of JSON."
    # Plain bytes: a second table in an index file would make gammapy warn.
    provenance = fits.ImageHDU(np.frombuffer(header.to_json().encode(), np.uint8), name=_PROVENANCE)
    content = io.BytesIO()
    fits.HDUList([primary, *hdus, provenance]).writeto(content)
    with atomic_output(path) as draft:
        draft.write_bytes(gzip.compress(content.getbuffer(), compresslevel=4, mtime=0))


@contextlib.contextmanager
def open_fits(path: Path, kind: str) -> Iterator[tuple[Header, Any]]:
    """The header and the HDUs of a file that we wrote."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise unreadable(path, error) from error
    cure = f"give a file that `modelana {kind}` wrote"
    with file, warnings.catch_warnings(action="error"):
        try:
            hdus = fits.open(file, memmap=False, lazy_load_hdus=False)
            text = hdus[_PROVENANCE].data.tobytes().decode() if _PROVENANCE in hdus else None
        except Exception as error:  # on damaged bytes astropy can raise anything
            raise InputError(f"{path}: is not a FITS file, or is truncated; {cure}") from error
        if text is None:
            raise InputError(f"{path}: has no modelana header, or is truncated; {cure}")
        header = Header.from_json(text, path)
        if header.kind != kind:
            raise InputError(f"{path}: was written by `modelana {header.kind}`; {cure}")
        yield header, hdus


def existing_header(path: Path, kind: str) -> Header | None:
    """None where there is no such output yet, or a damaged one."""
    with contextlib.suppress(InputError), open_fits(path, kind) as (header, _):
        return header
    return None
