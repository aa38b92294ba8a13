"""`irf.fits.gz`: for each simulated zenith angle a set of GADF response tables, told apart by EXTVER."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from modelcli import __version__
from modelcli.analysis.coverage import Coverage
from modelcli.analysis.selected_run import SelectedRun
from modelcli.io.gadf.fits_file import fits_text, open_fits
from modelcli.io.header import Header

if TYPE_CHECKING:
    from modelcli.analysis.responses import GammaResponse
    from modelcli.analysis.sensitivity import ProtonResponse

_COVERAGE_CARDS = {"ZEN": "deg, simulated zenith angle", "OFF": "deg, simulated offset", "E": "TeV, simulated energy"}


@dataclass(frozen=True, eq=False)
class IrfFile:
    """`sets[i]` holds the response HDUs that are valid for `coverages[i]`."""

    header: Header
    coverages: list[Coverage]
    sets: list[list[Any]]


def instrument_cards(run: SelectedRun, calibrated: bool) -> dict[str, Any]:
    name = fits_text(run.instrument)
    calibration = "calibrated" if calibrated else "uncalibrated"
    return {"ORIGIN": "modelana", "TELESCOP": name, "INSTRUME": name, "CALIBRAT": calibration}


def response_hdus(
    gamma: "GammaResponse",
    protons: "ProtonResponse | None",
    rad_max: float | None,
    version: int,
    cards: Mapping[str, Any],
) -> list[Any]:
    """One set. It is point-like if it has a `rad_max`, in degrees."""
    from pyirf import io as gadf  # slow to import, and `export` only reads

    from modelcli.analysis.responses import MIGRATION_EDGES, PSF_EDGES

    energy, offset, point_like = gamma.energy_edges * u.TeV, gamma.offset_edges * u.deg, rad_max is not None
    hdus = [
        gadf.create_aeff2d_hdu(gamma.area, energy, offset, "AEFF", point_like),
        gadf.create_energy_dispersion_hdu(gamma.dispersion, energy, MIGRATION_EDGES, offset, point_like),
    ]
    if safe := gamma.safe_energies():
        hdus[0].header.update(LO_THRES=(safe[0], "TeV"), HI_THRES=(safe[1], "TeV"))
    if rad_max is None:
        hdus.append(gadf.create_psf_table_hdu(gamma.psf, energy, PSF_EDGES * u.deg, offset))
    if not gamma.thrown.diffuse and len(nodes := gamma.thrown.source_offsets()) > 1:
        # Sources at uneven offsets lie off their bins' centres, so GADF has them written as nodes.
        for hdu in hdus:
            hdu.data["THETA_LO"][0] = hdu.data["THETA_HI"][0] = nodes
    if rad_max is not None:
        for hdu in hdus:
            hdu.header["RAD_MAX"] = (rad_max, "deg")
        # Two bins each way, since gammapy cannot cut events with a table of one value.
        everywhere = [1e-4, 1, 1e4] * u.TeV, [0, 5, 10] * u.deg
        hdus.append(gadf.create_rad_max_hdu(np.full((2, 2), rad_max) * u.deg, *everywhere))
    if protons:
        edges = protons.energy_edges * u.TeV, protons.offset_edges * u.deg
        hdus.append(gadf.create_background_2d_hdu(protons.rate, *edges, extname="BKG"))
        hdus.append(fits.BinTableHDU(protons.sensitivity, name="SENSITIVITY"))
        hdus[-1].header["OFFSET"] = (protons.sensitivity_offset, "deg")
    covered = gamma.coverage
    for hdu in hdus:
        hdu.header.update(cards, EXTVER=version, CREATOR=f"modelana {__version__}")
        hdu.header.remove("DATE", ignore_missing=True)  # so that the same inputs give the same bytes
        for (name, comment), span in zip(
            _COVERAGE_CARDS.items(), (covered.zenith, covered.offset, covered.energy), strict=True
        ):
            hdu.header.update({f"{name}_MIN": (span[0], comment), f"{name}_MAX": (span[1], comment)})
    return hdus


def read_irf(path: Path) -> IrfFile:
    sets: dict[int, list[Any]] = {}
    with open_fits(path, "irf") as (header, hdus):
        for hdu in hdus:
            # A data store carries RAD_MAX as the keyword alone: only then does gammapy take circles and points alike.
            if hdu.header.get("HDUCLAS1") == "RESPONSE" and hdu.name != "RAD_MAX":
                sets.setdefault(hdu.ver, []).append(hdu.copy())
    coverages = [
        Coverage(*((first.header[f"{name}_MIN"], first.header[f"{name}_MAX"]) for name in _COVERAGE_CARDS))
        for first, *_ in sets.values()
    ]
    return IrfFile(header, coverages, list(sets.values()))
