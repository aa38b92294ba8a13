"""The picture that `modelana irf` puts beside its response functions."""

from pathlib import Path
from typing import Any

from modelcli.io.gadf.fits_file import open_fits
from modelcli.io.header import Header, Source
from modelcli.pipeline.selected_runs import is_current
from modelcli.presentation.picture import picture_header, write_picture
from modelcli.presentation.response_plots import draw_responses
from modelcli.presentation.style import styled


def read_responses(irf: Path) -> tuple[Header, list[Any]]:
    """The header and the extensions of an `irf.fits.gz`, in memory."""
    with open_fits(irf, "irf") as (header, hdus):
        return header, [hdu.copy() for hdu in hdus[1:]]


def draw_irf(irf: Path, force: bool = False) -> Path:
    """Write `irf.png` beside the file `irf`, unless it is up to date."""
    output = irf.with_name("irf.png")
    if force or not is_current(picture_header(output), {}, [irf]):
        header, hdus = read_responses(irf)
        made_with = header.settings
        kind = "full enclosure" if any(hdu.name == "PSF" for hdu in hdus) else "point-like, after the θ² cut"
        title = f"Simulated response of {made_with['instrument']}, {kind}"
        title += "" if made_with["calibrated"] else ", uncalibrated"
        with styled():
            write_picture(output, draw_responses(hdus, title), Header("curves", {}, (Source.of(irf),), header.notes))
    return output
